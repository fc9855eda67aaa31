"""Requests of one instant are seen together."""

import asyncio
import json

from asrsd._daemon.admissions import Admissions
from asrsd._daemon.intake import Intake
from asrsd._journal.engine import DAY_S
from asrsd._journal.verify import verify
from asrsd._mqtt.link import Incoming

STOCK = [("P1", "S", "A1-L-001-01"), ("P2", "S", "A1-L-002-01"), ("P3", "S", "A1-L-003-01")]


def retrieval(n, **fields):
    return json.dumps({"id": f"r{n}", "type": "retrieve", "load": f"P{n}"} | fields).encode()


class TricklingLink:
    """Each message comes only once the one before has been read, and the loop has turned."""

    unsent = 0

    def __init__(self, payloads):
        self._to_come, self._inbox = [Incoming("request", each, 0, 1, False) for each in payloads], []
        self.acknowledged = []
        self._arrive()

    def _arrive(self):
        self._inbox += self._to_come[:1]
        del self._to_come[:1]

    @property
    def unread(self):
        return len(self._inbox)

    def waiting(self, most):
        messages, self._inbox = self._inbox, []
        if messages:
            asyncio.get_running_loop().call_soon(self._arrive)
        return messages

    async def __anext__(self):
        while not self._inbox:
            await asyncio.sleep(0)
        return self.waiting(1)[0]

    def acknowledge(self, messages):
        self.acknowledged += messages

    async def flush(self, down_to):
        pass


class NoAdvice:
    async def entries(self, requests):
        return [None] * len(requests)


async def take_in(sim, payloads):
    link, admissions = TricklingLink(payloads), Admissions(sim.engine, NoAdvice())
    intake = asyncio.create_task(Intake(sim.engine, admissions, sim.sender, None, None).run(link))
    while len(link.acknowledged) < len(payloads):
        await asyncio.sleep(0)
        if intake.done():
            intake.result()
        sim.settle()
    intake.cancel()
    await asyncio.wait([intake])


async def test_an_idle_crane_does_not_set_off_on_the_first_line_of_an_order(build, monkeypatch):
    monkeypatch.setattr("asrsd._daemon.intake.MAX_INSTANT_S", 60)
    sim = build(stock=STOCK)
    await take_in(sim, [retrieval(1), retrieval(2), retrieval(3, priority=1)])
    assert [command.steps[0].load for command in sim.commands] == ["P3"]


async def test_the_crane_sets_off_although_the_last_request_proves_to_be_a_repeat(build):
    sim = build(stock=STOCK)
    await take_in(sim, [retrieval(1), retrieval(1)])
    assert [command.steps[0].load for command in sim.commands] == ["P1"]


def test_a_journal_reruns_although_its_checkpoint_fell_due_within_an_instant(build):
    sim = build(stock=STOCK)
    sim.now_s += DAY_S
    sim.submit(retrieval(1), more=True)
    sim.settle()
    assert not sim.commands
    sim.submit(retrieval(2))
    sim.engine.end_instant()
    sim.settle()
    assert sim.commands
    assert verify(sim.path).difference is None
