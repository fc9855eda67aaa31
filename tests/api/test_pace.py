"""Readers leave the event loop to the cranes."""

import asyncio

from asrsd._api import pace


async def test_other_work_gets_between_any_two_reads():
    turns, order = pace.Pace(), []

    async def read():
        async with turns.turn():
            order.append("read")
            asyncio.get_running_loop().call_soon(order.append, "crane")

    await asyncio.gather(*(read() for _ in range(5)))
    assert order == ["read", "crane"] * 5


async def test_polls_pass_in_a_burst_and_then_at_their_rate(monkeypatch):
    monkeypatch.setattr(pace, "POLLS_A_SECOND", 0.001)
    monkeypatch.setattr(pace, "POLLS_AT_ONCE", 3)
    polls = pace.Pace()
    done, waiting = await asyncio.wait([asyncio.create_task(polls.ration()) for _ in range(9)], timeout=0.05)
    for task in waiting:
        task.cancel()
    assert len(done) == 3
