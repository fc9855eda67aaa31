"""The invariants. They read the records and the warehouse, and use none of the controller's logic."""

from pydantic_core import from_json

from asrsd._core.controller import inputs
from asrsd._core.controller.effects import Effects
from asrsd._core.controller.state.reading import SiteState
from asrsd._core.controller.state.records import Where
from asrsd._core.model.crane import Command, Step
from asrsd._core.model.event import FINAL, Event
from asrsd._core.model.request import Load
from asrsd._journal.outbox import Batch
from asrsd._messages.outgoing import Outgoing
from asrsd._soak.alarm_rules import AlarmRules
from asrsd._soak.command_rules import CommandRules
from asrsd._soak.identity_rules import IdentityRules
from asrsd._soak.inventory import Json
from asrsd._soak.stock_rules import StockRules
from asrsd._soak.warehouse import Warehouse
from asrsd._soak.world import Violation, World, require
from asrsd_sim._crane import SimCrane

_MAY_FOLLOW = {
    None: ("accepted", "rejected"),
    "accepted": ("started", "failed", "cancelled"),
    "started": ("completed", "failed", "cancelled"),
}
_MEASURES = ("height_m", "weight_kg", "tags", "fill")


class Checker:
    def __init__(self, world: World, warehouse: Warehouse) -> None:
        self._world, self._warehouse = world, warehouse
        self.requests: dict[str, Json] = {}
        """All that the WMS has sent."""
        self.status: dict[str, str] = {}
        self.identity = IdentityRules(world, warehouse)
        self.commands = CommandRules(world, warehouse, self.identity)
        self.stock = StockRules(world, self.requests)
        self.alarms = AlarmRules(world, warehouse)
        self._counted = {"event": 0, "stock": 0}
        self._accepted: dict[str, int] = {}
        self._commands: dict[tuple[str, int], Command] = {}
        """The last command saved for each crane and boot."""
        self._saved: set[bytes] = set()

    def decided(self, state: SiteState, cause: inputs.Input, effects: Effects) -> None:
        """The controller has taken an input, which a crash may yet undo."""
        for decision in effects.decisions:
            self.commands.decided(state, decision)
        self.stock.decided(state, cause, effects)
        self.alarms.decided(state, cause, effects)
        if isinstance(cause, inputs.Resume) or any(not raised for _, raised in effects.alarms):
            self.stock.interrupted()

    def stepped(self, crane: SimCrane, step: Step) -> None:
        if step.do == "pick" and crane.error is None:
            self.identity.picked(crane, step)
        self.commands.stepped(crane, step)
        self.alarms.stepped(crane, step)

    def watch(self, state: SiteState) -> None:
        self.alarms.watch(state)
        self.stock.watch(state)

    def interrupted(self) -> None:
        self.alarms.interrupted()
        self.stock.interrupted()

    # What is saved

    def committed(self, state: SiteState, batch: Batch) -> None:
        for cause, effects in batch.log:
            self._check_effects(state, cause, effects)
        self._saved.update(row[3].encode() for row in batch.rows.events)
        raised = {(a.code, a.subject) for _, effects in batch.log for a, is_new in effects.alarms if is_new}
        for message in batch.messages:
            if message.kind != "event":
                self._saved.add(message.payload)
            if message.seq:
                self._counted[message.kind] += 1
                if message.seq != (count := self._counted[message.kind]):
                    raise Violation(f"{message.kind} {message.seq} is number {count} in the journal")
                self.stock.told(from_json(message.payload), raised)
        changed = sorted(key for table, key in batch.rows.records if table == "pallets")
        self.identity.note_unknown_loads(state, changed)
        self.identity.follow(state)
        self.identity.check(state, changed)

    def _check_effects(self, state: SiteState, cause: inputs.Input, effects: Effects) -> None:
        if isinstance(cause, inputs.Heard):
            self.identity.heard(cause)
        for alarm, raised in effects.alarms:
            if raised:
                self._world.happened(f"alarm {alarm.code}", alarm.message)
                self.identity.alarmed(alarm)
        for event in effects.events:
            self._check_life_cycle(event)
            if (event.type, event.status) == ("store", "accepted"):
                request = self.requests[event.request]
                goods = Load(request["load"], **{key: request[key] for key in _MEASURES if key in request})
                self.identity.accepted(state, event, goods)
            elif event.type in ("store", "retrieve", "move") and event.status in FINAL - {"rejected"}:
                self.identity.ended(event)
        for command in effects.commands:
            self._check_protocol(command)
        for decision in effects.decisions:
            self.commands.saved(state, decision)
        self.stock.saved(cause, effects)
        self.alarms.saved(state, cause, effects)

    def _check_life_cycle(self, event: Event) -> None:
        request, status, before = event.request, event.status, self.status.get(event.request)
        is_too_late = (before, status) == ("started", "cancelled") and event.type != "store"
        if is_too_late or status not in _MAY_FOLLOW.get(before, ()):
            raise Violation(f"request {request} is {status} after being {before}")
        self.status[request] = status
        if status in FINAL:
            self._world.counts[f"request {status}"] += 1
        if status != "rejected":
            names = event.type not in ("store", "retrieve") or (event.load and event.station)
            if not names or event.accepted_seq != self._accepted.setdefault(request, event.seq):
                raise Violation(f"{event} lacks its accepted_seq, load or station")

    def _check_protocol(self, command: Command) -> None:
        crane, last = self._warehouse.cranes[command.crane], self._commands.get((command.crane, command.boot))
        self._commands[command.crane, command.boot] = command
        if last is None:
            return
        if command.seq == last.seq:
            require(
                command.steps in (last.steps, ()), f"command {last.seq} of {last.crane} changed its steps"
            )
            return
        require(command.seq > last.seq, f"{last.crane} was sent command {command.seq} after {last.seq}")
        ended = crane.boot != last.boot or (crane.seq == last.seq and not crane.busy)
        require(ended, f"{last.crane} was sent command {command.seq} before {last.seq} had ended")

    # Nothing is said before it is saved

    def published(self, message: Outgoing) -> None:
        is_saved = message.payload in self._saved
        is_refusal = message.kind == "event" and not is_saved and "seq" not in from_json(message.payload)
        require(is_saved or is_refusal, f"a message on {message.kind} was published before it was saved")

    # The whole state

    def audit(self, state: SiteState) -> None:
        warehouse, pallets = self._warehouse, state.pallets.values()
        loads = [load.id for pallet in pallets for load in pallet.loads]
        require(len(loads) == len(set(loads)), "the record has a load on two pallets")
        places = [p.aisle for p in pallets if p.where is Where.FORK]
        places += [p.at for p in pallets if p.where is Where.SLOT] + [p.target for p in pallets if p.target]
        require(
            len(places) == len(set(places)), f"the record gives one place to two pallets: {sorted(places)}"
        )
        placed = sorted([*(pallet for pallet, _ in warehouse.places()), *warehouse.coming])
        require(placed == sorted(warehouse.loads), "the simulation has lost track of a pallet")
        self.identity.check(state, {**state.pallets, **warehouse.loads})
        self.stock.inventory.check(state)
        unfinished = {request for request, status in self.status.items() if status not in FINAL}
        if odd := unfinished ^ state.tasks.keys():
            raise Violation(f"the record and the events differ on whether {min(odd)} is open")
