"""The dates of goods, `expires` and `received`. They decide what ships, so none is guessed.

A log's clock may count seconds from its start. Goods carry a date on their label, and that is read as
it is written, or refused.
"""

import math
import re
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta, tzinfo

import numpy as np

from asrsd._files.tables.options import ReadOptions, TimeFormat
from asrsd._files.tables.table import Table, cells, shown
from asrsd._files.values import dates
from asrsd._files.values.numbers import is_number
from asrsd._files.values.wall_clock import DAY_S, EARLIEST_S, EPOCH, UNIX_S, Seconds, localise, unix_seconds

GOODS_DATES = ("expires", "received")
NEVER = datetime(9999, 12, 31, 23, 59, 59, tzinfo=UTC).timestamp()
"""The expiry of goods that are said to have none. Unlike an empty cell, it replaces an earlier one."""
_EXCEL_EPOCH = datetime(1899, 12, 30)
_EXCEL_NEVER = 2_958_465
_DAY_AND_OFFSET = re.compile(r"\d{4}-\d\d-\d\d[-+]\d\d:\d\d")
_CENTURY = re.compile(r"(?:19|20)\d\d")
_DIGIT_FORMS = {6: ("%y%m%d", "%d%m%y"), 8: ("%Y%m%d",), 10: ("%y%m%d%H%M", "%d%m%y%H%M", "%Y%m%d%H")}


def read_goods_dates(
    table: Table, name: str, order: TimeFormat | None, options: ReadOptions, *, live: bool
) -> Seconds:
    """Unix seconds. `order` is that of day and month, if another column or the log has shown it."""
    texts = dict.fromkeys(filter(None, cells(table.columns[name])))
    reader = _Reader(name, options, _order(table, name, texts, order, options), live)
    numbers = [text for text in texts if is_number(text)]
    if options.time_format is not TimeFormat.SECONDS:
        reader.doubts_unix = all(len(text) == 10 and could_be_a_date(text) for text in numbers)
    read = np.fromiter(table.parse(name, reader.read), dtype=(np.float64, 2)).reshape(-1, 2)
    seconds, is_wall = read[:, 0], read[:, 1] == 1
    for remark, text in reader.remarks.items():
        row = int(np.argmax(table.columns[name] == text))
        options.note(f"{table.where(row, name)}: read {shown(text)} {remark}")
    return np.where(is_wall, localise(table, name, np.where(is_wall, seconds, math.nan), options), seconds)


def day_as(name: str, day: datetime, zone: tzinfo) -> float:
    """A day with no time, in Unix seconds. Goods are good until their last day ends."""
    if name == "expires" and day.year == 9999:
        return NEVER
    midnight = day + timedelta(days=1) if name == "expires" else day
    return max(midnight.replace(tzinfo=zone).timestamp(), EARLIEST_S)


def could_be_a_date(digits: str) -> bool:
    """Whether a number is also a date without its marks, as 270301 is."""
    for form in _DIGIT_FORMS.get(len(digits), ()):
        try:
            if 1969 <= dates.by_pattern(digits, form, UTC).year < 2100:
                return True
        except ValueError:
            continue
    return False


def _order(
    table: Table, name: str, texts: Iterable[str], inherited: TimeFormat | None, options: ReadOptions
) -> TimeFormat | None:
    """Of day, month and year, in the column's dates with slashes or dashes. Dots put the day first."""
    if options.time_format in dates.DATE_ORDERS:
        return TimeFormat(options.time_format)
    if options.pattern:
        return None

    def refusal(text: str, problem: str) -> Exception:
        return table.error(int(np.argmax(table.columns[name] == text)), name, f"{shown(text)} {problem}")

    own = {text: orders for text in texts if (orders := dates.undotted_orders(text))}
    proof = {min(orders): text for text, orders in own.items() if len(orders) == 1}
    if len(proof) > 1:
        first, second, *_ = proof.values()
        raise refusal(second, f"and {shown(first)} have day and month in different orders; write them alike")
    if proof or not own:
        return next(iter(proof), inherited)
    possible = set.intersection(*own.values())
    if TimeFormat.YEAR_FIRST in possible and "-" in next(iter(own))[:3]:
        inherited = None  # 27-03-01 may be a short ISO date, whatever the other columns are.
    if len(possible) == 1 or inherited in possible:
        return inherited if inherited in possible else possible.pop()
    flags = " or ".join(f"--time-format {each}" for each in sorted(possible or dates.DATE_ORDERS))
    raise refusal(next(iter(own)), f"is ambiguous, and no other date shows what comes first; give {flags}")


class _Reader:
    def __init__(self, name: str, options: ReadOptions, order: TimeFormat | None, live: bool) -> None:
        self._name, self._options, self._order, self._live = name, options, order, live
        self._known: dict[str, tuple[float, bool]] = {"": (math.nan, False)}
        self.doubts_unix = False
        self.remarks: dict[str, str] = {}
        """What was assumed -> the first text of which it was."""

    def read(self, text: str) -> tuple[float, bool]:
        """Seconds, and whether they are those of the site's wall clock."""
        if text not in self._known:
            self._known[text] = self._seconds(text)
        return self._known[text]

    def _seconds(self, text: str) -> tuple[float, bool]:
        moment, has_time = self._moment(text)
        if self._name == "expires" and moment.year == 9999:
            return NEVER, False
        if self._name == "expires" and 1969 <= moment.year < 2000 and not _CENTURY.search(text):
            raise ValueError(f"{shown(text)} does not say its century; write the year in full")
        if moment.tzinfo:
            return max(moment.timestamp(), EARLIEST_S), False
        if moment.year == 9999 or not has_time:
            return day_as(self._name, min(moment, datetime(9999, 12, 28)), self._options.zone), False
        wall_s = max((moment - EPOCH).total_seconds(), EARLIEST_S)
        if self._name == "expires" and wall_s % DAY_S == 0:
            remark = "as the start of that day; a date with no time would last until the day ends"
            self.remarks.setdefault(remark, text)
        return wall_s, True

    def _moment(self, text: str) -> tuple[datetime, bool]:
        """The date, and whether a time of day came with it."""
        options = self._options
        if pattern := options.pattern:
            return self._by_pattern(text, pattern)
        if compact := dates.with_marks(text):
            return dates.parse_datetime(compact, None), "T" in compact
        if is_number(text):
            return self._by_number(text)
        if dates.CLOCK.match(text) or _DAY_AND_OFFSET.fullmatch(text):
            raise ValueError(f"{shown(text)} is not a date like 2027-03-31 or 2027-03-31 14:05")
        order = self._order
        if options.time_format not in dates.DATE_ORDERS and dates.is_dotted(text):
            order = TimeFormat.DAY_FIRST
            if not _CENTURY.search(text) and "9999" not in text:
                remark = "as day, month and year; if the year is first, give --time-format year-first"
                self.remarks.setdefault(remark, text)
        return dates.parse_datetime(text, order, options.zone), dates.has_time_of_day(text)

    def _by_pattern(self, text: str, pattern: str) -> tuple[datetime, bool]:
        moment = dates.by_pattern(text, pattern, self._options.zone)
        if not dates.fits(text, pattern):
            return moment, dates.has_time_of_day(text)
        if self._name == "expires" and not re.search("%[dj]", pattern) and moment.year < 9999:
            # Goods that are labelled with a month keep until its last day.
            later = moment + timedelta(days=31 if re.search("%[mbB]", pattern) else 366)
            return later.replace(day=1) - timedelta(days=1), False
        return moment, bool(re.search("%[HI]", pattern))

    def _by_number(self, text: str) -> tuple[datetime, bool]:
        plain = re.fullmatch(r"\d{1,20}([.,]\d+)?", text)
        number = float(text.replace(",", ".")) if plain else math.nan
        is_told = self._options.time_format is TimeFormat.EXCEL
        if dates.EXCEL_DAYS[0] <= number < dates.EXCEL_DAYS[1] or number // 1 == _EXCEL_NEVER:
            if self._live and not is_told:
                raise ValueError(
                    f"{shown(text)} is a number and no date; if it counts a spreadsheet's days, give "
                    "--time-format excel, and otherwise write the date, as in 2027-03-31"
                )
            if not is_told:
                self.remarks.setdefault("and its like as Excel dates", text)
            return _EXCEL_EPOCH + timedelta(seconds=round(number * DAY_S)), number % 1 > 0
        if (seconds := unix_seconds(number)) is not None:
            if self.doubts_unix and self._live:
                raise ValueError(
                    f"{shown(text)} could be Unix seconds or a date without its marks; give "
                    "--time-format seconds, or a pattern such as --time-format '%y%m%d%H%M'"
                )
            return datetime.fromtimestamp(seconds, UTC), True
        if UNIX_S[0] <= (wall_s := number / 1e7 - dates.DOT_NET_EPOCH_S) < UNIX_S[1]:
            return EPOCH + timedelta(seconds=round(wall_s, 3)), True
        raise ValueError(
            f"{shown(text)} is a number and no date, and {self._name} is not counted in seconds here; "
            "write the date, as in 2027-03-31, or name its form, as in --time-format '%y%m%d'"
        )
