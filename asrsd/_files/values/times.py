"""Columns of times. What one cell leaves open, the rest of the file or an option settles."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import UTC
from itertools import islice
from statistics import mode

import numpy as np

from asrsd._files.tables.cell_text import NO_DATE
from asrsd._files.tables.options import ReadOptions, TimeFormat
from asrsd._files.tables.table import TEXT, Table, cells, shown
from asrsd._files.values.dates import (
    CLOCK,
    DATE_ORDERS,
    DOT_NET_EPOCH_S,
    EXCEL_DAYS,
    by_pattern,
    is_dotted,
    parse_datetime,
    possible_orders,
    time_of_day,
    undotted_orders,
    with_colons,
    with_marks,
)
from asrsd._files.values.goods_dates import GOODS_DATES, could_be_a_date, read_goods_dates
from asrsd._files.values.numbers import is_number, read_numbers
from asrsd._files.values.units import size_of, unit_in_name, words_of
from asrsd._files.values.wall_clock import (
    DAY_S,
    EARLIEST_S,
    EPOCH,
    LATEST_S,
    UNIX_S,
    UNIX_UNITS,
    Seconds,
    localise,
)
from asrsd._messages.requests import TIME_FIELDS as REQUEST_TIMES

TIME_FIELDS = ("time", "due", *(name for name in REQUEST_TIMES if name != "due"))
_COMPACT_CLOCK = re.compile(r"[012]\d[0-5]\d[0-5]\d|\d[0-5]\d[0-5]\d|\d{1,4}")
# A database without a type for the time of day puts it on the first day of its calendar.
_CLOCK_ON_NO_DAY = re.compile(r"(?:1899-12-3[01]|1900-01-01|1970-01-01|1754-01-01)[T ](.+)")
_MIDNIGHT = re.compile(r"[T ](00:00(:00(\.0+)?)?|12:00:00 AM)$")
_EXCEL_EPOCH_DAYS = 25_569


@dataclass(frozen=True)
class TimeBase:
    """How a file tells the time. A stock file is read by its stream's clock."""

    absolute: bool  # Unix seconds, as opposed to seconds from the start.
    order: TimeFormat | None = None  # Of day and month, if any date needed it.


def read_times(
    table: Table, options: ReadOptions, clock: TimeBase | None = None, *, live: bool = False
) -> tuple[dict[str, Seconds], TimeBase]:
    """Takes every time column out of the table, and gives it in seconds on one clock.

    For a `live` site, the dates of goods are Unix seconds whatever that clock is.
    """
    _join_date_and_time(table, options)
    names = [name for name in TIME_FIELDS if name in table.columns]
    for name in set(names) - {"time"}:
        for nothing in NO_DATE:
            table.columns[name][table.columns[name] == nothing] = ""
    order = _date_order(table, names, options, clock.order if clock else None)
    absolute = clock.absolute if clock else None
    times = {}
    for name in names:
        if (first := _first_filled(table, name)) is None:
            times[name] = np.full(len(table), math.nan)
            continue
        zoned = _zoned(table, name, options)
        if name in GOODS_DATES and (live or _are_dated(table, name, first, absolute, options)):
            times[name] = read_goods_dates(table, name, order, zoned, live=live)
            absolute = absolute if live else True
            continue
        if live and name != "time" and _mostly(table, name, CLOCK.match) and "time" not in times:
            raise table.error(first, name, f"{shown(table.columns[name][first])} has no date")
        times[name], dated = _read_column(table, name, first, order, absolute, zoned)
        if absolute is not None and dated != absolute:
            cell = shown(table.columns[name][first])
            kinds = ("a date", "seconds from the start") if dated else ("a plain number", "dates")
            raise table.error(first, name, f"{cell} is {kinds[0]}, but the stream's times are {kinds[1]}")
        absolute = dated
    for name in names:  # Not before, since one column may show another's decimal mark.
        del table.columns[name]
    return times, TimeBase(bool(absolute), order)


def _are_dated(table: Table, name: str, first: int, absolute: bool | None, options: ReadOptions) -> bool:
    """Whether a replay's goods have dates, as opposed to seconds from the start."""
    if absolute is None:
        return bool(options.pattern) or _mostly(
            table, name, lambda cell: not is_number(cell) or with_marks(cell) or re.match(r"\d{10}", cell)
        )
    if not absolute and options.time_format is not TimeFormat.SECONDS:
        cell, filled = shown(table.columns[name][first]), set(cells(table.columns[name])) - {""}
        if all(map(with_marks, filled)):
            raise table.error(
                first,
                name,
                f"{cell} looks like a date, but the stream's times are seconds from the start; "
                "if it is in seconds too, give --time-format seconds",
            )
        if all(could_be_a_date(each) or re.fullmatch(r"4\d{4}", each) for each in filled):
            options.note(f"{table.where(first, name)}: read {cell} as seconds from the start, and as no date")
    return absolute


def _zoned(table: Table, name: str, options: ReadOptions) -> ReadOptions:
    """A column whose name says UTC is in UTC, wherever the site is."""
    says_utc = {"utc", "gmt"} & set(words_of(table.names[name])) and not re.search(
        r"[-+] ?\d", table.names[name]
    )
    if not says_utc or str(options.zone) == "UTC":
        return options
    options.note(f"{table.source}: read {shown(table.names[name])} in UTC, as its name says")
    return replace(options, timezone=UTC)


def _first_filled(table: Table, name: str) -> int | None:
    return next((row for row, cell in enumerate(cells(table.columns[name])) if cell), None)


def _mostly(table: Table, name: str, test: Callable[[str], object]) -> bool:
    """Whether most of the first cells are of a kind. If one decided, a bad one would blame the rest."""
    sample = [bool(test(cell)) for cell in islice(filter(None, cells(table.columns[name])), 99)]
    return bool(sample) and mode(sample)


def _join_date_and_time(table: Table, options: ReadOptions) -> None:
    """Many logs have the day in one column and the time of day in the next."""
    if "date" not in table.columns:
        return
    days = table.columns.pop("date")
    if "time" not in table.columns:
        table.columns["time"], table.names["time"] = days, table.names["date"]
        return
    first = _first_filled(table, "time")
    sample = "" if first is None else table.columns["time"][first]
    # A number loses its leading zeros, so 80010 is 08:00:10 if other rows have all six digits.
    compact = _mostly(table, "time", _COMPACT_CLOCK.fullmatch) and (
        np.strings.str_len(table.columns["time"]).max() == 6 or options.pattern
    )
    if not (compact or _mostly(table, "time", lambda cell: CLOCK.match(with_colons(cell)))):
        if is_number(sample) and options.time_format is not TimeFormat.SECONDS:
            raise table.error(
                first or 0,
                "time",
                f"beside a date column, {shown(sample)} should be a time of day like 14:05:00; "
                "if it counts seconds from the start, give --time-format seconds",
            )
        if not _mostly(table, "time", _CLOCK_ON_NO_DAY.fullmatch):
            name = shown(table.names["date"])
            options.note(f"{table.source}: ignored the column {name}; the time column is enough")
            return
    joined = np.empty(len(table), dtype=TEXT)
    for row, (day, time) in enumerate(zip(cells(days), cells(table.columns["time"]), strict=True)):
        if options.pattern:
            joined[row] = time and f"{day} {time}"
            continue
        if compact and time.isdecimal():
            time = f"{time[:-4]:0>2}:{time[-4:-2]:0>2}:{time[-2:]:0>2}"  # noqa: PLW2901
        clock = dummy[1] if (dummy := _CLOCK_ON_NO_DAY.fullmatch(time)) else with_colons(time)
        joined[row] = clock and f"{_MIDNIGHT.sub('', day)} {clock}"
    table.columns["time"] = joined


def _date_order(
    table: Table, names: list[str], options: ReadOptions, inherited: TimeFormat | None
) -> TimeFormat | None:
    if options.time_format in DATE_ORDERS:
        return TimeFormat(options.time_format)
    if options.pattern:
        return None
    doubtful = None
    for name in names:
        if _mostly(table, name, is_number):
            continue
        for row, cell in enumerate(cells(table.columns[name])):
            if cell and (orders := possible_orders(cell)):
                if name in GOODS_DATES:  # They may settle the log's order, and see to their own.
                    if len(orders := undotted_orders(cell)) == 1:
                        return orders.pop()
                    if is_dotted(cell):
                        break
                elif len(orders) == 1:
                    return orders.pop()
                else:
                    doubtful = doubtful or (row, name, cell)
    if doubtful and not inherited:
        row, name, cell = doubtful
        raise table.error(
            row,
            name,
            f"the date {shown(cell)} is ambiguous, and no other shows whether the day or the month comes "
            "first; give --time-format day-first or --time-format month-first",
        )
    return inherited


def _read_column(
    table: Table, name: str, first: int, order: TimeFormat | None, absolute: bool | None, options: ReadOptions
) -> tuple[Seconds, bool]:
    """The column in seconds, and whether they are Unix seconds."""
    if options.pattern:
        return _read_dates(table, name, order, options), True
    if _mostly(table, name, CLOCK.match):
        return _read_times_of_day(table, name), False
    if not _mostly(table, name, is_number) or _are_compact_dates(table, name, absolute, options):
        return _read_dates(table, name, order, options), True
    numbers = read_numbers(table, name, options)
    read_as = f"{table.where(first, name)}: read {shown(table.columns[name][first])} and the rest as"
    unix = next((unit for unit, scale in UNIX_UNITS.items() if _within(numbers / scale, UNIX_S)), None)
    unit = unit_in_name(table.names[name], "time") or options.units.get("time")
    if options.time_format is TimeFormat.SECONDS or absolute is False:
        seconds, dated = _in_seconds(numbers, unit), bool(absolute)
    elif options.time_format is TimeFormat.EXCEL or (
        not unit and _is_excel(table, name, first, numbers, absolute, options)
    ):
        _check_range(table, name, numbers)
        # Excel's days are good to a few microseconds, and CSV keeps fewer digits still.
        wall = np.round((numbers - _EXCEL_EPOCH_DAYS) * DAY_S, 3 if _decimals_beyond(numbers, 8) else 0)
        _check_range(table, name, wall)
        seconds, dated = localise(table, name, wall, options), True
    elif unix:
        options.note(f"{read_as} Unix {unix}")
        seconds, dated = numbers / UNIX_UNITS[unix], True
    elif _within(ticks := numbers / 1e7 - DOT_NET_EPOCH_S, UNIX_S):
        options.note(f"{read_as} .NET ticks")
        seconds, dated = localise(table, name, np.round(ticks, 3), options), True
    else:
        seconds = _in_seconds(numbers, unit)
        dated = _within(seconds, UNIX_S)
    _check_range(table, name, seconds)
    return seconds, dated


def _in_seconds(numbers: Seconds, unit: str | None) -> Seconds:
    with np.errstate(over="ignore"):
        return numbers * size_of(unit or "s", "time")


def _check_range(table: Table, name: str, seconds: Seconds) -> None:
    if (beyond := np.flatnonzero((seconds > LATEST_S) | (seconds < EARLIEST_S))).size:
        raise table.bad_rows(beyond, name, f"{shown(table.columns[name][beyond[0]])} is too large for a time")


def _within(numbers: Seconds, span: tuple[int, int]) -> bool:
    return bool(span[0] <= np.nanmin(numbers) and np.nanmax(numbers) < span[1])


def _decimals_beyond(numbers: Seconds, decimals: int) -> bool:
    return bool(np.nanmax(np.abs(numbers - np.round(numbers, decimals))) > 1e-10)


def _is_excel(
    table: Table, name: str, first: int, numbers: Seconds, absolute: bool | None, options: ReadOptions
) -> bool:
    """46082.5 is noon on 1 March 2026 to a spreadsheet, but could also be seconds from the start."""
    if not _within(numbers, EXCEL_DAYS) or np.nanmax(numbers) - np.nanmin(numbers) > 3660:
        return False
    cell = shown(table.columns[name][first])
    # As seconds, this would be a log of under an hour, timed finer than milliseconds from ten hours before.
    if absolute or _decimals_beyond(numbers, 3) or _is_called_a_date(table, name):
        options.note(f"{table.where(first, name)}: read {cell} and the rest as Excel dates")
        return True
    if np.nanmax(numbers % 1) == 0:
        options.note(
            f"{table.where(first, name)}: read {cell} as seconds; for Excel dates give --time-format excel"
        )
        return False
    raise table.error(
        first,
        name,
        f"{cell} could be an Excel date or seconds from the start; "
        "give --time-format excel or --time-format seconds",
    )


def _is_called_a_date(table: Table, name: str) -> bool:
    return table.names[name] == table.names.get("date")


def _are_compact_dates(table: Table, name: str, absolute: bool | None, options: ReadOptions) -> bool:
    """20260331, 202603311405 or 20260331140500.25. If so, the column is rewritten with the usual marks."""
    if absolute is False or options.time_format in (TimeFormat.SECONDS, TimeFormat.EXCEL):
        return False
    if _is_called_a_date(table, name) and _mostly(table, name, re.compile(r"1\d{5,6}").fullmatch):
        return True
    # Seconds from the start can look like a date for a while, but not for most of a log.
    if not _mostly(table, name, with_marks):
        return False
    matches = list(map(with_marks, cells(table.columns[name])))
    if sum(map(bool, matches)) < 0.9 * np.count_nonzero(table.columns[name] != ""):
        return False
    for row, match in enumerate(matches):
        if match:
            table.columns[name][row] = match
    return True


def _read_times_of_day(table: Table, name: str) -> Seconds:
    """Times without a date count from midnight, which is safe only while the log stays within one day."""

    def parse(cell: str) -> float:
        if cell and not (clock := CLOCK.match(cell)):
            raise ValueError(f"{shown(cell)} is not a time of day like the first in this column")
        return time_of_day(clock).total_seconds() if cell and clock else math.nan

    seconds = np.fromiter(table.parse(name, parse), dtype=np.float64)
    steps = np.diff(seconds)
    if name == "time" and (steps < 0).any() and (steps > 0).any():
        raise table.error(
            int(np.argmax(steps < 0)) + 1,
            name,
            "the times have no date and are not in order, so their days are unknown; "
            "name the column that has the day with --column date=NAME",
        )
    return seconds


def _read_dates(table: Table, name: str, order: TimeFormat | None, options: ReadOptions) -> Seconds:
    local = bytearray()  # For each row, whether it lacks an offset.

    pattern, zone = options.pattern, options.zone

    def parse(cell: str) -> float:
        moment = None
        if cell:
            moment = by_pattern(cell, pattern, zone) if pattern else parse_datetime(cell, order, zone)
        local.append(moment is not None and moment.tzinfo is None)
        if moment is None:
            return math.nan
        if name == "time" and not 1970 <= moment.year < 2200:
            raise ValueError(f"{shown(cell)} is not between the years 1970 and 2200")
        return moment.timestamp() if moment.tzinfo else (moment - EPOCH).total_seconds()

    # A WMS writes 31.12.9999 for "never", and 01.01.0001 for "unknown".
    seconds = np.clip(np.fromiter(table.parse(name, parse), dtype=np.float64), EARLIEST_S, LATEST_S)
    is_local = np.frombuffer(local, dtype=np.bool_)
    return np.where(is_local, localise(table, name, np.where(is_local, seconds, math.nan), options), seconds)
