"""JSON Lines and JSON documents, whose records are objects or plain arrays."""

import io
import json
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import Any

from asrsd._core.model.errors import InputError
from asrsd._files.tables.cell_text import PADDING, is_filler, tidy
from asrsd._files.tables.grid import Row, TableBuilder, name_columns, read_grid
from asrsd._files.tables.options import ReadOptions
from asrsd._files.tables.table import CHUNK_ROWS, Layout, Table
from asrsd._files.tables.text import MAX_WHOLE_BYTES

_Record = tuple[int, Any]


def is_json(first_line: str) -> bool:
    return bool(re.match(r'\{|\[\s*([]{["]|$|[-\d.]+\s*,)', first_line))


def read_json(source: str, first: str, lines: Iterable[str], layout: Layout, options: ReadOptions) -> Table:
    one_a_line = bool(re.match(r'\{.*\}|\[\s*["\d-].*\]', first)) and not first.rstrip().endswith(("[", "{"))
    builder = TableBuilder(source, "line" if one_a_line else "record", options)
    records = _json_lines(builder, lines) if one_a_line else _json_document(source, lines)
    head = list(islice(records, 2))
    if len(head) == 1 and (inner := _wrapped_records(head[0][1], layout)):
        builder.unit, head = "record", list(enumerate(inner, 1))
    if head and isinstance(head[0][1], list):
        builder.unit = "record"
        return read_grid(builder, _arrays(builder, chain(head, records)), layout)
    return _read_objects(builder, _of_kind(builder, chain(head, records), dict), layout)


def _wrapped_records(record: Any, layout: Layout) -> list[Any] | None:
    """An API's answer has its rows under a key, as in {"value": [...]} or {"d": {"results": [...]}}."""
    if not isinstance(record, dict) or not layout.missing(list(record)):
        return None
    deeper = (inner for value in record.values() if isinstance(value, dict) for inner in value.values())
    lists = [
        value
        for value in chain(record.values(), deeper)
        if value and isinstance(value, list) and isinstance(value[0], dict | list)
    ]
    return lists[0] if len(lists) == 1 else None


def _of_kind(builder: TableBuilder, records: Iterable[_Record], kind: type) -> Iterator[_Record]:
    expected = "a JSON object, in braces" if kind is dict else "a JSON array, like the first"
    for line, record in records:
        if isinstance(record, kind):
            yield line, record
        else:
            builder.bad_row(
                line, f"{builder.source}, {builder.unit} {line}: expected {expected}", str(record)
            )


def _arrays(builder: TableBuilder, records: Iterable[_Record]) -> Iterator[Row]:
    for number, record in _of_kind(builder, records, list):
        yield number, [_json_cell(value, None) for value in record]


def _read_objects(builder: TableBuilder, records: Iterator[_Record], layout: Layout) -> Table:
    keys: dict[str, str | None] = {}  # Every key so far -> its field.
    while chunk := list(islice(records, CHUNK_ROWS)):
        numbers, objects = zip(*chunk, strict=True)
        present = dict.fromkeys(chain.from_iterable(objects))
        if not keys:
            builder.sample = {
                key: [_json_cell(record.get(key), None) for record in objects] for key in islice(present, 256)
            }
        keys |= {key: layout.field_of(key) for key in present if key not in keys}
        columns = {
            key: [_json_cell(record.get(key), keys[key]) for record in objects]
            for key in present
            if keys[key]
        }
        builder.add(numbers, {key: tidy(column, guarded=False) for key, column in columns.items()})
    if not keys:
        raise InputError(f"{builder.source} is empty")
    header = list(keys)
    places = name_columns(builder.source, header, builder.sample, layout, builder.options)
    names = {name: header[place] for name, place in places.items()}
    table = builder.finish({key: key for key in names.values()})
    table.columns, table.names = {name: table.columns[key] for name, key in names.items()}, names
    return table


def _json_cell(value: object, field: str | None) -> str:
    if isinstance(value, str) and field != "meta":
        # JSON can spell half of a surrogate pair, which is no character.
        return value if value.isascii() else value.encode(errors="backslashreplace").decode()
    if value is None:
        return ""
    return repr(value) if type(value) in (int, float) else json.dumps(value)


def _json_lines(builder: TableBuilder, lines: Iterable[str]) -> Iterator[_Record]:
    for number, line in enumerate(lines, 1):
        if line.startswith("{") or not is_filler(line):
            try:
                yield number, json.loads(line.strip(PADDING).removesuffix(","))
            except (ValueError, RecursionError) as error:
                builder.bad_row(number, str(_not_json(builder.source, number, error)), line)


def _json_document(source: str, lines: Iterable[str]) -> Iterator[_Record]:
    """The items of one array, or objects that are each spread over several lines."""
    buffer = io.StringIO()
    for line in lines:
        buffer.write("\n" if is_filler(line) else line)
        if buffer.tell() > MAX_WHOLE_BYTES:
            raise InputError(f"{source}: over {MAX_WHOLE_BYTES >> 20} MiB, JSON must have one object a line")
    text, decoder, gap = buffer.getvalue(), json.JSONDecoder(), re.compile(r"[\s,]*")
    buffer.close()
    in_array = text.lstrip().startswith("[")
    at, end = (text.index("[") + 1, text.rfind("]")) if in_array else (0, len(text))
    if in_array and (end < 0 or text[end + 1 :].strip()):
        raise InputError(f"{source}: the JSON array does not end with ]; is the file cut short?")
    number = 0
    while (space := gap.match(text, at)) and space.end() < end:
        try:
            record, at = decoder.raw_decode(text, space.end())
        except (ValueError, RecursionError) as error:
            raise _not_json(source, getattr(error, "lineno", text.count("\n", 0, at) + 1), error) from None
        number += 1
        yield number, record


def _not_json(source: str, line: int, error: Exception) -> InputError:
    if isinstance(error, json.JSONDecodeError):
        return InputError(f"{source}, line {line}, column {error.colno}: not valid JSON: {error.msg}")
    return InputError(
        f"{source}, line {line}: the JSON is nested too deeply, or has a number that is too long"
    )
