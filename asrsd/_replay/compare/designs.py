"""The sites that a study compares: the site file, with each combination of `--vary`."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path
from typing import NamedTuple

from asrsd._core.model.errors import InputError
from asrsd._files.site.changes import KeyChange, changed_config, parse_changes
from asrsd._files.site.config import Config, config_of
from asrsd._files.site.toml import parse_toml
from asrsd._files.tables.table import counted
from asrsd._files.tables.text import read_text

_EQUIPMENT = ("aisles", "conveyors")


@dataclass(frozen=True)
class SiteDesign:
    changes: tuple[KeyChange, ...] = ()

    @property
    def titles(self) -> list[str]:
        """For each change, the last word of its key, if that is enough to tell it from the others."""
        words = [change.key.rpartition(".")[2] for change in self.changes]
        return [w if words.count(w) == 1 else each.key for w, each in zip(words, self.changes, strict=True)]

    def __bool__(self) -> bool:
        return bool(self.changes)

    def __str__(self) -> str:
        parts = [
            counted(change.value, "aisle")
            if change.key == "aisles" and change.counts_aisles
            else f"{title}={change.text}"
            for title, change in zip(self.titles, self.changes, strict=True)
        ]
        return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))


class DesignSize(NamedTuple):
    """Smaller sorts first. Nothing here knows a price."""

    aisles: int
    slots: int
    equipment: tuple[float, ...]
    """The other varied numbers of the racks, cranes and conveyors, so that fewer or slower comes first."""

    @classmethod
    def of(cls, config: Config, design: SiteDesign) -> "DesignSize":
        aisles = config.layout.aisles.values()
        numbers = (
            -change.value if change.key.endswith("_s") and not change.key.endswith("_m_s") else change.value
            for change in design.changes
            if change.names[0] in _EQUIPMENT and type(change.value) in (int, float)
        )
        return cls(len(aisles), sum(len(aisle.column) for aisle in aisles), tuple(numbers))


class SiteFile:
    """It is read once, so that an edit during a study changes no run."""

    def __init__(self, path: Path) -> None:
        self.path, self._keys = path, parse_toml(read_text(path), path)
        self.config = config_of(self._keys, path)

    def changed(self, changes: Sequence[KeyChange]) -> Config:
        """A new object each time, so that no design's rack stays in memory."""
        if not changes:
            return self.config.with_locations(self.config.locations)
        try:
            return changed_config(self._keys, self.path, changes)
        except InputError as error:
            raise blamed(changes, error) from None

    def notes_on(self, config: Config) -> Iterator[str]:
        """What a design has kept from the file that it may not be meant to."""
        for before, after in zip(self.config.aisles, config.aisles, strict=False):
            behind = {(each.name, each.column) for each in before.stations if each.column > before.columns}
            for station in after.stations if after.columns != before.columns else ():
                if (station.name, station.column) in behind:
                    yield f"the station {station.name} stays at column {station.column} as the columns vary"


def blamed(changes: Sequence[KeyChange], error: InputError) -> InputError:
    return InputError(f"{' '.join(f'--vary {change}' for change in changes)}: {error}") if changes else error


def parse_vary(options: Sequence[str], most: int) -> list[list[KeyChange]]:
    """The values of each key."""
    axes = list(map(parse_changes, options))
    for first, second in combinations(axes, 2):
        if first[0].parts == second[0].parts:
            raise InputError(f"--vary {first[0].key} is given twice; list all its values in one")
    if (designs := math.prod(map(len, axes))) > most:
        raise InputError(f"--vary gives {designs:,} designs; the limit is {most:,}")
    return axes
