"""One written date and time, in the forms that people, databases and ERP systems use."""

import re
import unicodedata
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import cache, lru_cache
from zoneinfo import ZoneInfo, available_timezones

from asrsd._files.tables.options import TimeFormat
from asrsd._files.tables.table import shown

# English, German, French, Spanish, Italian and Dutch. "Jui" is left out, since it could be two months.
_MONTH_NAMES = (
    "january januar jänner janvier enero gennaio januari",
    "february februar février fevrier febrero febbraio februari",
    "march märz maerz mrz mars marzo maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio mei",
    "june juni juin junio giugno",
    "july juli juillet julio luglio",
    "august août aout agosto augustus",
    "september septembre septiembre settembre",
    "october oktober octobre octubre ottobre",
    "november novembre noviembre",
    "december dezember décembre decembre diciembre dicembre",
)
_MONTHS = {
    name[:length]: number
    for number, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in (3, 4, 5, None)
    if name[:length] != "jui"
}
# The site's own abbreviations come first. One with several common meanings, such as CST, must be the site's.
_OFFSET_HOURS = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "mez": 1, "cest": 2, "mesz": 2}
_OFFSET_HOURS |= {"eet": 2, "eest": 3, "jst": 9, "est": -5, "edt": -4, "mst": -7, "mdt": -6}
_OFFSET_HOURS |= {"cdt": -5, "pst": -8, "pdt": -7}

_TIME = (
    r"(?P<hour>\d{1,2}):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d)(?:[.,](?P<part>\d+)|:(?P<ms>\d{3}))?)?"
    r" ?(?:(?P<half>[ap])\.? ?m\b\.?|uhr)?"
)
_ZONE = (
    r" ?(?P<zone>[a-z]{1,5}(?![a-z/]))? ?(?P<offset>[-+]\d\d?(?::?[0-5]\d)?)?"
    r" ?\[?(?P<region>[a-z]+/[\w/+-]+)?\]?(?(offset)(?: [a-z]{3,5}| \([^)]*\))?)"
)
CLOCK = re.compile(_TIME + "$", re.IGNORECASE)
_CLOCK_AND_ZONE = re.compile(_TIME + _ZONE + "$", re.IGNORECASE)
_YEAR_LAST = re.compile(r"(.*[a-z] \d\d?) (\d\d?:[\d:.]+(?: [a-z]+| [-+]\d{4})?) (\d{4})(.*)", re.IGNORECASE)
_DOTTED_CLOCK = re.compile(r"(?:^|(?<=\d[ T-]))(\d\d?)\.([0-5]\d)\.([0-5]\d)(?=[.,]\d|[^\d.]|$)")
_DURATION_CLOCK = re.compile(r"PT(\d\d)H(\d\d)M(\d\d)S")
_JSON_DATE = re.compile(r"\\?/Date\((-?\d{1,15})(?:[-+]\d{4})?\)\\?/")
_NUMERIC = re.compile(r"(\d{4}|\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d?)\.?")
_YEAR_MONTH_DAY = re.compile(r"(\d{4})(\d\d)(\d\d)|(\d{4}) ?[年년] ?(\d\d?) ?[月월] ?(\d\d?) ?[日일]")
_IBM = re.compile(r"1(\d\d)(?:(\d\d)(\d\d)|(\d{3}))")  # CYYMMDD of IBM i, and CYYDDD of JD Edwards.
_DAY_NAME_YEAR = re.compile(
    r"(?:[^\W\d]+\.?,? )?(\d\d?)(?:st|nd|rd|th)?[-./ ]*([^\W\d]+)[-./, ]*(\d{4}|\d\d)"
)
_NAME_DAY_YEAR = re.compile(r"(?:[^\W\d]+,? )?([^\W\d]+)[-./ ]+(\d\d?)(?:st|nd|rd|th)?[-/, ]+(\d{4})")
_YEAR_NAME_DAY = re.compile(r"(\d{4})[-/ ]([^\W\d]+)[-/ ](\d\d?)")
_COMPACT = re.compile(r"((?:20\d\d|2999|9999)(?:0[1-9]|1[012])[0-3]\d)(\d{4}|\d{6}(?:[.,]\d+)?)?")
_GROUPED = re.compile(r"^\d\d([.,])\d{3}(?:\1\d{3}){3}")  # SAP shows a timestamp as a number with thousands.
_LONGEST = 100
EXCEL_DAYS = (36_526, 73_050)  # The years 2000 to 2099.
DOT_NET_EPOCH_S = 62_135_596_800  # Its ticks count tenths of a microsecond from the year 1.
DATE_ORDERS = (TimeFormat.DAY_FIRST, TimeFormat.MONTH_FIRST, TimeFormat.YEAR_FIRST)


def parse_datetime(cell: str, order: TimeFormat | None, site_zone: tzinfo = UTC) -> datetime:
    """Naive unless the text has an offset or zone. `order` says how to read 03/04/2026."""
    if cell[4:5] == "-" and cell[10:11] in "T " and cell[13:14] in ":" and cell[19:20] != ":":
        try:
            return datetime.fromisoformat(cell)
        except ValueError:
            pass
    day_text, clock = _split(cell)
    try:
        if (day := _parse_day(day_text, order)) is not None:
            return _in_zone(day + time_of_day(clock), clock, site_zone) if clock else day
        if cell[8:9] in ("T", " ") and cell[:8].isdigit():
            return datetime.fromisoformat(cell)
        if json_date := _JSON_DATE.fullmatch(cell):
            return datetime.fromtimestamp(int(json_date[1]) / 1000, UTC)
    except KeyError as error:
        raise ValueError(
            f"the time zone {error} in {shown(cell)} is unknown or has several meanings; "
            "name the file's own with --timezone"
        ) from None
    except (ValueError, OverflowError):
        how = (
            f" when read {order}" if order and _NUMERIC.fullmatch(day_text) and not cell[:4].isdigit() else ""
        )
        raise ValueError(f"{shown(cell)} is not a date and time that exists{how}") from None
    raise ValueError(
        f"{shown(cell)} is not a date and time like 2026-03-31 14:05:00; "
        "for other forms give a pattern, such as --time-format '%d%m%y %H%M'"
    )


def possible_orders(cell: str) -> set[TimeFormat] | None:
    """Which of day first and month first a date allows; None if that makes no difference to it."""
    if cell[4:5] == "-" and cell[:4].isdigit():
        return None
    match = _NUMERIC.fullmatch(_split(cell)[0])
    if not match or len(match[1]) == 4 or int(match[1]) == int(match[3]):
        return None
    first, second = int(match[1]), int(match[3])
    if max(first, second) > 31 or min(first, second) > 12 or not min(first, second):
        return None  # No date either way, so it must not decide for the others.
    if second > 12:
        return {TimeFormat.MONTH_FIRST}
    if first > 12 or match[2] == ".":  # Nobody who writes dots puts the month first.
        return {TimeFormat.DAY_FIRST}
    return {TimeFormat.DAY_FIRST, TimeFormat.MONTH_FIRST}


def undotted_orders(cell: str) -> set[TimeFormat]:
    """The orders in which 03/04/27 or 03-04-2027 is a date. None, if it is no such date or all agree."""
    text = _split(cell)[0]
    if not (match := _NUMERIC.fullmatch(text)) or match[2] == "." or len(match[1]) == 4:
        return set()
    days = {}
    # A year is never written with one digit.
    for order in DATE_ORDERS if len(match[1]) == 2 and len(match[4]) <= 2 else DATE_ORDERS[:2]:
        with suppress(ValueError):
            days[order] = _parse_day(text, order)
    agree = len(days) > 1 and len(set(days.values())) == 1
    return set() if agree and TimeFormat.DAY_FIRST in days else set(days)


def is_dotted(cell: str) -> bool:
    return bool((match := _NUMERIC.fullmatch(_split(cell)[0])) and match[2] == ".")


def has_time_of_day(cell: str) -> bool:
    """Of a text that `parse_datetime` reads."""
    return bool(_split(cell)[1] or re.match(r"(\d{8}|\d{4}-\d\d-\d\d)[T ]\d", cell))


def with_marks(cell: str) -> str | None:
    """20260331, 202603311405 or 20260331140500.25, as `parse_datetime` takes it. None for anything else."""
    match = _COMPACT.fullmatch(_GROUPED.sub(lambda found: re.sub(r"\D", "", found[0]), cell))
    return match and (f"{match[1]}T{match[2]}" if match[2] else match[1])


def fits(cell: str, pattern: str) -> bool:
    try:
        moment = datetime.strptime(cell, pattern)
    except (ValueError, OverflowError):
        return False
    # `strptime` lets a part have one digit, so digits alone could be cut up in several ways.
    return not cell.isdecimal() or "%f" in pattern or len(moment.strftime(pattern)) == len(cell)


def by_pattern(cell: str, pattern: str, site_zone: tzinfo) -> datetime:
    """ISO dates are read too, since a file's other columns often have them."""
    if not cell.isdecimal() or fits(cell, pattern):
        with suppress(ValueError, OverflowError):
            return datetime.strptime(cell, pattern)
    if re.match(r"\d{4}-\d\d-\d\d", cell):
        return parse_datetime(cell, None, site_zone)
    raise ValueError(f"{shown(cell)} does not fit --time-format {shown(pattern)}")


def with_colons(clock: str) -> str:
    """A time of day that stands alone, from `08.00.10` or OData's `PT08H00M10S`."""
    if ":" in clock:
        return clock
    return _DOTTED_CLOCK.sub(r"\1:\2:\3", _DURATION_CLOCK.sub(r"\1:\2:\3", clock), count=1)


def time_of_day(clock: re.Match[str]) -> timedelta:
    hour = int(clock["hour"])
    if hour > (12 if clock["half"] else 24):
        raise ValueError(f"{shown(clock[0])} is not a time of day")
    if clock["half"]:
        hour = hour % 12 + (12 if clock["half"] in "pP" else 0)
    second = float(f"{clock['second'] or 0}.{clock['part'] or clock['ms'] or 0}")
    return timedelta(seconds=hour * 3600 + int(clock["minute"]) * 60 + second)


def _split(cell: str) -> tuple[str, re.Match[str] | None]:
    """The text of the day, and the time of day with its zone."""
    if len(cell) > _LONGEST:
        return "", None
    if not cell.isascii() or "  " in cell:
        cell = " ".join(unicodedata.normalize("NFKC", cell).split())
    if cell[:1].isalpha() and (parts := _YEAR_LAST.fullmatch(cell)):  # As C, Java and PostgreSQL print it.
        cell = f"{parts[1]} {parts[3]} {parts[2]}{parts[4]}"
    if dotted := _DOTTED_CLOCK.search(cell, 6):  # As Oracle and Db2 print it.
        cell = f"{cell[: dotted.start()]}{':'.join(dotted.groups())}{cell[dotted.end() :]}"
    colon = cell.find(":")
    clock = _CLOCK_AND_ZONE.search(cell, max(colon - 2, 0)) if colon > 0 else None
    if clock and cell[clock.start() - 1].isdigit():  # SAS and web servers put a colon after the year too.
        clock = _CLOCK_AND_ZONE.match(cell, colon + 1)
    return (cell[: clock.start()].rstrip(" ,Tt_-:") if clock else cell), clock


@lru_cache(maxsize=4096)
def _parse_day(text: str, order: TimeFormat | None) -> datetime | None:
    month: str | int | None
    if match := _NUMERIC.fullmatch(text):
        first, _, second, third = match.groups()
        if len(first) == 4 or order is TimeFormat.YEAR_FIRST:
            year, month, day = first, second, third
        elif order is TimeFormat.MONTH_FIRST:
            month, day, year = first, second, third
        else:
            day, month, year = first, second, third
    elif match := _YEAR_MONTH_DAY.fullmatch(text):
        year, month, day = filter(None, match.groups())
    elif match := _IBM.fullmatch(text):
        if match[4]:
            return datetime.strptime(f"20{match[1]} {match[4]}", "%Y %j")
        year, month, day = f"20{match[1]}", match[2], match[3]
    elif match := _DAY_NAME_YEAR.fullmatch(text):
        day, month, year = match[1], _MONTHS.get(match[2].lower()), match[3]
    elif match := _NAME_DAY_YEAR.fullmatch(text):
        month, day, year = _MONTHS.get(match[1].lower()), match[2], match[3]
    elif match := _YEAR_NAME_DAY.fullmatch(text):
        year, month, day = match[1], _MONTHS.get(match[2].lower()), match[3]
    else:
        return None
    if month is None:
        return None
    century = 0 if len(year) == 4 else 2000 if int(year) < 70 else 1900
    return datetime(century + int(year), int(month), int(day))


def _in_zone(moment: datetime, clock: re.Match[str], site_zone: tzinfo) -> datetime:
    """Raises KeyError for a zone that we cannot be sure of."""
    name, offset = (clock["zone"] or "").lower(), clock["offset"]
    if clock["region"] and not offset:
        return moment.replace(tzinfo=ZoneInfo(_regions()[clock["region"].lower()]))
    if not name and not offset:
        return moment
    for fold in (0, 1):
        local = moment.replace(tzinfo=site_zone, fold=fold)
        if not offset and (local.tzname() or "").lower() == name:
            return local
    if name and name not in _OFFSET_HOURS:
        raise KeyError(clock["zone"])
    minutes = 60 * _OFFSET_HOURS.get(name, 0)
    if offset:
        digits = offset[1:].replace(":", "")
        size = int(digits) * 60 if len(digits) <= 2 else int(digits[:-2]) * 60 + int(digits[-2:])
        minutes += size if offset[0] == "+" else -size
    return moment.replace(tzinfo=timezone(timedelta(minutes=minutes)))


@cache
def _regions() -> dict[str, str]:
    """Oracle writes them in capitals."""
    return {name.lower(): name for name in available_timezones()}
