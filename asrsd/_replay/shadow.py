"""One side of a shadow run: a simulated copy of a live site, which is given the live site's work.

A copy soon differs from the site. It has the same loads, but in other slots and aisles, and its
cranes are ahead or behind. `_Copy` bends each request just enough for it to mean the same there.
"""

from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

from asrsd._core.controller import inputs
from asrsd._core.controller.state.records import Block, GoodsHold, Group, Header, Pallet, Records, Where
from asrsd._core.model.event import FINAL, Event
from asrsd._core.model.request import Load, Request
from asrsd._core.model.site import Site
from asrsd._policy_host.loader import Choice, Folders, Kind, Loaded, load
from asrsd._policy_host.service import Identity, identify
from asrsd._replay.replay import Due, Replay
from asrsd_sim._crane import SimCrane

Shelved = tuple[str, str, tuple[Load, ...]]
"""A slot, its pallet, and the loads on that."""


@dataclass(frozen=True)
class Opening:
    """The live site at one moment, apart from its stock and its open work."""

    now: float
    number: int
    blocks: dict[str, Block]
    announced: dict[str, Load]
    groups: dict[str, Group]
    holds: dict[str, GoodsHold]
    cause_number: int


class _Copy(Replay):
    pace = 1.0
    """How many times faster than their model the live cranes run."""

    def __init__(self, site: Site, records: Records, storage: Loaded, routing: Loaded) -> None:
        self.jobs: Counter[str] = Counter()
        """Stores and retrievals, by how they ended."""
        self._remedies: dict[str, Request] = {}
        super().__init__(site, [], storage, routing, start_s=records.header.now, records=records)

    def call_off(self, time_s: float, request: str, remedy: Request) -> None:
        """Cancel a request or, if this copy has got too far with it, undo it by `remedy`."""
        cancel = Request(f"\0cancel {request}", "cancel", request=request)
        self._remedies[cancel.id] = remedy
        self.send(time_s, cancel)

    def order(self, time_s: float, order: inputs.Order) -> None:
        self.run_until(time_s)
        self._drain(order)

    def _submission(self, request: Request) -> inputs.Submit:
        """A load that is in another aisle here leaves by that aisle's station of the same name."""
        named = self.site.stations.get(request.station or "")
        pallet = self._controller.state.index.pallet_of.get(request.load or "")
        is_shared = request.station in self.site.network.stops
        if request.type == "retrieve" and request.station and pallet and not is_shared:
            bare = named.name.removeprefix(f"{named.aisle}-") if named else request.station
            twin = self.site.stations.get(f"{pallet.aisle}-{bare}")
            request = replace(request, station=twin.name if twin and twin.is_output else None)
        return super()._submission(request)

    def _hear(self, event: Event) -> list[Request]:
        freed = super()._hear(event)
        if event.status not in FINAL:
            return freed
        if event.type in ("store", "retrieve"):
            self.jobs[event.status] += 1
        if (remedy := self._remedies.pop(event.request, None)) and event.status == "rejected":
            self._open[remedy.id] = remedy, self.now
            return [*freed, remedy]
        return freed

    def _schedule(self, time_s: float, due: Due) -> None:
        if isinstance(due, SimCrane):
            time_s = self.now + (time_s - self.now) / self.pace
        super()._schedule(time_s, due)


class ShadowService:
    """What a worker process does for a shadow run."""

    def __init__(self) -> None:
        self._policies: dict[Kind, Loaded] = {}
        self._stock: list[Shelved] = []

    def ping(self) -> None:
        """Its reply shows that the worker has started."""

    def idle(self) -> None:
        """A copy has nothing to do between calls."""

    def load(self, choice: Choice, folders: Folders) -> Identity:
        self._policies[choice.kind] = loaded = load(choice, folders)
        return identify(choice, loaded)

    def stock(self, part: list[Shelved]) -> None:
        self._stock += part

    def start(self, site: Site, opening: Opening, memories: dict[Kind, str | None]) -> None:
        header = Header("shadow", number=opening.number, now=opening.now, steady_s=opening.now)
        pallets = {
            name: Pallet(name, list(loads), Where.SLOT, site.slots[slot].aisle, slot, home=slot)
            for slot, name, loads in self._stock
        }
        records = Records(header, pallets, blocks=opening.blocks, announced=opening.announced)
        header.cause_number = opening.cause_number
        loads = {load.id for pallet in pallets.values() for load in pallet.loads}
        records.holds = {
            id: hold for id, hold in opening.holds.items() if hold.load in loads or not hold.load
        }
        records.groups = {
            name: replace(group, changed_s=opening.now) for name, group in opening.groups.items()
        }
        policies = {kind: replace(loaded, memory=memories[kind]) for kind, loaded in self._policies.items()}
        self._copy, self._stock = _Copy(site, records, policies["storage"], policies["routing"]), []

    def keep_pace(self, pace: float) -> None:
        self._copy.pace = pace

    def send(self, time_s: float, request: Request) -> None:
        self._copy.send(time_s, request)

    def call_off(self, time_s: float, request: str, remedy: Request) -> None:
        self._copy.call_off(time_s, request, remedy)

    def order(self, time_s: float, order: inputs.Order) -> None:
        self._copy.order(time_s, order)

    def figures(self, time_s: float) -> dict[str, Any]:
        self._copy.run_until(time_s)
        result, jobs = self._copy.result(), self._copy.jobs
        completed = jobs["completed"]
        return {
            "completed": completed,
            "unfinished": result.unfinished,
            "refused": jobs["rejected"] + jobs["failed"],
            "travel_s": result.travel_s,
            "travel_per_job_s": round(result.travel_s / completed, 3) if completed else None,
            "wait_s": result.wait_s,
            "late": result.late,
            "single_cycles": result.single_cycles,
            "dual_cycles": result.dual_cycles,
            "fallbacks": result.fallbacks,
            "policy_fault": result.policy_fault,
        }
