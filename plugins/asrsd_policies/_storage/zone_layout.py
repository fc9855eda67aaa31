"""Zones as people write them: in the site file, or in a layout file from `asrsd plan zones`."""

import json
import tomllib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import Annotated, Self

import numpy as np
from pydantic import Field, ValidationError, model_validator

from asrsd.plugin import Aisle, Bools, Ints, Options
from asrsd_policies._solvers.zoning import SPARE
from asrsd_policies._storage.faces import by_cell, cell_slots
from asrsd_policies._storage.turnover_history import NO_SKU

MAX_ZONES = 1000
MAX_LAYOUT_BYTES = 64 * 2**20


class LayoutError(ValueError):
    """Zones that cannot be read, or do not fit the site."""


class Area(Options):
    """A rectangle of the rack face, on both sides of the aisle. Each pair is the first and the last."""

    columns: tuple[int, int]
    levels: tuple[int, int]


class Zone(Options):
    name: Annotated[str, Field(min_length=1, max_length=64)]
    skus: tuple[str, ...] = ()
    others: bool = False
    """Whether it takes the products that no zone lists. If none does, the last zone takes them."""
    aisles: tuple[str, ...] = ()
    """By default, all."""
    areas: tuple[Area, ...] = ()
    share: Annotated[float, Field(gt=0, le=1)] | None = None
    """In place of areas: this share of each aisle, the nearest that earlier zones leave."""

    @model_validator(mode="after")
    def _has_one_extent(self) -> Self:
        if bool(self.areas) == (self.share is not None):
            raise ValueError(f"zone {self.name!r} needs either areas or share")
        return self


class _LayoutFile(Options):
    zones: Annotated[tuple[Zone, ...], Field(min_length=1, max_length=MAX_ZONES)]


@dataclass(frozen=True, eq=False)
class ZoneMap:
    """The zones of one aisle, fastest first."""

    names: Sequence[str]
    cells: Ints  # [cell] its zone, or SPARE
    skus: dict[str, int]
    others: int

    def zone_of(self, sku: str | None) -> int:
        return self.skus.get(sku or NO_SKU, self.others)


def map_zones(zones: Sequence[Zone], aisles: Sequence[Aisle]) -> dict[str, ZoneMap]:
    """The zones of each aisle that has any. Where areas overlap, the earlier zone has the slots."""
    names = {aisle.name for aisle in aisles}
    for zone in zones:
        if unknown := sorted(set(zone.aisles) - names):
            raise LayoutError(
                f"zone {zone.name!r} names the aisle {unknown[0]!r}, which the site does not have"
            )
    own = {
        aisle: [zone for zone in zones if not zone.aisles or aisle.name in zone.aisles] for aisle in aisles
    }
    return {aisle.name: _map_aisle(own[aisle], aisle) for aisle in aisles if own[aisle]}


def _map_aisle(zones: Sequence[Zone], aisle: Aisle) -> ZoneMap:
    cells = np.full(aisle.columns * aisle.levels, SPARE)
    skus: dict[str, int] = {}
    for number, zone in enumerate(zones):
        covered = _covered(zone, aisle, cells == SPARE)
        if not cell_slots(aisle)[covered].any():
            why = "the rack has a gap there" if covered.any() else "earlier zones took them all"
            raise LayoutError(f"zone {zone.name!r} has no slots in {aisle.name}: {why}")
        cells[covered] = number
        for sku in zone.skus:
            if skus.setdefault(sku, number) != number:
                raise LayoutError(
                    f"product {sku!r} is in zone {zones[skus[sku]].name!r} and zone {zone.name!r}"
                )
    others = [number for number, zone in enumerate(zones) if zone.others] or [len(zones) - 1]
    if len(others) > 1:
        raise LayoutError(
            f"zones {zones[others[0]].name!r} and {zones[others[1]].name!r} both have others = true"
        )
    return ZoneMap([zone.name for zone in zones], cells, skus, others[0])


def _covered(zone: Zone, aisle: Aisle, left: Bools) -> Bools:
    covered = np.zeros((aisle.columns, aisle.levels), bool)
    if zone.share is not None:
        ways_s = [by_cell(aisle, aisle.travel_from_nearest(ends)) for ends in (aisle.inputs, aisle.outputs)]
        order = np.lexsort((np.minimum(*ways_s), np.add(*ways_s).round(9)))
        slots = cell_slots(aisle)
        order, whole = order[(left & (slots > 0))[order]], slots.max()
        wanted = max(1, round(zone.share * (slots.sum() / whole))) * whole
        covered.flat[order[slots[order].cumsum() - slots[order] < wanted]] = True
    for area in zone.areas:
        for axis, (first, last), most in (
            ("columns", area.columns, aisle.columns),
            ("levels", area.levels, aisle.levels),
        ):
            if not 1 <= first <= last <= most:
                raise LayoutError(
                    f"zone {zone.name!r} has {axis} = [{first}, {last}]; "
                    f"give the first and the last, within the 1 to {most} of {aisle.name}"
                )
        covered[area.columns[0] - 1 : area.columns[1], area.levels[0] - 1 : area.levels[1]] = True
    return covered.ravel() & left


def areas_of(covered: Bools) -> Iterator[Area]:
    """Rectangles that together are the marked cells of [column, level]."""
    tops: dict[tuple[int, int], list[int]] = {}
    for level, row in enumerate(covered.T, 1):
        edges = np.flatnonzero(np.diff(row, prepend=False, append=False)).tolist()
        for before, last in zip(edges[::2], edges[1::2], strict=True):
            tops.setdefault((before + 1, last), []).append(level)
    for columns, levels in tops.items():
        for _, run in groupby(enumerate(levels), key=lambda pair: pair[1] - pair[0]):
            stacked = [level for _, level in run]
            yield Area(columns=columns, levels=(stacked[0], stacked[-1]))


def zone_name(number: int) -> str:
    return chr(ord("A") + number) if number < 26 else f"Z{number + 1}"


def read_layout(path: Path) -> Sequence[Zone]:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_LAYOUT_BYTES + 1)
        if len(content) > MAX_LAYOUT_BYTES:
            raise LayoutError(f"{path} is larger than the limit of {MAX_LAYOUT_BYTES >> 20} MiB")
        return _LayoutFile.model_validate(tomllib.loads(content.decode("utf-8-sig"))).zones
    except OSError as error:
        raise LayoutError(f"cannot read the layout {path}: {error.strerror}") from None
    except (UnicodeDecodeError, tomllib.TOMLDecodeError) as error:
        raise LayoutError(f"{path} is not valid TOML: {error}") from None
    except ValidationError as error:
        problem = min(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
        raise LayoutError(f"{path}: {'.'.join(map(str, problem['loc']))}: {problem['msg']}") from None


def layout_text(zones: Sequence[Zone]) -> str:
    """What `read_layout` reads."""
    lines = ["# Zones for the class-zones policy, fastest first."]
    for zone in zones:
        lines += ["", "[[zones]]"]
        for key, value in zone.model_dump(exclude_defaults=True, exclude={"areas"}).items():
            # JSON is TOML here, except that TOML does not allow a bare DEL.
            lines.append(f"{key} = " + json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f"))
        if zone.areas:
            areas = (f"  {{ columns = {list(a.columns)}, levels = {list(a.levels)} }}," for a in zone.areas)
            lines += ["areas = [", *areas, "]"]
    return "\n".join(lines) + "\n"
