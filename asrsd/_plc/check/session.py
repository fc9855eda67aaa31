"""One run of the check: listen first, try the rules while it is safe to, and report on each."""

import asyncio
import secrets
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Any, Literal

from asrsd._core.model.crane import MAX_COUNTER
from asrsd._core.model.errors import OperationError
from asrsd._files.site.config import Config
from asrsd._mqtt.link import connect
from asrsd._plc.check import commanding, listening
from asrsd._plc.check.connection import Broken, Connection, NotTried

_COMMANDS_AT_MOST = 10_000

Outcome = Literal["kept", "broken", "not tried"]


@dataclass(frozen=True)
class RuleResult:
    rule: str
    text: str
    outcome: Outcome
    why: str | None = None


@dataclass
class Session:
    config: Config
    crane: str
    tell: commanding.Tell
    """Gives the person at the crane an instruction."""
    judged: Callable[[RuleResult], None]
    slot: str | None = None
    hands_on: bool = False

    async def run(self) -> None:
        name, topic = f"check-crane-{secrets.token_hex(4)}", f"crane/{self.crane}/state"
        async with (
            connect(self.config.broker, name, ["status", topic], retained=True) as link,
            asyncio.TaskGroup() as group,
        ):
            crane = Connection(self.config.layout, self.crane, link, self.slot)
            listener = group.create_task(crane.listen())
            # The retained status comes before any live state, so a daemon is seen before a command goes.
            if not await crane.wait(lambda heard: not heard.is_will, self.config.timeouts.crane_silent_s):
                raise OperationError(
                    f"nothing was heard on {self.config.broker.topic_root}{topic}. "
                    "Is the gateway connected, and may this user read that topic?"
                )
            for _ in range(listening.IDLE_BEATS):
                await crane.wait(lambda heard: True, self.config.timeouts.crane_silent_s)
            await self._try_all(crane)
            listener.cancel()

    async def _try_all(self, crane: Connection) -> None:
        has_forks, has_aisles = crane.aisle.crane.forks > 1, crane.aisle.crane.name is not None
        more = (*commanding.WITH_FORKS * has_forks, *commanding.WITH_AISLES * has_aisles)
        for empty_handed in (*commanding.EMPTY_HANDED, *more):
            await self._try(crane, empty_handed)
        at_back = self.slot is not None and crane.site.slots[self.slot].depth == 2
        for with_slot in commanding.WITH_BACK_SLOT if at_back else commanding.WITH_SLOT:
            await self._try(crane, with_slot, self.slot, unless=None if self.slot else "it needs --slot")
        if not at_back and (crane.aisle.back_of >= 0).any():
            await self._try(crane, commanding.deep_lane, unless="it needs a back slot as --slot")
        # From here on, silences and restarts are asked for.
        for rule in (*listening.RULES, *listening.WITH_FORKS * has_forks):
            try:
                rule(crane)
            except (Broken, NotTried) as failure:
                self._judge(rule, failure)
            else:
                self._judge(rule, None)
        for hands_on in commanding.HANDS_ON:
            await self._try(
                crane, hands_on, self.tell, unless=None if self.hands_on else "it needs --hands-on"
            )

    async def _try(
        self,
        crane: Connection,
        rule: Callable[..., Awaitable[None]],
        *given: object,
        unless: str | None = None,
    ) -> None:
        try:
            if unless:
                raise NotTried(unless)
            if rule not in (commanding.will, commanding.new_boot):
                await _see_that_it_is_ready(crane)
            await rule(crane, *given)
        except (Broken, NotTried) as failure:
            self._judge(rule, failure)
        else:
            self._judge(rule, None)

    def _judge(self, rule: Callable[..., Any], failure: Exception | None) -> None:
        outcome: Outcome = (
            "kept" if failure is None else "broken" if isinstance(failure, Broken) else "not tried"
        )
        self.judged(RuleResult(rule.__name__, rule.__doc__ or "", outcome, str(failure) if failure else None))


async def _see_that_it_is_ready(crane: Connection) -> None:
    if crane.stalled:
        raise NotTried(crane.stalled)
    if crane.state.busy and crane.commands_sent:
        await crane.until(lambda state: not state.busy, crane.patience_s(1))
    state = crane.state
    for is_so, why in (
        (crane.is_offline, "the crane is offline"),
        (state.mode != "automatic", "the crane is not in automatic mode"),
        (state.busy, "the crane is busy"),
        (state.loaded, "there is a load on its fork"),
        (state.seq > MAX_COUNTER - _COMMANDS_AT_MOST, "its seq is about to wrap"),
    ):
        if is_so:
            raise NotTried(why)
