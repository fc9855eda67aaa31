"""What a worker process does for the daemon: it holds one policy and that policy's view."""

import gc
import json
import time
from collections.abc import Generator, Iterator
from dataclasses import dataclass, replace
from typing import Any

from asrsd._core.controller.dispatch.shortlist import MAX_STORES_AHEAD
from asrsd._core.model.advice import CycleAnswer, CycleQuestion, EntryAnswer, EntryQuestion, News, Snapshot
from asrsd._core.model.site import Aisle
from asrsd._policy_host import asking
from asrsd._policy_host.loader import Choice, Folders, Loaded, PluginError, is_on_disk, load
from asrsd._policy_host.smoke_test import smoke_test
from asrsd._policy_host.tracebacks import explain, plain
from asrsd.plugin import View
from asrsd.plugin._policy import Policy

MAX_MEMORY_BYTES = 16 * 2**20
_ENTRIES_S = 0.005


@dataclass(frozen=True)
class Identity:
    label: str
    memory: str | None
    source: str | None
    on_disk: bool
    """Whether its file, if it has one, holds this source."""


@dataclass(frozen=True)
class Shading:
    """A storage policy's picture of one aisle, by slot."""

    departures: dict[int, float]
    zones: list[str] | None


def identify(choice: Choice, loaded: Loaded) -> Identity:
    memory = plain(loaded.policy.memory, 200) if loaded.policy.memory else None
    on_disk = is_on_disk(replace(choice, source=loaded.source), loaded.folders)
    return Identity(loaded.label, memory, loaded.source, on_disk)


def saved_by(policy: Policy) -> str:
    text = json.dumps(policy.save())
    if len(text) > MAX_MEMORY_BYTES:
        raise ValueError(f"save gave {len(text)} bytes; the limit is {MAX_MEMORY_BYTES}")
    return text


class PolicyService:
    def __init__(self) -> None:
        self._background: asking.Background | None = None

    # Starting, in this order. The smoke test may be left out.

    def load(self, choice: Choice, folders: Folders, aisles: list[Aisle]) -> Identity:
        self._loaded, self._aisles = load(choice, folders), aisles
        for aisle in aisles:
            # Build the aisle's tables now, and not while a crane waits.
            aisle.travel_s(aisle.stations[0], 0)
            aisle.travel_from(aisle.stations[0])
        return identify(choice, self._loaded)

    def set_snapshot(self, snapshot: Snapshot, memory: str | None) -> None:
        self._snapshot, self._memory = snapshot, memory

    def stock(self, loads: list[Any]) -> None:
        self._snapshot.loads += loads

    def start_smoke_test(self) -> None:
        self._policy = self._started(self._memory)

    def smoke_test_steps(self, plan_s: float) -> int:
        self._steps = smoke_test(self._policy, self._loaded.label, plan_s)
        if self._policy.memory:
            self._steps.append(self.save)
        return len(self._steps)

    def smoke_test_step(self) -> None:
        try:
            self._steps.pop(0)()
        except (Exception, SystemExit) as error:
            raise PluginError(f"policy {self._loaded.label} failed its trial: {explain(error)}") from None

    def start(self, with_memory: bool) -> int:
        """Gives how many stores of each conveyor the policy wants priced."""
        self._policy = self._started(self._memory if with_memory else None)
        self._background = asking.Background(self._policy)
        del self._snapshot, self._memory
        gc.collect()
        gc.freeze()
        return max(1, min(int(getattr(self._policy, "stores_ahead", 1)), MAX_STORES_AHEAD))

    def _started(self, memory: str | None) -> Any:
        return replace(self._loaded, memory=memory).start(View(self._aisles, self._snapshot), None)

    # Serving

    def hear(self, news: News) -> None:
        asking.hear(self._policy.view, [self._policy], news)

    def ping(self, now: float | None = None) -> None:
        """Its reply shows that all earlier calls are done. `now` keeps the clock going at a quiet site."""
        if now is not None:
            self._policy.view.now = now

    def idle(self) -> Iterator[None] | None:
        planning = self._background.due() if self._background else None
        return planning and (step for step in planning)

    def entries(self, questions: list[EntryQuestion]) -> list[EntryAnswer]:
        """Answer the first few of a burst: as many as leave a crane's question no long wait."""
        view, answers, provisional = self._policy.view, [], []
        until = time.monotonic() + _ENTRIES_S
        try:
            for question in questions:
                answers.append(answer := asking.entry(self._policy, self._loaded.label, question))
                if time.monotonic() > until:
                    break
                # The news of its acceptance comes later, but the next choice must count it.
                aisle = next((s.aisle for s in question.stations if s.name == answer.station), None)
                if aisle and question.load.id not in view.racks[aisle].incoming:
                    view.racks[aisle].incoming[question.load.id] = question.load
                    provisional.append((view.racks[aisle], question.load.id))
        finally:
            for rack, id in provisional:
                del rack.incoming[id]
        return answers

    def price(self, question: CycleQuestion, stores_ahead: int) -> asking.Priced:
        return asking.price(self._policy, question, stores_ahead)

    def route(
        self, question: CycleQuestion, priced: asking.Priced, answer: CycleAnswer, time_left_s: float
    ) -> CycleAnswer:
        return asking.route(self._policy, self._loaded.label, question, priced, answer, time_left_s)

    def save(self) -> str:
        return saved_by(self._policy)

    def shading(self, aisle: str) -> Generator[None, None, Shading]:
        view, departures = self._policy.view, dict[int, float]()
        for count, (id, slot) in enumerate(list(view.racks[aisle].slot_of.items())):
            if id in view.loads and (due := self._policy.expected_departure(view.loads[id])) is not None:
                departures[slot] = min(float(due), departures.get(slot, float(due)))
            if count % 32 == 31:
                yield
        zones = self._policy.zones(view.racks[aisle].aisle)
        return Shading(departures, None if zones is None else [plain(zone, 200) for zone in zones])
