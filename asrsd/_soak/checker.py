"""The invariants. They read the records and the steel, and use none of the controller's logic."""

from pydantic_core import from_json

from asrsd._core.controller.effects import Effects
from asrsd._core.controller.records import Pallet, Where
from asrsd._core.controller.state import State
from asrsd._core.model.alarms import HOLDS
from asrsd._core.model.crane import Command, Step
from asrsd._core.model.event import FINAL, Event
from asrsd._core.model.request import Load
from asrsd._journal.outbox import Batch, Outgoing
from asrsd._soak.steel import Steel
from asrsd._soak.world import Violation, World, require
from asrsd_sim._crane import SimCrane

_MAY_FOLLOW = {
    None: ("accepted", "rejected"),
    "accepted": ("started", "failed", "cancelled"),
    "started": ("completed", "failed"),
}


class Checker:
    def __init__(self, world: World, steel: Steel) -> None:
        self._world, self._steel = world, steel
        self.goods: dict[str, Load] = {}
        """What each store truly brings, by request."""
        self.status: dict[str, str] = {}
        self._events: list[bytes] = []
        self._accepted: dict[str, int] = {}
        self._commands: dict[tuple[str, int], Command] = {}
        """The last command saved for each crane and boot."""
        self._saved: set[bytes] = set()

    # No command that the record shows to be impossible

    def decided(self, state: State, effects: Effects) -> None:
        for decision in effects.decisions:
            name, steps = decision.command.crane, decision.command.steps
            crane, alarms = state.cranes[name], state.records.alarms
            report = crane.report
            ready = crane.online and report and report.mode == "automatic" and not report.busy
            held = crane.doubts or (alarms and any(f"{code}:{name}" in alarms for code in HOLDS))
            require(ready and not held and not crane.paused, f"{name} was commanded while out of service")
            fork, rack = None, set()
            for pallet in state.pallets.values():
                if pallet.where is Where.SLOT:
                    rack.add(pallet.at)
                elif pallet.where is Where.FORK and pallet.aisle == name:
                    fork = pallet.id
            for step in steps:
                if not self._is_possible(state, name, step, fork, rack):
                    raise Violation(f"by the record, {name} cannot do {step} of {steps}")
                fork = step.load if step.do == "pick" else None if step.do == "drop" else fork

    def _is_possible(self, state: State, crane: str, step: Step, fork: str | None, rack: set[str]) -> bool:
        station = state.site.stations.get(step.at)
        if state.site.place(step.at).aisle != crane:
            return False
        if step.do == "move":
            return True
        pallet = state.pallets[step.load or ""]
        if step.do == "pick":
            return not fork and pallet.at == step.at and pallet.where in (Where.SLOT, Where.STATION)
        if station:
            return fork == pallet.id and station.is_output
        is_open = step.at not in rack and step.at not in state.records.blocks
        return fork == pallet.id and is_open and self._steel.fits(pallet.loads, step.at)

    def stepped(self, crane: SimCrane, step: Step) -> None:
        """A step fails only where someone has been at the steel, and no load goes where it does not fit."""
        steel = self._steel
        if crane.error not in (None, "station_empty", "station_full"):
            involved = (step.load, crane.fork, crane.rack.get(step.at))
            require(any(each in steel.tampered for each in involved), f"{step} failed with {crane.error}")
        elif step.do == "drop" and step.at in crane.rack:
            require(steel.fits(steel.loads[step.load or ""].values(), step.at), f"{step} breaks a slot limit")

    # What is saved

    def committed(self, state: State, batch: Batch) -> None:
        self._events += [row[3].encode() for row in batch.rows.events]
        self._saved.update(message.payload for message in batch.messages if message.topic != "event")
        for _, effects in batch.log:
            for event in effects.events:
                self._check_life_cycle(event)
                if event.type in ("store", "retrieve", "move") and event.status not in (
                    "started",
                    "rejected",
                ):
                    self._check_deed(state, event)
            for command in effects.commands:
                self._check_protocol(command)
            for alarm, raised in effects.alarms:
                if raised:
                    self._world.happened(f"alarm {alarm.code}", alarm.message)
        last = batch.rows.events[-1][0] if batch.rows.events else len(self._events)
        require(last == len(self._events), f"event {last} is number {len(self._events)} in the journal")
        self._follow_stations(state)

    def _check_life_cycle(self, event: Event) -> None:
        request, status, before = event.request, event.status, self.status.get(event.request)
        if status not in _MAY_FOLLOW.get(before, ()):
            raise Violation(f"request {request} is {status} after being {before}")
        self.status[request] = status
        if status in FINAL:
            self._world.counts[f"request {status}"] += 1
        if status != "rejected":
            names = event.type not in ("store", "retrieve") or (event.load and event.station)
            if not names or event.accepted_seq != self._accepted.setdefault(request, event.seq):
                raise Violation(f"{event} lacks its accepted_seq, load or station")

    def _check_deed(self, state: State, event: Event) -> None:
        """What an event says has happened to a load, has."""
        steel, load = self._steel, event.load or ""
        pallet = steel.carrier.get(load, "")
        excused = pallet in steel.tampered or not pallet
        if (event.type, event.status) == ("store", "accepted"):
            if pallet in steel.tampered:
                steel.remove(pallet)  # It was missing, and has been brought round to an input.
            pallet = state.index.pallet_of[load].id
            steel.add(pallet, self.goods.pop(event.request))
            steel.coming[pallet] = event.request
        elif event.status == "completed" and event.type == "retrieve":
            if not pallet and (event.pallet or load) in steel.tampered:
                return  # It was carried off by hand, in the middle of its split.
            if not (pallet in steel.tampered or steel.set_down.get(pallet) == event.station):
                raise Violation(f"{event.request} is complete, but {load} is at {steel.place_of(pallet)}")
            self._world.counts["split"] += len(steel.loads[pallet]) > 1
            steel.hand_out(load)
        elif event.status == "completed":
            if not (excused or steel.in_slot(event.slot or "") == pallet):
                raise Violation(
                    f"{event.request} has {load} in {event.slot}, not at {steel.place_of(pallet)}"
                )
        elif event.type == "store" and (
            pallet in steel.lifted or steel.set_down.get(pallet) == event.station
        ):
            steel.remove(pallet)

    def _follow_stations(self, state: State) -> None:
        """Pallets that have come out get their merge, and go to where they are to be picked."""
        steel = self._steel
        steel.taken_in = {name for name in steel.taken_in if (p := state.pallets.get(name)) and p.returning}
        for name, station in list(steel.set_down.items()):
            pallet = state.pallets.get(name)
            # One that is going back may be in its next command already.
            if pallet is None or (is_unsettled(state, pallet) and not self._is_going_back(pallet)):
                continue
            for load in pallet.loads:
                if load.id not in steel.loads[name] and name not in steel.merging:
                    self._world.happened("merge", f"{load.id} onto {name}")
                    steel.merging[name] = load.id
            if pallet.where is Where.STATION and (pallet.returning or pallet.at == station):
                del steel.set_down[name]
                steel.returned[name] = pallet.at
        for name in list(steel.tampered):
            pallet = state.pallets.get(name)
            if not (pallet and is_unsettled(state, pallet)) and self.agrees(name, pallet):
                del steel.tampered[name]

    def _is_going_back(self, pallet: Pallet) -> bool:
        return pallet.returning and pallet.id not in self._steel.taken_in

    def _check_protocol(self, command: Command) -> None:
        crane, last = self._steel.cranes[command.crane], self._commands.get((command.crane, command.boot))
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
        if message.topic != "event":
            require(message.payload in self._saved, "a command was published before it was saved")
        elif seq := message.seq or from_json(message.payload).get("seq"):
            is_saved = self._events[seq - 1 : seq] == [message.payload]
            require(is_saved, f"event {seq} was published, but is not what the journal has")

    # Each load is in one place, and that is where the record has it

    def audit(self, state: State) -> None:
        steel, pallets = self._steel, state.pallets.values()
        loads = [load.id for pallet in pallets for load in pallet.loads]
        require(len(loads) == len(set(loads)), "the record has a load on two pallets")
        places = [p.aisle for p in pallets if p.where is Where.FORK]
        places += [p.at for p in pallets if p.where is Where.SLOT] + [p.target for p in pallets if p.target]
        require(
            len(places) == len(set(places)), f"the record gives one place to two pallets: {sorted(places)}"
        )
        placed = sorted([*(pallet for pallet, _ in steel.places()), *steel.coming])
        require(placed == sorted(steel.loads), "the simulation has lost track of a pallet")
        joiners = [steel.carrier[load] for load in steel.merging.values()]
        for name in [*state.pallets, *(name for name in steel.loads if name not in state.pallets)]:
            pallet = state.pallets.get(name)
            excused = name in steel.tampered or name in joiners or (pallet and is_unsettled(state, pallet))
            if not (excused or self.agrees(name, pallet)):
                truth = f"at {steel.place_of(name)} with {list(steel.loads.get(name, ()))}"
                raise Violation(f"pallet {name} is {truth}, but the record has {pallet}")
        unfinished = {request for request, status in self.status.items() if status not in FINAL}
        if odd := unfinished ^ state.tasks.keys():
            raise Violation(f"the record and the events differ on whether {min(odd)} is open")

    def agrees(self, name: str, pallet: Pallet | None) -> bool:
        steel = self._steel
        if pallet is None or pallet.where is Where.MISSING:
            return name not in steel.loads
        if {load.id for load in pallet.loads} - {steel.merging.get(name)} != set(steel.loads.get(name, ())):
            return False
        place = steel.place_of(name)
        return {
            Where.EXPECTED: name in steel.coming or place in steel.queues,
            Where.STATION: name in steel.coming or (place == pallet.at and name not in steel.set_down),
            Where.FORK: place == pallet.aisle,
            Where.SLOT: place == pallet.at,
            Where.HANDLING: name in steel.set_down,
        }[pallet.where]


def is_unsettled(state: State, pallet: Pallet) -> bool:
    """Whether the record admits that it may be behind on this pallet."""
    crane = state.cranes[pallet.aisle]
    steps = crane.cycle.command.steps[crane.cycle.done :] if crane.cycle else ()
    return pallet.id in crane.doubts or any(step.load == pallet.id for step in steps)
