"""What a copy of the live site must be told: where to start from, and the work that comes after."""

import statistics
from collections import deque
from copy import deepcopy
from dataclasses import replace

from asrsd._core.controller import inputs
from asrsd._core.controller.effects import Effects
from asrsd._core.controller.state.reading import SiteState
from asrsd._core.controller.state.records import Where
from asrsd._core.model.crane import Command
from asrsd._core.model.event import Event
from asrsd._core.model.forks import timed
from asrsd._core.model.request import GOODS_FIELDS, Request
from asrsd._core.model.site import Place, within_reach
from asrsd._journal.engine import Engine
from asrsd._replay.shadow import Opening, Shelved

MAX_BACKLOG = 50_000
_CYCLES_TIMED = 25

Call = tuple[str, float, *tuple[object, ...]]
"""A method of `ShadowService`, a time, and its other arguments."""

_COPIED_ORDERS = inputs.BlockSlots | inputs.UnblockSlots | inputs.Prioritise | inputs.Skip


class ShadowFeed:
    """Only what the live site accepted is copied. Moves are not: they name slots of the live rack."""

    def __init__(self, engine: Engine) -> None:
        self._engine, state = engine, engine.state
        now, records = engine.clock.time(), state.records
        blocks = {id: replace(block) for id, block in records.blocks.items()}
        holds = {id: replace(hold) for id, hold in records.holds.items()}
        announced, groups, header = dict(records.announced), deepcopy(records.groups), state.header
        self.opening = Opening(now, header.number, blocks, announced, groups, holds, header.cause_number)
        self._blocked = {id: block.slots for id, block in blocks.items()}
        self.stock = _stock(state)
        self.backlog: deque[Call] = deque()
        self.requests = 0
        self.overflowed = False
        self._after_seq = state.header.event_seq
        self._running: dict[str, tuple[Command, float, float]] = {}
        """Each crane's command, when it went out, and how long the model says that it takes."""
        self._paces: deque[float] = deque(maxlen=_CYCLES_TIMED)
        for task in sorted(state.tasks.values(), key=lambda task: task.seq):
            # A load that is already on a conveyor stays on it.
            on_conveyor = task.request.type == "store"
            self._copy(
                now, replace(task.request, station=task.station) if on_conveyor else task.request, task.load
            )

    @property
    def pace(self) -> float | None:
        """How many times faster than their model the live cranes run. None until one has ended a cycle."""
        return statistics.median(self._paces) if self._paces else None

    def hear(self, cause: inputs.Input, effects: Effects) -> None:
        for event in effects.events:
            if event.seq <= self._after_seq:
                continue
            if event.status == "accepted" and isinstance(cause, inputs.Submit):
                self._copy(event.time, cause.request, event.load)
            elif event.status == "rejected" and isinstance(cause, inputs.Submit) and cause.request.group:
                self._copy(event.time, cause.request, "\0none")  # So that the copies pass its position too.
            elif event.status in ("cancelled", "failed") and (remedy := self._undo(event)):
                self._add(("call_off", event.time, event.request, remedy))
        if isinstance(cause, _COPIED_ORDERS) and not effects.refusal:
            if isinstance(cause, inputs.UnblockSlots) and cause.block:
                cause = self._by_slots(cause.block)
            self._add(("order", self._engine.clock.time(), cause))
        if isinstance(cause, inputs.BlockSlots) and effects.result:
            self._blocked[effects.result["block"]] = cause.slots
        if isinstance(cause, inputs.Heard):
            self._time_cycle(cause)
        for decision in effects.decisions:
            command = decision.command
            self._running[command.crane] = command, self._engine.steady_s, self._modelled_s(command)

    def _by_slots(self, block: str) -> inputs.UnblockSlots:
        """A copy numbers its blocks otherwise."""
        return inputs.UnblockSlots(self._blocked.pop(block, []))

    def _copy(self, time_s: float, request: Request, load: str | None) -> None:
        """A retrieval by product takes the load that it took live, so that the stock stays the same."""
        if request.type in ("store", "retrieve", "announce", "amend", "remove"):
            self.requests += 1
            self._add(("send", time_s, replace(request, load=load, meta=None)))

    def _add(self, call: Call) -> None:
        self.overflowed |= len(self.backlog) >= MAX_BACKLOG
        if not self.overflowed:
            self.backlog.append(call)

    def _undo(self, event: Event) -> Request | None:
        """What undoes a request that did not happen live."""
        id, state = f"\0undo {event.request}", self._engine.state
        if event.type == "store":
            return Request(id, "retrieve", event.load)
        pallet = state.index.pallet_of.get(event.load or "")
        if event.type != "retrieve" or pallet is None or pallet.where is Where.MISSING:
            return None
        load = state.load(event.load or "")
        kept = {name: getattr(load, name) for name in GOODS_FIELDS}
        return Request(id, "store", load.id, **kept)

    def _time_cycle(self, heard: inputs.Heard) -> None:
        if heard.state.busy or heard.crane not in self._running:
            return
        command, sent_s, modelled_s = self._running[heard.crane]
        if (heard.state.boot, heard.state.seq) == (command.boot, command.seq):
            del self._running[heard.crane]
            took_s = self._engine.steady_s - sent_s
            if heard.state.done == len(command.steps) and modelled_s > 0 and took_s > 0:
                self._paces.append(modelled_s / took_s)

    def _modelled_s(self, command: Command) -> float:
        site, report = self._engine.site, self._engine.state.cranes[command.crane].report
        aisles = site.cranes[command.crane]
        aisle = next((each for each in aisles if report and each.name == report.aisle), aisles[0])
        at: Place = within_reach(aisle, report.column, report.level) if report else aisle.stations[0]
        return sum(travel_s + fork_s for _, travel_s, fork_s in timed(site, at, 1, command.steps))


def _stock(state: SiteState) -> list[Shelved]:
    """A load that is out of its slot starts back in it, and one that is still to be stored is left out."""
    stock, away, puts = [], [], state.put_of
    for pallet in state.pallets.values():
        if pallet.where is Where.SLOT:
            stock.append((pallet.at, pallet.id, tuple(pallet.loads)))
        elif pallet.where is not Where.MISSING and not pallet.stray:
            away.append(pallet)
    taken = {slot for slot, _, _ in stock}
    for pallet in away:
        loads = tuple(x for x in pallet.loads if x.id not in puts or puts[x.id].request.type != "store")
        slot = pallet.order.slot or pallet.home
        if loads and slot and slot not in taken:
            taken.add(slot)
            stock.append((slot, pallet.id, loads))
    return stock
