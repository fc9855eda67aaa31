"""What a count cannot vouch for is left alone: rows that were not read, and what has happened since."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime, tzinfo

from asrsd._core.model.site import Site
from asrsd._files.logs.stock_count import WRITE_OFFS, Difference, Json, Part, Record, slot_of
from asrsd._files.tables.table import LeftOut, counted, line_ranges
from asrsd._files.values.places import slot_speller

MOST_LOADS, MOST_SHARE = 5, 0.1
"""A write-off of more than both is more likely a mistake in the count than one in the record."""
_TYPING_S = 3600
"""How long before its file was saved a count may well have been taken."""
_TYPING_AT_MOST_S = 24 * 3600
_OF_PLACE = ("stored", "retrieved", "carried", "located", "moved", "found", "gone")
_WORDS = {"carried": "moved by its crane", "missing": "reported missing", "gone": "written off"}
_REMEDY = "if the count is later, say so with --taken-at"


@dataclass(frozen=True, slots=True)
class Happening:
    """Something that the journal knows to have happened to a load."""

    load: str
    news: str
    time: float
    slot: str | None = None
    before_restore: bool = False
    """The journal does not know what followed it."""

    @classmethod
    def of(cls, fields: Json) -> "Happening":
        time = datetime.fromisoformat(fields["time"]).timestamp()
        return cls(fields["load"], fields["news"], time, fields.get("slot"), "before_restore" in fields)


@dataclass(frozen=True)
class Taken:
    """When a count was taken. Unless that `is_told`, it is the latest time at which it can have been."""

    time: float
    is_told: bool
    zone: tzinfo

    def clock(self, time: float) -> str:
        return f"{datetime.fromtimestamp(time, self.zone):%Y-%m-%d %H:%M:%S}"


class Review:
    """Turns corrections into differences that are left alone, each with its reason."""

    def __init__(self, found: list[Difference], record: Record, site: Site, part: Part) -> None:
        self.found, self._record, self._site, self._part = found, record, site, part
        self.warnings: list[str] = []
        self._kept: dict[str, str] = {}
        """The slots that nothing may enter or leave, and why."""

    def _corrections(self) -> list[Difference]:
        return [each for each in self.found if not each.is_left_alone]

    # Rows that were left out

    def spare_left_out(self, rows: Sequence[LeftOut]) -> None:
        by_load, spell = {each.load: each for each in self.found}, slot_speller(self._site)
        untold = []
        for row in rows:
            loads = [load for load in row.names("load") if load in self._record or load in by_load]
            slots = [slot for slot in map(spell, row.names("slot")) if slot in self._site.slots]
            why = f"line {row.line} " + ("is outside the rack" if row.why == "outside" else "was not read")
            if row.why == "bad" and not (loads or slots):
                untold.append(row.line)
            self._kept |= dict.fromkeys(slots, f"is in line {row.line}, which was not read")
            for load in loads or ([row.fields.get("load", "")] if row.why == "bad" else []):
                if load not in by_load and row.why != "bad" and not (row.goods and load in self._record):
                    continue
                if not (each := by_load.get(load)):
                    self.found.append(each := Difference(load, "skipped", self._record.get(load)))
                    by_load |= {load: each} if load else {}
                self._leave(each, "skipped", why)
                each.goods += row.goods
        if untold and (absent := [each for each in self.found if each.kind in WRITE_OFFS]):
            lines = f"line{'s' if untold[1:] else ''} {line_ranges(sorted(untold), 10)}"
            self.warnings.append(
                f"No known load or slot can be told in {lines}, so nothing absent is written off."
            )
            for each in absent:
                self._leave(each, "skipped", f"it may be the load in line {min(untold)}, which was not read")

    # The record's later news

    def loads_to_ask_about(self) -> list[str]:
        return [*(each.load for each in self._corrections()), *self._in_the_way()]

    def _in_the_way(self) -> list[str]:
        """The loads that would stay as they are, in slots where the file has others."""
        changing = {each.load for each in self._corrections()}
        claimed = {each.slot for each in self._corrections() if each.slot not in (None, each.recorded_slot)}
        return [
            load for load, row in self._record.items() if slot_of(row) in claimed and load not in changing
        ]

    def latest_possible(self, taken: Taken, news: Iterable[Happening]) -> Taken:
        """A count that still has a load where it was retrieved from is older than that retrieval."""
        past = _by_load(news)
        left = (_left_from_there(each, past[each.load]) for each in self._corrections())
        times = [each.time for each in left if each and 0 <= taken.time - each.time < _TYPING_AT_MOST_S]
        if taken.is_told or not times:
            return taken
        self.warnings.append(
            f"The file has a load that left at {taken.clock(min(times))}, so the count is taken to be older "
            f"than that; {_REMEDY}."
        )
        return Taken(min(times), False, taken.zone)

    def heed(self, taken: Taken, news: Iterable[Happening]) -> None:
        past, just_stored = _by_load(news), 0
        for load in self._in_the_way():
            if came := _since(past[load], taken, *_OF_PLACE):
                why = f"has held {load} since {taken.clock(came.time)}, after the count"
                self._kept.setdefault(self._record[load]["place"], why)
        for each in self._corrections():
            if reason := _outdated(each, past[each.load], taken):
                self._leave(each, "outdated", reason)
            elif each.goods and (amended := _since(past[each.load], taken, "amended")):
                self._keep_goods(
                    each, f"its goods were amended at {taken.clock(amended.time)}, after the count"
                )
            elif each.kind in WRITE_OFFS and (
                stored := _shortly_before(each, past[each.load], taken, "stored")
            ):
                each.why = f"it was stored only at {taken.clock(stored.time)}"
                just_stored += 1
        if just_stored:
            self.warnings.append(
                f"The file lacks {counted(just_stored, 'load')} stored within the hour before "
                f"{taken.clock(taken.time)}. If the count was taken earlier, say when with --taken-at."
            )

    def _keep_goods(self, each: Difference, why: str) -> None:
        """The place is corrected all the same."""
        if each.kind == "amended":
            each.leave_alone("outdated", why)
        else:
            self.found.append(Difference(each.load, "outdated", each.row, None, each.goods, why))
            each.counted, each.goods = {"load": each.load, "slot": each.slot}, []

    # Slots

    def spare_slots(self) -> None:
        """A load that is left alone keeps its slot, so one that the file has there stays too, and so on."""
        listed = {each.load for each in self.found if each.kind in ("moved", *WRITE_OFFS)}
        beyond = {
            slot: load
            for load, row in self._record.items()
            if (slot := slot_of(row)) and load not in listed and not self._part.has(row)
        }
        touching = defaultdict(list)
        for each in self._corrections():
            if each.slot in beyond and each.slot != each.recorded_slot:
                why = f"the record has {beyond[each.slot]} in {each.slot}, which is outside --slots"
                self._leave(each, "slot in doubt", why)
            for slot in {each.slot, each.recorded_slot}:
                touching[slot].append(each)
        waiting = list(self._kept)
        while waiting:
            slot = waiting.pop()
            for each in touching.pop(slot, ()):
                if not each.is_left_alone:
                    self._leave(each, "slot in doubt", f"{slot} {self._kept[slot]}")
                    waiting += filter(None, [each.recorded_slot])

    def _leave(self, each: Difference, kind: str, why: str) -> None:
        each.leave_alone(kind, why)
        if slot := each.recorded_slot:
            self._kept.setdefault(slot, f"holds {each.load}, which is left alone")

    # The count as a whole

    def objection(self, loads_listed: int) -> str | None:
        """Why the count is probably not of the part that it claims to be of."""
        part = sum(row["where"] != "missing" and self._part.has(row) for row in self._record.values())
        lost = sum(each.kind in WRITE_OFFS for each in self.found)
        advice = (
            "If part of the rack was counted, name it with --slots. If the loads are really not there, "
            "give --absent missing or --absent gone, and to leave them alone, --absent keep"
        )
        if not loads_listed:
            return f"the file lists no load, and the record has {part:,} in the counted part. {advice}"
        if lost > MOST_LOADS and lost > MOST_SHARE * part:
            return f"the file lacks {lost:,} of the {counted(part, 'load')} in the counted part. {advice}"
        return None


def _by_load(news: Iterable[Happening]) -> defaultdict[str, list[Happening]]:
    """Newest first."""
    past = defaultdict(list)
    for each in sorted(news, key=lambda each: -each.time):
        past[each.load].append(each)
    return past


def _since(past: list[Happening], taken: Taken, *kinds: str) -> Happening | None:
    return next((each for each in past if each.news in kinds and each.time > taken.time), None)


def _outdated(each: Difference, past: list[Happening], taken: Taken) -> str | None:
    # That it has gone missing since only bears out a count that lacks it.
    if later := _since(past, taken, *_OF_PLACE, *([] if each.kind in WRITE_OFFS else ["missing"])):
        return f"it was {_WORDS.get(later.news, later.news)} at {taken.clock(later.time)}, after the count"
    if not taken.is_told and (left := _left_from_there(each, past)):
        return f"it was retrieved from that slot at {taken.clock(left.time)}; {_REMEDY}"
    if each.kind == "moved" and (carried := _shortly_before(each, past, taken, "carried")):
        return f"its crane moved it at {taken.clock(carried.time)}; {_REMEDY}"
    return None


def _last_place(past: list[Happening]) -> Happening | None:
    # A stock change only repeats the news of a crane's move, or of an operator's word.
    return next((each for each in past if each.news in ("stored", "retrieved", "carried", "located")), None)


def _left_from_there(each: Difference, past: list[Happening]) -> Happening | None:
    last = _last_place(past)
    if each.row is None and last and last.news == "retrieved" and not last.before_restore:
        return last if last.slot == each.slot else None
    return None


def _shortly_before(each: Difference, past: list[Happening], taken: Taken, kind: str) -> Happening | None:
    last = _last_place(past)
    if taken.is_told or not last or last.before_restore or (each.row and each.row.get("unconfirmed")):
        return None
    return last if last.news == kind and taken.time - last.time < _TYPING_S else None
