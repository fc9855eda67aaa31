"""A stacker crane and its rack, following the crane rules.

It keeps its own truth and shares nothing with the controller, so it fails a command that a real
crane could not carry out. It has no clock: its driver waits `step_s` and then calls `finish_step`.
"""

from collections.abc import Container, Mapping
from typing import Literal, Protocol

from asrsd._core.model.crane import MAX_COUNTER, Command, CraneState, Step
from asrsd._core.model.site import Place, Site, Slot, Station

_WRAP_MARGIN = 1_000_000


class Stations(Protocol):
    """The conveyors, as a fork meets them."""

    def take(self, station: str, named: str) -> str | None:
        """Lift what stands at the station, and give its id. `named` is what the command expects."""

    def put(self, station: str, pallet: str) -> bool:
        """Set a pallet down, if there is room."""


class SimCrane:
    def __init__(self, site: Site, name: str, stations: Stations, boot: int, rack: Mapping[str, str]) -> None:
        self.aisle = site.aisles[name]
        self._stations = stations
        self.rack = {slot.name: rack[slot.name] for slot in self.aisle.slots if slot.name in rack}
        """The pallet in each occupied slot."""
        places: list[Slot | Station] = [*self.aisle.slots, *self.aisle.stations]
        self._places = {place.name: (place, self.aisle.fork_s(place)) for place in places}
        """Each with the time of a pick or drop there."""
        self.fork: str | None = None
        self.at: Place = self.aisle.stations[0]
        self.mode = "automatic"
        self.full: set[str] = set()
        """Output stations that cannot take a load."""
        self.full_unseen: set[str] = set()
        """The same, where no sensor tells of it."""
        self.backed_up: set[str] = set()
        """Output stations whose sensor sees a pallet in the way. The floor keeps this."""
        self.jammed: set[str] = set()
        """Input stations that no load reaches."""
        self.checks_names = True
        """Whether a step fails if it names the wrong pallet. No real fork can tell, but a replay should."""
        self.reads_labels = False
        self.whole_moves = False
        """Whether it says that it cannot run a pick without its drop."""
        self.unreadable: Container[str] = ()
        """Pallets whose label the reader on the fork cannot read."""
        self.sensor_stuck: Literal["empty", "taken"] | None = None
        """What the slot sensor says of every slot, while it is stuck."""
        self.stalled = self.cut_off = self.noisy = False
        """For its driver: finish no step; pass no message; lose, repeat and delay messages."""
        self.travel_s = self.busy_s = 0.0
        self._leg: tuple[Slot | Station | None, float, float] = None, 0.0, 0.0
        self.reboot(boot)

    def reboot(self, boot: int) -> None:
        """Lose the memory. The pallets stay where they are."""
        self.boot, self.tick, self.seq, self.done = boot, 0, 0, 0
        self.busy = False
        self.error: str | None = None
        self.steps: tuple[Step, ...] = ()

    @property
    def needs_new_boot(self) -> bool:
        return not self.busy and max(self.tick, self.seq) > MAX_COUNTER - _WRAP_MARGIN

    @property
    def label(self) -> str | None:
        return self.fork if self.reads_labels and self.fork and self.fork not in self.unreadable else None

    def state(self) -> CraneState:
        self.tick += 1
        loaded, at = self.fork is not None, self.at
        full = tuple(sorted(self.full | self.backed_up)) if self.full or self.backed_up else ()
        return CraneState(
            self.boot,
            self.tick,
            self.mode,
            self.seq,
            self.done,
            self.busy,
            loaded,
            self.error,
            at.column,
            at.level,
            full,
            self.label if self.reads_labels else None,
            None,
            self.whole_moves or None,
        )

    def receive(self, command: Command) -> bool:
        """Take a command if the rules allow it."""
        if self.mode != "automatic" or self.busy or command.boot != self.boot or command.seq <= self.seq:
            return False
        self.seq, self.steps, self.done, self.error = command.seq, command.steps, 0, None
        self._begin_step()
        return True

    def set_mode(self, mode: str) -> None:
        self.mode = mode
        if self.busy and mode != "automatic":
            self.busy, self.error = False, "aborted"

    def step_s(self) -> float:
        """How long the present step takes."""
        return self._leg[1] + self._leg[2]

    def finish_step(self) -> None:
        step, (place, travel_s, fork_s) = self.steps[self.done], self._leg
        self.travel_s += travel_s
        self.busy_s += travel_s + fork_s
        if place is None:
            self.error = "bad_command"
        else:
            self.at = place
            if step.do != "move":
                self.error = (self._pick if step.do == "pick" else self._drop)(place, step.load or "")
        self.done += self.error is None
        self._begin_step()

    def _begin_step(self) -> None:
        self.busy = self.error is None and self.done < len(self.steps)
        if not self.busy:
            return
        step = self.steps[self.done]
        if step.at in self._places:
            place, fork_s = self._places[step.at]
            self._leg = place, self.aisle.travel_s(self.at, place), 0.0 if step.do == "move" else fork_s
        else:
            self._leg = None, 0.0, 0.0

    def is_blocked(self, slot: Slot) -> bool:
        """Whether a pallet stands in front of this slot."""
        return slot.depth == 2 and self.aisle.slots[self.aisle.front_of[slot.index]].name in self.rack

    def _pick(self, place: Slot | Station, named: str) -> str | None:
        if self.fork is not None:
            return "fork_occupied"
        if isinstance(place, Station):
            if not place.is_input:
                return "bad_command"
            self.fork = None if place.name in self.jammed else self._stations.take(place.name, named)
            return None if self.fork else "station_empty"
        if place.depth == 2 and self.is_blocked(place):
            return "slot_blocked"
        if place.name not in self.rack or self.sensor_stuck == "empty":
            return "slot_empty"
        if self.checks_names and self.rack[place.name] != named:
            return "bad_command"
        self.fork = self.rack.pop(place.name)
        return None

    def _drop(self, place: Slot | Station, named: str) -> str | None:
        if self.fork is None:
            return "fork_empty"
        if self.checks_names and self.fork != named:
            return "bad_command"
        if isinstance(place, Station):
            if not place.is_output:
                return "bad_command"
            closed = place.name in self.full or place.name in self.full_unseen
            if closed or not self._stations.put(place.name, self.fork):
                return "station_full"
        elif place.depth == 2 and self.is_blocked(place):
            return "slot_blocked"
        elif place.name in self.rack or self.sensor_stuck == "taken":
            return "slot_occupied"
        else:
            self.rack[place.name] = self.fork
        self.fork = None
        return None
