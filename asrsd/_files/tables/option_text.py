"""The readers' options as people write them: as flags, and as the site file's table `[files]`."""

import codecs
import json
import re
from collections.abc import Collection, Iterator, Mapping
from itertools import pairwise
from typing import Annotated, Any, Self
from zoneinfo import ZoneInfo

from pydantic import Field, model_validator

from asrsd._files.site.toml import Section
from asrsd._files.tables.options import (
    IGNORE,
    DecimalMark,
    ReadOptions,
    RepeatedHour,
    Shifts,
    StockAt,
    TimeFormat,
)
from asrsd._files.tables.schema import LOCATION_FIELDS, STOCK_FIELDS, STREAM_FIELDS, TYPES
from asrsd._files.values.units import SIZES, size_of

COLUMN_FIELDS = tuple(dict.fromkeys([*STREAM_FIELDS, *STOCK_FIELDS, *LOCATION_FIELDS, IGNORE]))
MOVEMENTS = (*TYPES, IGNORE)
_SINGULAR = {"columns": "column", "movements": "movement", "units": "unit", "sheets": "sheet"}


class FilesTable(Section):
    """How streams, stock files and locations tables are read. A flag of the same name takes precedence."""

    no_header: bool = Field(False, description="The columns have no names, and are called 1, 2, 3.")
    columns: dict[str, str | list[str]] = Field({}, description="For each field, the files' own names.")
    movements: dict[str, str | list[str]] = Field({}, description="For each type, the files' own words.")
    outside: list[str] = Field([], description="The bins that are not in the rack.")
    units: dict[str, str] = Field({}, description="The unit of `weight`, `height` or `time`.")
    units_per_pallet: float | None = Field(None, gt=0, description="Turns quantities into pallets.")
    timezone: str | None = Field(None, description="The files' time zone, if it is not the site's.")
    time_format: str | None = Field(None, description="How to read dates that could mean two things.")
    repeated_hour: Annotated[RepeatedHour, Field(strict=False)] | None = Field(
        None, description="Which pass is meant of the hour that repeats when clocks go back."
    )
    shifts: str | None = Field(None, description="The working hours, for rows that have only a date.")
    decimal: Annotated[DecimalMark, Field(strict=False)] | None = Field(None, description="The decimal mark.")
    encoding: str | None = Field(None, description="The code page.")
    sheets: list[str] = Field([], description="The sheets to read from workbooks.")
    stock_at: Annotated[StockAt, Field(strict=False)] | None = Field(
        None, description="Whether a replay's stock file is from the `start` or the `end` of the log."
    )
    skip_bad_rows: bool = Field(
        False, description="A replay lists bad rows and carries on. A live site does so only with the flag."
    )

    @model_validator(mode="after")
    def _makes_options(self) -> Self:
        self.options()
        return self

    def options(self) -> ReadOptions:
        """Raises ValueError, whose text starts with the key at fault."""
        given = {key: value for key, value in self if value}
        for key in given.keys() & _PARSERS.keys():
            try:
                given[key] = _PARSERS[key](given[key])
            except ValueError as error:
                raise ValueError(f"{key}: {error}") from None
        return ReadOptions(**given)


def flag_of(key: str) -> str:
    return "--" + _SINGULAR.get(key, key).replace("_", "-")


def as_flags(options: ReadOptions) -> Iterator[str]:
    for key, value in _as_written(options).items():
        if value is True:
            yield flag_of(key)
            continue
        if isinstance(value, dict):
            join = key == "movements"
            texts = [f"{ours}={n}" for ours, v in value.items() for n in _each(v, join)]
        else:
            texts = _each(value, key == "outside")
        for text in texts:
            yield from (flag_of(key), text)


def _each(value: Any, join: bool) -> list[str]:
    return [str(value)] if not isinstance(value, list) else [",".join(value)] if join else value


def as_toml(options: ReadOptions) -> list[str]:
    """The lines of a `[files]` table, or none if there is nothing to save."""

    def text(value: object) -> str:
        if isinstance(value, dict):
            return "{ " + ", ".join(f"{key} = {text(each)}" for key, each in value.items()) + " }"
        return json.dumps(value, ensure_ascii=False)

    saved = {key: value for key, value in _as_written(options).items() if key in FilesTable.model_fields}
    return ["[files]", *(f"{key} = {text(value)}" for key, value in saved.items())] if saved else []


def _as_written(options: ReadOptions) -> dict[str, Any]:
    written = options.given()
    for key, value in written.items():
        if key in ("columns", "movements"):
            theirs: dict[str, list[str]] = {}
            for name, ours in value.items():
                theirs.setdefault(ours, []).append(name)
            written[key] = {ours: names if names[1:] else names[0] for ours, names in theirs.items()}
        elif key == "shifts":
            written[key] = shifts_text(value)
        elif key == "timezone":
            written[key] = str(value)
        elif isinstance(value, tuple):
            written[key] = list(value)
    return written


def parse_shifts(text: str) -> Shifts:
    spans = []
    for part in text.split(","):
        match = re.fullmatch(r"(\d\d?)(?::([0-5]\d))?-(\d\d?)(?::([0-5]\d))?", part.replace(" ", ""))
        start, end = (int(match[i]) + int(match[i + 1] or 0) / 60 for i in (1, 3)) if match else (0, 0)
        if start == end or start >= 24 or end > 24:
            raise ValueError("expected hours of the day, such as 6-14,14:30-22")
        spans += [(start, end)] if start < end else [(start, 24), (0, end)]
    spans = sorted(span for span in spans if span[0] < span[1])
    if any(later[0] < earlier[1] for earlier, later in pairwise(spans)):
        raise ValueError("the shifts overlap")
    return tuple(spans)


def shifts_text(shifts: Shifts) -> str:
    def clock(hour: float) -> str:
        return "{}:{:02}".format(*divmod(round(hour * 60), 60)).removesuffix(":00")

    return ",".join(f"{clock(start)}-{clock(end)}" for start, end in shifts)


def _turned_round(table: Mapping[str, str | list[str]], known: Collection[str]) -> dict[str, str]:
    """Their name -> ours."""
    pairs: dict[str, str] = {}
    for ours, names in table.items():
        if ours not in known:
            raise ValueError(f"{ours!r} is not one of {', '.join(known)}")
        for name in [names] if isinstance(names, str) else names:
            if pairs.setdefault(name, ours) != ours:
                raise ValueError(f"{name!r} cannot be both {pairs[name]} and {ours}")
    return pairs


def _units(units: dict[str, str]) -> dict[str, str]:
    for dimension, unit in units.items():
        if dimension not in SIZES:
            raise ValueError(f"{dimension!r} is not one of {', '.join(SIZES)}")
        size_of(unit, dimension)
    return units


def _zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError("no such time zone; names look like Europe/Berlin or UTC") from None


def _time_format(text: str) -> TimeFormat | str:
    if text in list(TimeFormat):
        return TimeFormat(text)
    codes = re.findall("%(.?)", text)
    if (
        len(set(codes)) < len(codes)
        or not set(codes) <= set("aAbBdfHIjmMpSyYzZ")
        or not {"y", "Y"} & set(codes)
    ):
        raise ValueError(f"expected {', '.join(TimeFormat)}, or a pattern with a year, such as '%d%m%y %H%M'")
    return text


def _encoding(name: str) -> str:
    try:
        "".encode(name)
    except (LookupError, ValueError):
        raise ValueError("no such encoding; names look like cp1252, gbk or utf-8") from None
    return codecs.lookup(name).name


_PARSERS: dict[str, Any] = {
    "columns": lambda table: _turned_round(table, COLUMN_FIELDS),
    "movements": lambda table: _turned_round(table, MOVEMENTS),
    "outside": tuple,
    "units": _units,
    "timezone": _zone,
    "time_format": _time_format,
    "shifts": parse_shifts,
    "encoding": _encoding,
    "sheets": tuple,
}
