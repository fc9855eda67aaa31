"""What every list is asked with: words in any letter case, and days in the browser's time zone."""

import contextlib
import math
import re
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from functools import cached_property
from zoneinfo import ZoneInfo

from pydantic import BaseModel, ConfigDict, Field, field_validator

ROWS_A_PAGE = 50
MAX_WORDS = 12
_DAY = re.compile(r"\d{4}-\d\d-\d\d")
_FIRST_DAY, _LAST_DAY = date(1, 1, 3), date(9999, 12, 29)
_LAST_S = datetime.fromisoformat("9999-12-30T00:00Z").timestamp()
_FIRST_S = datetime.fromisoformat("0001-01-03T00:00Z").timestamp()


@dataclass(frozen=True, slots=True)
class Word:
    text: str
    span: tuple[float, float] | None
    """A word that is a date also finds what happened on that day."""


class TableSearch(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    search: str = Field("", max_length=200)
    first_day: date | None = None
    last_day: date | None = None
    zone: str = Field("UTC", max_length=100)
    start: int = Field(0, ge=0, lt=2**62)
    """The `next` of the page before."""
    rows: int = Field(ROWS_A_PAGE, ge=1, le=ROWS_A_PAGE)

    @field_validator("search")
    @classmethod
    def _is_short(cls, search: str) -> str:
        if len(search.split()) > MAX_WORDS:
            raise ValueError(f"should have at most {MAX_WORDS} words")
        return search

    @cached_property
    def clock(self) -> ZoneInfo:
        """A browser may know a zone that this computer does not, and its lists must still work."""
        with contextlib.suppress(KeyError, ValueError, OSError):
            return ZoneInfo(self.zone)
        return ZoneInfo("UTC")

    @cached_property
    def words(self) -> list[Word]:
        """A bay is written with a `*` at its end, as in a block."""
        texts = [word.removesuffix("*") or word for word in self.search.casefold().split()]
        return [Word(text, self._span_of(text)) for text in texts]

    @cached_property
    def span(self) -> tuple[float, float] | None:
        if not (self.first_day or self.last_day):
            return None
        start = self._midnight(self.first_day) if self.first_day else -math.inf
        return start, self._midnight(self.last_day, 1) if self.last_day else math.inf

    def _span_of(self, text: str) -> tuple[float, float] | None:
        with contextlib.suppress(ValueError):
            if _DAY.fullmatch(text):
                return self._midnight(day := date.fromisoformat(text)), self._midnight(day, 1)
        return None

    def _midnight(self, day: date, days_on: int = 0) -> float:
        day = min(max(day, _FIRST_DAY), _LAST_DAY) + timedelta(days_on)
        return datetime.combine(day, time(), self.clock).timestamp()

    def finds(self, moment: float | None, *texts: str | None) -> bool:
        """Whether a row with this time and these texts has every word, and lies within the days."""
        if self.span and not _within(moment, self.span):
            return False
        if self.words:
            text = " ".join(filter(None, texts)).casefold()
            for word in self.words:
                if word.text not in text and not (word.span and _within(moment, word.span)):
                    return False
        return True


def _within(moment: float | None, span: tuple[float, float]) -> bool:
    return moment is not None and span[0] <= moment < span[1]


def local(moment: float, zone: ZoneInfo) -> datetime:
    """What a clock in that zone reads."""
    return datetime.fromtimestamp(min(max(moment, _FIRST_S), _LAST_S), zone).replace(tzinfo=None)


def good_until(expires: float, site: ZoneInfo, viewer: ZoneInfo) -> date | datetime:
    """An expiry at midnight, at the site or the viewer's, is a best-before day: the one that ends then.

    `words.js` has the same rule.
    """
    if expires >= _LAST_S:
        return date.max
    for zone in (site, viewer):
        if (moment := local(expires, zone)).time() == time():
            return moment.date() - timedelta(1)
    return moment
