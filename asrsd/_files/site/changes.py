"""Changes to a site file's keys, as `compare --vary` gives them.

They are made to the parsed TOML, which is then checked as any site file is. So a new key needs nothing here.
"""

import copy
import re
import tomllib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import count, islice
from pathlib import Path
from typing import Any

from asrsd._core.model.errors import InputError
from asrsd._core.model.location import grid_name
from asrsd._files.site.config import MAX_SLOTS, Config, config_of, without_locations
from asrsd._files.tables.table import shown

MAX_AISLES = 10_000
_PART = r"""([\w-]+|"[^"]+")(?:\[([^\]]+)\])?"""
_KEY = re.compile(rf"{_PART}(?:\.{_PART})*")
_TOKEN = re.compile(r""""(?:\\.|[^"\\])*"|'[^']*'|.""", re.DOTALL)


@dataclass(frozen=True)
class KeyChange:
    key: str
    """Dotted. It reaches every table of a list, unless it picks one, as `aisles[2]` or `aisles[A3]` do."""
    text: str
    """The value in TOML, or a bare word."""

    @property
    def value(self) -> Any:
        try:
            [value] = tomllib.loads(f"value = {self.text}").values()
        except (ValueError, RecursionError):
            return self.text
        return value

    @property
    def parts(self) -> list[tuple[str, str]]:
        """Each name in the key, with the table that it picks, or ""."""
        return [(name.strip('"'), pick) for name, pick in re.findall(_PART, self.key)]

    @property
    def names(self) -> list[str]:
        return [name for name, _ in self.parts]

    @property
    def counts_aisles(self) -> bool:
        return self.names == ["aisles"] and not isinstance(self.value, list | dict)

    def __str__(self) -> str:
        return f"{self.key}={self.text}"


def parse_changes(option: str) -> list[KeyChange]:
    """`KEY=A,B` gives a change for each value."""
    key, _, values = (part.strip() for part in option.partition("="))
    texts = [text.strip() for text in _between_commas(values)]
    if not _KEY.fullmatch(key) or not all(texts):
        raise InputError(f"--vary {shown(option)}: expected KEY=A,B, such as aisles.levels=10,12")
    changes = [KeyChange(key, text) for text in texts]
    return list({repr(change.value): change for change in changes}.values())


def _between_commas(text: str) -> Iterator[str]:
    """Those inside a list, a table or quotes are part of the value."""
    depth, value = 0, ""
    for token in _TOKEN.findall(text):
        depth += (token in "[{") - (token in "]}")
        if token == "," and depth <= 0:
            yield value
            value = ""
        else:
            value += token
    yield value


def changed_config(keys: dict[str, Any], path: Path, changes: Sequence[KeyChange]) -> Config:
    """The site of the file at `path`, which holds `keys`, after these changes."""
    keys = copy.deepcopy(keys)
    for change in sorted(changes, key=lambda change: len(change.parts)):
        if not change.counts_aisles:
            _set(keys, change.parts, change.value)
    if any(change.parts[-1][0] == "forks" and change.parts[-2:][0][0] == "crane" for change in changes):
        for table in keys["aisles"]:
            _fit_to_forks(table)
    config = config_of(keys, path)
    for change in changes:
        if change.counts_aisles:
            config = _with_aisles(config, keys, path, change)
    return config


def _fit_to_forks(table: dict[str, Any]) -> None:
    """What the file says of its own forks does not hold for another number of them."""
    crane = table["crane"]
    forks = crane.get("forks", 1)
    if type(forks) is int and len(crane.get("fork_columns", ())) != forks:
        crane.pop("fork_columns", None)
    for station in table["stations"] if type(forks) is int else ():
        if isinstance(station.get("forks"), list):
            station["forks"] = [fork for fork in station["forks"] if type(fork) is not int or fork <= forks]


def _set(table: dict[str, Any], parts: list[tuple[str, str]], value: Any) -> None:
    (name, pick), rest = parts[0], parts[1:]
    if not rest and not pick:
        table[name] = copy.deepcopy(value)
        return
    inner = table.setdefault(name, {})
    if not rest and isinstance(inner, list):
        for number in _picked(inner, name, pick):
            inner[number] = copy.deepcopy(value)
        return
    if pick and not isinstance(inner, list):
        raise InputError(f"the site file has no list {name} to pick {shown(pick)} from")
    for each in [inner[n] for n in _picked(inner, name, pick)] if isinstance(inner, list) else [inner]:
        if not isinstance(each, dict):
            raise InputError(f"{name} is a value, and has no key {rest[0][0]}")
        _set(each, rest, value)


def _picked(tables: list[Any], name: str, pick: str) -> list[int]:
    """By its name, by one of its names, or else by its number from 1."""
    named = [
        number
        for number, table in enumerate(tables)
        if not pick or (isinstance(table, dict) and pick in [table.get("name"), *table.get("names", ())])
    ]
    if found := named or [number for number in range(len(tables)) if pick == str(number + 1)]:
        return found
    raise InputError(f"the site file has no {name}{f'[{pick}]' if pick else ''}")


def _with_aisles(config: Config, keys: dict[str, Any], path: Path, change: KeyChange) -> Config:
    """The last aisles go, or copies of the very last are added."""
    wanted, pick, tables = change.value, change.parts[0][1], keys["aisles"]
    if type(wanted) is not int or not 1 <= wanted <= MAX_AISLES:
        raise InputError(f"the number of aisles should be a whole number from 1 to {MAX_AISLES:,}")
    groups = [tables[number] for number in _picked(tables, "aisles", pick)]
    before = [name for table in tables for name in table["names"]]
    chosen = [name for table in groups for name in table["names"]]
    gone, added = set(chosen[wanted:]), list(islice(_after(chosen[-1], before), max(wanted - len(chosen), 0)))
    for table in groups:
        table["names"] = [name for name in table["names"] if name not in gone]
    groups[-1]["names"] += added
    keys["aisles"] = [table for table in tables if table["names"]]
    keys["gateways"] = {name: table for name, table in keys.get("gateways", {}).items() if name not in gone}
    locations = {name: rows for name, rows in config.locations.items() if name not in gone}
    if model := locations.get(chosen[-1]):
        if sum(map(len, locations.values())) + len(added) * len(model) > MAX_SLOTS:
            raise InputError(f"the site would pass the limit of {MAX_SLOTS:,} slots")
        for name in added:
            locations[name] = tuple(
                at._replace(name=grid_name(name, at.side, at.column, at.level, at.depth)) for at in model
            )
    return without_locations(keys, path).with_locations(locations)


def _after(name: str, taken: list[str]) -> Iterator[str]:
    """A09 is followed by A10, and North by North2."""
    stem = name.rstrip("0123456789")
    digits = name[len(stem) :] or "1"
    names = (f"{stem}{number:0{len(digits)}}" for number in count(int(digits) + 1))
    return (each for each in names if each not in taken)
