"""The live policies: the controller's questions go to their workers, and the answers return as inputs."""

import asyncio
import contextlib
from collections.abc import Callable, Coroutine, Sequence
from itertools import zip_longest
from typing import Any, NoReturn

from asrsd._core.controller.inputs import Notice
from asrsd._core.model.advice import CycleAnswer, CycleQuestion, EntryAnswer, EntryQuestion, Snapshot
from asrsd._core.model.alarms import AlarmCode
from asrsd._core.model.request import Request
from asrsd._journal.engine import Engine
from asrsd._policy_host import asking
from asrsd._policy_host.channel import frame
from asrsd._policy_host.loader import KINDS
from asrsd._policy_host.seat import Seat

SAVE_EVERY_S = 60
# How long a router may think: while its crane waits, and while the crane is still busy.
_THINK_S = {False: 0.005, True: 0.05}
_UNADVISED = EntryAnswer("the fallback")


class Advisers:
    def __init__(self, engine: Engine, spawn: Callable[[Coroutine[Any, Any, None]], None]) -> None:
        self._engine, self.spawn = engine, spawn
        self.seats = {kind: Seat(kind, engine.config, self) for kind in KINDS}
        self.storage, self.routing = self.seats["storage"], self.seats["routing"]
        self._heard_since_save = False

    # What the seats need

    def snapshot(self) -> Snapshot:
        self.send_news()
        return self._engine.state.snapshot()

    def recall(self, key: str) -> Any:
        return self._engine.setting(key)

    def keep(self, key: str, value: object) -> None:
        self._engine.set(key, value)

    def alarm(self, code: AlarmCode, subject: str, message: str) -> None:
        self._engine.feed(Notice(code, subject, message))

    # Questions

    def send_news(self) -> None:
        news = self._engine.controller.take_news()
        if news.changes or news.free:
            self._heard_since_save = True
            data = frame((0, "hear", (news,)))
            for seat in self.seats.values():
                for listener in list(seat.listeners):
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
                advice[index] = _UNADVISED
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
            holder, ahead = (
                self.storage.holder,
                self.routing.holder.stores_ahead if self.routing.holder else 1,
            )
            priced = self.storage.ask("price", question, ahead) if question.conveyors else None
            self.spawn(self._answer(question, holder.identity.label if holder and priced else None, priced))

    async def _answer(
        self, question: CycleQuestion, storage: str | None, pricing: asyncio.Future[Any] | None
    ) -> None:
        answer, asked = CycleAnswer(question.crane, question.number), self.storage
        try:
            async with asyncio.timeout(self._deadline_s):
                priced = await pricing if pricing else asking.Priced()
                if priced is not None:
                    answer, asked = asking.unrouted(question, storage, priced), self.routing
                    queued = self.routing.holder.worker.waiting if self.routing.holder else 0
                    time_left_s = min(_THINK_S[question.early], self._deadline_s / 4) / (1 + queued)
                    answer = await self.routing.ask("route", question, priced, answer, time_left_s) or answer
            excuse = asked.excuse
        except TimeoutError:
            excuse = f"the deadline of {self._deadline_s:g} s passed"
        if not answer.routing:
            answer.notes["fallback"] = f"the {asked.kind} policy gave no answer: {excuse}"
        self._engine.feed(answer)

    @property
    def _deadline_s(self) -> float:
        return self.storage.config.policy.deadline_s

    # Housekeeping

    async def open(self) -> None:
        async with asyncio.TaskGroup() as group:
            for seat in self.seats.values():
                group.create_task(seat.open())

    async def look_after(self) -> NoReturn:
        """Keep the workers' views fresh, notice one that hangs while idle, and save what they learn."""
        seconds = 0
        while True:
            await asyncio.sleep(1)
            self.send_news()
            seconds += 1
            await asyncio.gather(
                *(seat.ask("ping", self._engine.clock.time()) for seat in self.seats.values())
            )
            if seconds % SAVE_EVERY_S == 0 and self._heard_since_save:
                await self.save()

    async def save(self) -> None:
        self._heard_since_save = False
        await asyncio.gather(*(seat.save() for seat in self.seats.values()))

    def close(self) -> None:
        for seat in self.seats.values():
            seat.close()
