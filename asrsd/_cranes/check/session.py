"""One run of the check: listen first, try the rules while it is safe to, and give a verdict on each."""

import asyncio
import secrets
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Any, Literal

from asrsd._core.model.crane import MAX_COUNTER
from asrsd._core.model.errors import OperationError
from asrsd._cranes.check import listening, trials
from asrsd._cranes.check.bench import Bench, Broken, NotTried
from asrsd._files.site import Config
from asrsd._mqtt.link import connect

_COMMANDS_AT_MOST = 10_000

Outcome = Literal["kept", "broken", "not tried"]


@dataclass(frozen=True)
class Verdict:
    rule: str
    text: str
    outcome: Outcome
    why: str | None = None


@dataclass
class Session:
    config: Config
    crane: str
    tell: trials.Tell
    """Gives the person at the crane an instruction."""
    judged: Callable[[Verdict], None]
    slot: str | None = None
    hands_on: bool = False

    async def run(self) -> None:
        name, topic = f"check-crane-{secrets.token_hex(4)}", f"crane/{self.crane}/state"
        async with (
            connect(self.config.broker, name, ["status", topic], retained=True) as link,
            asyncio.TaskGroup() as group,
        ):
            bench = Bench(self.config.layout, self.crane, link, self.slot)
            listener = group.create_task(bench.listen())
            # The retained status comes before any live state, so a daemon is seen before a command goes.
            if not await bench.wait(lambda heard: not heard.is_will, self.config.timeouts.crane_silent_s):
                raise OperationError(
                    f"nothing was heard on {self.config.broker.topic_root}{topic}. "
                    "Is the gateway connected, and may this user read that topic?"
                )
            for _ in range(listening.IDLE_BEATS):
                await bench.wait(lambda heard: True, self.config.timeouts.crane_silent_s)
            await self._try_all(bench)
            listener.cancel()

    async def _try_all(self, bench: Bench) -> None:
        for empty_handed in trials.EMPTY_HANDED:
            await self._try(bench, empty_handed)
        at_back = self.slot is not None and bench.site.slots[self.slot].depth == 2
        for with_slot in trials.WITH_BACK_SLOT if at_back else trials.WITH_SLOT:
            await self._try(bench, with_slot, self.slot, unless=None if self.slot else "it needs --slot")
        if not at_back and (bench.aisle.back_of >= 0).any():
            await self._try(bench, trials.deep_lane, unless="it needs a back slot as --slot")
        # From here on, silences and restarts are asked for.
        for rule in listening.RULES:
            try:
                rule(bench)
            except (Broken, NotTried) as failure:
                self._judge(rule, failure)
            else:
                self._judge(rule, None)
        for hands_on in trials.HANDS_ON:
            await self._try(
                bench, hands_on, self.tell, unless=None if self.hands_on else "it needs --hands-on"
            )

    async def _try(
        self, bench: Bench, trial: Callable[..., Awaitable[None]], *given: object, unless: str | None = None
    ) -> None:
        try:
            if unless:
                raise NotTried(unless)
            if trial not in (trials.will, trials.new_boot):
                await _see_that_it_is_ready(bench)
            await trial(bench, *given)
        except (Broken, NotTried) as failure:
            self._judge(trial, failure)
        else:
            self._judge(trial, None)

    def _judge(self, rule: Callable[..., Any], failure: Exception | None) -> None:
        outcome: Outcome = (
            "kept" if failure is None else "broken" if isinstance(failure, Broken) else "not tried"
        )
        self.judged(Verdict(rule.__name__, rule.__doc__ or "", outcome, str(failure) if failure else None))


async def _see_that_it_is_ready(bench: Bench) -> None:
    if bench.stalled:
        raise NotTried(bench.stalled)
    if bench.state.busy and bench.commands_sent:
        await bench.until(lambda state: not state.busy, bench.patience_s(1))
    state = bench.state
    for is_so, why in (
        (bench.is_offline, "the crane is offline"),
        (state.mode != "automatic", "the crane is not in automatic mode"),
        (state.busy, "the crane is busy"),
        (state.loaded, "there is a load on its fork"),
        (state.seq > MAX_COUNTER - _COMMANDS_AT_MOST, "its seq is about to wrap"),
    ):
        if is_so:
            raise NotTried(why)
