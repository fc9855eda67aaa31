"""Class-based storage, after Kim and Ashayeri et al.: each class of products has its zone."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from asrsd.plugin import Aisle, Ints, Load, Options, Station
from asrsd_policies._solvers.rack_travel import Face, ProductDemand
from asrsd_policies._solvers.zone_design import (
    DEFAULT_ZONES,
    MOST_ZONES,
    Design,
    average_zone,
    first_classes,
    place,
    reclassify,
)
from asrsd_policies._solvers.zoning import SPARE
from asrsd_policies._storage.by_product import FASTER, OWN, SLOWER, ByProduct
from asrsd_policies._storage.faces import cells_of
from asrsd_policies._storage.turnover_history import TurnoverHistory
from asrsd_policies._storage.zone_layout import MAX_ZONES, Zone, ZoneMap, map_zones, read_layout, zone_name

# Against flapping: a product changes class only if that saves this share of its cost,
_MOVE_MARGIN = 0.04
# and the classes are drawn afresh only if that saves this share of all travel.
_REDRAW_MARGIN = 0.02


class ClassZonesOptions(Options):
    classes: Annotated[int, Field(ge=1, le=MOST_ZONES)] = DEFAULT_ZONES
    """The most classes to learn."""
    layout: Path | None = None
    """A layout file, in place of learning."""
    zones: Annotated[tuple[Zone, ...], Field(max_length=MAX_ZONES)] = ()
    """The zones themselves, in place of learning."""

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if len(self.model_fields_set) > 1:
            raise ValueError(f"give only one of {' and '.join(sorted(self.model_fields_set))}")
        return self


class ClassZones(ByProduct):
    """The nearest free slot in the zone of the load's class. Zones are given, or learned from turnover."""

    options_model = ClassZonesOptions
    options: ClassZonesOptions

    def start(self, saved: Any) -> None:
        given = (
            read_layout(self.site_dir / self.options.layout) if self.options.layout else self.options.zones
        )
        self._maps = map_zones(given, [rack.aisle for rack in self.view.racks.values()])
        self._cells = {name: cells_of(rack.aisle) for name, rack in self.view.racks.items()}
        self._given = set(self._maps)
        self._saved_classes = {aisle: record.get("classes") for aisle, record in (saved or {}).items()}
        super().start(saved)

    def save(self) -> Any:
        saved = super().save()
        for aisle, record in saved.items():
            if aisle in self._maps and aisle not in self._given:
                record["classes"] = [self._maps[aisle].skus.get(sku) for sku in record["skus"]]
        return saved

    def zones(self, aisle: Aisle) -> Sequence[str] | None:
        if (zones := self._maps.get(aisle.name)) is None:
            return None
        numbers = zones.cells[self._cells[aisle.name]].tolist()
        return ["spare" if zone == SPARE else zones.names[zone] for zone in numbers]

    def standing(self, load: Load, station: Station, slots: Ints) -> tuple[Ints, str]:
        if (zones := self._maps.get(station.aisle)) is None:
            return np.full(len(slots), OWN), "no zones are learned yet, so the nearest slot"
        own = zones.zone_of(load.sku)
        by_zone = np.full(len(zones.names) + 1, SLOWER)  # The last is for SPARE.
        by_zone[:own], by_zone[own] = FASTER, OWN
        return by_zone[zones.cells[self._cells[station.aisle][slots]]], f"zone {zones.names[own]}"

    def revise(self, history: TurnoverHistory, demand: ProductDemand) -> Iterator[None]:
        aisles = [name for name in history.group.names if name not in self._given]
        if not aisles:
            return
        face, fresh = history.group.face, []
        for classes in first_classes(face, demand, self.options.classes):
            yield
            fresh.append(place(face, demand, classes, 1.0))
        design = min(fresh, key=lambda design: design.travel_s)

        if (classes_now := self._classes_now(history, aisles[0])) is not None:
            yield
            kept = place(face, demand, classes_now, 1.0)
            moved = reclassify(face, demand, kept, _MOVE_MARGIN)
            if (moved != kept.zoning.products).any():
                yield
                kept = place(face, demand, moved, 1.0)
            if design.travel_s > (1 - _REDRAW_MARGIN) * kept.travel_s:
                design = kept
        self._maps |= dict.fromkeys(aisles, zone_map(face, demand, design, history.skus))

    def _classes_now(self, history: TurnoverHistory, aisle: str) -> Ints | None:
        """[product] the classes in force, which after a restart are those that were saved."""
        if zones := self._maps.get(aisle):
            return np.array([zones.zone_of(sku) for sku in history.skus])
        saved = self._saved_classes.pop(aisle, None) or []
        usable = len(saved) == len(history.skus) and None not in saved and max(saved) < self.options.classes
        return np.array(saved) if usable else None


def zone_map(face: Face, demand: ProductDemand, design: Design, skus: Sequence[str]) -> ZoneMap:
    """A design with names. A product that it does not know goes where an average one would."""
    zoning = design.zoning
    return ZoneMap(
        names=[zone_name(number) for number in range(zoning.count)],
        cells=zoning.cells,
        skus=dict(zip(skus, zoning.products.tolist(), strict=True)),
        others=average_zone(face, demand, design),
    )
