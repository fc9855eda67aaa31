"""Times as people type them in a flag. Without an offset they are in the site's zone."""

import functools
import re
from collections.abc import Callable
from datetime import datetime, tzinfo
from typing import Any
from zoneinfo import ZoneInfo

from asrsd._core.model.errors import InputError
from asrsd._files.site.config import read_config
from asrsd._files.values.goods_dates import day_as
from asrsd._messages.fields import iso
from asrsd._messages.requests import TIME_FIELDS

_DAY = re.compile(r"\d{4}-\d\d-\d\d")
_MOMENT = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d.*")


def flag_time(flag: str, text: str, zone: tzinfo) -> float:
    """Unix seconds. A day alone is its start, but goods expire at its end."""
    try:
        moment = datetime.fromisoformat(text)
        if moment.tzinfo and re.search("[Tt ]", text):
            return moment.timestamp()
        if _DAY.fullmatch(text):
            return day_as(flag.removeprefix("--"), moment, zone)
        if _MOMENT.fullmatch(text):
            return moment.replace(tzinfo=zone).timestamp()
    except (ValueError, OverflowError):
        pass
    raise InputError(
        f"{flag} {text}: expected a time such as 2027-03-02, '2027-03-02 14:00' or 2027-03-02T14:00:00Z"
    )


def takes_times(command: Callable[..., None]) -> Callable[..., None]:
    """Turns the flags for a request's times into the form that messages have."""

    @functools.wraps(command)
    def wrapped(**given: Any) -> None:
        # A word is left for the command, which may know what it means.
        if names := [name for name in TIME_FIELDS if re.search(r"\d", str(given.get(name) or ""))]:
            zone = ZoneInfo(read_config(given["config"]).timezone)
            given |= {name: iso(flag_time(f"--{name}", given[name], zone)) for name in names}
        command(**given)

    return wrapped
