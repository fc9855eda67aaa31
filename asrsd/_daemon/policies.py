"""The live policies: the controller's questions go to their workers, and the answers return as inputs."""

import asyncio
import contextlib
from collections.abc import Callable, Coroutine, Mapping, Sequence
from itertools import zip_longest
from typing import Any, NoReturn

from asrsd._core.controller.inputs import AisleAnswer, Notice
from asrsd._core.model.advice import CycleAnswer, CycleQuestion, EntryAnswer, EntryQuestion, Snapshot
from asrsd._core.model.alarms import AlarmCode
from asrsd._core.model.request import Request
from asrsd._journal.engine import Engine
from asrsd._policy_host import asking
from asrsd._policy_host.channel import frame
from asrsd._policy_host.loader import KINDS, Kind
from asrsd._policy_host.long_batches import LongBatches
from asrsd._policy_host.process import Worker
from asrsd._policy_host.supervisor import PolicySupervisor

SAVE_EVERY_S = 60
# How long a router may think: while its crane waits, and while the crane is still busy.
_THINK_S = {False: 0.005, True: 0.05}
_NO_ADVICE = EntryAnswer("the fallback")


class LivePolicies:
    def __init__(self, engine: Engine, spawn: Callable[[Coroutine[Any, Any, None]], None]) -> None:
        self._engine, self.spawn = engine, spawn
        self.supervisors = {kind: PolicySupervisor(kind, engine.config, self) for kind in KINDS}
        self.storage, self.routing = self.supervisors["storage"], self.supervisors["routing"]
        self._heard_since_save = False
        self._long_batches, self._loop = LongBatches(), asyncio.get_running_loop()

    # What the supervisors need

    def snapshot(self) -> Snapshot:
        self.send_news()
        return self._engine.state.snapshot()

    def setting(self, key: str) -> Any:
        return self._engine.setting(key)

    def set_setting(self, key: str, value: object) -> None:
        self._engine.set(key, value)

    def alarm(self, code: AlarmCode, subject: str, message: str) -> None:
        self._engine.feed(Notice(code, subject, message))

    # Questions

    def send_news(self) -> None:
        news = self._engine.controller.take_news()
        if news.changes or news.free:
            self._heard_since_save = True
            data = frame((0, "hear", (news,)))
            for supervisor in self.supervisors.values():
                for listener in list(supervisor.listeners):
                    listener(data)

    async def entries(self, requests: Sequence[Request]) -> list[EntryAnswer | None]:
        """Advice for the first of these requests, and for as many more as one exchange can serve."""
        engine, now = self._engine, self._engine.clock.time()
        questions: dict[int, EntryQuestion] = {}
        for count, request in enumerate(requests, 1):
            if question := engine.controller.entry_question(request, now):
                questions[count - 1] = question
            if request.fill is not None and engine.site.mixed_loading:
                break  # The next part load's partners depend on where this one goes.
        advice: list[EntryAnswer | None] = [None] * count
        if questions:
            for index in questions:
                advice[index] = _NO_ADVICE
            self.send_news()
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(self._deadline_s):
                    answers = await self.storage.ask("entries", list(questions.values()))
                for index, answer in zip_longest(questions, answers) if answers else ():
                    if answer is None:
                        return advice[:index]
                    advice[index] = answer
        return advice

    def ask_open_questions(self) -> None:
        """Call this straight after the input that raised them, while the news still ends where they start."""
        questions, self._engine.questions = self._engine.questions, []
        if questions:
            self.send_news()
        for question in questions:
            storage, routing = self.storage.active, self.routing.active
            stores_ahead = routing.stores_ahead if routing else 1
            self._long_batches.admit(question, stores_ahead, self._loop.time())
            steps = asking.advise_cycle(question, storage.identity.label if storage else None, stores_ahead)
            # The first call is sent now. By the time that the task runs, more news may have gone out.
            self.spawn(self._consult(question, steps, *self._call(question, *next(steps))))

    def ask_for_aisles(self) -> None:
        """For pallets on conveyors. None of them waits for the answer."""
        questions, self._engine.aisle_questions = self._engine.aisle_questions, {}
        self.spawn(self._choose_aisles(list(questions.items())))

    async def _choose_aisles(self, left: list[tuple[str, EntryQuestion]]) -> None:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(self._deadline_s):
                while left:
                    self.send_news()
                    if not (answers := await self.storage.ask("entries", [each for _, each in left])):
                        return
                    for (pallet, _), answer in zip(left, answers, strict=False):
                        self._engine.feed(AisleAnswer(pallet, answer))
                    left = left[len(answers) :]

    def _call(
        self, question: CycleQuestion, kind: Kind, arguments: tuple[Any, ...]
    ) -> tuple[Kind, asyncio.Future[Any]]:
        if kind == "storage":
            return kind, self.storage.ask("price", *arguments)
        queued = self.routing.active.worker.waiting if self.routing.active else 0
        time_left_s = min(_THINK_S[question.early], self._deadline_s / 4) / (1 + queued)
        return kind, self.routing.ask("route", *arguments, time_left_s)

    async def _consult(
        self, question: CycleQuestion, steps: asking.Consultation, kind: Kind, call: asyncio.Future[Any]
    ) -> None:
        """Both policies share one deadline. The controller gets an answer whatever they do."""
        deadline, why = self._loop.time() + self._deadline_s, None
        try:
            while True:
                try:
                    async with asyncio.timeout_at(deadline):
                        result = await call
                except TimeoutError:
                    result, why = None, f"the deadline of {self._deadline_s:g} s passed"
                kind, call = self._call(question, *steps.send(result))
        except StopIteration as done:
            answer: CycleAnswer = done.value
        if not answer.routing and question.purpose == "cycle":
            why = why or self.supervisors[kind].why_unanswered
            answer.notes["fallback"] = f"the {kind} policy gave no answer: {why}"
        self._long_batches.answered(answer, self._loop.time())
        self._engine.feed(answer)

    @property
    def _deadline_s(self) -> float:
        return self.storage.config.policy.deadline_s

    # Housekeeping

    async def open(self, spares: Mapping[Kind, Worker], is_takeover: bool) -> None:
        """`spares` are workers that run already. In a takeover, cranes wait only briefly for a policy."""
        for kind, supervisor in self.supervisors.items():
            supervisor.adopt(spares.get(kind))
        async with asyncio.TaskGroup() as group:
            for supervisor in self.supervisors.values():
                group.create_task(supervisor.open(is_takeover))

    async def maintain(self) -> NoReturn:
        """Keep the workers' views fresh, notice one that hangs while idle, and save what they learn."""
        seconds = 0
        while True:
            await asyncio.sleep(1)
            self.send_news()
            seconds += 1
            await asyncio.gather(
                *(
                    supervisor.ask("ping", self._engine.clock.time())
                    for supervisor in self.supervisors.values()
                )
            )
            if seconds % SAVE_EVERY_S == 0 and self._heard_since_save:
                await self.save()

    async def save(self) -> None:
        self._heard_since_save = False
        await asyncio.gather(*(supervisor.save() for supervisor in self.supervisors.values()))

    def close(self) -> None:
        for supervisor in self.supervisors.values():
            supervisor.close()
