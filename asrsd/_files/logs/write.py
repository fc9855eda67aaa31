"""Writes streams and stock files that read back the same, and that a spreadsheet shows but never runs."""

import csv
import gzip
import io
import json
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from datetime import datetime
from pathlib import Path
from typing import IO, Any

from asrsd._core.model.errors import InputError
from asrsd._core.model.request import Request, StockItem
from asrsd._files.tables.cell_text import FALSE, NO_HOLD_WORDS, guard
from asrsd._files.tables.schema import REQUEST_FIELDS, STOCK_FIELDS
from asrsd._files.values.fields import tags_text
from asrsd._messages.fields import iso
from asrsd._messages.requests import TIME_FIELDS, request_fields

STANDARD_OUTPUT = Path("-")


def write_stream(
    path: Path,
    requests: Iterable[tuple[float, Request]],
    *,
    absolute: bool,
    fields: Sequence[str] = REQUEST_FIELDS,
) -> int:
    """Returns the number of requests. `absolute` times are written as ISO 8601, others as seconds."""
    time = _iso if absolute else _plain
    records = ({"time": time(time_s), **request_fields(request, time)} for time_s, request in requests)
    return _write(path, ["time", *fields], records)


def write_stock(path: Path, stock: Sequence[StockItem], *, absolute: bool) -> int:
    """Beyond `load,sku,slot`, only the columns that some load needs."""
    time = _iso if absolute else _plain

    def record(item: StockItem) -> dict[str, Any]:
        given = {name: value for name in STOCK_FIELDS if (value := getattr(item, name)) not in (None, ())}
        return given | {name: time(given[name]) for name in TIME_FIELDS if name in given}

    used = {"load", "sku", "slot"}.union(*map(record, stock))
    return _write(path, [name for name in STOCK_FIELDS if name in used], map(record, stock))


def check_output(flag: str, path: Path, inputs: Iterable[Path | None]) -> None:
    """Refuses, before any long work, a file that cannot be written or that would replace an input."""
    if path == STANDARD_OUTPUT:
        raise InputError(f"{flag} needs a file; standard output is for the results")
    if os.path.isdir(path) or not os.path.isdir(path.parent):
        raise InputError(f"{flag} {path}: name a file in a folder that exists")
    if os.path.exists(path) and any(each and os.path.exists(each) and path.samefile(each) for each in inputs):
        raise InputError(f"{flag} {path} would overwrite an input")
    if not os.access(path if os.path.exists(path) else path.parent, os.W_OK):
        raise InputError(f"{flag} {path}: no permission to write there")


@contextmanager
def create(path: Path) -> Iterator[IO[str]]:
    """A UTF-8 file, gzipped if its name says so. It takes the place of an older one only once it is whole."""
    if path == STANDARD_OUTPUT:
        yield sys.stdout
        return
    target = path if path.exists() and not path.is_file() else path.resolve()
    in_place = target.exists() and not target.is_file()  # A pipe or a device.
    draft = target if in_place else target.with_name(f".{target.name[:100]}.{os.getpid()}.part")
    try:
        with ExitStack() as stack:
            data: Any = stack.enter_context(open(draft, "wb"))
            if path.suffix.lower() == ".gz":
                # Without a name or a time in its header, the same content gives the same bytes.
                data = stack.enter_context(gzip.GzipFile("", "wb", 6, data, mtime=0))
            yield stack.enter_context(io.TextIOWrapper(data, "utf-8", newline=""))
        if not in_place:
            draft.replace(target)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from None
    finally:
        if not in_place and os.path.exists(draft):
            draft.unlink()


def _write(path: Path, header: list[str], records: Iterable[dict[str, Any]]) -> int:
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    if suffix in (".xlsx", ".xls", ".ods"):
        raise InputError(f"cannot write {path}: name a .csv, .tsv or .jsonl file, with .gz to compress it")
    count = 0
    with create(path) as file:
        put = (
            _json_writer(file, header)
            if suffix in (".jsonl", ".ndjson", ".json")
            else _csv_writer(file, header, suffix)
        )
        for record in records:
            if isinstance(hold := record.get("hold"), str) and NO_HOLD_WORDS.fullmatch(hold):
                record["hold"] = f'"{hold}"'
            for name in ("sku", "lot") if record.get("type") == "amend" else ():
                if isinstance(text := record.get(name), str) and FALSE.fullmatch(text):
                    record[name] = f'"{text}"'
            put(record)
            count += 1
    return count


def _json_writer(file: IO[str], header: list[str]) -> Callable[[dict[str, Any]], object]:
    encode = json.JSONEncoder(ensure_ascii=False).encode
    return lambda record: file.write(encode({name: record[name] for name in header if name in record}) + "\n")


def _csv_writer(file: IO[str], header: list[str], suffix: str) -> Callable[[dict[str, Any]], object]:
    separator = "\t" if suffix == ".tsv" else ","
    plain = csv.writer(file, delimiter=separator, lineterminator="\n")
    quoting = csv.writer(file, delimiter=separator, lineterminator="\n", quoting=csv.QUOTE_ALL)
    plain.writerow(header)

    def put(record: dict[str, Any]) -> object:
        row = [_cell(name, record[name]) if name in record else "" for name in header]
        # Many spreadsheets split at semicolons too, which would start a new, unguarded cell.
        return (quoting if ";" in "".join(row) else plain).writerow(row)

    return put


def _cell(name: str, value: Any) -> str:
    if name == "meta":
        return guard(json.dumps(value, ensure_ascii=False))
    if name == "tags" and value is not False:
        return guard(tags_text(value))
    return guard(value) if isinstance(value, str) else "false" if value is False else repr(value)


def _plain(seconds: float) -> float:
    return int(seconds) if seconds == int(seconds) else seconds


def _iso(seconds: float) -> str:
    """To the microsecond, where `iso` would cut to the millisecond."""
    whole, micros = divmod(round(seconds * 1e6), 1_000_000)
    moment = datetime.fromisoformat(iso(whole)).replace(microsecond=micros)
    return moment.isoformat().replace("+00:00", "Z")
