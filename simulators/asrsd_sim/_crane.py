"""A stacker crane and its rack, following the crane rules.

It keeps its own truth and shares nothing with the controller, so it fails a command that a real
crane could not carry out. It has no clock: its driver waits `step_s` and then calls `finish_step`.
"""

from collections.abc import Mapping
from typing import Protocol

from asrsd._core.model.crane import MAX_COUNTER, Command, CraneState, Step
from asrsd._core.model.site import Place, Site, Slot, Station

_WRAP_MARGIN = 1_000_000


class Stations(Protocol):
    """The conveyors, as a fork meets them."""

    def take(self, station: str, pallet: str) -> bool:
        """Lift the pallet, if it is the one at the station."""

    def put(self, station: str, pallet: str) -> None: ...


class SimCrane:
    def __init__(self, site: Site, name: str, stations: Stations, boot: int, rack: Mapping[str, str]) -> None:
        self.aisle = site.aisles[name]
        self._site, self._stations = site, stations
        self.rack = {slot.name: rack[slot.name] for slot in self.aisle.slots if slot.name in rack}
        """The pallet in each occupied slot."""
        self.fork: str | None = None
        self.at: Place = self.aisle.stations[0]
        self.mode = "automatic"
        self.full: set[str] = set()
        """Output stations that cannot take a load."""
        self.full_unseen: set[str] = set()
        """The same, where no sensor tells of it."""
        self.jammed: set[str] = set()
        """Input stations that no load reaches."""
        self.stalled = self.cut_off = self.noisy = False
        """For its driver: finish no step; pass no message; lose, repeat and delay messages."""
        self.travel_s = self.busy_s = 0.0
        self._leg: tuple[Slot | Station | None, float, float] = None, 0.0, 0.0
        self.reboot(boot)

    def reboot(self, boot: int) -> None:
        """Lose the memory. The steel stays as it is."""
        self.boot, self.tick, self.seq, self.done = boot, 0, 0, 0
        self.busy = False
        self.error: str | None = None
        self.steps: tuple[Step, ...] = ()

    @property
    def needs_new_boot(self) -> bool:
        return not self.busy and max(self.tick, self.seq) > MAX_COUNTER - _WRAP_MARGIN

    def state(self) -> CraneState:
        self.tick += 1
        loaded, at, full = self.fork is not None, self.at, tuple(sorted(self.full)) if self.full else ()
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
        if self.busy:
            step = self.steps[self.done]
            place = self._place(step)
            fork_s = self.aisle.crane.fork_s if place and step.do != "move" else 0.0
            self._leg = place, self.aisle.travel_s(self.at, place) if place else 0.0, fork_s

    def _place(self, step: Step) -> Slot | Station | None:
        place = self._site.stations.get(step.at) or self._site.slots.get(step.at)
        return place if place and place.aisle == self.aisle.name else None

    def _pick(self, place: Slot | Station, pallet: str) -> str | None:
        if self.fork is not None:
            return "fork_occupied"
        if isinstance(place, Station):
            if not place.is_input:
                return "bad_command"
            if place.name in self.jammed or not self._stations.take(place.name, pallet):
                return "station_empty"
        elif place.name not in self.rack:
            return "slot_empty"
        elif self.rack[place.name] != pallet:
            return "bad_command"
        else:
            del self.rack[place.name]
        self.fork = pallet
        return None

    def _drop(self, place: Slot | Station, pallet: str) -> str | None:
        if self.fork is None:
            return "fork_empty"
        if self.fork != pallet or (isinstance(place, Station) and not place.is_output):
            return "bad_command"
        if isinstance(place, Station):
            if place.name in self.full or place.name in self.full_unseen:
                return "station_full"
            self._stations.put(place.name, pallet)
        elif place.name in self.rack:
            return "slot_occupied"
        else:
            self.rack[place.name] = pallet
        self.fork = None
        return None
