"""Policies that choose at random, and that answer late, wrongly or not at all.

They know the site only through a `View`, which is kept as a real policy's is.
"""

from asrsd._core.controller.controller import Controller
from asrsd._core.model.advice import CycleAnswer, CycleQuestion, EntryAnswer, EntryQuestion
from asrsd._core.model.site import of_grades
from asrsd._policy_host import asking
from asrsd._soak.world import World
from asrsd.plugin import View

_DEADLINE_S = 1.0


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
        random, rack = self._world.random, self.view().racks[question.crane]
        answer = CycleAnswer(question.crane, question.number, "random", "random")
        if question.conveyors:
            job, grades = random.choice(question.conveyors)[0]
            free = of_grades(rack.aisle, grades, rack.free).nonzero()[0]
            slots = [job.slot] if job.slot is not None else free
            answer.jobs = ((job.id, int(slots[random.randrange(len(slots))])),)
        if question.retrievals and (not answer.jobs or question.must or random.random() < 0.9):
            answer.jobs += ((random.choice(question.retrievals).id, None),)
        if random.random() < 0.05:
            answer.end = random.choice(rack.aisle.stations).name
        if self._world.chance(self._bad):
            self._world.counts["bad advice"] += 1
            return self._spoil(answer, len(rack.free))
        return answer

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
