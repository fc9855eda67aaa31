"""The flags of every command that reads a stream or a stock file, and the check of what it writes."""

import codecs
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Annotated, Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import typer

from asrsd._cli.common import err, with_flags
from asrsd._cli.unused_options import READING_FILES
from asrsd._core.model.errors import InputError
from asrsd._files.fields import STOCK_FIELDS, STREAM_FIELDS
from asrsd._files.options import IGNORE, DecimalMark, ReadOptions, RepeatedHour, TimeFormat
from asrsd._files.stream import TYPES
from asrsd._files.write import check_output

StreamArgument = Annotated[
    Path, typer.Argument(metavar="STREAM", help="The requests: CSV, TSV, JSON Lines or xlsx, gzipped or not.")
]
StockOption = Annotated[
    Path | None, typer.Option("--stock", help="The loads that are in the rack at the start.")
]
InferStockOption = Annotated[
    bool, typer.Option("--infer-stock", help="Start with whatever the stream retrieves but never stored.")
]


def reads_files(command: Callable[..., None]) -> Callable[..., None]:
    """Gives a command the flags below, in place of its keyword parameter `files: ReadOptions`."""
    return with_flags(command, "files", _read_options)


def check_outputs(outputs: dict[str, Path | None], inputs: list[Path | None]) -> None:
    """Each output, by its flag, must be a file of its own that can be written."""
    taken = {path.resolve() for path in inputs if path}
    for flag, path in outputs.items():
        if path is None:
            continue
        if path.resolve() in taken:
            raise InputError(f"{flag} {path}: this command uses it for something else; name another file")
        check_output(flag, path, inputs)
        taken.add(path.resolve())


def _flag(name: str, help: str, metavar: str | None = None) -> Any:
    return typer.Option(name, help=help, metavar=metavar, rich_help_panel=READING_FILES, show_default=False)


def _read_options(
    *,
    column: Annotated[
        list[str] | None,
        _flag(
            "--column",
            "What the file calls a column: time=Zeitstempel. ignore=ID leaves one out.",
            "FIELD=NAME",
        ),
    ] = None,
    movement: Annotated[
        list[str] | None,
        _flag(
            "--movement",
            "The file's words for a type: store=IN,101. ignore=311 leaves rows out.",
            "TYPE=WORDS",
        ),
    ] = None,
    timezone: Annotated[
        str | None, _flag("--timezone", "The zone of times without an offset, if not the site's.", "ZONE")
    ] = None,
    time_format: Annotated[
        TimeFormat | None,
        _flag(
            "--time-format", "day-first, month-first or year-first dates; excel or seconds numbers.", "FORMAT"
        ),
    ] = None,
    repeated_hour: Annotated[
        RepeatedHour | None,
        _flag("--repeated-hour", "Where the clocks go back: the first or second pass, or row-order.", "PASS"),
    ] = None,
    decimal: Annotated[
        DecimalMark | None, _flag("--decimal", "The decimal mark: point or comma.", "MARK")
    ] = None,
    encoding: Annotated[str | None, _flag("--encoding", "The code page, such as cp1251.", "NAME")] = None,
    sheet: Annotated[
        list[str] | None, _flag("--sheet", "The sheet to read; twice for stream and stock.", "NAME")
    ] = None,
) -> ReadOptions:
    words = _pairs("--movement", movement or [], TYPES)
    return ReadOptions(
        timezone=_zone(timezone) if timezone else None,
        columns=_pairs("--column", column or [], dict.fromkeys([*STREAM_FIELDS, *STOCK_FIELDS])),
        movements={word.strip(): kind for several, kind in words.items() for word in several.split(",")},
        time_format=time_format,
        repeated_hour=repeated_hour,
        decimal=decimal,
        encoding=_encoding(encoding) if encoding else None,
        sheets=tuple(sheet or ()),
        note=lambda text: err.print(f"note: {text}"),
    )


def _pairs(flag: str, values: list[str], ours: Collection[str]) -> dict[str, str]:
    """Their name -> ours. A pair that is written the wrong way round is taken too."""
    known = [*ours, IGNORE]
    pairs: dict[str, str] = {}
    for value in values:
        left, _, right = (part.strip() for part in value.partition("="))
        if left.lower() not in known:
            left, right = right, left
        if left.lower() not in known or not right:
            raise InputError(f"{flag} {value}: expected OURS=THEIRS, where OURS is one of {', '.join(known)}")
        if pairs.setdefault(right, left.lower()) != left.lower():
            raise InputError(f"{flag}: {right!r} cannot be both {pairs[right]} and {left.lower()}")
    return pairs


def _zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(
            f"--timezone {name}: no such time zone; names look like Europe/Berlin or UTC"
        ) from None


def _encoding(name: str) -> str:
    try:
        "".encode(name)
    except (LookupError, UnicodeError):
        raise InputError(
            f"--encoding {name}: no such encoding; names look like cp1252, gbk or utf-8"
        ) from None
    return codecs.lookup(name).name
