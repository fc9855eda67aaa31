"""What can go wrong on the floor. `asrsd simulate` and `asrsd soak` inject the same faults.

A fault that changes which pallet stands where is injected only where a scanner or a label reader could
show it. Anywhere else, no controller could know.
"""

from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from functools import partial
from random import Random
from typing import Literal

from asrsd._core.model.site import grading
from asrsd_sim._crane import SimCrane
from asrsd_sim._floor import Conveyor, Floor

OVERSIZE_M = 2.5
BROKEN = "drive_fault"


class Fault(StrEnum):
    SLOT_OCCUPIED = "slot-occupied"
    """The crane's next slot gains a pallet."""
    SLOT_EMPTY = "slot-empty"
    """The crane's next slot loses its pallet."""
    STATION_EMPTY = "station-empty"
    """For a while, no load reaches an input."""
    STATION_FULL = "station-full"
    """For a while, an output is full."""
    MANUAL = "manual"
    """For a while, the crane is in manual mode."""
    FAULT = "fault"
    """For a while, the crane is in fault mode."""
    FORK_LOADED = "fork-loaded"
    """In manual mode, a pallet is put on the fork."""
    FORK_EMPTIED = "fork-emptied"
    """In manual mode, a pallet is taken off the fork."""
    FORK_BROKEN = "fork-broken"
    """For a while, one of several forks reports a fault, and does not move."""
    UNKNOWN_ERROR = "unknown-error"
    """The crane stops with an unknown error."""
    STALL = "stall"
    """For a while, the crane finishes no step."""
    SILENT = "silent"
    """For a while, the crane's messages stop."""
    REBOOT = "reboot"
    """The crane loses its memory."""
    MESSAGES = "messages"
    """For a while, half of the crane's messages are lost, repeated or late."""
    SENSOR_EMPTY = "sensor-empty"
    """For a while, the crane's sensor reports every slot as empty."""
    SENSOR_TAKEN = "sensor-taken"
    """For a while, the crane's sensor reports every slot as taken."""
    WRONG_PALLET = "wrong-pallet"
    """The crane's next slot holds another pallet."""
    UNREADABLE_LABEL = "unreadable-label"
    """The scanner cannot read a label."""
    DOUBLE_READ = "double-read"
    """The scanner reads a label twice."""
    STRAY_PALLET = "stray-pallet"
    """A pallet that no store names is put on a conveyor."""
    NEVER_COMES = "never-comes"
    """A store's pallet does not come."""
    TURNED_AWAY = "turned-away"
    """A store's pallet is turned away at the gauge, and the store is cancelled."""
    OVERSIZE = "oversize"
    """The gauge measures a pallet at 2.5 m."""
    LIFTED_OFF = "lifted-off"
    """A pallet is lifted off a conveyor, and put back at its end."""
    HASTY_OPERATOR = "hasty-operator"
    """An operator tries to clear every alarm before dealing with its cause."""


@dataclass(slots=True)
class Injected:
    what: str
    end: Callable[[], object] | None = None
    """Ends a fault that passes. The others stay until an operator deals with them."""
    pallets: tuple[str, ...] = ()
    """The pallets that it befell."""


def inject(fault: Fault, floor: Floor, crane: SimCrane, random: Random) -> Injected | None:
    """None if the fault cannot happen in this aisle just now. Afterwards, have the crane report its state.

    The driver does the rest of two: it cancels the store of a pallet that is turned away, and it gives
    the orders of a hasty operator.
    """
    if fault in _AT_CRANES:
        return _AT_CRANES[fault](crane, random)
    suits, injector = AT_CONVEYORS[fault]
    conveyors = [floor.conveyors[station.name] for aisle in crane.aisles for station in aisle.inputs]
    tries = (injector(floor, c, random) for c in random.sample(conveyors, len(conveyors)) if suits(c))
    return next(filter(None, tries), None)


def lacks(fault: Fault, floor: Floor) -> str | None:
    """What the site would need, and has not, to detect this fault."""
    if fault is Fault.WRONG_PALLET:
        return None if floor.equipment.readers else "a label reader on a fork"
    if fault is Fault.FORK_BROKEN:
        return (
            None if any(crane.forks[1:] for crane in floor.cranes.values()) else "a crane with several forks"
        )
    suits = AT_CONVEYORS[fault][0] if fault in AT_CONVEYORS else _any
    if any(suits(floor.conveyors[station.name]) for station in floor.site.inputs):
        return None
    return "a station with a scanner" + ("" if suits is _has_scanner else ", or a label reader on a fork")


def delays_s(random: Random, trouble: float, late_s: float) -> tuple[float, ...]:
    """When a message arrives, if a share `trouble` of them are lost, repeated or late."""
    if random.random() >= trouble:
        return (0.0,)
    delay_s = random.uniform(0, late_s)
    return random.choice([(), (0.0, delay_s), (delay_s,)])


# At a crane


def _slot_ahead(crane: SimCrane, do: str) -> str | None:
    """A slot that the crane is on its way to, so that the fault is found at once."""
    steps = crane.steps[crane.done :] if crane.busy else ()
    stations = [station.name for aisle in crane.aisles for station in aisle.stations]
    return next((step.at for step in steps if step.do == do and step.at not in stations), None)


def _stray(random: Random) -> str:
    return f"stray-{random.getrandbits(32):08x}"


def _slot_occupied(crane: SimCrane, random: Random) -> Injected | None:
    slot = _slot_ahead(crane, "drop")
    if slot is None or slot in crane.rack or slot == _slot_ahead(crane, "pick"):
        return None
    pallet = crane.rack[slot] = _stray(random)
    return Injected(f"{pallet} is put into {slot}", pallets=(pallet,))


def _slot_empty(crane: SimCrane, _: Random) -> Injected | None:
    slot = _slot_ahead(crane, "pick")
    if slot is None or slot not in crane.rack:
        return None
    pallet = crane.rack.pop(slot)
    return Injected(f"{pallet} is taken out of {slot}", pallets=(pallet,))


def _wrong_pallet(crane: SimCrane, random: Random) -> Injected | None:
    slot = _slot_ahead(crane, "pick")
    if not crane.reads_labels or slot is None or slot not in crane.rack:
        return None
    rack, wanted = crane.rack, crane.rack[slot]
    grades = {
        each.name: grade
        for aisle in crane.aisles
        for each, grade in zip(aisle.slots, grading(aisle)[1], strict=True)
    }
    others = [other for other in rack if other != slot and grades[other] == grades[slot]]
    if others and random.random() < 0.5:
        other = random.choice(others)
        rack[slot], rack[other] = rack[other], wanted
        what = f"{rack[slot]} is now in {slot}, and {wanted} in {other}"
    else:
        rack[slot] = _stray(random)
        what = f"{wanted} is taken out of {slot}, and {rack[slot]} is put in"
    return Injected(what, pallets=(wanted, rack[slot]))


def _stick_sensor(reading: Literal["empty", "taken"], crane: SimCrane, _: Random) -> Injected:
    crane.sensor_stuck = reading
    what = f"the slot sensor of {crane.name} reports every slot as {reading}"
    return Injected(what, partial(setattr, crane, "sensor_stuck", None))


def _station_empty(crane: SimCrane, random: Random) -> Injected:
    station = random.choice(crane.aisle.inputs).name
    crane.jammed.add(station)
    return Injected(f"no load reaches {station}", partial(crane.jammed.discard, station))


def _station_full(crane: SimCrane, random: Random) -> Injected:
    station, seen = random.choice(crane.aisle.outputs).name, random.random() < 0.5
    stations = crane.full if seen else crane.full_unseen
    stations.add(station)
    how = "" if seen else ", which only a drop will show"
    return Injected(f"{station} is full{how}", partial(stations.discard, station))


def _leave_automatic(mode: str, crane: SimCrane, _: Random) -> Injected:
    crane.set_mode(mode)
    return Injected(f"{crane.name} goes to {mode}", partial(crane.set_mode, "automatic"))


def _one_of(crane: SimCrane, random: Random, loaded: bool) -> int | None:
    forks = [n for n, pallet in enumerate(crane.forks) if (pallet is not None) == loaded]
    return random.choice(forks) if forks[1:] else next(iter(forks), None)


def _fork_loaded(crane: SimCrane, random: Random) -> Injected | None:
    if (fork := _one_of(crane, random, loaded=False)) is None:
        return None
    end = _leave_automatic("manual", crane, random).end
    pallet = crane.forks[fork] = _stray(random)
    return Injected(f"{pallet} is put on the fork of {crane.name}, in manual", end, (pallet,))


def _fork_emptied(crane: SimCrane, random: Random) -> Injected | None:
    if (fork := _one_of(crane, random, loaded=True)) is None:
        return None
    end = _leave_automatic("manual", crane, random).end
    pallet, crane.forks[fork] = crane.forks[fork] or "", None
    return Injected(f"{pallet} is taken off the fork of {crane.name}, in manual", end, (pallet,))


def _fork_broken(crane: SimCrane, random: Random) -> Injected | None:
    if len(crane.forks) == 1:
        return None
    fork = random.randint(1, len(crane.forks))
    crane.broken[fork] = BROKEN
    return Injected(f"fork {fork} of {crane.name} is out of order", partial(crane.broken.pop, fork, None))


def _unknown_error(crane: SimCrane, _: Random) -> Injected | None:
    if not crane.busy:
        return None
    crane.busy, crane.error = False, "drive_overheated"
    return Injected(f"{crane.name} stops with the error {crane.error}")


def _while(flag: str, what: str, crane: SimCrane, _: Random) -> Injected:
    setattr(crane, flag, True)
    return Injected(f"{crane.name} {what}", partial(setattr, crane, flag, False))


def _reboot(crane: SimCrane, random: Random) -> Injected:
    when = "during a command" if crane.busy else "while idle"
    crane.reboot(random.getrandbits(31))
    return Injected(f"{crane.name} reboots {when}")


def _hasty_operator(crane: SimCrane, _: Random) -> Injected:
    return Injected("an operator clears every alarm before dealing with its cause")


# At a conveyor


def _any(_: Conveyor) -> bool:
    return True


def _has_scanner(conveyor: Conveyor) -> bool:
    return conveyor.station.scanner


def _has_any_reader(conveyor: Conveyor) -> bool:
    return conveyor.station.scanner or conveyor.checked_by_fork


def _sound(floor: Floor, pallets: list[str]) -> list[str]:
    """Those that are there, and that no fault has befallen yet."""
    troubled = (floor.absent, floor.unreadable, floor.heights_m)
    return [pallet for pallet in pallets if not any(pallet in each for each in troubled)]


def _newcomer(floor: Floor, conveyor: Conveyor) -> str | None:
    """The last pallet that is on its way to a conveyor."""
    return next(reversed(_sound(floor, conveyor.approaching)), None)


def _unreadable_label(floor: Floor, conveyor: Conveyor, _: Random) -> Injected | None:
    if (pallet := _newcomer(floor, conveyor)) is None:
        return None
    floor.unreadable.add(pallet)
    return Injected(f"the label of {pallet} cannot be read at {conveyor.station.name}", pallets=(pallet,))


def _oversize(floor: Floor, conveyor: Conveyor, _: Random) -> Injected | None:
    if (pallet := _newcomer(floor, conveyor)) is None:
        return None
    floor.heights_m[pallet] = OVERSIZE_M
    return Injected(f"{pallet} measures {OVERSIZE_M} m at {conveyor.station.name}", pallets=(pallet,))


def _fail_to_come(how: str, floor: Floor, conveyor: Conveyor, _: Random) -> Injected | None:
    if (pallet := _newcomer(floor, conveyor)) is None:
        return None
    floor.absent.add(pallet)
    return Injected(f"{pallet} {how} {conveyor.station.name}", pallets=(pallet,))


def _stray_pallet(floor: Floor, conveyor: Conveyor, random: Random) -> Injected:
    pallet = _stray(random)
    floor.release(conveyor.station.name, pallet, position=0)
    return Injected(f"{pallet} is put on the conveyor to {conveyor.station.name}", pallets=(pallet,))


def _double_read(floor: Floor, conveyor: Conveyor, _: Random) -> Injected | None:
    pallets = _sound(floor, conveyor.line[-1:])
    if not pallets or conveyor.unanswered not in ([], pallets) or pallets[0] in floor.joiners:
        return None
    conveyor.stopped = True
    floor.scan(conveyor, pallets[0])
    return Injected(f"{pallets[0]} is read twice at {conveyor.station.name}", pallets=(pallets[0],))


def _lifted_off(floor: Floor, conveyor: Conveyor, random: Random) -> Injected | None:
    pallets = [pallet for pallet in _sound(floor, conveyor.line[:-1]) if pallet not in floor.joiners]
    if not pallets or conveyor.unanswered:
        return None
    pallet = random.choice(pallets)
    floor.put_last(conveyor, pallet)
    what = f"{pallet} is lifted off the conveyor at {conveyor.station.name}, and put back at its end"
    return Injected(what, pallets=(pallet,))


_AT_CRANES: dict[Fault, Callable[[SimCrane, Random], Injected | None]] = {
    Fault.SLOT_OCCUPIED: _slot_occupied,
    Fault.SLOT_EMPTY: _slot_empty,
    Fault.STATION_EMPTY: _station_empty,
    Fault.STATION_FULL: _station_full,
    Fault.MANUAL: partial(_leave_automatic, "manual"),
    Fault.FAULT: partial(_leave_automatic, "fault"),
    Fault.FORK_LOADED: _fork_loaded,
    Fault.FORK_EMPTIED: _fork_emptied,
    Fault.FORK_BROKEN: _fork_broken,
    Fault.UNKNOWN_ERROR: _unknown_error,
    Fault.STALL: partial(_while, "stalled", "finishes no step"),
    Fault.SILENT: partial(_while, "cut_off", "is cut off from the broker"),
    Fault.REBOOT: _reboot,
    Fault.MESSAGES: partial(_while, "noisy", "has its messages lost, repeated and delayed"),
    Fault.SENSOR_EMPTY: partial(_stick_sensor, "empty"),
    Fault.SENSOR_TAKEN: partial(_stick_sensor, "taken"),
    Fault.WRONG_PALLET: _wrong_pallet,
    Fault.HASTY_OPERATOR: _hasty_operator,
}
_Injector = Callable[[Floor, Conveyor, Random], Injected | None]
AT_CONVEYORS: dict[Fault, tuple[Callable[[Conveyor], bool], _Injector]] = {
    Fault.UNREADABLE_LABEL: (_has_scanner, _unreadable_label),
    Fault.DOUBLE_READ: (_has_scanner, _double_read),
    Fault.OVERSIZE: (_has_scanner, _oversize),
    Fault.STRAY_PALLET: (_has_any_reader, _stray_pallet),
    Fault.LIFTED_OFF: (_has_any_reader, _lifted_off),
    Fault.NEVER_COMES: (_any, partial(_fail_to_come, "never comes to")),
    Fault.TURNED_AWAY: (_any, partial(_fail_to_come, "is turned away at the gauge before")),
}
"""Each with the conveyors on which it can be detected."""
