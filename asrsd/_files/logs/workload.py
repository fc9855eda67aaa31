"""A stream together with the stock that it starts from."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from zoneinfo import ZoneInfo

from asrsd._core.model.request import StockItem
from asrsd._core.model.site import Site
from asrsd._files.logs import opening
from asrsd._files.logs.requests import Stream
from asrsd._files.logs.stock import read_stock
from asrsd._files.logs.stream import read_stream
from asrsd._files.site.config import Config
from asrsd._files.tables.options import ReadOptions, StockAt
from asrsd._files.tables.proposal import OptionsNeeded, proposing
from asrsd._files.tables.table import counted, listed


@dataclass(frozen=True)
class Workload:
    stream: Stream
    stock: list[StockItem]  # Oldest first. A load has no slot if the files do not show it.
    notes: tuple[str, ...] = ()  # All that was assumed or left out.


def at_site(options: ReadOptions, config: Config, *, live: bool = True) -> ReadOptions:
    """The options as given, and for the rest those of the site file.

    A row that a live site skips is a load that it loses, so that takes the flag each time.
    """
    saved = config.files.options().over(ReadOptions(timezone=ZoneInfo(config.timezone)))
    return options.over(replace(saved, skip_bad_rows=False) if live else saved)


def read_workload(
    stream_path: Path,
    stock_path: Path | None,
    config: Config,
    options: ReadOptions,
    *,
    infer_stock: bool = False,
) -> Workload:
    notes: list[str] = []

    def note(text: str) -> None:
        notes.append(text)
        options.note(text)

    def read(tried: ReadOptions) -> Workload:
        return _read(stream_path, stock_path, config.layout, tried, is_guess=tried.note is not note)

    given = replace(at_site(options, config, live=False), note=note, infer_stock=infer_stock)
    return replace(proposing(read, given, [stream_path, stock_path]), notes=tuple(notes))


def _read(path: Path, stock_path: Path | None, site: Site, options: ReadOptions, is_guess: bool) -> Workload:
    stream = read_stream(path, options, site)
    stock = read_stock(stock_path, options, site, stream) if stock_path else []
    is_closing = options.stock_at is StockAt.END and stock_path is not None
    stream, named = opening.named_by_slot(stream, [] if is_closing else stock)
    if named:
        options.note(f"{path}: took the load of {counted(named, 'row')} to be the one that lay in its slot")
    if is_closing:
        stock = _from_closing(stream, stock, lambda text: options.note(f"{stock_path}: {text}"))
    elif again := opening.stored_again(stream, stock):
        options.note(
            f"{path} stores {counted(len(again), 'load')} that {stock_path} already has "
            f"({listed(again, 3)}), and those requests will be rejected; if that is the stock at the log's "
            "end, add --stock-at end"
        )
    if (missing := opening.missing_stock(stream, stock, work_stations(site))) and options.infer_stock:
        options.note(
            f"{path}: inferred {counted(len(missing), 'load')} of opening stock. "
            "Loads that lay still all through the log are unknown, so the rack is emptier than it was"
        )
        stock = missing + stock
    elif missing and is_guess and not stock_path:
        raise OptionsNeeded("there is no opening stock", ReadOptions(infer_stock=True))
    elif missing:
        names = dict.fromkeys(
            item.sku if item.sku and item.load.startswith("opening-") else item.load for item in missing
        )
        options.note(
            f"{path} retrieves {counted(len(missing), 'load')} that it never stored "
            f"({listed(names, most=3)}), and those requests will be rejected; "
            f"give {'all ' if stock_path else ''}the opening stock with --stock, or add --infer-stock"
        )
    if not stream.of_type("store").any():
        options.note(f"{path} has no stores, so storage policies cannot be judged on it")
    stock = opening.in_recorded_slots(stream, stock)
    if unplaced := sum(item.slot is None for item in stock):
        options.note(
            f"{stock_path or path}: gave random slots to {counted(unplaced, 'load')} of opening stock"
        )
    return Workload(stream, stock)


def work_stations(site: Site) -> frozenset[str]:
    return frozenset(stop.name for stop in site.network.stops.values() if stop.role == "work")


def _from_closing(stream: Stream, closing: list[StockItem], note: Callable[[str], None]) -> list[StockItem]:
    stock, odd = opening.before_the_log(stream, closing)
    note(f"worked back from {counted(len(closing), 'load')} at the log's end to {len(stock):,} at its start")
    if odd:
        note(
            f"it differs from the log on whether {counted(len(odd), 'load')} had left by the end "
            f"({listed(odd, 3)}); the log is believed"
        )
    return stock
