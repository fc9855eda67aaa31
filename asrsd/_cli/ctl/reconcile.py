"""`asrsd ctl reconcile`: a count or a stock list beside the record."""

import secrets
from collections import Counter
from collections.abc import Iterator
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from asrsd._cli.common import ConfigOption, JsonOption, out
from asrsd._cli.ctl.views import TimeoutOption, print_table, show, talk
from asrsd._cli.file_options import reads_files
from asrsd._cli.live_stock import read_counted_stock
from asrsd._core.model.errors import InputError
from asrsd._files.logs.stock_count import Difference, differences
from asrsd._files.site.config import read_config
from asrsd._files.tables.options import ReadOptions
from asrsd._files.tables.table import counted
from asrsd._messages.fields import MAX_MESSAGE_BYTES, encode
from asrsd._mqtt.client import Client, Json

_PART_BYTES = MAX_MESSAGE_BYTES - 2048


class Absent(StrEnum):
    MISSING = "missing"
    GONE = "gone"
    KEEP = "keep"


@reads_files
def reconcile(
    file: Annotated[Path, typer.Argument(help="A stock file: a count, or the WMS's list.")],
    config: ConfigOption,
    apply: Annotated[bool, typer.Option("--apply", help="Correct the record, as one order.")] = False,
    absent: Annotated[
        Absent, typer.Option(help="What becomes of a stored load that the file lacks.")
    ] = Absent.MISSING,
    slots: Annotated[
        list[str] | None, typer.Option(help="The part of the rack that was counted, such as 'A1-*'.")
    ] = None,
    json: JsonOption = False,
    timeout: TimeoutOption = 60,
    *,
    files: ReadOptions,
) -> None:
    """Compare a stock file with the record, and print the differences."""
    site = read_config(config)
    items = read_counted_stock(file, site, files)

    async def compare(daemon: Client) -> Json:
        record = await daemon.listing("inventory") + await daemon.listing("inventory", missing=True)
        found = differences(items, record, site.layout, slots, absent.value)
        applied = await _apply(daemon, found, file) if apply else None
        rows = [each.fields() for each in found]
        return {"loads": len(items), "differences": rows, "applied": applied}

    show(talk(config, timeout, compare), json, _print)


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
        if each.kind == "on the move":
            continue
        name, entry = ("counted", each.counted) if each.counted else (each.kind, each.load)
        more = len(encode([entry, each.load, each.recorded]))
        if size + more > _PART_BYTES:
            yield part
            part, size = Json(), 0
        size += more
        part.setdefault(name, []).append(entry)
        if each.recorded:
            part.setdefault("recorded", {})[each.load] = each.recorded
    if part:
        yield part


def _print(found: Json) -> None:
    rows = found["differences"]
    none = f"The record agrees with the file's {counted(found['loads'], 'load')}."
    print_table(rows, ["load", "difference", "recorded", "counted", "goods"], none)
    kinds = Counter(row["difference"] for row in rows)
    if rows:
        out.print(f"\n{counted(len(rows), 'difference')}: {', '.join(f'{n} {k}' for k, n in kinds.items())}.")
    if kinds["on the move"]:
        out.print("A load on the move is left as it is. Compare again when it is at rest.")
    if found["applied"]:
        out.print("The record was corrected.")
    elif len(rows) > kinds["on the move"] and found["applied"] is None:
        out.print("Nothing was changed. To correct the record, add --apply.")
