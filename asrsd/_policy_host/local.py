"""Both policies in the caller's own process, with no deadline. Replay needs that to repeat exactly."""

import contextlib
import json
import sys
from collections import deque
from dataclasses import replace
from typing import Any

from asrsd._core.model.advice import CycleAnswer, CycleQuestion, EntryAnswer, EntryQuestion, News, Snapshot
from asrsd._core.model.site import Site
from asrsd._policy_host import asking
from asrsd._policy_host.loader import Loaded, PluginError
from asrsd._policy_host.tracebacks import explain
from asrsd.plugin import RoutingPolicy, StoragePolicy, View
from asrsd.plugin._policy import Policy


class LocalPolicies:
    def __init__(
        self,
        site: Site,
        snapshot: Snapshot,
        storage: Loaded,
        routing: Loaded,
        seed: int,
        memory: object = None,
    ) -> None:
        """`memory` is what the storage policy had learned before."""
        self._view = View(site.aisles.values(), snapshot)
        if memory is not None:
            storage = replace(storage, memory=json.dumps(memory))
        self.storage: StoragePolicy = storage.start(self._view, seed)
        self.routing: RoutingPolicy = routing.start(self._view, seed + 1)
        self._labels = storage.label, routing.label
        both = self.storage, self.routing
        self._learners = [policy for policy in both if _overrides(policy, "observe")]
        self._backgrounds = [asking.Background(policy) for policy in both if _overrides(policy, "background")]
        self.faults = 0
        self.first_fault: str | None = None

    def hear(self, news: News) -> None:
        """A fault here is fatal: a policy that missed a change no longer knows the rack."""
        try:
            asking.hear(self._view, self._learners, news)
            for background in self._backgrounds:
                if planning := background.due():
                    deque(planning, maxlen=0)
        except Exception as error:
            raise PluginError(f"a policy failed while learning or planning: {explain(error)}") from error

    def entry(self, question: EntryQuestion) -> EntryAnswer | None:
        try:
            return asking.entry(self.storage, self._labels[0], question)
        except Exception as error:
            self._fault(self._labels[0], error)
            return None

    def cycle(self, question: CycleQuestion) -> CycleAnswer:
        steps, result = asking.advise_cycle(question, self._labels[0], self.routing.stores_ahead), None
        try:
            while True:
                result = self._call(*steps.send(result))
        except StopIteration as done:
            answer: CycleAnswer = done.value
            return answer

    def _call(self, kind: str, arguments: tuple[Any, ...]) -> object:
        storage, routing = self._labels
        try:
            if kind == "storage":
                return asking.price(self.storage, *arguments)
            return asking.route(self.routing, routing, *arguments)
        except Exception as error:
            self._fault(storage if kind == "storage" else routing, error)
            return None

    def _fault(self, label: str, error: Exception) -> None:
        self.faults += 1
        self.first_fault = self.first_fault or f"{label}: {explain(error)}"


def _overrides(policy: Policy, method: str) -> bool:
    """If not, the method does nothing, and a replay need not call it for every change."""
    return getattr(getattr(policy, method), "__func__", None) is not getattr(Policy, method)


def quiet_stdout() -> contextlib.AbstractContextManager[object]:
    """Keep what a plugin prints out of a command's own output."""
    return contextlib.redirect_stdout(sys.stderr)
