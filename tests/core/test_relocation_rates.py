"""The simulated lanes against the two closed formulas for relocations under random retrievals."""

from random import Random

import pytest

from asrsd._core.model.advice import CycleAnswer
from tests.support.controller_sim import ControllerSim

COLUMNS, LEVELS, WARM_UP, RETRIEVALS = 20, 5, 300, 1500


@pytest.mark.parametrize(
    ("backs_first", "fill", "expected"),
    [
        (False, 0.4, 0.4 / (1 + 0.4)),
        (False, 0.8, 0.8 / (1 + 0.8)),
        (True, 0.4, 0.0),
        (True, 0.8, 1 - 1 / (2 * 0.8)),
    ],
)
def test_relocations_a_retrieval_follow_the_formula(backs_first, fill, expected):
    chance, sim = Random(1), ControllerSim(columns=COLUMNS, levels=LEVELS, depth=2)
    rack, slots = sim.cranes["A1"].rack, sim.site.slots
    fronts = [name for name, slot in slots.items() if slot.depth == 1]

    def advise(question):
        """A random lane with room, by the simulator's own rack."""
        answer = CycleAnswer(question.crane, question.number, "test", "test")
        answer.jobs = tuple((job.id, None) for job in question.retrievals)
        for (job, _), *_ in question.conveyors:
            with_room = [front for front in fronts if front not in rack]
            empty = [front for front in with_room if f"{front}-2" not in rack]
            lane = chance.choice(empty if backs_first and empty else with_room)
            slot = slots[lane if f"{lane}-2" in rack else f"{lane}-2"].index
            answer.jobs, answer.offers = ((job.id, slot),), {job.id: [(slot, 0.0)]}
        return answer

    sim.advise, stock, relocations = advise, round(fill * len(slots)), 0
    for n in range(-stock - WARM_UP, RETRIEVALS):
        if len(rack) == stock:
            before, load = dict(rack), chance.choice(sorted(rack.values()))
            sim.send("retrieve", load)
            assert sim.run() == [load]
            relocations += len(rack.items() - before.items()) * (n >= 0)
        sim.send("store", f"P{n}")
        sim.run()
    assert not any(decision.fallback for decision in sim.decisions)
    assert relocations / RETRIEVALS == pytest.approx(expected, abs=0.03 if expected else 0)
