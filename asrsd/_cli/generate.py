"""`asrsd generate`: a seeded stream, and the stock that it starts from."""

import math
import re
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from asrsd._cli.common import JsonOption, err, print_json
from asrsd._cli.file_options import check_outputs
from asrsd._core.model.errors import InputError
from asrsd._core.model.site import Site
from asrsd._files.logs.write import STANDARD_OUTPUT, write_stock, write_stream
from asrsd._files.site.config import read_config
from asrsd._files.tables.option_text import parse_shifts
from asrsd._files.tables.options import Shifts
from asrsd_sim._demand import HEADROOM, DemandProfile, demand_for, generate_demand, plain_slots, scatter

MAX_REQUESTS = 5_000_000


def generate(
    output: Annotated[
        Path, typer.Option("--output", "-o", help="A .csv, .tsv or .jsonl file, with .gz to compress it.")
    ] = STANDARD_OUTPUT,
    config: Annotated[
        Path | None,
        typer.Option("--config", "-c", envvar="ASRSD_CONFIG", help="A site to size the stream for."),
    ] = None,
    stock: Annotated[
        Path | None,
        typer.Option(help="Write opening stock here. Without it, the stream first fills the rack."),
    ] = None,
    seed: Annotated[int, typer.Option(help="The same seed and options give the same files.")] = 0,
    days: Annotated[float, typer.Option(max=3660, help="The length of the stream.")] = DemandProfile.days,
    per_hour: Annotated[
        float | None,
        typer.Option(
            help="Requests in a working hour.", show_default="half of what the cranes can do, or 60"
        ),
    ] = None,
    loads: Annotated[
        int | None,
        typer.Option(
            min=1, max=1_000_000, help="The average stock.", show_default="60% of the slots, or 500"
        ),
    ] = None,
    products: Annotated[
        int | None,
        typer.Option(min=1, max=100_000, help="How many products.", show_default="one for 20 loads"),
    ] = None,
    abc: Annotated[str, typer.Option(help="80/20: 80% of demand is for 20% of the products.")] = "80/20",
    lot: Annotated[
        int | None,
        typer.Option(min=1, help="Loads in an average replenishment lot.", show_default="from the stock"),
    ] = None,
    truck: Annotated[
        int, typer.Option(min=1, max=1000, help="Loads that an average truck asks for at once.")
    ] = 8,
    shifts: Annotated[str, typer.Option(help="Working hours, such as 6-14,14:30-22 or 22-6.")] = "6-22",
    due: Annotated[
        bool, typer.Option("--due", help="Give each load its true departure time: a policy's best case.")
    ] = False,
    by_load: Annotated[bool, typer.Option("--by-load", help="Retrieve by load, not by product.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Write a seeded stream with ABC demand, replenishment lots, shifts and truck bursts.

    It is sized for the site, and has at most 5 million requests.
    """
    if as_json and STANDARD_OUTPUT in (output, stock):
        raise InputError("with --json, name a file for the stream with --output")
    if stock == output:
        raise InputError("--output and --stock name the same file")
    outputs = {"--output": output, "--stock": stock}
    check_outputs({flag: path for flag, path in outputs.items() if path != STANDARD_OUTPUT}, [config])
    site = read_config(config).layout if config else None
    base = demand_for(site) if site else DemandProfile()
    demand = replace(
        base,
        days=days,
        per_hour=base.per_hour if per_hour is None else per_hour,
        stock=loads or base.stock,
        products=products or max(1, (loads or base.stock) // 20),
        abc=_abc(abc),
        lot=lot,
        truck=truck,
        shifts=_shifts(shifts),
        opening_stock=stock is not None,
        due=due,
        by_load=by_load,
    )
    _check(demand, site)
    made = generate_demand(demand, seed)
    if not made.requests:
        raise InputError(
            f"no request falls within --days {days:g} of the first midnight; see --shifts and --per-hour"
        )
    fields = ["type", "load", "sku"]
    fields += ["station"] if demand.input_stations or demand.output_stations else []
    write_stream(output, made.requests, absolute=False, fields=[*fields, "due"] if due else fields)
    if stock:
        write_stock(stock, scatter(made.stock, site, seed) if site else made.stock, absolute=False)
    if as_json:
        print_json({"requests": len(made.requests), "stock": len(made.stock)})
    elif output != STANDARD_OUTPUT:
        also = f", and {len(made.stock):,} loads to {stock}" if stock else ""
        err.print(f"Wrote {len(made.requests):,} requests to {output}{also}.")


def _check(demand: DemandProfile, site: Site | None) -> None:
    if not (demand.days > 0 and 0.001 <= demand.per_hour < math.inf):
        raise InputError("--days must be above 0, and --per-hour at least 0.001")
    hours = demand.days * sum(end - start for start, end in demand.shifts)
    if (expected := hours * demand.per_hour) > MAX_REQUESTS:
        raise InputError(f"that is about {expected:,.0f} requests; the limit is {MAX_REQUESTS:,}")
    if site and demand.stock * HEADROOM > (room := len(plain_slots(site))):
        raise InputError(
            f"--loads {demand.stock} is too many: stock swings up to {HEADROOM:g} times its average, "
            f"so {room:,} slots allow at most {int(room / HEADROOM)}"
        )
    if (needed := demand.products * ((demand.lot or 1) + 1) / 2) > demand.stock:
        raise InputError(
            f"{demand.products} products in lots of {demand.lot or 1} keep {needed:.0f} loads in stock, "
            f"above the average of {demand.stock}; raise --loads, or lower --products or --lot"
        )


def _abc(text: str) -> tuple[float, float]:
    match = re.fullmatch(r"\s*(\d\d?)\s*[/:]\s*(\d\d?)\s*", text)
    if not match or not 0 < int(match[2]) <= int(match[1]):
        raise InputError(f"--abc {text}: expected two percentages, the share of demand first, such as 80/20")
    return int(match[1]) / 100, int(match[2]) / 100


def _shifts(text: str) -> Shifts:
    try:
        return parse_shifts(text)
    except ValueError as error:
        raise InputError(f"--shifts {text}: {error}") from None
