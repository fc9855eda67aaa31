"""`asrsd ctl reconcile`: a count or a stock list beside the record."""

import secrets
import time
from collections import Counter
from collections.abc import Iterator
from enum import StrEnum
from pathlib import Path
from typing import Annotated
from zoneinfo import ZoneInfo

import typer

from asrsd._cli.common import ConfigOption, JsonOption, out
from asrsd._cli.ctl.views import TimeoutOption, print_table, show, talk
from asrsd._cli.file_options import reads_files
from asrsd._cli.live_stock import read_counted_stock
from asrsd._cli.times import flag_time
from asrsd._core.model.errors import InputError
from asrsd._daemon.control.news import MAX_LOADS
from asrsd._files.logs.count_doubts import Happening, Review, Taken
from asrsd._files.logs.stock_count import Difference, Part, differences
from asrsd._files.site.config import read_config
from asrsd._files.tables.options import ReadOptions
from asrsd._files.tables.table import counted
from asrsd._messages.fields import MAX_MESSAGE_BYTES, encode, iso
from asrsd._mqtt.client import Client, Json

_PART_BYTES = MAX_MESSAGE_BYTES - 2048
_CLOCKS_DIFFER_S = 60
_LEFT_ALONE = {
    "on the move": "A load on the move is left as it is. Compare again when it is at rest.",
    "outdated": "Where the record has later news than the count, it is left as it is.",
    "skipped": "A load whose row was skipped is left as it is. Correct the row, and compare again.",
    "slot in doubt": "A load whose slot is in doubt is left as it is. Count that slot again.",
}


class Absent(StrEnum):
    MISSING = "missing"
    GONE = "gone"
    KEEP = "keep"


@reads_files
def reconcile(
    context: typer.Context,
    file: Annotated[Path, typer.Argument(help="A stock file: a count, or the WMS's list.")],
    config: ConfigOption,
    apply: Annotated[bool, typer.Option("--apply", help="Correct the record, as one order.")] = False,
    absent: Annotated[
        Absent,
        typer.Option(
            help="What becomes of a stored load that the file lacks. Unless it is given, "
            "an empty count or a large write-off is refused."
        ),
    ] = Absent.MISSING,
    slots: Annotated[
        list[str] | None, typer.Option(help="The part of the rack that was counted, such as 'A1-*'.")
    ] = None,
    taken_at: Annotated[
        str | None,
        typer.Option(
            metavar="TIME",
            help="When the count began: '2027-03-02 14:00', or now. By default, when the file was saved.",
        ),
    ] = None,
    json: JsonOption = False,
    timeout: TimeoutOption = 60,
    *,
    files: ReadOptions,
) -> None:
    """Compare a stock file with the record, and print the differences."""
    site = read_config(config)
    stock, part = read_counted_stock(file, site, files), Part(site.layout, slots or ())
    taken = _taken(file, taken_at, ZoneInfo(site.timezone))
    is_meant = (source := context.get_parameter_source("absent")) is not None and source.name != "DEFAULT"

    async def compare(daemon: Client) -> Json:
        rows = await daemon.listing("inventory") + await daemon.listing("inventory", missing=True)
        record = {row["load"]: row for row in rows}
        found = differences(stock.items, record, part, absent.value)
        review = Review(found, record, site.layout, part)
        review.spare_left_out(stock.left_out)
        latest = await _heed_news(daemon, review, taken)
        review.spare_slots()
        objection = None if is_meant else review.objection(len(stock.items))
        if objection and apply:
            raise InputError(f"{file}: nothing was changed, since {objection}")
        return {
            "loads": len(stock.items),
            "taken_at": iso(latest.time),
            "differences": [each.fields() for each in found],
            "warnings": review.warnings,
            "objection": objection,
            "applied": await _apply(daemon, found, file) if apply else None,
        }

    show(talk(config, timeout, compare), json, _print)


def _taken(file: Path, told: str | None, zone: ZoneInfo) -> Taken:
    now = time.time()
    if told is None:
        return Taken(min(file.stat().st_mtime, now), False, zone)
    taken = Taken(now if told == "now" else flag_time("--taken-at", told, zone), True, zone)
    if taken.time > now + _CLOCKS_DIFFER_S:
        raise InputError(f"--taken-at {told} has not come yet: it is {taken.clock(now)} in {zone}")
    return taken


async def _heed_news(daemon: Client, review: Review, taken: Taken) -> Taken:
    """The news is asked for after the inventory, so it covers all that the inventory shows."""
    loads, news, done = review.loads_to_ask_about(), list[Happening](), 0
    while done < len(loads):
        batch = loads[done : done + MAX_LOADS]
        while len(encode(batch)) > _PART_BYTES:
            del batch[len(batch) // 2 :]
        answer = await daemon.order("load_news", loads=batch)
        news += map(Happening.of, answer["items"])
        done += answer["done"]
    taken = review.latest_possible(taken, news)
    if loads:
        news += map(Happening.of, await daemon.listing("stock_news", "before", since=iso(taken.time)))
    review.heed(taken, news)
    return taken


async def _apply(daemon: Client, found: list[Difference], file: Path) -> Json:
    if unplaced := [each.load for each in found if each.kind == "no slot"]:
        raise InputError(f"{file}: load {unplaced[0]} is not in the rack by the record, and has no slot")
    parts, upload, result = list(_parts(found)), secrets.token_hex(8), Json()
    for number, part in enumerate(parts, 1):
        result = await daemon.order("reconcile", upload=upload, part=number, parts=len(parts), **part)
    return result


def _parts(found: list[Difference]) -> Iterator[Json]:
    """The corrections, in as many messages as they need."""
    part, size = Json(), 0
    for each in found:
        if each.is_left_alone:
            continue
        name, entry = ("counted", each.counted) if each.counted else (each.kind, each.load)
        recorded = each.row["place"] if each.row else None
        more = len(encode([entry, each.load, recorded]))
        if size + more > _PART_BYTES:
            yield part
            part, size = Json(), 0
        size += more
        part.setdefault(name, []).append(entry)
        if recorded:
            part.setdefault("recorded", {})[each.load] = recorded
    if part:
        yield part


def _print(found: Json) -> None:
    rows = found["differences"]
    none = f"The record agrees with the file's {counted(found['loads'], 'load')}."
    print_table(rows, ["load", "difference", "recorded", "counted", "goods", "why"], none)
    kinds = Counter(row["difference"] for row in rows)
    if rows:
        out.print(f"\n{counted(len(rows), 'difference')}: {', '.join(f'{n} {k}' for k, n in kinds.items())}.")
    for line in (*(text for kind, text in _LEFT_ALONE.items() if kinds[kind]), *found["warnings"]):
        out.print(line)
    if unheeded := sum(bool(row["goods"]) for row in rows if row["difference"] in _LEFT_ALONE):
        out.print(
            f"What the file says under GOODS is not recorded for {counted(unheeded, 'load')} left alone. "
            "If a hold, lot or expiry there is right, give it with `asrsd ctl amend`.",
            style="bold",
        )
    if found["objection"]:
        out.print(f"Nothing was changed, and --apply would refuse, since {found['objection']}.")
    elif found["applied"]:
        out.print("The record was corrected.")
    elif kinds.keys() - _LEFT_ALONE.keys() and found["applied"] is None:
        out.print("Nothing was changed. To correct the record, add --apply.")
    elif rows:
        out.print("Nothing was changed.")
