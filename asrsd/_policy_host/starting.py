"""The steps that bring a policy up in a fresh worker."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace

from asrsd._core.model.advice import Snapshot
from asrsd._files.site.config import Config
from asrsd._policy_host.loader import Choice, PluginError, folders_of
from asrsd._policy_host.process import CallFailed, Worker, WorkerEnded
from asrsd._policy_host.service import Identity

START_DEADLINE_S = 20.0
LAUNCH_DEADLINE_S = 60.0
_SERVICE = "asrsd._policy_host.service:PolicyService"
LOADS_A_CALL = 500
"""Stock goes to a worker in parts, so that the daemon is never busy with it for long."""


@contextlib.contextmanager
def as_plugin_error(choice: Choice, what: str) -> Iterator[None]:
    """Turn a worker's failure into a PluginError. A worker that lives has worded its own."""
    try:
        yield
    except CallFailed as error:
        raise PluginError(str(error)) from None
    except WorkerEnded as error:
        raise PluginError(f"{choice.kind} policy {choice.name} {what}: {error}") from None


async def spawn(choice: Choice, config: Config) -> Worker:
    """A worker that is ready for the plugin's code."""
    with as_plugin_error(choice, "failed to load"):
        worker = await Worker.spawn(choice.name, _SERVICE, config.policy.memory_mb)
        try:
            await worker.call("ping", deadline_s=LAUNCH_DEADLINE_S)
        except BaseException:
            worker.stop()
            raise
    return worker


async def load(worker: Worker, choice: Choice, config: Config) -> Identity:
    aisles = list(config.layout.aisles.values())
    with as_plugin_error(choice, "failed to load"):
        identity: Identity = await worker.call(
            "load", choice, folders_of(config), aisles, deadline_s=START_DEADLINE_S
        )
    return identity


async def send_snapshot(worker: Worker, choice: Choice, snapshot: Snapshot, memory: str | None) -> None:
    """Tell it what to start from."""
    with as_plugin_error(choice, "failed to start"):
        await worker.call("set_snapshot", replace(snapshot, loads=[]), memory, deadline_s=START_DEADLINE_S)
        for first in range(0, len(snapshot.loads), LOADS_A_CALL):
            await worker.call(
                "stock", snapshot.loads[first : first + LOADS_A_CALL], deadline_s=START_DEADLINE_S
            )


async def run_smoke_test(worker: Worker, choice: Choice, deadline_s: float) -> None:
    """The smoke test is under the same deadline as real work."""
    with as_plugin_error(choice, "failed to start"):
        await worker.call("start_smoke_test", deadline_s=START_DEADLINE_S)
    with as_plugin_error(choice, "failed its trial"):
        for _ in range(await worker.call("smoke_test_steps", deadline_s / 4, deadline_s=deadline_s)):
            await worker.call("smoke_test_step", deadline_s=deadline_s)
