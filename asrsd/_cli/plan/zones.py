"""`asrsd plan zones`: storage zones designed from a stream."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer
from rich.table import Table

from asrsd._cli.common import ConfigOption, JsonOption, out, print_json
from asrsd._cli.file_options import InferStockOption, StockOption, StreamArgument, check_outputs, reads_files
from asrsd._core.model.errors import InputError
from asrsd._core.model.site import Site
from asrsd._files.logs.workload import read_workload
from asrsd._files.logs.write import create
from asrsd._files.site.config import read_config
from asrsd._files.tables.options import ReadOptions
from asrsd._replay.zones.demand import GroupDemand, share_out, tally
from asrsd._replay.zones.drawing import draw_zones
from asrsd_policies._solvers.rack_travel import expected_s, random_traffic
from asrsd_policies._solvers.zone_design import DEFAULT_ZONES, MOST_ZONES, design_zones
from asrsd_policies._solvers.zone_growth import grow_zones
from asrsd_policies._solvers.zoning import Zoning, ranked_traffic
from asrsd_policies._storage.class_zones import zone_map
from asrsd_policies._storage.turnover_history import NO_SKU
from asrsd_policies._storage.zone_layout import (
    LayoutError,
    Zone,
    ZoneMap,
    areas_of,
    layout_text,
    map_zones,
    read_layout,
    zone_name,
)


class ZoneMethod(StrEnum):
    RENTS = "rents"
    ASHAYERI = "ashayeri"
    ADAPTED = "adapted"


@dataclass(frozen=True)
class _Plan:
    """The zones of one group of like aisles."""

    part: GroupDemand
    zones: ZoneMap

    @property
    def zoning(self) -> Zoning:
        return Zoning(np.array([self.zones.zone_of(sku) for sku in self.part.skus]), self.zones.cells)


@reads_files
def zones(
    stream: StreamArgument,
    config: ConfigOption,
    stock: StockOption = None,
    infer_stock: InferStockOption = False,
    method: Annotated[
        ZoneMethod,
        typer.Option(help="asrsd's own design, the algorithm of Ashayeri et al., or that one adapted."),
    ] = ZoneMethod.RENTS,
    classes: Annotated[
        int, typer.Option(min=1, max=MOST_ZONES, help="The most zones to design.")
    ] = DEFAULT_ZONES,
    single_share: Annotated[
        float, typer.Option(help="The share of moves made as single cycles, 0 to 1.")
    ] = 1.0,
    evaluate: Annotated[Path | None, typer.Option(help="Judge this layout file, and design none.")] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Write a layout for class-zones.")
    ] = None,
    svg: Annotated[Path | None, typer.Option(help="Draw the rack face.")] = None,
    as_json: JsonOption = False,
    *,
    files: ReadOptions,
) -> None:
    """Design storage zones from a stream, and show what they save over random storage.

    A stream may have 500,000 products. The JSON gives the `zones`, the `saving` against random storage,
    and travel a move without fork time: `expected_s` for this layout, `random_s` for random storage,
    `one_zone_s` for the nearest slots, `heuristic_s` for `ashayeri`, and `adapted_s`.
    """
    if not 0 <= single_share <= 1:
        raise InputError(f"--single-share must be from 0 to 1, not {single_share:g}")
    if method is not ZoneMethod.RENTS and evaluate:
        raise InputError("--evaluate designs no zones, so it takes no --method")
    if method is not ZoneMethod.RENTS and classes != DEFAULT_ZONES:
        raise InputError(f"--method {method} finds the number of zones itself, so leave out --classes")
    check_outputs({"--output": output, "--svg": svg}, [stream, config, stock, evaluate])
    site = read_config(config)
    workload = read_workload(stream, stock, site, files, infer_stock=infer_stock)
    parts = share_out(tally(workload.stream, workload.stock), site.layout)
    for part in parts:
        if (peak := part.demand.stock.sum(axis=1).max()) > (slots := part.group.face.slots.sum()):
            files.note(
                f"stock reaches {peak:,.0f} loads, but there are {slots:,.0f} slots; zones are scaled to fit"
            )
        if part.skus == [NO_SKU]:
            files.note("no load has a sku, so there is nothing to form classes of")

    if evaluate:
        plans = _given(evaluate, parts, site.layout)
    elif method is ZoneMethod.RENTS:
        plans = [_designed(part, classes, single_share) for part in parts]
    else:
        plans = [_grown(part, single_share, method is ZoneMethod.ADAPTED) for part in parts]
    result = _figures(plans, single_share)
    rows = [list(_describe(plan)) for plan in plans]
    result["zones"] = [row for group in rows for row in group]

    if output:
        layout = [
            Zone(**{key: row[key] for key in Zone.model_fields if key in row}) for row in result["zones"]
        ]
        with create(output) as file:
            file.write(layout_text(layout))
    if svg:
        faces = [(plan.part.group, plan.zones.cells, group) for plan, group in zip(plans, rows, strict=True)]
        with create(svg) as file:
            file.write(draw_zones(f"Zones of {site.site}", _verdict(result), faces))
    if as_json:
        print_json(result)
    else:
        _show(result, rows, output)


def _designed(part: GroupDemand, classes: int, single_share: float) -> _Plan:
    design = design_zones(part.group.face, part.demand, classes, single_share)
    return _Plan(part, zone_map(part.group.face, part.demand, design, part.skus))


def _grown(part: GroupDemand, single_share: float, adapted: bool) -> _Plan:
    """A product that the stream does not have comes last in the ranking."""
    zoning = grow_zones(part.group.face, part.demand, single_share, adapted)
    names = [zone_name(number) for number in range(zoning.count)]
    skus = dict(zip(part.skus, zoning.products.tolist(), strict=True))
    return _Plan(part, ZoneMap(names, zoning.cells, skus, others=zoning.count - 1))


def _given(path: Path, parts: Sequence[GroupDemand], site: Site) -> list[_Plan]:
    """Like aisles that are given unlike zones are judged apart, each with its share of the work."""
    try:
        layout = read_layout(path)
        maps = map_zones(layout, list(site.aisles.values()))
    except LayoutError as error:
        raise InputError(str(error)) from None
    plans = []
    for part in parts:
        if bare := [name for name in part.group.names if name not in maps]:
            raise InputError(f"{path} has no zones for aisle {bare[0]}")
        alike: dict[tuple[bool, ...], list[str]] = {}
        for name in part.group.names:
            alike.setdefault(tuple(name in zone.aisles for zone in layout), []).append(name)
        for names in alike.values():
            share = len(names) / len(part.group.names)
            group = replace(part.group, aisles=[site.aisles[name] for name in names])
            demand = replace(part.demand, flows=share * part.demand.flows, stock=share * part.demand.stock)
            plans.append(_Plan(GroupDemand(group, part.skus, demand), maps[names[0]]))
    return plans


def _figures(plans: Sequence[_Plan], single_share: float) -> dict[str, Any]:
    times_s = []
    for plan in plans:
        face, demand = plan.part.group.face, plan.part.demand
        traffic = {
            "expected_s": plan.zoning.traffic(face, demand),
            "random_s": random_traffic(face, demand),
            "one_zone_s": ranked_traffic(face, demand, np.zeros(len(demand.flows), np.intp)),
            "heuristic_s": grow_zones(face, demand, single_share).traffic(face, demand),
            "adapted_s": grow_zones(face, demand, single_share, adapted=True).traffic(face, demand),
        }
        times_s.append([expected_s(face, each, single_share) for each in traffic.values()])
    means_s = np.average(times_s, axis=0, weights=[plan.part.demand.flows.sum() for plan in plans])
    figures = dict(zip(traffic, means_s.tolist(), strict=True))
    return {**figures, "saving": _saving(figures, "expected_s"), "single_share": single_share}


def _saving(figures: dict[str, Any], key: str) -> float:
    return float(1 - figures[key] / figures["random_s"]) if figures["random_s"] > 0 else 0.0


def _describe(plan: _Plan) -> Iterator[dict[str, Any]]:
    group, demand, zones, products = plan.part.group, plan.part.demand, plan.zones, plan.zoning.products
    moves = np.bincount(products, demand.flows.sum(axis=1), len(zones.names))
    stock = np.bincount(products, demand.stock.mean(axis=0), len(zones.names))
    for number, name in enumerate(zones.names):
        covered = zones.cells == number
        yield {
            "name": name,
            "aisles": group.names,
            "skus": sorted(sku for sku, zone in zones.skus.items() if zone == number and sku != NO_SKU),
            "others": number == zones.zone_of(None),
            "areas": [area.model_dump() for area in areas_of(covered.reshape(group.aisles[0].columns, -1))],
            "slots": int(group.face.slots[covered].sum()),
            "mean_stock": float(stock[number]),
            "move_share": float(moves[number] / moves.sum()),
        }


def _verdict(result: dict[str, Any]) -> str:
    saving = result["saving"]
    change = f"{abs(saving):.1%} {'less' if saving >= 0 else 'more'}"
    return (
        f"{result['expected_s']:.1f} s of travel a move, {change} "
        f"than the {result['random_s']:.1f} s of random storage"
    )


def _show(result: dict[str, Any], groups: Sequence[Sequence[dict[str, Any]]], output: Path | None) -> None:
    for rows in groups:
        out.print(f"Zones of {', '.join(rows[0]['aisles'])}")
        table = _table("zone", "products", "slots", "mean stock", "moves")
        for row in rows:
            figures = (f"{row['slots']:,}", f"{row['mean_stock']:,.0f}", f"{row['move_share']:.1%}")
            table.add_row(row["name"], f"{len(row['skus']):,}", *figures)
        out.print(table, "")
        for row in rows:
            if row["mean_stock"] > 1.1 * row["slots"]:
                out.print(f"Zone {row['name']} is too small for its stock: expect more travel.")

    table = _table("storage", "travel a move", "saving")
    for label, key in (
        ("random", "random_s"),
        ("one zone, nearest slots", "one_zone_s"),
        ("zones grown as in Ashayeri et al.", "heuristic_s"),
        ("zones grown by the adapted algorithm", "adapted_s"),
        ("these zones", "expected_s"),
    ):
        table.add_row(label, f"{result[key]:.1f} s", f"{_saving(result, key):.1%}")
    out.print(table)
    out.print(f"\nWithout fork time, and with {result['single_share']:.0%} of moves as single cycles.")
    if output:
        out.print(f"Wrote {output}. Name it as layout under [policy.options.class-zones] in the site file.")


def _table(first: str, *others: str) -> Table:
    table = Table(first, box=None, pad_edge=False)
    for heading in others:
        table.add_column(heading, justify="right")
    return table
