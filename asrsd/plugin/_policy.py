"""The two kinds of policy."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import pydantic

from asrsd._core.model.advice import Change, Partner
from asrsd._core.model.request import Load
from asrsd._core.model.site import Aisle, Station
from asrsd.plugin._questions import Idle, Offer, Plan, Relocation, Store, Work
from asrsd.plugin._view import View

API_VERSION = 1


class Options(pydantic.BaseModel):
    """The base of a policy's settings, which come from `[policy.options.NAME]`."""

    model_config = pydantic.ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Policy:
    """What both kinds share. asrsd calls one method at a time, always from the same thread."""

    version: ClassVar[str] = "1"
    """Your own. It is shown with the source's hash, as in `mine 1 (65ed4852)`."""
    api_version: ClassVar[int] = 1
    """The version of this interface that the policy was written for. Any but `API_VERSION` is refused."""
    options_model: ClassVar[type[Options]] = Options
    """Validates `[policy.options.NAME]` and `--option`."""
    memory: ClassVar[str | None] = None
    """The name under which `save` is kept. Policies that share it inherit each other's learning."""
    background_every_s: float | None = None
    """How often, on the site's clock, `background` starts."""

    def __init__(self, view: View, options: Any, rng: np.random.Generator, site_dir: Path) -> None:
        """For asrsd to call. Set a policy up in `start`."""
        self.view: View = view
        """The site as it is now."""
        self.options = options
        """An instance of `options_model`."""
        self.rng: np.random.Generator = rng
        """Use no other source of chance, so that a replay repeats."""
        self.site_dir: Path = site_dir
        """The site file's folder, where relative paths in options start."""

    def start(self, saved: Any) -> None:
        """Set up here, not in `__init__`. `saved` is what `save` last gave, or None."""

    def observe(self, change: Change) -> None:
        """Learn from something that happened. `view` already shows it."""

    def background(self) -> Iterator[None]:
        """Do slow planning, yielding every millisecond or so.

        Live, questions and changes are handled at each yield. In replay it runs through at once.
        """
        return iter(())

    def save(self) -> Any:
        """What was learned, as JSON-ready data of up to 16 MiB. Called only if `memory` is set.

        It is called each minute, before a swap and at a clean stop. Questions wait meanwhile.
        """
        return None


class StoragePolicy(Policy, ABC):
    """Says where loads should go."""

    @abstractmethod
    def offer(self, store: Store) -> Offer:
        """Price at least one slot of `store.free`.

        A load may be asked about many times, and may end in any slot offered. `observe` tells which.
        """

    def offers(self, stores: Sequence[Store]) -> Sequence[Offer]:
        """Override this to price the waiting loads of one aisle together."""
        return [self.offer(store) for store in stores]

    def choose_station(self, load: Load, stations: Sequence[Station]) -> Station:
        """Pick where a new load comes in, and so its aisle. Each of `stations` has room for it.

        In a burst, this is called for several loads before `observe` hears of them. The racks'
        `incoming` count them meanwhile.
        """
        racks = self.view.racks
        least_s = min([racks[s.aisle].change_s for s in stations])
        nearest = [s for s in stations if racks[s.aisle].change_s == least_s]
        return max(nearest, key=lambda s: racks[s.aisle].free_count - len(racks[s.aisle].incoming))

    def choose_partner(self, load: Load, partners: Sequence[Partner], must: bool) -> Partner | None:
        """Under mixed loading, pick a pallet for a part load to join.

        `must` means that no slot is left for it. None gives it a pallet of its own if there is room,
        and otherwise the partner nearest to a station.
        """
        return None

    def stage(self, idle: Idle) -> Relocation | None:
        """Propose one move for an idle crane, if the site has staging on. Keep it quick.

        It is asked when the crane falls idle, after each such move, and then every few minutes.
        """
        return None

    def expected_departure(self, load: Load) -> float | None:
        """When a stored load is likely to leave, for the console."""
        return load.due

    def zones(self, aisle: Aisle) -> Sequence[str] | None:
        """The name of each slot's zone, for the console."""
        return None


class RoutingPolicy(Policy, ABC):
    """Says what a crane should do next."""

    stores_ahead: int = 1
    """How many loads of each conveyor to have priced, up to 64. A tour can take no more of them.

    Above 16, a live policy sees only the first 16 jobs of each queue while long batches use too much time.
    """

    @abstractmethod
    def plan(self, work: Work) -> Plan:
        """Order some of the work. There is always at least one job."""
