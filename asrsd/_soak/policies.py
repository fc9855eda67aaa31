"""The shipped policies, or ones that choose at random and answer late, wrongly or not at all.

They know the site only through a `View`, which is kept as a real policy's is.
"""

from functools import cache
from pathlib import Path

from asrsd._core.controller.controller import Controller
from asrsd._core.model.advice import CycleAnswer, CycleQuestion, EntryAnswer, EntryQuestion, Job
from asrsd._core.model.site import of_grades
from asrsd._policy_host import asking
from asrsd._policy_host.loader import Choice, Folders, Kind, Loaded, load
from asrsd._policy_host.local import LocalPolicies
from asrsd._soak.scenario import SoakScenario
from asrsd._soak.world import World, require
from asrsd.plugin import Rack, View

_DEADLINE_S = 1.0


def policies_for(
    world: World, controller: Controller, scenario: SoakScenario
) -> "ShippedPolicies | RandomPolicies":
    if scenario.policies:
        return ShippedPolicies(world, controller, *scenario.policies)
    return RandomPolicies(world, controller, scenario.bad_advice)


@cache
def _loaded(kind: Kind, name: str) -> Loaded:
    return load(Choice(kind, name, {}), Folders(Path(), None))


class ShippedPolicies:
    """It is a violation if one of them fails, or gives an illegal answer."""

    def __init__(self, world: World, controller: Controller, storage: str, routing: str) -> None:
        self._world, self._controller, state = world, controller, controller.state
        controller.take_news()
        loaded = _loaded("storage", storage), _loaded("routing", routing)
        self._policies = LocalPolicies(state.site, state.snapshot(), *loaded, world.random.getrandbits(31))

    def view(self) -> View:
        self._policies.hear(self._controller.take_news())
        return self._policies.storage.view

    def think_s(self) -> float:
        return 0.001

    def entry(self, question: EntryQuestion) -> EntryAnswer | None:
        self.view()
        answer = self._policies.entry(question)
        self._check()
        return answer

    def cycle(self, question: CycleQuestion) -> CycleAnswer:
        self.view()
        answer = self._policies.cycle(question)
        self._check()
        return answer

    def _check(self) -> None:
        self._world.counts["shipped policy asked"] += 1
        require(not self._policies.faults, f"a shipped policy failed: {self._policies.first_fault}")


class RandomPolicies:
    def __init__(self, world: World, controller: Controller, bad_advice: float) -> None:
        self._world, self._controller, self._bad = world, controller, bad_advice
        self._site = controller.state.site
        controller.take_news()
        self._view = View(self._site.aisles.values(), controller.state.snapshot())

    def view(self) -> View:
        asking.hear(self._view, (), self._controller.take_news())
        return self._view

    def think_s(self) -> float:
        return self._world.random.uniform(0, _DEADLINE_S) if self._world.chance(self._bad / 2) else 0.001

    def entry(self, question: EntryQuestion) -> EntryAnswer | None:
        random = self._world.random
        if self._world.chance(self._bad):
            self._world.counts["bad advice"] += 1
            pallet = random.choice([None, *self._controller.state.pallets])
            return random.choice(
                [None, EntryAnswer("wrong", random.choice(list(self._site.stations)), pallet)]
            )
        if question.partners and (not question.stations or random.random() < 0.7):
            return EntryAnswer("random", partner=random.choice(question.partners).pallet)
        return EntryAnswer("random", random.choice(question.stations).name)

    def cycle(self, question: CycleQuestion) -> CycleAnswer:
        random, rack = self._world.random, self.view().racks[question.at.aisle]
        answer = CycleAnswer(question.crane, question.number, "random", "random")
        if question.purpose == "cycle" and len(question.forks) > 1 and random.random() < 0.85:
            self._make_up_tour(question, rack, answer)
            return self._spoil(answer, len(rack.free)) if self._world.chance(self._bad) else answer
        if question.purpose == "staging":
            free = rack.free.nonzero()[0].tolist()
            if free and rack.slot_of and random.random() < 0.5:
                answer.jobs = ((random.choice(sorted(rack.slot_of)), random.choice(free)),)
        elif question.conveyors:
            job, grades = random.choice(question.conveyors)[0]
            free = of_grades(rack.aisle, grades, rack.free).nonzero()[0].tolist()
            slot = random.choice(free) if job.slot is None else job.slot
            answer.jobs, answer.offers = ((job.id, slot),), {job.id: [(slot, 0.0)]}
        if question.retrievals and (not answer.jobs or question.must or random.random() < 0.9):
            answer.jobs += ((random.choice(question.retrievals).id, None),)
        if random.random() < 0.05:
            answer.end = random.choice(rack.aisle.stations).name
        if answer.jobs and self._world.chance(self._bad):
            self._world.counts["bad advice"] += 1
            return self._spoil(answer, len(rack.free))
        return answer

    def _make_up_tour(self, question: CycleQuestion, rack: Rack, answer: CycleAnswer) -> None:
        """Picks and drops in any order, with no thought of reach, lanes or promises."""
        random, retrievals = self._world.random, list(question.retrievals)
        queues, held = [list(each) for each in question.conveyors], dict[int, tuple[Job, int]]()
        free, picks = rack.free.copy(), random.randint(1, 2 * len(question.forks))
        while held or (picks and (retrievals or any(queues))):
            fork = random.choice([f for f in question.forks if f in held or picks])
            if fork in held:
                job, grades = held.pop(fork)
                if job.kind == "store":
                    slots = of_grades(rack.aisle, grades, free & rack.aisle.reach[fork - 1]).nonzero()[0]
                    slot = random.choice(slots.tolist() or [0]) if job.slot is None else job.slot
                    free[slot], answer.jobs = False, (*answer.jobs, (job.id, slot))
            elif any(queues) and (not retrievals or random.random() < (0.2 if answer.jobs else 0.8)):
                held[fork] = random.choice([queue for queue in queues if queue]).pop(0)
                job, picks = held[fork][0], picks - 1
            elif retrievals:
                job, picks = retrievals.pop(random.randrange(len(retrievals))), picks - 1
                held[fork], answer.jobs = (job, 0), (*answer.jobs, (job.id, None))
                free[job.slot] = job.slot in question.refills
            else:
                continue
            answer.tour += ((job.id, fork),)

    def _spoil(self, answer: CycleAnswer, slots: int) -> CycleAnswer:
        random = self._world.random
        pallet, slot = answer.jobs[0]
        answer.jobs = random.choice(
            [
                (),
                answer.jobs[::-1],
                answer.jobs * 2,
                ((pallet, random.randrange(-1, slots + 1)),),
                ((random.choice(list(self._controller.state.pallets)), slot),),
            ]
        )
        answer.offers = {pallet: [(random.randrange(slots), 0.0)]}
        answer.end = random.choice(list(self._site.stations))
        return random.choice([answer, answer, CycleAnswer(answer.crane, answer.number)])
