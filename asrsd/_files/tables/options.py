"""What a person can tell the readers about a file that does not explain itself."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from datetime import UTC, tzinfo
from enum import StrEnum
from typing import Any, Self

Shifts = tuple[tuple[float, float], ...]  # The hours of the day at which each starts and ends.


class TimeFormat(StrEnum):
    DAY_FIRST = "day-first"
    MONTH_FIRST = "month-first"
    YEAR_FIRST = "year-first"
    EXCEL = "excel"
    SECONDS = "seconds"


class RepeatedHour(StrEnum):
    """Which pass through the hour is meant, on the night the clocks go back."""

    FIRST = "first"
    SECOND = "second"
    ROW_ORDER = "row-order"


class DecimalMark(StrEnum):
    POINT = "point"
    COMMA = "comma"


class StockAt(StrEnum):
    """The end of the log at which the stock file was taken."""

    START = "start"
    END = "end"


IGNORE = "ignore"  # As a column's field or a word's type: leave this column, or rows with this word, out.


def say_nothing(_: str) -> None:
    pass


@dataclass(frozen=True)
class ReadOptions:
    """None leaves a question to the file; where the file cannot settle it, reading stops and says so."""

    no_header: bool = False  # The columns are then called 1, 2, 3 and so on.
    columns: Mapping[str, str] = field(default_factory=dict)  # The file's column name -> our field.
    movements: Mapping[str, str] = field(default_factory=dict)  # The file's word -> our request type.
    outside: tuple[str, ...] = ()  # Patterns for the bins that are not in the rack.
    units: Mapping[str, str] = field(default_factory=dict)  # "weight", "height" or "time" -> its unit.
    units_per_pallet: float | None = None
    timezone: tzinfo | None = None
    time_format: TimeFormat | str | None = None  # A plain text is a pattern for `strptime`.
    repeated_hour: RepeatedHour | None = None
    shifts: Shifts | None = None  # To spread rows over, if their times are too coarse.
    decimal: DecimalMark | None = None
    encoding: str | None = None
    sheets: tuple[str, ...] = ()  # Each workbook is read from the one of these that it has.
    stock_at: StockAt | None = None
    infer_stock: bool = False
    skip_bad_rows: bool = False
    note: Callable[[str], None] = say_nothing  # Told of everything that is left out or assumed.

    @property
    def zone(self) -> tzinfo:
        return self.timezone or UTC

    @property
    def pattern(self) -> str | None:
        return None if isinstance(self.time_format, TimeFormat) else self.time_format

    def given(self) -> dict[str, Any]:
        """The options that are set."""
        names = (each.name for each in fields(self) if each.name != "note")
        return {name: value for name in names if (value := getattr(self, name))}

    def over(self, others: "ReadOptions") -> Self:
        """These options, with `others` for whatever they leave open."""
        merged = others.given() | self.given()
        for name in ("columns", "movements", "units"):
            merged[name] = {**getattr(others, name), **getattr(self, name)}
        return replace(self, **merged)
