"""What a comparison keeps of a replay, beyond its totals."""

import math
from array import array
from dataclasses import dataclass

import numpy as np

from asrsd._core.model.crane import Command
from asrsd._core.model.event import Event
from asrsd._core.model.request import Request
from asrsd._core.model.site import Floats, Ints, Place, Slot
from asrsd._replay.compare.bound import Stays, least_loaded_travel_s
from asrsd._replay.scenario import Scenario
from asrsd._replay.tally import Observer

PERIODS = 120
WEEK_S = 7 * 86_400
_MOST_WEEKS = 520


@dataclass(frozen=True)
class Detail:
    loaded_s: float  # Travel with a load on the fork: the part that the choice of slots decides.
    loaded_bound_s: float | None
    edges_s: Floats  # Of equal periods, from the first request to the last.
    wait_s: Floats  # The mean over the requests sent in each period; NaN if there were none.
    queue: Floats  # The mean number of open requests in each period.
    visits: dict[str, Ints]  # Picks and drops, by aisle and slot.
    weekly_travel_s: Floats  # From the first request on. A last part under half a week is left out.


class Recorder(Observer):
    def __init__(self, scenario: Scenario) -> None:
        self._site, self._times_s = scenario.config.layout, scenario.stream.times_s
        self._sent_s, self._ended_s = array("d"), array("d")
        self._visits = dict.fromkeys(self._site.slots, 0)
        self._loaded_s = 0.0
        self._at: dict[str, Place] = {name: aisle.stations[0] for name, aisle in self._site.aisles.items()}
        self._start_s = float(self._times_s[0])
        self._weekly_s = [0.0] * min(round((self._times_s[-1] - self._start_s) / WEEK_S), _MOST_WEEKS)
        self._stays = Stays({item.slot for item in scenario.stock if item.slot})

    def ended(self, request: Request, sent_s: float, event: Event) -> None:
        if event.status == "completed" and request.type in ("store", "retrieve", "move"):
            self._sent_s.append(sent_s)
            self._ended_s.append(event.time)

    def commanded(self, time_s: float, command: Command) -> None:
        aisle, start = self._site.aisles[command.crane], None
        week = int((time_s - self._start_s) // WEEK_S)
        for step in command.steps:
            place = self._site.place(step.at)
            if week < len(self._weekly_s):
                self._weekly_s[week] += aisle.travel_s(self._at[aisle.name], place)
            self._at[aisle.name] = place
            if step.do != "move" and isinstance(place, Slot):
                self._visits[step.at] += 1
            if step.do == "pick":
                start = place
            elif step.do == "drop" and start:
                travel_s = aisle.travel_s(start, place)
                self._loaded_s += travel_s
                self._stays.carried(time_s, start, place, travel_s)

    def detail(self) -> Detail:
        start_s = self._times_s[0]
        edges_s = np.linspace(0, max(self._times_s[-1] - start_s, 1.0), PERIODS + 1)
        sent_s, ended_s = np.array(self._sent_s) - start_s, np.array(self._ended_s) - start_s
        counts = np.histogram(sent_s, edges_s)[0]
        waited_s = np.histogram(sent_s, edges_s, weights=ended_s - sent_s)[0]
        open_s = _time_since(sent_s, edges_s) - _time_since(ended_s, edges_s)
        bound_s = least_loaded_travel_s(self._site, self._stays)
        return Detail(
            loaded_s=round(self._loaded_s, 3),
            loaded_bound_s=None if bound_s is None else round(bound_s, 3),
            edges_s=start_s + edges_s,
            wait_s=np.where(counts, waited_s / np.maximum(counts, 1), math.nan),
            queue=np.maximum(np.diff(open_s) / np.diff(edges_s), 0),
            visits={
                name: np.array([self._visits[slot.name] for slot in aisle.slots])
                for name, aisle in self._site.aisles.items()
            },
            weekly_travel_s=np.array(self._weekly_s),
        )


def _time_since(moments_s: Floats, edges_s: Floats) -> Floats:
    """At each edge, the sum of the times since all earlier moments."""
    ordered = np.sort(moments_s)
    earlier = ordered.searchsorted(edges_s)
    total: Floats = earlier * edges_s - np.concatenate([[0], ordered.cumsum()])[earlier]
    return total
