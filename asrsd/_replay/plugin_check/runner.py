"""Putting a policy through its checks, in workers, so that nothing that it does can stop the test."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass, replace
from typing import Any, Literal

from asrsd._files.site.config import Config
from asrsd._policy_host.loader import Choice, Folders, Kind
from asrsd._policy_host.process import CallFailed, Worker, WorkerEnded, WorkerError
from asrsd._policy_host.starting import LAUNCH_DEADLINE_S, START_DEADLINE_S

DEADLINES_TO_HANG = 10
"""Here one step can hold several answers and a whole round of background planning."""
_CHECK_WITHIN_S = 120.0
_PING_EVERY_S = 0.05


@dataclass(frozen=True)
class CheckResult:
    check: str
    result: Literal["passed", "failed", "skipped"]
    detail: str


def checks_for(kind: Kind, any_rack: bool) -> dict[str, tuple[str, ...]]:
    """Each check as a call to `PolicyChecks`. With `any_rack`, no option ties the policy to one rack."""
    return {
        "speed": ("speed",),
        "legality": ("case", "usual_day"),
        "empty rack": ("case", "empty_rack"),
        "full rack": ("case", "full_rack"),
        **({"two slots": ("case", "two_slots")} if any_rack else {}),
        "shared pallets": ("case", "shared_pallets"),
        **({"several forks": ("case", "several_forks")} if any_rack else {}),
        "memory": ("memory",),
        **({"console": ("pictures",)} if kind == "storage" else {}),
        "determinism": ("trace",),
    }


class CheckRunner:
    def __init__(
        self, choice: Choice, folders: Folders, config: Config, on_print: Callable[[str], None]
    ) -> None:
        self._choice, self._folders, self._config, self._on_print = choice, folders, config, on_print

    async def results(self, any_rack: bool) -> AsyncIterator[CheckResult]:
        with contextlib.ExitStack() as workers:
            try:
                worker, label = await self._loaded(workers)
            except WorkerError as error:
                yield CheckResult("load", "failed", str(error))
                return
            yield CheckResult("load", "passed", label)
            for check, call in checks_for(self._choice.kind, any_rack).items():
                if worker.ended:
                    yield CheckResult(check, "skipped", "its process had ended")
                    continue
                try:
                    detail = await self._watched(worker, call)
                    if check == "determinism":
                        detail = await self._repeated(detail, workers)
                except WorkerError as error:
                    yield CheckResult(check, "failed", str(error))
                else:
                    yield CheckResult(check, "passed", detail)

    async def _loaded(self, workers: contextlib.ExitStack) -> tuple[Worker, str]:
        policy = self._config.policy
        worker = await Worker.spawn(
            self._choice.name, "asrsd._replay.plugin_check.checks:PolicyChecks", policy.memory_mb
        )
        workers.callback(worker.stop)
        worker.on_print = self._on_print
        await worker.call("ping", deadline_s=LAUNCH_DEADLINE_S)
        arguments = self._choice, self._folders, replace(self._config.layout), policy.deadline_s
        return worker, await worker.call("load", *arguments, deadline_s=START_DEADLINE_S)

    async def _watched(self, worker: Worker, call: tuple[str, ...]) -> Any:
        hang_s = DEADLINES_TO_HANG * self._config.policy.deadline_s
        result = worker.call(*call, deadline_s=None)
        try:
            async with asyncio.timeout(_CHECK_WITHIN_S):
                while not result.done():
                    with contextlib.suppress(WorkerEnded):
                        await worker.call("ping", deadline_s=hang_s)
                    await asyncio.wait([result], timeout=_PING_EVERY_S)
        except TimeoutError:
            result.cancel()
            worker.stop()
            raise WorkerEnded(f"the check was not done within {_CHECK_WITHIN_S:g} s") from None
        return result.result()

    async def _repeated(self, trace: str, workers: contextlib.ExitStack) -> str:
        """In another process, where sets have another order."""
        worker, _ = await self._loaded(workers)
        if await self._watched(worker, ("trace",)) != trace:
            raise CallFailed(
                "two runs gave different commands: take chance only from self.rng and time only from "
                "self.view.now, and do not depend on the order of a set"
            )
        return "two processes gave the same commands"
