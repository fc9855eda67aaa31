"""One crane's long batch does not hold up the others."""

import pytest

from asrsd._core.model.advice import CycleAnswer, CycleQuestion
from asrsd._policy_host.long_batches import LongBatches
from tests.support.controller_sim import ControllerSim
from tests.support.live import wait_for
from tests.support.plugins import write_plugin

SLOW_ROUTER = """\
import time
from asrsd.plugin import Leg, Plan, RoutingPolicy

class Slow(RoutingPolicy):
    stores_ahead = 64

    def plan(self, work):
        time.sleep(0.2 * (len(work.retrievals) == 20))
        return Plan([Leg([*work.stores, *work.retrievals][0])], note=f"saw {len(work.retrievals)}")
"""


def shown(batches, number, now_s, stores=0, retrievals=0, stores_ahead=64):
    question = CycleQuestion(number, 0.0, "A1", None, [[None] * stores], [None] * retrievals, None, False)
    batches.admit(question, stores_ahead, now_s)
    return len(question.conveyors[0]), len(question.retrievals)


def test_a_long_batch_is_followed_by_a_rest_of_nine_times_its_length():
    batches = LongBatches()
    assert shown(batches, 1, 100.0, 40, 200) == (40, 200)
    assert shown(batches, 2, 100.5, 40, 3) == (16, 3)
    batches.answered(whole := CycleAnswer("A1", 1), 101.0)
    batches.answered(cut := CycleAnswer("A1", 2), 105.0)
    assert (whole.busy, cut.busy) == (False, True)
    assert shown(batches, 3, 109.9, 3, 200) == (3, 16)
    assert shown(batches, 4, 110.1, 40, 200) == (40, 200)


def test_a_router_that_plans_no_long_batches_is_always_shown_every_retrieval():
    batches = LongBatches()
    assert [shown(batches, n, 0.0, retrievals=500, stores_ahead=16) for n in (1, 2)] == [(0, 500)] * 2


@pytest.mark.parametrize(("busy", "questions"), [(False, 3), (True, 2)])
def test_busy_policies_are_not_asked_again_for_new_work(busy, questions):
    def advise(asked):
        jobs = ((asked.retrievals[0].id, None),)
        return CycleAnswer(asked.crane, asked.number, "test", "test", jobs, busy=busy)

    sim = ControllerSim(stock={f"P{n}": f"A1-L-00{n}-01" for n in (1, 2, 3)}, advise=advise)
    sim.send("retrieve", "P1")
    sim.send("retrieve", "P2")
    sim.step()
    sim.send("retrieve", "P3")
    assert len(sim.questions) == questions
    assert sim.run() == ["P1", "P2", "P3"]


def test_of_two_cranes_that_ask_at_once_the_second_gets_a_short_batch_and_says_so(live):
    write_plugin(live.folder, "slow", SLOW_ROUTER)
    slots = [f"{aisle}-{side}-{n:03}-01" for aisle in ("A1", "A2") for side in "LR" for n in range(1, 11)]
    (stock := live.folder / "stock.csv").write_text("load,slot\n" + "".join(f"P{s},{s}\n" for s in slots))
    live.write(["A1", "A2"], routing="slow", policy='plugin_dir = "plugins"\ndeadline_s = 30').broker.start()
    live.run("--stock", stock)
    live.simulate("--stock", stock)
    wms = live.peer()
    wait_for(lambda: all(c["online"] for c in wms.ask("status")["cranes"].values()), "the cranes")
    wms.ask("pause")
    for slot in slots:
        wms.request(["accepted"], id=slot, type="retrieve", load=f"P{slot}")
    wms.ask("resume")
    wait_for(lambda: len(wms.on("event", status="completed")) >= len(slots), "the retrievals")
    assert [wms.ask("explain", request=slot)["cycles"][0]["routing_note"] for slot in slots[::20]] == [
        "saw 20",
        "saw 16; the policies were busy, so they saw only the first 16 jobs of each queue",
    ]
