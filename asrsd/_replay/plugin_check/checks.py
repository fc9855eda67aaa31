"""The checks, as a worker runs them. Each gives a line about what it saw, or raises what went wrong.

They are generators, so that the worker answers pings between requests, and a hang shows.
"""

import hashlib
import math
import statistics
import time
from collections.abc import Callable, Generator, Iterator
from dataclasses import replace
from typing import Any

from asrsd._core.model.crane import Command
from asrsd._core.model.site import Site
from asrsd._policy_host.loader import Choice, Folders, Loaded, PluginError, load
from asrsd._policy_host.service import saved_by
from asrsd._replay.plugin_check import cases
from asrsd._replay.replay import Replay
from asrsd._replay.tally import Observer
from asrsd.plugin import StoragePolicy, Work

MEDIAN_SHARE_OF_DEADLINE = 0.1
_ENOUGH_ANSWERS = 15
_THINK_S = 0.005
_STEP_S = 60.0
_PARTNERS = {"storage": Choice("routing", "fcfs"), "routing": Choice("storage", "closest-open")}

Check = Generator[None, None, str]


class _CommandDigest(Observer):
    def __init__(self) -> None:
        self.digest, self.commands = hashlib.sha256(), 0

    def commanded(self, time_s: float, command: Command) -> None:
        self.digest.update(repr((time_s, command)).encode())
        self.commands += 1


class _Stopwatch:
    """Times the policy's methods on the wall clock, as the daemon does."""

    def __init__(self, policy: Any) -> None:
        self.answers_s: list[float] = []
        self.others_s = [0.0]
        for name in ("offers", "choose_station", "choose_partner", "plan"):
            if hasattr(policy, name):
                setattr(policy, name, self._timed(getattr(policy, name), self.answers_s))
        policy.observe = self._timed(policy.observe, self.others_s)
        start, step = self._timed(policy.background, self.others_s), self._timed(next, self.others_s)

        def background() -> Iterator[None]:
            planning = iter(start() or ())
            while step(planning, self) is not self:
                yield

        policy.background = background

    @staticmethod
    def _timed(method: Callable[..., Any], times_s: list[float]) -> Callable[..., Any]:
        def timed(*arguments: Any) -> Any:
            if isinstance(arguments and arguments[0], Work):
                arguments[0].time_left_s = _THINK_S
            began = time.perf_counter()
            result = method(*arguments)
            times_s.append(time.perf_counter() - began)
            return result

        return timed

    def judge(self, deadline_s: float) -> str:
        longest_s, other_s = max(self.answers_s, default=0), max(self.others_s)
        median_s = statistics.median(self.answers_s or [0])
        said = (
            f"answers took {median_s * 1000:.2f} ms (median), {longest_s * 1000:.1f} ms at most; "
            f"observe and background steps {other_s * 1000:.1f} ms at most"
        )
        if max(longest_s, other_s) > deadline_s:
            raise PluginError(f"{said}; the deadline is {deadline_s * 1000:g} ms")
        if len(self.answers_s) >= _ENOUGH_ANSWERS and median_s > MEDIAN_SHARE_OF_DEADLINE * deadline_s:
            raise PluginError(
                f"{said}; the median should be within {MEDIAN_SHARE_OF_DEADLINE * deadline_s * 1000:g} ms"
            )
        return said


class PolicyChecks:
    def ping(self) -> None:
        """Its reply shows that the policy does not hang."""

    def idle(self) -> None:
        """There is nothing to do between checks."""

    def load(self, choice: Choice, folders: Folders, site: Site, deadline_s: float) -> str:
        self._kind, self._site, self._deadline_s = choice.kind, site, deadline_s
        self._loaded = load(choice, folders)
        self._partner = load(_PARTNERS[choice.kind], replace(folders, plugins=None))
        return self._loaded.label

    def case(self, name: str) -> Check:
        case, trace = getattr(cases, name)(self._site), _CommandDigest()
        yield from self._play(self._begin(case, self._loaded, trace), case)
        return f"{trace.commands} cycles, all legal"

    def speed(self) -> Check:
        case = cases.long_queue(self._site)
        run = self._begin(case, self._loaded)
        stopwatch = _Stopwatch(getattr(run.policies, self._kind))
        for _ in self._play(run, case):
            stopwatch.judge(self._deadline_s)
            yield
        return stopwatch.judge(self._deadline_s)

    def trace(self) -> Check:
        case, trace = cases.usual_day(self._site, 150), _CommandDigest()
        yield from self._play(self._begin(case, self._loaded, trace), case)
        return trace.digest.hexdigest()

    def memory(self) -> Check:
        """What it saves, at once and after some work, must do to start from."""
        if not self._loaded.policy.memory:
            return "it keeps none"
        case = cases.usual_day(self._site, 60)
        run = self._begin(case, self._loaded)
        policy = getattr(run.policies, self._kind)
        self._begin(case, replace(self._loaded, memory=saved_by(policy)))
        yield from self._play(run, case)
        saved = saved_by(policy)
        later = cases.usual_day(self._site, 60, run.now)
        yield from self._play(self._begin(later, replace(self._loaded, memory=saved)), later)
        return f"it starts again from the {len(saved):,} bytes that it saved"

    def pictures(self) -> Check:
        case = cases.usual_day(self._site, 30)
        run = self._begin(case, self._loaded)
        yield from self._play(run, case)
        policy: StoragePolicy = run.policies.storage
        for each in list(policy.view.loads.values())[-200:]:
            departure = policy.expected_departure(each)
            if departure is not None and not math.isfinite(departure):
                raise PluginError(f"expected_departure gave {departure} for load {each.id}")
        for name, rack in policy.view.racks.items():
            zones = policy.zones(rack.aisle)
            if zones is not None and len(zones) != len(rack.free):
                raise PluginError(f"zones gave {len(zones)} names for the {len(rack.free)} slots of {name}")
        return "its departures and zones can be drawn"

    def _begin(self, case: cases.Case, loaded: Loaded, *observers: Observer) -> Replay:
        pair = (loaded, self._partner) if self._kind == "storage" else (self._partner, loaded)
        run = Replay(case.site, case.stock, *pair, start_s=case.start_s, observers=observers)
        if self._kind == "storage":
            # As under a router that looks ahead, the loads behind the first are priced too.
            run.policies.routing.stores_ahead = 4
        return run

    def _play(self, run: Replay, case: cases.Case) -> Iterator[None]:
        for _ in _steps(run, case):
            if fault := run.policies.first_fault:
                raise PluginError(fault.removeprefix(f"{self._loaded.label}: "))
            yield
        result = run.result()
        if result.fallbacks or result.unfinished:
            raise PluginError(
                f"{result.fallbacks} answers were not used, and {result.unfinished} jobs were left"
            )


def _steps(run: Replay, case: cases.Case) -> Iterator[None]:
    yield
    for time_s, request in case.stream:
        run.send(time_s, request)
        yield
    while any(crane.busy for crane in run.cranes.values()):
        run.run_until(run.now + _STEP_S)
        yield
    run.finish()
    yield
