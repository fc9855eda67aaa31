"""A stream together with the stock that it starts from."""

from dataclasses import dataclass
from pathlib import Path

from asrsd._core.model.request import StockItem
from asrsd._files.options import ReadOptions
from asrsd._files.site import Config
from asrsd._files.stock import missing_stock, read_stock
from asrsd._files.stream import Stream, read_stream
from asrsd._files.table import counted, listed


@dataclass(frozen=True)
class Workload:
    stream: Stream
    stock: list[StockItem]  # Oldest first. Inferred loads have no slot.


def read_workload(
    stream_path: Path,
    stock_path: Path | None,
    config: Config,
    options: ReadOptions,
    *,
    infer_stock: bool = False,
) -> Workload:
    options = options.at_site(config.timezone)
    stream = read_stream(stream_path, options, config.layout)
    stock = read_stock(stock_path, options, config.layout, stream.clock) if stock_path else []
    if missing := missing_stock(stream, stock):
        loads = counted(len(missing), "load")
        if infer_stock:
            options.note(f"{stream_path}: inferred {loads} of opening stock")
            return Workload(stream, missing + stock)
        names = dict.fromkeys(
            item.sku if item.sku and item.load.startswith("opening-") else item.load for item in missing
        )
        options.note(
            f"{stream_path} retrieves {loads} that it never stored ({listed(names, most=3)}), and those "
            f"requests will be rejected; give {'all ' if stock_path else ''}the opening stock with --stock, "
            "or add --infer-stock"
        )
    return Workload(stream, stock)
