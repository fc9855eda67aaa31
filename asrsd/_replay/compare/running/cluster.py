"""Runs on a Dask cluster. Each task carries all that it needs, so any worker can take over a lost one."""

import logging
import multiprocessing
import pickle
import socket
import tempfile
import time
import uuid
import warnings
from collections.abc import Sequence
from concurrent.futures import CancelledError, Future
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from distributed import Client, Event, KilledWorker, get_worker
from distributed.comm import get_address_host_port

from asrsd._core.model.errors import InputError, OperationError
from asrsd._replay.compare.running.isolation import run_isolated, warm_up
from asrsd._replay.compare.running.job import ReplayJob
from asrsd._replay.compare.running.policy_files import PolicyFiles, code_digest
from asrsd._replay.compare.running.pool import RunPool
from asrsd._replay.compare.runs import RunOutcome, Setup

_CONNECT_S = 10
_TELL_EVERY_S = 1.0


class ClusterPool(RunPool):
    def __init__(self, address: str, jobs: int | None, modules: Sequence[str], files: PolicyFiles) -> None:
        super().__init__()
        self._address, self._jobs, self._modules = address, jobs, modules
        self._files = files.read()
        try:
            get_address_host_port(address, strict=False)
        except (ValueError, NotImplementedError):
            raise InputError(f"--cluster {address}: expected an address such as tcp://HOST:8786") from None
        for name in ("distributed", "distributed.client"):  # Their tracebacks would bury our one line.
            logging.getLogger(name).setLevel(logging.CRITICAL)
        try:
            self._client = Client(address, timeout=_CONNECT_S, set_as_default=False)
        except (OSError, TypeError) as error:
            raise OperationError(f"--cluster {address}: no Dask scheduler answers there ({error})") from None
        self._executor = self._client.get_executor(pure=False)
        self._study = f"asrsd-{uuid.uuid4()}"  # Names the topic of its progress, and the event of its end.
        self._setups: list[Setup] = []
        self._client.subscribe_topic(self._study, self._hear)
        self._threads, self._counted_s = 0, -_TELL_EVERY_S

    def threads(self) -> int:
        """Workers come and go."""
        if time.monotonic() - self._counted_s >= _TELL_EVERY_S and self._client.status == "running":
            with suppress(OSError, CancelledError):  # The runs will tell of a lost scheduler.
                self._threads, self._counted_s = sum(self._client.nthreads().values()), time.monotonic()
        return self._threads

    def width(self) -> int:
        return self._jobs or self.threads() + 1

    def submit(self, job: ReplayJob) -> Future[RunOutcome]:
        if self._client.status != "running":
            raise self._lost()
        parcel = pickle.dumps((job, self._files, self._modules))
        self._setups.append(job.setup)
        with warnings.catch_warnings():
            # Dask advises to scatter large data, but scattered data is lost with its worker.
            warnings.filterwarnings("ignore", "Sending large graph")
            future: Future[RunOutcome] = self._executor.submit(
                replay_on_worker, code_digest(), parcel, self._study, len(self._setups) - 1
            )
        return future

    def outcome(self, done: Future[RunOutcome]) -> RunOutcome:
        try:
            return done.result()
        except KilledWorker:
            return OperationError("every worker that took it died")
        except CancelledError:
            raise self._lost() from None
        except Exception as error:
            raise OperationError(
                f"--cluster {self._address}: {error}\n"
                "The scheduler and every worker need the same asrsd as here, with the extra cluster."
            ) from None

    def close(self) -> None:
        if self._client.status == "running":
            with suppress(OSError, CancelledError):
                Event(self._study, self._client).set()
        self._client.close()

    def _hear(self, event: tuple[float, Any]) -> None:
        number, share = event[1]
        self.progress[self._setups[number]] = share

    def _lost(self) -> OperationError:
        return OperationError(f"--cluster {self._address}: the scheduler was lost, or cancelled the runs")


def replay_on_worker(code: str, parcel: bytes, study: str, number: int) -> RunOutcome:
    if code != code_digest():
        raise OperationError(
            f"a worker on {socket.gethostname()} has other code, and would give other results"
        )
    job, files, modules = pickle.loads(parcel)
    ended, told_s = Event(study), time.monotonic()

    def carry_on(share: float) -> bool:
        nonlocal told_s
        if time.monotonic() - told_s < _TELL_EVERY_S:
            return True
        told_s = time.monotonic()
        get_worker().log_event(study, (number, share))
        return not ended.is_set()

    # A nanny's worker is a daemon, which may have no children lest they outlive it. Ours end with it.
    multiprocessing.current_process().daemon = False
    warm_up(modules)
    with tempfile.TemporaryDirectory(dir=get_worker().local_directory) as root:
        return run_isolated(replace(job, config=files.unpack(Path(root), job.config)), carry_on)
