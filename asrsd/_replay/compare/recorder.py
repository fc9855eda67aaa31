"""What a comparison keeps of a replay, beyond its totals."""

import math
from array import array
from dataclasses import dataclass

import numpy as np

from asrsd._core.model.crane import Command
from asrsd._core.model.event import Event
from asrsd._core.model.forks import timed
from asrsd._core.model.request import Request
from asrsd._core.model.site import Aisle, Floats, Place, Slot
from asrsd._replay.compare.bound import Stays, least_loaded_travel_s
from asrsd._replay.scenario import Scenario
from asrsd._replay.tally import Observer

PERIODS = 120
WEEK_S = 7 * 86_400
_MOST_WEEKS = 520
_MOST_CELLS = (160, 40)


@dataclass(frozen=True)
class RackShape:
    """What a drawing of an aisle needs."""

    columns: int
    levels: int
    column_width_m: float
    level_height_m: float
    stations: tuple[tuple[str, int, int], ...]  # Name, column and level.

    @classmethod
    def of(cls, aisle: Aisle) -> "RackShape":
        stations = tuple((s.name.removeprefix(f"{aisle.name}-"), s.column, s.level) for s in aisle.stations)
        return cls(aisle.columns, aisle.levels, aisle.column_width_m, aisle.level_height_m, stations)


@dataclass(frozen=True)
class LogPart:
    """The figures of the log before the holdout, or of the holdout."""

    travel_s: float
    wait_p95_s: float
    undone: int
    weekly_travel_s: Floats


@dataclass(frozen=True)
class Detail:
    loaded_s: float  # Travel with a load on the fork: the part that the choice of slots decides.
    loaded_bound_s: float | None
    edges_s: Floats  # Of equal periods, from the first request to the last.
    wait_s: Floats  # The mean over the requests sent in each period; NaN if there were none.
    queue: Floats  # The mean number of open requests in each period.
    visits: dict[RackShape, Floats]  # Picks and drops a slot, as [column, level]: the mean of like aisles.
    weekly_travel_s: Floats  # From the first request on. A last part under half a week is left out.
    earlier: LogPart | None  # With a holdout.
    later: LogPart | None


class _Stretch:
    """Adds up what begins between two times."""

    def __init__(self, start_s: float, end_s: float) -> None:
        self.start_s, self.travel_s, self.undone = start_s, 0.0, 0
        self.weekly_s = [0.0] * min(round((end_s - start_s) / WEEK_S), _MOST_WEEKS)

    def travelled(self, time_s: float, travel_s: float) -> None:
        self.travel_s += travel_s
        if (week := int((time_s - self.start_s) // WEEK_S)) < len(self.weekly_s):
            self.weekly_s[week] += travel_s

    def part(self, waits_s: Floats) -> LogPart:
        p95_s = float(np.percentile(waits_s, 95)) if len(waits_s) else 0.0
        return LogPart(round(self.travel_s, 3), round(p95_s, 3), self.undone, np.array(self.weekly_s))


class Recorder(Observer):
    def __init__(self, scenario: Scenario, holdout: float | None = None) -> None:
        """`holdout` is the last share of the log's time, which is also added up apart."""
        self._site, self._times_s = scenario.config.layout, scenario.stream.times_s
        self._sent_s, self._ended_s = array("d"), array("d")
        self._visits = dict.fromkeys(self._site.slots, 0)
        self._loaded_s = 0.0
        self._at: dict[str, tuple[Place, int]] = {
            name: (aisles[0].stations[0], 1) for name, aisles in self._site.cranes.items()
        }
        self._picked_at: dict[tuple[str, int], Place] = {}
        start_s, end_s = self._times_s[[0, -1]].tolist()
        cut_s = end_s - (holdout or 0) * (end_s - start_s)
        self._whole = _Stretch(start_s, end_s)
        self._earlier, self._later = _Stretch(start_s, cut_s), _Stretch(cut_s, end_s)
        self._holdout = holdout
        self._stays = Stays({item.slot for item in scenario.stock if item.slot})

    def ended(self, request: Request, sent_s: float, event: Event) -> None:
        if event.status != "completed":
            self._stretch_at(sent_s).undone += 1
        elif request.type in ("store", "retrieve", "move"):
            self._sent_s.append(sent_s)
            self._ended_s.append(event.time)

    def commanded(self, time_s: float, command: Command) -> None:
        command_s = 0.0
        for step, way_s, _ in timed(self._site, *self._at[command.crane], command.steps):
            place, fork = self._site.place(step.at), (command.crane, step.fork)
            command_s += way_s
            if not step.together:
                self._at[command.crane] = place, step.fork
            if step.do != "move" and isinstance(place, Slot):
                self._visits[step.at] += 1
            if step.do == "pick":
                self._picked_at[fork] = place
            elif step.do == "drop" and (start := self._picked_at.pop(fork, None)):
                travel_s = self._site.travel_s(start, place)
                self._loaded_s += travel_s
                self._stays.carried(time_s, start, place, travel_s)
        self._whole.travelled(time_s, command_s)
        self._stretch_at(time_s).travelled(time_s, command_s)

    def detail(self) -> Detail:
        start_s = self._times_s[0]
        edges_s = np.linspace(0, max(self._times_s[-1] - start_s, 1.0), PERIODS + 1)
        sent_s, ended_s = np.array(self._sent_s) - start_s, np.array(self._ended_s) - start_s
        counts = np.histogram(sent_s, edges_s)[0]
        waited_s = np.histogram(sent_s, edges_s, weights=ended_s - sent_s)[0]
        open_s = _time_since(sent_s, edges_s) - _time_since(ended_s, edges_s)
        is_later = np.array(self._sent_s) >= self._later.start_s
        bound_s = least_loaded_travel_s(self._site, self._stays)
        return Detail(
            loaded_s=round(self._loaded_s, 3),
            loaded_bound_s=None if bound_s is None else round(bound_s, 3),
            edges_s=start_s + edges_s,
            wait_s=np.where(counts, waited_s / np.maximum(counts, 1), math.nan),
            queue=np.maximum(np.diff(open_s) / np.diff(edges_s), 0),
            visits=self._faces(),
            weekly_travel_s=np.array(self._whole.weekly_s),
            earlier=self._earlier.part((ended_s - sent_s)[~is_later]) if self._holdout else None,
            later=self._later.part((ended_s - sent_s)[is_later]) if self._holdout else None,
        )

    def _stretch_at(self, time_s: float) -> _Stretch:
        return self._later if time_s >= self._later.start_s else self._earlier

    def _faces(self) -> dict[RackShape, Floats]:
        """A study keeps these for each run, so they are small whatever the rack."""
        faces: dict[RackShape, list[Floats]] = {}
        for aisle in self._site.aisles.values():
            visits = [self._visits[slot.name] for slot in aisle.slots]
            faces.setdefault(RackShape.of(aisle), []).append(_face(aisle, visits))
        return {shape: np.mean(each, axis=0, dtype=np.float32) for shape, each in faces.items()}


def _face(aisle: Aisle, visits: list[int]) -> Floats:
    """The mean over sides and depths. A very large rack is in blocks."""
    cell, size = (aisle.column - 1) * aisle.levels + aisle.level - 1, aisle.columns * aisle.levels
    means = np.bincount(cell, visits, size) / np.maximum(np.bincount(cell, minlength=size), 1)
    face: Floats = means.reshape(aisle.columns, aisle.levels)
    for axis, most in enumerate(_MOST_CELLS):
        if face.shape[axis] > most:
            blocks = np.array_split(face, most, axis)
            face = np.stack([block.mean(axis) for block in blocks], axis)
    return face


def _time_since(moments_s: Floats, edges_s: Floats) -> Floats:
    """At each edge, the sum of the times since all earlier moments."""
    ordered = np.sort(moments_s)
    earlier = ordered.searchsorted(edges_s)
    total: Floats = earlier * edges_s - np.concatenate([[0], ordered.cumsum()])[earlier]
    return total
