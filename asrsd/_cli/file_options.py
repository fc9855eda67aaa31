"""The flags of every command that reads a stream or a stock file, and the check of what it writes."""

import functools
import shlex
import sys
from collections.abc import Callable, Collection
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from asrsd._cli.common import err, with_flags
from asrsd._cli.unused_options import READING_FILES
from asrsd._core.model.errors import InputError
from asrsd._files.logs.write import check_output
from asrsd._files.tables.option_text import COLUMN_FIELDS, MOVEMENTS, FilesTable, as_flags, flag_of
from asrsd._files.tables.options import DecimalMark, ReadOptions, RepeatedHour, StockAt
from asrsd._files.tables.proposal import OptionsNeeded
from asrsd._files.values.units import SIZES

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

    @functools.wraps(command)
    def proposing(**given: Any) -> None:
        try:
            command(**given)
        except OptionsNeeded as needed:
            line = shlex.join(["asrsd", *sys.argv[1:], *as_flags(needed.guess)])
            advice = f"From what the file holds, this may be right:\n  {line}"
            raise InputError(needed.advising(advice)) from None

    return with_flags(proposing, "files", _read_options)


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
            "The file's words for a type, with wildcards: store=IN,1??. ignore=311 leaves rows out.",
            "TYPE=WORDS",
        ),
    ] = None,
    timezone: Annotated[
        str | None, _flag("--timezone", "The zone of times without an offset, if not the site's.", "ZONE")
    ] = None,
    time_format: Annotated[
        str | None,
        _flag(
            "--time-format",
            "day-first, month-first, year-first, excel, seconds, or a strptime pattern.",
            "FORMAT",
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
    no_header: Annotated[bool, _flag("--no-header", "The columns have no names: call them 1, 2, 3.")] = False,
    outside: Annotated[
        list[str] | None, _flag("--outside", "The bins that are not in the rack, with wildcards.", "BIN,BIN")
    ] = None,
    unit: Annotated[
        list[str] | None,
        _flag("--unit", "Where the file names none: weight=lb, height=cm, time=min.", "OF=UNIT"),
    ] = None,
    units_per_pallet: Annotated[
        float | None, _flag("--units-per-pallet", "Turn each line's quantity into pallets.", "N")
    ] = None,
    shifts: Annotated[
        str | None, _flag("--shifts", "Spread rows that have only a date over these hours: 6-22.", "HOURS")
    ] = None,
    stock_at: Annotated[
        StockAt | None, _flag("--stock-at", "The stock file is from the log's start or its end.", "WHEN")
    ] = None,
    skip_bad_rows: Annotated[
        bool, _flag("--skip-bad-rows", "List bad rows, and carry on without them.")
    ] = False,
) -> ReadOptions:
    if units_per_pallet is not None and not 0 < units_per_pallet < 1e15:
        raise InputError(f"--units-per-pallet {units_per_pallet:g}: expected a number above 0")
    words = _pairs("--movement", movement or [], MOVEMENTS)
    table = FilesTable.model_construct(
        no_header=no_header,
        columns=dict(_pairs("--column", column or [], COLUMN_FIELDS)),
        movements={kind: _split(several) for kind, several in words.items()},
        outside=_split(outside or []),
        units={of: names[-1] for of, names in _pairs("--unit", unit or [], SIZES).items()},
        units_per_pallet=units_per_pallet,
        timezone=timezone,
        time_format=time_format,
        repeated_hour=repeated_hour,
        shifts=shifts,
        decimal=decimal,
        encoding=encoding,
        sheets=sheet or [],
        stock_at=stock_at,
        skip_bad_rows=skip_bad_rows,
    )
    try:
        return replace(table.options(), note=lambda text: err.print(f"note: {text}"))
    except ValueError as error:
        key, _, problem = str(error).partition(": ")
        value = getattr(table, key)
        raise InputError(
            f"{flag_of(key)}{f' {value}' if isinstance(value, str) else ''}: {problem}"
        ) from None


def _split(lists: list[str]) -> list[str]:
    return [word.strip() for several in lists for word in several.split(",")]


def _pairs(flag: str, values: list[str], known: Collection[str]) -> dict[str, list[str]]:
    """Our name -> theirs. A pair that is written the wrong way round is taken too."""
    pairs: dict[str, list[str]] = {}
    for value in values:
        left, _, right = (part.strip() for part in value.partition("="))
        if left.lower() not in known:
            left, right = right, left
        if left.lower() not in known or not right:
            raise InputError(f"{flag} {value}: expected OURS=THEIRS, where OURS is one of {', '.join(known)}")
        pairs.setdefault(left.lower(), []).append(right)
    return pairs
