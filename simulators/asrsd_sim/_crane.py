"""A stacker crane and its racks, following the crane rules.

It keeps its own truth and shares nothing with the controller, so it fails a command that a real
crane could not carry out. It has no clock: its driver waits `step_s` and then calls `finish_step`.
"""

from collections.abc import Container, Mapping
from itertools import takewhile
from typing import Literal, Protocol

from asrsd._core.model.crane import MAX_COUNTER, Command, CraneState, ForkState, Step
from asrsd._core.model.site import Place, Site, Slot, Station

_WRAP_MARGIN = 1_000_000


class Stations(Protocol):
    """The conveyors, as a fork meets them."""

    def take(self, station: str, named: str, behind: int = 0) -> str | None:
        """Lift what stands at the station, or so many empty positions `behind` its head, and give its id.

        `named` is what the command expects.
        """

    def put(self, station: str, pallet: str) -> bool:
        """Set a pallet down, if there is room."""


class SimCrane:
    def __init__(self, site: Site, name: str, stations: Stations, boot: int, rack: Mapping[str, str]) -> None:
        self.name, self.aisles, self._site, self._stations = name, site.cranes[name], site, stations
        self.aisle = self.aisles[0]
        """The one that it is in."""
        self._places: dict[str, tuple[Slot | Station, float]] = {
            place.name: (place, aisle.fork_s(place))
            for aisle in self.aisles
            for places in (aisle.slots, aisle.stations)
            for place in places
        }
        """Each with the time of a pick or drop there."""
        self.rack = {name: rack[name] for name in self._places if name in rack}
        """The pallet in each occupied slot."""
        self.forks: list[str | None] = [None] * self.aisle.crane.forks
        self.broken: dict[int, str] = {}
        """Forks that are out of order, each with its fault."""
        self.at: Place = self.aisle.stations[0]
        self._at_fork = 1
        """The fork that faces `at`."""
        self.in_turn = False
        """Whether it runs steps one by one that it might run together."""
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
        self._leg: tuple[int, float, float] = 0, 0.0, 0.0
        """How many steps are running, their travel and their fork time. None run if one cannot be done."""
        self.reboot(boot)

    def reboot(self, boot: int) -> None:
        """Lose the memory. The pallets stay where they are."""
        self.boot, self.tick, self.seq, self.done = boot, 0, 0, 0
        self.busy = False
        self.error: str | None = None
        self.steps: tuple[Step, ...] = ()
        self.errors: dict[int, str] = {}
        """By fork, why its step of this command failed."""

    @property
    def fork(self) -> str | None:
        """The pallet on its first fork."""
        return self.forks[0]

    @fork.setter
    def fork(self, pallet: str | None) -> None:
        self.forks[0] = pallet

    @property
    def needs_new_boot(self) -> bool:
        return not self.busy and max(self.tick, self.seq) > MAX_COUNTER - _WRAP_MARGIN

    @property
    def label(self) -> str | None:
        return self.read(self.forks[0])

    def read(self, pallet: str | None) -> str | None:
        return pallet if self.reads_labels and pallet and pallet not in self.unreadable else None

    def state(self) -> CraneState:
        self.tick += 1
        at, model = self.at, self.aisle.crane
        full = tuple(sorted(self.full | self.backed_up)) if self.full or self.backed_up else ()
        progress = self.boot, self.tick, self.mode, self.seq, self.done, self.busy
        state = CraneState(*progress, any(self.forks), self.error, at.column, at.level, full)
        if model.forks > 1:
            errors = self.errors | self.broken
            state.forks = tuple(
                ForkState(pallet is not None, self.read(pallet), errors.get(fork))
                for fork, pallet in enumerate(self.forks, 1)
            )
            state.column -= round((self._at_fork - 1) * model.fork_spacing_m / self.aisle.column_width_m)
        elif self.reads_labels:
            state.label = self.label
        state.whole_moves = self.whole_moves or None
        if model.name:
            state.aisle = at.aisle
        return state

    def receive(self, command: Command) -> bool:
        """Take a command if the rules allow it."""
        if self.mode != "automatic" or self.busy or command.boot != self.boot or command.seq <= self.seq:
            return False
        self.seq, self.steps, self.done, self.error = command.seq, command.steps, 0, None
        self.errors = {}
        self._begin_step()
        return True

    def set_mode(self, mode: str) -> None:
        self.mode = mode
        if self.busy and mode != "automatic":
            self.busy, self.error = False, "aborted"

    def step_s(self) -> float:
        """How long the present step takes."""
        return self._leg[1] + self._leg[2]

    def finish_step(self) -> list[Step]:
        """Gives the steps that succeeded. There may be several, if they ran together."""
        count, travel_s, fork_s = self._leg
        run, succeeded = self.steps[self.done : self.done + count], []
        self.travel_s += travel_s
        self.busy_s += travel_s + fork_s
        if not run:
            self.error = "bad_command"
        elif not run[0].together:
            self.at, self._at_fork = self._places[run[0].at][0], run[0].fork
            self.aisle = self._site.aisles[self.at.aisle]
        for step in run:
            place, error = self._places[step.at][0], None
            if step.do != "move" and step.fork in self.broken:
                error = "aborted"
            elif step.do != "move":
                error = (self._pick if step.do == "pick" else self._drop)(place, step)
            if error:
                self.error, self.errors[step.fork] = self.error or error, error
            else:
                succeeded.append(step)
                self.done += self.error is None
        self._begin_step()
        return succeeded

    def _begin_step(self) -> None:
        self.busy = self.error is None and self.done < len(self.steps)
        if not self.busy:
            return
        step, count, model = self.steps[self.done], 1, self.aisle.crane
        is_plain = model.forks == step.fork == 1 and not step.together and step.at in self._places
        if model.forks > 1 and not self.in_turn:
            count += len(list(takewhile(lambda each: each.together, self.steps[self.done + 1 :])))
        if not (is_plain or all(map(self._can_do, range(self.done, self.done + count)))):
            self._leg = 0, 0.0, 0.0
            return
        place, fork_s = self._places[step.at]
        for other in self.steps[self.done + 1 : self.done + count]:
            fork_s = max(fork_s, self._places[other.at][1])
        if is_plain and place.aisle == self.at.aisle:
            travel_s = self.aisle.travel_s(self.at, place)
        else:
            travel_s = 0.0 if step.together else self._site.travel_s(self.at, place, self._at_fork, step.fork)
        self._leg = count, travel_s, 0.0 if step.do == "move" else fork_s

    def _can_do(self, number: int) -> bool:
        step, model = self.steps[number], self.aisle.crane
        if step.at not in self._places or not 1 <= step.fork <= model.forks:
            return False
        if model.fork_columns and step.do != "move" and isinstance(place := self._places[step.at][0], Slot):
            first, last = model.fork_columns[step.fork - 1]
            if not first <= place.column <= last:
                return False
        return not step.together or self._is_abreast(number)

    def _is_abreast(self, number: int) -> bool:
        """Whether this step's fork faces its place while the crane stands for the steps before it."""
        starts = [n for n in range(number) if not self.steps[n].together]
        run = self.steps[starts[-1] : number + 1] if starts else ()
        forks, places = tuple(step.fork for step in run), [self._places[step.at][0] for step in run]
        if not run or len(set(forks)) < len(run) or any(step.do == "move" for step in run):
            return False
        if isinstance(places[0], Station):
            return len({(step.do, step.at) for step in run}) == 1 and forks == places[0].forks[: len(run)]
        lanes = {(at.column, at.side) for at in places if isinstance(at, Slot)}
        if len(lanes) < len(run) or len({(at.aisle, at.level) for at in places}) > 1:
            return False
        aisle = self._site.aisles[places[0].aisle]
        spacing_m = aisle.crane.fork_spacing_m
        stands_m = [
            aisle.position_m(at)[0] - fork * spacing_m for at, fork in zip(places, forks, strict=True)
        ]
        return max(stands_m) - min(stands_m) < 0.01

    def is_blocked(self, slot: Slot) -> bool:
        """Whether a pallet stands in front of this slot."""
        aisle = self._site.aisles[slot.aisle]
        return slot.depth == 2 and aisle.slots[aisle.front_of[slot.index]].name in self.rack

    def _pick(self, place: Slot | Station, step: Step) -> str | None:
        forks, fork, named = self.forks, step.fork - 1, step.load or ""
        if forks[fork] is not None:
            return "fork_occupied"
        if isinstance(place, Station):
            if not place.is_input:
                return "bad_command"
            if place.name not in self.jammed:
                forks[fork] = self._stations.take(place.name, named, len(self.errors))
            return None if forks[fork] else "station_empty"
        if place.depth == 2 and self.is_blocked(place):
            return "slot_blocked"
        if place.name not in self.rack or self.sensor_stuck == "empty":
            return "slot_empty"
        if self.checks_names and self.rack[place.name] != named:
            return "bad_command"
        forks[fork] = self.rack.pop(place.name)
        return None

    def _drop(self, place: Slot | Station, step: Step) -> str | None:
        pallet = self.forks[step.fork - 1]
        if pallet is None:
            return "fork_empty"
        if self.checks_names and pallet != step.load:
            return "bad_command"
        if isinstance(place, Station):
            if not place.is_output:
                return "bad_command"
            closed = place.name in self.full or place.name in self.full_unseen
            if closed or not self._stations.put(place.name, pallet):
                return "station_full"
        elif place.depth == 2 and self.is_blocked(place):
            return "slot_blocked"
        elif place.name in self.rack or self.sensor_stuck == "taken":
            return "slot_occupied"
        else:
            self.rack[place.name] = pallet
        self.forks[step.fork - 1] = None
        return None
