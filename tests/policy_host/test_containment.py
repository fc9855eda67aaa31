"""Each misdeed of a plugin, in a real worker process behind a supervisor."""

import asyncio
import json
import time

import pytest

from asrsd._core.model.advice import Change, ChangeKind, CycleAnswer, CycleQuestion, Job, News, Snapshot
from asrsd._core.model.request import Load
from asrsd._files.site.config import parse_config
from asrsd._policy_host import starting
from asrsd._policy_host import supervisor as supervisor_module
from asrsd._policy_host.asking import Priced
from asrsd._policy_host.channel import frame
from asrsd._policy_host.loader import Choice, PluginError
from asrsd._policy_host.supervisor import PolicySupervisor
from asrsd.plugin import Offer
from tests.support.live import PATIENCE_S
from tests.support.plugins import COUNTER, cue, is_alive, line_of, moody_source, write_plugin
from tests.support.sites import site_text


class SupervisorHost:
    """An empty rack around one supervisor, with the policy `moody` in the site file."""

    def __init__(self, folder):
        self.folder, self.kept, self.alarms, self.tasks, self.supervisor = folder, {}, [], [], None

    def snapshot(self):
        return Snapshot(time.time(), {"A1": b"\1" * 40}, [], [])

    def send_news(self):
        pass

    def setting(self, key):
        return json.loads(self.kept.get(key, "null"))

    def set_setting(self, key, value):
        self.kept[key] = json.dumps(value)

    def alarm(self, code, subject, message):
        self.alarms.append((code.value, message))

    def spawn(self, work):
        self.tasks.append(asyncio.create_task(work))

    async def open(self, kind, source=None, misdeed=None, wait=True):
        self.plugin = write_plugin(self.folder, "moody", source or moody_source(kind))
        cue(self.plugin, misdeed)
        text = site_text(**{kind: "moody"}, policy='plugin_dir = "plugins"\nmemory_mb = 128')
        self.supervisor = PolicySupervisor(kind, parse_config(text, self.folder / "site.toml"), self)
        await self.supervisor.open()
        await until(lambda: self.supervisor.active or self.alarms or not wait)
        return self.supervisor

    def ask(self):
        station = self.supervisor.config.layout.inputs[0]
        job = Job("P1", "store", Load("P1"), station, None, 1, 0.0)
        question = CycleQuestion(1, time.time(), "A1", station, [[(job, 1)]], [], None, False)
        if self.supervisor.kind == "storage":
            return self.supervisor.ask("price", question, 1)
        slots = self.supervisor.config.layout.aisles["A1"].column
        priced = Priced({"P1": Offer.cheapest(slots, slots * 1.0)})
        return self.supervisor.ask("route", question, priced, CycleAnswer("A1", 1, offers={"P1": []}), 0.01)

    def tell(self):
        news = News([Change(ChangeKind.ANNOUNCED, time.time(), Load("P2"))])
        for listener in self.supervisor.listeners:
            listener(frame((0, "hear", (news,))))
        self.supervisor.ask("ping")

    async def close(self):
        for task in self.tasks:
            task.cancel()
        ends = await asyncio.gather(*self.tasks, return_exceptions=True)
        self.supervisor.close()
        assert not [end for end in ends if isinstance(end, Exception)]


@pytest.fixture
async def host(tmp_path):
    host = SupervisorHost(tmp_path)
    yield host
    await host.close()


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
async def test_a_bad_answer_is_a_fault_and_the_worker_serves_on(host, kind):
    supervisor = await host.open(kind)
    pid = supervisor.active.worker.pid
    for misdeed in ("raises", "quits", "cheats"):
        cue(host.plugin, f"answer {misdeed}")
        assert await host.ask() is None
        assert host.alarms[-1][0] == "policy_fault"
        assert WORDS[misdeed] in host.alarms[-1][1]
    cue(host.plugin, None)
    assert await host.ask()
    assert (supervisor.active.worker.pid, supervisor.fault_count) == (pid, 3)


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
async def test_a_worker_that_cannot_be_trusted_is_ended(host, kind, place, misdeed):
    supervisor = await host.open(kind)
    pid = supervisor.active.worker.pid
    cue(host.plugin, f"{place} {misdeed}")
    if place == "answer":
        assert await host.ask() is None
    await until(lambda: host.alarms or host.tell())
    ((code, message),) = host.alarms
    assert code == "policy_fault"
    assert message.startswith(f"{kind} policy moody: {WORDS[misdeed]}")
    assert misdeed != "hangs" or message.endswith(at("hangs"))
    assert host.ask().result() is None  # At once: nothing more waits for it.
    await until(lambda: not is_alive(pid))


async def test_a_thread_that_leaks_between_questions_is_noticed(host):
    leak = """
def lurk():
    while True: act("idle"); time.sleep(0.02)
import threading; threading.Thread(target=lurk).start()
"""
    await host.open("storage", moody_source("storage") + leak)
    cue(host.plugin, "idle leaks")
    await until(lambda: host.alarms)
    assert WORDS["leaks"] in host.alarms[0][1]


async def test_answers_that_queue_past_the_deadline_are_one_fault(host):
    supervisor = await host.open("storage")
    cue(host.plugin, "answer dawdles")
    await asyncio.gather(*[host.ask() for _ in range(5)])
    assert supervisor.fault_count == 1
    assert "with questions queuing" in supervisor.last_fault


async def test_a_newcomer_that_fails_is_refused_and_the_holder_stays(host, monkeypatch):
    supervisor = await host.open("storage")
    active, other = supervisor.active, write_plugin(host.folder, "other", moody_source("storage"))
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
            await supervisor.swap(Choice("storage", "other"))
        told = WORDS | {"cheats": "choose_station gave None"}  # The trial asks for a station first.
        assert told[words.split()[1]].replace("moody", "other") in str(refusal.value)
    monkeypatch.setattr(starting, "START_DEADLINE_S", 1)
    cue(other, "import hangs")
    with pytest.raises(PluginError, match=r"failed to load: it gave no answer within 1 s \(other.py"):
        await supervisor.swap(Choice("storage", "other"))
    assert (supervisor.active, supervisor.earlier, host.alarms) == (active, [], [])
    assert await host.ask()


async def test_with_nothing_earlier_a_hang_costs_one_deadline_and_it_is_tried_again(host, monkeypatch):
    monkeypatch.setattr(supervisor_module, "RESTART_DELAYS_S", (0.5, 0.5))
    supervisor = await host.open("routing", misdeed="answer hangs")
    await host.ask()
    await until(lambda: supervisor.fault_count == 3 or supervisor.active)
    assert supervisor.active is None
    assert "failed its trial" in supervisor.last_fault
    cue(host.plugin, None)
    await until(lambda: supervisor.active)
    assert await host.ask()


async def test_memory_that_stops_a_policy_from_starting_is_set_aside(host):
    host.set_setting("memory storage count", '{"of another shape": 1}')
    supervisor = await host.open("storage", COUNTER)
    await until(lambda: supervisor.active)
    assert "KeyError: 'stored'" in host.alarms[0][1]
    assert (await host.ask())["P1"].note == "0 stored, 0 here"


async def test_an_edit_that_is_first_loaded_at_a_restart_gives_way_to_the_code_before_it(host):
    good = (await host.open("storage", COUNTER)).active.identity.label
    await host.close()
    supervisor = await host.open("storage", "def half an edit")
    await until(lambda: supervisor.active)
    assert "SyntaxError" in host.alarms[0][1]
    assert (host.alarms[-1][0], supervisor.active.identity.label) == ("policy_reverted", good)


async def test_start_up_does_not_wait_for_a_plugin_that_hangs_at_import(host, monkeypatch):
    monkeypatch.setattr(supervisor_module, "OPEN_WITHIN_S", 0.1)
    supervisor = await host.open("routing", misdeed="import hangs", wait=False)
    assert (supervisor.active, host.alarms, host.ask().result()) == (None, [], None)
