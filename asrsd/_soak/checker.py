"""The invariants. They go by what is said and by the warehouse, and use none of the controller's logic."""

from pydantic_core import from_json

from asrsd._core.controller import inputs
from asrsd._core.controller.effects import Effects
from asrsd._core.model.crane import Command, Step
from asrsd._core.model.event import FINAL, Event
from asrsd._core.model.request import Load
from asrsd._journal.engine import Engine
from asrsd._journal.outbox import Batch
from asrsd._messages.outgoing import Outgoing
from asrsd._soak.alarm_rules import AlarmRules
from asrsd._soak.assignment_rules import AssignmentRules
from asrsd._soak.block_rules import BlockRules
from asrsd._soak.command_rules import CommandRules
from asrsd._soak.hold_rules import HoldRules
from asrsd._soak.identity_rules import IdentityRules
from asrsd._soak.progress_rules import ProgressRules
from asrsd._soak.queues import ConveyorOrder
from asrsd._soak.record import Json, Record, Where
from asrsd._soak.said import Exchange, Said, Undoable
from asrsd._soak.sequence_rules import SequenceRules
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
        self.record = record = Record(warehouse.site)
        self.said, self.queues = said, queues = Said(world, record, self.requests), ConveyorOrder(record)
        self.identity = IdentityRules(world, warehouse, record, said, queues)
        self.holds, self.blocks = (
            HoldRules(world, record, said, self.requests),
            BlockRules(world, record, said),
        )
        self.commands = CommandRules(world, warehouse, record, said, self.identity)
        self.stock = StockRules(world, record, said, self.holds, self.requests)
        self._assignments = AssignmentRules(world, record, said, self.holds)
        self._sequences = SequenceRules(world, self.requests)
        self.alarms = AlarmRules(world, warehouse, record, said, self.blocks)
        self.progress = ProgressRules(world)
        self._models: list[Undoable] = [said, queues, self.holds, self.blocks, self.commands, self.stock]
        self._memories = [model.memory() for model in self._models]
        """As they were at the last commit."""
        self._unsaved: list[Exchange] = []
        self._counted = {"event": 0, "stock": 0}
        self._accepted: dict[str, int] = {}
        self._commands: dict[tuple[str, int], Command] = {}
        """The last command saved for each crane and boot."""
        self._saved: set[bytes] = set()

    def restarted(self, engine: Engine) -> None:
        """The controller has been read back from the journal."""
        self.record.follow(engine)
        self._unsaved.clear()
        for model, memory in zip(self._models, self._memories, strict=True):
            model.go_back(memory)
        self.interrupted()

    def decided(self, engine: Engine, cause: inputs.Input, effects: Effects, order: Json) -> None:
        """The controller has taken an input, which a crash may yet undo."""
        request = self.requests[cause.request.id] if isinstance(cause, inputs.Submit) else {}
        exchange = Exchange(cause, effects, {} if effects.refusal else order, request)
        self._unsaved.append(exchange)
        self.record.follow(engine)
        orders = self.said.open.copy() if effects.events else {}
        self.said.hear(exchange)
        self.queues.hear(exchange)
        self.holds.decided(exchange, orders)
        self.blocks.decided(exchange)
        self._assignments.decided(exchange, orders)
        for decision in effects.decisions:
            self.commands.decided(decision)
        self.stock.decided(exchange)
        self.alarms.decided(exchange)
        if exchange.op == "resume" or any(not raised for _, raised in effects.alarms):
            self.stock.interrupted()

    def stepped(self, crane: SimCrane, step: Step, error: str | None) -> None:
        if step.do == "pick" and error is None:
            self.identity.picked(crane, step)
        self.commands.stepped(crane, step, error)
        self.alarms.stepped(crane, step, error)

    def watch(self) -> None:
        self.alarms.watch()
        self.stock.watch()

    def settled(self) -> None:
        """Nothing is unsaved."""
        self.identity.follow()

    def interrupted(self) -> None:
        self.alarms.interrupted()
        self.stock.interrupted()

    # What is saved

    def committed(self, batch: Batch) -> None:
        exchanges, self._unsaved = self._unsaved, []
        for exchange in exchanges:
            self._check_effects(exchange)
        self._memories = [model.memory() for model in self._models]
        self._saved.update(row[3].encode() for row in batch.rows.events)
        for message in batch.messages:
            if message.kind != "event":
                self._saved.add(message.payload)
            if message.seq:
                self._counted[message.kind] += 1
                if message.seq != (count := self._counted[message.kind]):
                    raise Violation(f"{message.kind} {message.seq} is number {count} in the journal")
                self.stock.told(from_json(message.payload))
        changed = sorted(key for table, key in batch.rows.records if table == "pallets")
        self.identity.note_unknown_loads(changed)
        self.identity.follow()
        self.identity.check(changed)

    def _check_effects(self, exchange: Exchange) -> None:
        cause, effects = exchange.cause, exchange.effects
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
                self.identity.accepted(event, goods)
            elif event.type in ("store", "retrieve", "move") and event.status in FINAL - {"rejected"}:
                self.identity.ended(event)
        for command in effects.commands:
            self._check_protocol(command)
        for decision in effects.decisions:
            self.commands.saved(decision)
        self._sequences.saved(exchange)
        self.progress.saved(exchange)
        self.alarms.saved(exchange)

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

    def audit(self) -> None:
        warehouse, record = self._warehouse, self.record
        pallets = record.pallets.values()
        loads = [load.id for pallet in pallets for load in pallet.loads]
        require(len(loads) == len(set(loads)), "the record has a load on two pallets")
        places = [f"{record.crane_at[p.at]}/{p.fork}" for p in pallets if p.where is Where.FORK]
        places += [p.at for p in pallets if p.where is Where.SLOT]
        require(
            len(places) == len(set(places)), f"the record gives one place to two pallets: {sorted(places)}"
        )
        placed = sorted([*(pallet for pallet, _ in warehouse.places()), *warehouse.coming])
        require(placed == sorted(warehouse.loads), "the simulation has lost track of a pallet")
        self.identity.check({**record.pallets, **warehouse.loads})
        self.stock.audit()
        self.holds.audit()
        self.blocks.audit()
        unfinished = {request for request, status in self.status.items() if status not in FINAL}
        if odd := unfinished ^ record.requests.keys():
            raise Violation(f"the record and the events differ on whether {min(odd)} is open")
        if odd := self.said.alarms.keys() ^ {alarm["id"] for alarm in record.listing("alarms")}:
            raise Violation(f"the list of alarms and what was said of them differ on {min(odd)}")


class Bystander(Checker):
    """After a restore the record is wrong by design, and no rule applies until it has been put right."""

    def decided(self, engine: Engine, cause: inputs.Input, effects: Effects, order: Json) -> None:
        self.record.follow(engine)

    def stepped(self, crane: SimCrane, step: Step, error: str | None) -> None:
        require(error is None, f"after a restore, {step} failed with {error}")

    def _ignore(self, *_: object, **__: object) -> None:
        pass

    audit = watch = settled = committed = published = _ignore
