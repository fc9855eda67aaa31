"""Each misdeed of a plugin, in a real worker process behind a seat."""

import asyncio
import json
import time

import pytest

from asrsd._core.model.advice import Change, ChangeKind, CycleAnswer, CycleQuestion, Job, News, Snapshot
from asrsd._core.model.request import Load
from asrsd._files.site import parse_config
from asrsd._policy_host import seat as seat_module
from asrsd._policy_host import starting
from asrsd._policy_host.asking import Priced
from asrsd._policy_host.channel import frame
from asrsd._policy_host.loader import Choice, PluginError
from asrsd._policy_host.seat import Seat
from asrsd.plugin import Offer
from tests.support.live import PATIENCE_S
from tests.support.plugins import COUNTER, cue, is_alive, line_of, moody_source, write_plugin
from tests.support.sites import site_text


class Bench:
    """An empty rack around one seat, with the policy `moody` in the site file."""

    def __init__(self, folder):
        self.folder, self.kept, self.alarms, self.tasks, self.seat = folder, {}, [], [], None

    def snapshot(self):
        return Snapshot(time.time(), {"A1": b"\1" * 40}, [], [])

    def send_news(self):
        pass

    def recall(self, key):
        return json.loads(self.kept.get(key, "null"))

    def keep(self, key, value):
        self.kept[key] = json.dumps(value)

    def alarm(self, code, subject, message):
        self.alarms.append((code.value, message))

    def spawn(self, work):
        self.tasks.append(asyncio.create_task(work))

    async def open(self, kind, source=None, misdeed=None, wait=True):
        self.plugin = write_plugin(self.folder, "moody", source or moody_source(kind))
        cue(self.plugin, misdeed)
        text = site_text(**{kind: "moody"}, policy='plugin_dir = "plugins"\nmemory_mb = 128')
        self.seat = Seat(kind, parse_config(text, self.folder / "site.toml"), self)
        await self.seat.open()
        await until(lambda: self.seat.holder or self.alarms or not wait)
        return self.seat

    def ask(self):
        station = self.seat.config.layout.inputs[0]
        job = Job("P1", "store", Load("P1"), station, None, 1, 0.0)
        question = CycleQuestion(1, time.time(), "A1", station, [[(job, 1)]], [], None, False)
        if self.seat.kind == "storage":
            return self.seat.ask("price", question, 1)
        slots = self.seat.config.layout.aisles["A1"].column
        priced = Priced({"P1": Offer.cheapest(slots, slots * 1.0)})
        return self.seat.ask("route", question, priced, CycleAnswer("A1", 1, offers={"P1": []}), 0.01)

    def tell(self):
        news = News([Change(ChangeKind.ANNOUNCED, time.time(), Load("P2"))])
        for listener in self.seat.listeners:
            listener(frame((0, "hear", (news,))))
        self.seat.ask("ping")

    async def close(self):
        for task in self.tasks:
            task.cancel()
        ends = await asyncio.gather(*self.tasks, return_exceptions=True)
        self.seat.close()
        assert not [end for end in ends if isinstance(end, Exception)]


@pytest.fixture
async def bench(tmp_path):
    bench = Bench(tmp_path)
    yield bench
    await bench.close()


async def until(condition):
    async with asyncio.timeout(PATIENCE_S):
        while not condition():
            await asyncio.sleep(0.01)


def at(misdeed):
    line = line_of(moody_source("storage"), f'"{misdeed}"')
    return f"(moody.py, line {line})"


WORDS = {
    "raises": f"ValueError: out of sorts {at('raises')}",
    "quits": f"SystemExit: 3 {at('quits')}",
    "exits": "its process ended with exit code 3",
    "crashes": f"its process ended by signal 11, Segmentation fault {at('crashes')}",
    "hangs": "it gave no answer within 1 s",
    "leaks": "it used more than 128 MB of memory",
    "floods": "it printed more than 1 MB in a second",
    "cheats": "slot 1000000",
}


@pytest.mark.parametrize("kind", ["storage", "routing"])
async def test_a_bad_answer_is_a_fault_and_the_worker_serves_on(bench, kind):
    seat = await bench.open(kind)
    pid = seat.holder.worker.pid
    for misdeed in ("raises", "quits", "cheats"):
        cue(bench.plugin, f"answer {misdeed}")
        assert await bench.ask() is None
        assert bench.alarms[-1][0] == "policy_fault"
        assert WORDS[misdeed] in bench.alarms[-1][1]
    cue(bench.plugin, None)
    assert await bench.ask()
    assert (seat.holder.worker.pid, seat.fault_count) == (pid, 3)


@pytest.mark.parametrize(
    ("kind", "place", "misdeed"),
    [
        *(
            (k, "answer", how)
            for k in ("storage", "routing")
            for how in ("hangs", "exits", "leaks", "floods")
        ),
        ("routing", "answer", "crashes"),
        ("storage", "observe", "raises"),
        ("routing", "observe", "hangs"),
        ("storage", "background", "hangs"),
        ("routing", "background", "raises"),
    ],
)
async def test_a_worker_that_cannot_be_trusted_is_ended(bench, kind, place, misdeed):
    seat = await bench.open(kind)
    pid = seat.holder.worker.pid
    cue(bench.plugin, f"{place} {misdeed}")
    if place == "answer":
        assert await bench.ask() is None
    await until(lambda: bench.alarms or bench.tell())
    ((code, message),) = bench.alarms
    assert code == "policy_fault"
    assert message.startswith(f"{kind} policy moody: {WORDS[misdeed]}")
    assert misdeed != "hangs" or message.endswith(at("hangs"))
    assert bench.ask().result() is None  # At once: nothing more waits for it.
    await until(lambda: not is_alive(pid))


async def test_a_thread_that_leaks_between_questions_is_noticed(bench):
    leak = """
def lurk():
    while True: act("idle"); time.sleep(0.02)
import threading; threading.Thread(target=lurk).start()
"""
    await bench.open("storage", moody_source("storage") + leak)
    cue(bench.plugin, "idle leaks")
    await until(lambda: bench.alarms)
    assert WORDS["leaks"] in bench.alarms[0][1]


async def test_answers_that_queue_past_the_deadline_are_one_fault(bench):
    seat = await bench.open("storage")
    cue(bench.plugin, "answer dawdles")
    await asyncio.gather(*[bench.ask() for _ in range(5)])
    assert seat.fault_count == 1
    assert "with questions queuing" in seat.last_fault


async def test_a_newcomer_that_fails_is_refused_and_the_holder_stays(bench, monkeypatch):
    seat = await bench.open("storage")
    holder, other = seat.holder, write_plugin(bench.folder, "other", moody_source("storage"))
    for words, stage in (
        ("import raises", "failed to load"),
        ("import floods", "failed to load"),
        ("start exits", "failed to start"),
        ("answer hangs", "failed its trial"),
        ("answer cheats", "failed its trial"),
        ("background raises", "failed its trial"),
    ):
        cue(other, words)
        with pytest.raises(PluginError, match=stage) as refusal:
            await seat.swap(Choice("storage", "other"))
        told = WORDS | {"cheats": "choose_station gave None"}  # The trial asks for a station first.
        assert told[words.split()[1]].replace("moody", "other") in str(refusal.value)
    monkeypatch.setattr(starting, "START_DEADLINE_S", 1)
    cue(other, "import hangs")
    with pytest.raises(PluginError, match=r"failed to load: it gave no answer within 1 s \(other.py"):
        await seat.swap(Choice("storage", "other"))
    assert (seat.holder, seat.earlier, bench.alarms) == (holder, [], [])
    assert await bench.ask()


async def test_with_nothing_earlier_a_hang_costs_one_deadline_and_it_is_tried_again(bench, monkeypatch):
    monkeypatch.setattr(seat_module, "RESTART_DELAYS_S", (0.5, 0.5))
    seat = await bench.open("routing", misdeed="answer hangs")
    await bench.ask()
    await until(lambda: seat.fault_count == 3 or seat.holder)
    assert seat.holder is None
    assert "failed its trial" in seat.last_fault
    cue(bench.plugin, None)
    await until(lambda: seat.holder)
    assert await bench.ask()


async def test_memory_that_stops_a_policy_from_starting_is_set_aside(bench):
    bench.keep("memory storage count", '{"of another shape": 1}')
    seat = await bench.open("storage", COUNTER)
    await until(lambda: seat.holder)
    assert "KeyError: 'stored'" in bench.alarms[0][1]
    assert (await bench.ask())["P1"].note == "0 stored, 0 here"


async def test_an_edit_that_is_first_loaded_at_a_restart_gives_way_to_the_code_before_it(bench):
    good = (await bench.open("storage", COUNTER)).holder.identity.label
    await bench.close()
    seat = await bench.open("storage", "def half an edit")
    await until(lambda: seat.holder)
    assert "SyntaxError" in bench.alarms[0][1]
    assert (bench.alarms[-1][0], seat.holder.identity.label) == ("policy_reverted", good)


async def test_start_up_does_not_wait_for_a_plugin_that_hangs_at_import(bench, monkeypatch):
    monkeypatch.setattr(seat_module, "OPEN_WITHIN_S", 0.1)
    seat = await bench.open("routing", misdeed="import hangs", wait=False)
    assert (seat.holder, bench.alarms, bench.ask().result()) == (None, [], None)
