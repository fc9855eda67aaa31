"""The right pallet in the right order: holds, expiry, oldest first, re-allocation and groups."""

import math
from collections.abc import Iterator, Mapping

from asrsd._core.controller.effects import Effects
from asrsd._core.controller.inputs import Hold, Input, Skip, Submit
from asrsd._core.controller.state.reading import SiteState
from asrsd._core.controller.state.records import Pallet, Task, Where
from asrsd._core.model.alarms import AlarmCode
from asrsd._core.model.event import FINAL
from asrsd._core.model.request import Load, Request
from asrsd._soak.inventory import Json, WmsInventory
from asrsd._soak.world import Violation, World, require

_SLACK_S = 2.5


class StockRules:
    def __init__(self, world: World, requests: Mapping[str, Json]) -> None:
        self._world, self._requests = world, requests
        self.inventory = WmsInventory(requests)
        """As a WMS that misses no message would have it."""
        self._passed: set[tuple[str, int]] = set()
        """Positions that have ended, or that an operator skipped."""
        self._waiting_s: dict[tuple[str, str, str], float] = {}

    # After each input

    def decided(self, state: SiteState, cause: Input, effects: Effects) -> None:
        for decision in effects.decisions:
            for task in filter(None, map(state.tasks.get, decision.requests)):
                goes_out = any(s.do == "drop" and s.at == task.station for s in decision.command.steps)
                if (
                    goes_out
                    and task.request.load is None
                    and not _suits(state, state.load(task.load), task.request)
                ):
                    raise Violation(f"{task.request.id} by product was sent for {state.load(task.load)}")
        if isinstance(cause, Submit) and cause.request.type == "retrieve" and cause.request.load is None:
            self._check_choice(state, cause.request, effects)
        elif isinstance(cause, Hold) and not effects.refusal:
            for load in (
                load for pallet in state.pallets.values() if not pallet.stray for load in pallet.loads
            ):
                is_meant = cause.load in (None, load.id) and cause.sku in (None, load.sku)
                if is_meant and cause.lot in (None, load.lot) and load.hold != cause.reason:
                    raise Violation(f"{cause} missed {load}")

    def _check_choice(self, state: SiteState, request: Request, effects: Effects) -> None:
        """A retrieval by product takes the first in order, or one within the tolerance of that."""
        first = min(_ready_loads(state, request), key=lambda each: _rank(state, *each), default=None)
        task, answer = state.tasks.get(request.id), effects.events[0]
        if first and answer.error and answer.error.code == "no_stock":
            raise Violation(f"{request.id} found no stock, though {first[0].id} was ready")
        if first and task:
            rank = _rank(state, state.load(task.load), state.index.pallet_of[task.load])
            late_s = rank - _rank(state, *first)
            require(
                not late_s > state.site.tolerance_s, f"{request.id} took {task.load} before {first[0].id}"
            )
            self._world.counts["taken within the tolerance"] += late_s > 0

    # What is saved

    def saved(self, cause: Input, effects: Effects) -> None:
        if isinstance(cause, Skip) and effects.result:
            self._passed.add((cause.group, effects.result["position"]))
        for event in effects.events:
            request = self._requests[event.request]
            if "group" in request and event.status in FINAL:
                if event.status == "completed":
                    self._check_sequence(request["group"], request["position"])
                self._passed.add((request["group"], request["position"]))

    def _check_sequence(self, group: str, position: int) -> None:
        self._world.counts["delivered in a group"] += 1
        for earlier in range(1, position):
            if (group, earlier) not in self._passed:
                raise Violation(f"position {position} of group {group} came out before position {earlier}")

    def told(self, message: Json, alarms: set[tuple[AlarmCode, str]]) -> None:
        """`alarms` are those raised in the same batch."""
        if (message.get("type"), message.get("status")) == ("retrieve", "completed"):
            load, by_product = message["load"], "load" not in self._requests[message["request"]]
            if (
                by_product
                and self.inventory.loads[load]["hold"]
                and (AlarmCode.HELD_LOAD_LEFT, load) not in alarms
            ):
                raise Violation(
                    f"{message['request']} by product shipped the held load {load}, with no alarm"
                )
        self.inventory.hear(message)

    # Every second

    def watch(self, state: SiteState) -> None:
        """A retrieval by product does not wait for its load while another is ready."""
        now_s, waiting_s = self._world.now_s, {}
        for task in state.tasks.values():
            if task.request.load is None and (patience := _patience(state, task)):
                why, limit_s = patience
                key = task.request.id, task.load, why
                if other := next(_ready_loads(state, task.request), None):
                    waiting_s[key] = self._waiting_s.get(key, now_s)
                    if now_s - waiting_s[key] > limit_s + _SLACK_S:
                        raise Violation(
                            f"{key[0]} waits for {task.load}, {why}, while {other[0].id} is ready"
                        )
        self._waiting_s = waiting_s

    def interrupted(self) -> None:
        """The daemon's clock has stood still, or a crane may have been back for a moment."""
        self._waiting_s.clear()


def _patience(state: SiteState, task: Task) -> tuple[str, float] | None:
    """Why a load cannot be fetched, and how long its retrieval may wait for it."""
    pallet = state.index.pallet_of[task.load]
    crane = state.cranes[pallet.aisle]
    if pallet.id in crane.doubts or task.load in pallet.parting:
        return None
    if pallet.where is Where.EXPECTED:
        return "which no scanner has seen", 0.0
    if pallet.where is Where.STATION and pallet.at in crane.empty:
        return "which a pick did not find", 0.0
    if _is_out(state, pallet.aisle) and not task.started and not state.in_command(pallet):
        return "whose aisle is out", state.site.timeouts.reallocate_s
    return None


def _is_out(state: SiteState, aisle: str) -> bool:
    crane = state.cranes[aisle]
    is_automatic = crane.report is not None and crane.report.mode == "automatic"
    return crane.silent or crane.paused or not is_automatic or bool(state.holds[aisle])


def _suits(state: SiteState, load: Load, request: Request) -> bool:
    is_fit = load.hold is None and (load.expires is None or load.expires > state.header.now)
    return is_fit and load.sku == request.sku and request.lot in (None, load.lot)


def _ready_loads(state: SiteState, request: Request) -> Iterator[tuple[Load, Pallet]]:
    """Unreserved loads that suit it, in the racks of aisles that have nothing wrong with them."""
    site = state.site
    troubled = {site.slots[slot].aisle for slot in state.records.blocks}
    stations = site.stations_called(request.station) if request.station else site.stations.values()
    aisles = {s.aisle for s in stations if s.is_output and not _is_out(state, s.aisle)} - troubled
    for pallet in state.pallets.values():
        if pallet.where is Where.SLOT and pallet.aisle in aisles:
            for load in pallet.loads:
                if load.id not in state.get_of and _suits(state, load, request):
                    yield load, pallet


def _rank(state: SiteState, load: Load, pallet: Pallet) -> float:
    if state.site.retrieval_order == "expiry":
        return math.inf if load.expires is None else load.expires
    if load.received is not None:
        return load.received
    return max((time for time in (load.accepted_at, pallet.entered) if time is not None), default=-math.inf)
