"""`asrsd plan cycle-time`: how long a crane's cycles take under each kind of storage."""

import math
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer
from rich.table import Table

from asrsd._cli.common import JsonOption, out, print_json
from asrsd._cli.file_options import InferStockOption, StockOption, reads_files
from asrsd._core.model.errors import InputError
from asrsd._core.model.forks import MAX_FORKS
from asrsd._core.model.site import Ints
from asrsd._files.logs.opening import missing_stock
from asrsd._files.logs.stock import read_stock
from asrsd._files.logs.stream import read_stream
from asrsd._files.logs.workload import read_workload
from asrsd._files.site.config import Config, read_config
from asrsd._files.tables.options import ReadOptions
from asrsd._replay.zones import fem
from asrsd._replay.zones.demand import GroupDemand, share_out, tally
from asrsd_policies._solvers import kim
from asrsd_policies._solvers.rack_travel import (
    ProductDemand,
    balanced_flows,
    between_s,
    expected_s,
    nearest_first,
    random_traffic,
)
from asrsd_policies._solvers.zoning import ranked_traffic, turnover_classes, typical_s, zone_sizes
from asrsd_policies._storage.faces import AisleGroup, group_aisles

MAX_CLASSES = 64
_USUAL_POLICIES = ("random", "2-class", "3-class", "4-class", "full-turnover")
_CURVE_STEPS = 500  # Products that stand for a curve on real slots.
_FEM_CYCLES = (
    "FEM 9.851 test cycles: single {single_s:.1f} s ({single_moves_per_hour:,.0f} moves/h), "
    "dual {dual_s:.1f} s ({dual_moves_per_hour:,.0f} moves/h)."
)
_NO_FEM = "No FEM 9.851 test cycles: loads do not come in and go out at one corner of this rack."
_FEM_CASE = "Of FEM 9.851, only this case is covered: a station at a corner, (L/5, 2H/3) and (2L/3, H/5)."

Result = dict[str, Any]


@reads_files
def cycle_time(
    stream: Annotated[Path | None, typer.Argument(help="Requests, to measure the ABC curve from.")] = None,
    shape: Annotated[
        float | None,
        typer.Option(help="In place of a site: the rack's height over its length, in travel time."),
    ] = None,
    config: Annotated[
        Path | None,
        typer.Option("--config", "-c", help="The site file, for answers in seconds. [env: ASRSD_CONFIG]"),
    ] = None,
    abc: Annotated[
        str | None,
        typer.Option(help="80/30, the default: 80% of the moves go to 30% of the stock.", metavar="M/S"),
    ] = None,
    policy: Annotated[
        str | None,
        typer.Option(help="random, full-turnover or N-class, such as 3-class. By default, several."),
    ] = None,
    stock: StockOption = None,
    infer_stock: InferStockOption = False,
    as_json: JsonOption = False,
    forks: Annotated[
        int | None,
        typer.Option(help="How many loads a crane carries, up to 4. By default, as the site has it."),
    ] = None,
    *,
    files: ReadOptions,
) -> None:
    """Expected single and dual cycle times, for a rack's shape or for a site.

    The JSON has these keys:

    - `single`, `dual`: travel a cycle on the continuous rack, whose area is 1.
    - `single_s`, `dual_s`: a site's cycle with fork time. `single_travel_s` and `dual_travel_s` are without.
    - `single_moves_per_hour`, `dual_moves_per_hour`: for all cranes, never idle.
    - `forks`, `tour`, `tour_s`, `tour_travel_s`, `tour_moves_per_hour`: only with several forks, a trip with
      a store and a retrieval for each, to slots in random order. The forks' spacing is left out.
    - `refill`, `refill_s` and so on: the same, if all stores but the first take a slot that the trip empties.
    - `classes`: the best for single cycles, with `slot_share`, `move_share`, and `boundary` or `boundary_s`.
    - `abc`, `shape`: the curve, at 30% of the stock, and the shape.
    - `racks`: the figures for each group of like `aisles`.
    - `fem`: the test cycles of FEM 9.851, in the same keys. Only a station at a corner is covered: else null.
    """
    policies = {name: _classes(name) for name in ([policy] if policy is not None else _USUAL_POLICIES)}
    if forks is not None and not 1 <= forks <= MAX_FORKS:
        raise InputError(f"--forks must be from 1 to {MAX_FORKS}, not {forks}")
    if stream and abc:
        raise InputError("give --abc or a stream to measure it from, not both")
    if not stream and (stock or infer_stock):
        raise InputError("opening stock goes with a stream; name one")
    point = _point("80/30" if abc is None else abc)

    if shape is None:
        site = _site(config)
        if stream:
            workload = read_workload(stream, stock, site, files, infer_stock=infer_stock)
            parts = share_out(tally(workload.stream, workload.stock), site.layout)
            curves = [_fitted(_shape(part.group), part.demand) for part in parts]
        else:
            groups = group_aisles(site.layout.aisles.values())
            curves = [kim.Curve.through(_shape(group), *point) for group in groups]
            parts = list(map(_full_rack, groups, curves))
        results = {name: _on_site(parts, curves, classes, forks) for name, classes in policies.items()}
    else:
        if config:
            raise InputError("give --shape or --config, not both: a site has its own shape")
        if not 1e-6 <= shape <= 1e6:
            raise InputError(f"--shape must be between 0.000001 and 1000000, such as 0.5, not {shape:g}")
        shape = min(shape, 1 / shape)  # A tall rack is a long one on its side.
        if stream:
            requests = read_stream(stream, files)
            opening = read_stock(stock, files) if stock else []
            opening = missing_stock(requests, opening) + opening if infer_stock else opening
            curve = _fitted(shape, tally(requests, opening).totals)
        else:
            curve = kim.Curve.through(shape, *point)
        test = {"fem": fem.scaled(shape)}
        results = {name: _scaled(curve, classes, forks or 1) | test for name, classes in policies.items()}

    entries = [{"policy": name, **result} for name, result in results.items()]
    if as_json:
        print_json(entries[0] if policy else entries)
    else:
        source = "Fitted ABC curve {abc}" if stream else f"ABC curve {abc or '80/30'}"
        (_show_site if shape is None else _show_scaled)(entries, source)


def _classes(policy: str) -> int | None:
    """How many classes a policy has: 0 for random, and None for full turnover."""
    if policy in ("random", "full-turnover"):
        return 0 if policy == "random" else None
    match = re.fullmatch(r"([0-9]{1,3})-class", policy)
    if not match or not 1 <= int(match[1]) <= MAX_CLASSES:
        raise InputError(
            f"--policy must be random, full-turnover, or 1-class to {MAX_CLASSES}-class, not {policy!r}"
        )
    return int(match[1])


def _point(abc: str) -> tuple[float, float]:
    try:
        moves, space = (float(part) / 100 for part in abc.split("/"))
    except ValueError:
        raise InputError(f"--abc must be two percentages, such as 80/30, not {abc!r}") from None
    if not 1e-4 <= space <= moves < 1:
        raise InputError(
            f"--abc {abc}: the share of moves comes first, and is below 100; "
            "the share of stock is no larger, and at least 0.01"
        )
    return moves, space


def _site(config: Path | None) -> Config:
    # The variable is read here, not by the option, so that it does not clash with --shape.
    if path := config or os.environ.get("ASRSD_CONFIG"):
        return read_config(Path(path))
    raise InputError("give the rack: --shape B for scaled times, or --config SITE.toml for seconds")


def _shape(group: AisleGroup) -> float:
    aisle = group.aisles[0]
    length_s = aisle.columns * aisle.column_width_m / aisle.crane.speed_x_m_s
    height_s = aisle.levels * aisle.level_height_m / aisle.crane.speed_y_m_s
    return min(length_s, height_s) / max(length_s, height_s)


def _fitted(shape: float, demand: ProductDemand) -> kim.Curve:
    return kim.Curve.fitted(shape, demand.flows.sum(axis=1), demand.space)


def _full_rack(group: AisleGroup, curve: kim.Curve) -> GroupDemand:
    """Products that follow the curve, fill every slot, and name no station."""
    face = group.face
    counts = np.zeros((_CURVE_STEPS, len(face.ends)))
    counts[:, -1] = face.slots.sum() * np.diff(curve.moves_in(np.linspace(0, 1, _CURVE_STEPS + 1)))
    stock = np.full((1, _CURVE_STEPS), face.slots.sum() / _CURVE_STEPS)
    return GroupDemand(group, [], ProductDemand(balanced_flows(face, counts), stock))


def _tours(forks: int, dual: float, between: float) -> dict[str, float]:
    """A dual cycle stops at two slots, and each further slot adds the way between two."""
    return {"tour": dual + (2 * forks - 2) * between, "refill": dual + (forks - 1) * between}


def _scaled(curve: kim.Curve, classes: int | None, forks: int) -> Result:
    """As in Kim's tables: racks have equal area, and the one that is square in time is 1 long."""
    scale = math.sqrt(curve.shape)
    boundaries = kim.best_boundaries(curve, classes or 1)
    times = kim.full_turnover(curve) if classes is None else kim.class_based(curve, boundaries)
    edges = np.r_[0, boundaries]
    shares = zip(
        boundaries, np.diff(curve.space_within(edges)), np.diff(curve.moves_within(edges)), strict=True
    )
    tours = _tours(forks, times.dual / scale, (times.dual - times.single) / scale)
    return ({"forks": forks} | tours if forks > 1 else {}) | {
        "shape": curve.shape,
        "abc": f"{100 * curve.moves_in(0.3):.3g}/30",
        "single": times.single / scale,
        "dual": times.dual / scale,
        "classes": [
            {"boundary": end, "slot_share": space, "move_share": moves}
            for end, space, moves in shares
            if classes
        ],
    }


def _on_site(
    parts: Sequence[GroupDemand], curves: Sequence[kim.Curve], classes: int | None, forks: int | None
) -> Result:
    counts = [forks or part.group.aisles[0].crane.forks for part in parts]
    racks = [
        {"aisles": part.group.names, **_scaled(curve, classes, count), **_in_seconds(part, classes, count)}
        | {"fem": fem.in_seconds(part.group.aisles)}
        for part, curve, count in zip(parts, curves, counts, strict=True)
    ]
    trips = ["single", "dual", *["tour", "refill"] * (min(counts) > 1)]
    moves = [part.demand.flows.sum() for part in parts]
    means = [f"{trip}{unit}" for unit in ("", "_s", "_travel_s") for trip in trips]
    return {
        "abc": racks[int(np.argmax(moves))]["abc"],
        **{key: float(np.average([rack[key] for rack in racks], weights=moves)) for key in means},
        **{key: sum(rack[key] for rack in racks) for key in (f"{trip}_moves_per_hour" for trip in trips)},
        **({"forks": counts[0]} if min(counts) == max(counts) > 1 else {}),
        "fem": racks[0]["fem"] if len(racks) == 1 else None,
        "racks": racks,
    }


def _in_seconds(part: GroupDemand, classes: int | None, forks: int) -> Result:
    face, demand, aisles = part.group.face, part.demand, part.group.aisles
    zones = turnover_classes(face, demand, classes) if classes else None
    traffic = random_traffic(face, demand) if classes == 0 else ranked_traffic(face, demand, zones)
    single_travel_s, dual_travel_s = expected_s(face, traffic, 1), 2 * expected_s(face, traffic, 0)
    # Half of all picks and drops are at a station, and half at a slot.
    fork_s = aisles[0].crane.fork_s + float((aisles[0].slot_fork_s - aisles[0].crane.fork_s).mean()) / 2
    single_s, dual_s = single_travel_s + 2 * fork_s, dual_travel_s + 4 * fork_s
    if not min(single_s, dual_s) > 1e-6:
        raise InputError(
            f"a cycle in {aisles[0].name} takes no time: its slots are at its station, and fork_s is 0"
        )
    cranes, tours = len({aisle.crane.name or aisle.name for aisle in aisles}), {}
    # Forks that a station serves at once share one fork time there.
    ends = aisles[0].inputs, aisles[0].outputs
    shared = sum(max(min(len(station.forks) for station in end), 1) - 1 for end in ends) * (forks > 1)
    forking_s = 4 * forks * fork_s - min(shared, 2 * forks - 2) * aisles[0].crane.fork_s
    for trip, travel_s in _tours(forks, dual_travel_s, between_s(face, traffic)).items() if forks > 1 else ():
        tours[f"{trip}_s"], tours[f"{trip}_travel_s"] = travel_s + forking_s, travel_s
        tours[f"{trip}_moves_per_hour"] = cranes * 2 * forks * 3600 / (travel_s + forking_s)
    return tours | {
        "single_s": single_s,
        "dual_s": dual_s,
        "single_travel_s": single_travel_s,
        "dual_travel_s": dual_travel_s,
        "single_moves_per_hour": cranes * 3600 / single_s,
        "dual_moves_per_hour": cranes * 2 * 3600 / dual_s,
        "classes": [] if zones is None else _real_classes(part, zones),
    }


def _real_classes(part: GroupDemand, zones: Ints) -> list[Result]:
    face, demand = part.group.face, part.demand
    cells, sizes = nearest_first(face, typical_s(face, demand)), zone_sizes(face, demand, zones)
    last = np.searchsorted(face.slots[cells].cumsum(), sizes.cumsum() - 1e-6)
    reach_s = np.maximum.accumulate(face.station_s.min(axis=0)[cells])[last]
    moves = np.bincount(zones, demand.flows.sum(axis=1))
    shares = zip(reach_s, sizes / face.slots.sum(), moves / moves.sum(), strict=True)
    return [{"boundary_s": end, "slot_share": space, "move_share": share} for end, space, share in shares]


def _show_scaled(entries: Sequence[Result], source: str) -> None:
    out.print(
        f"{source.format(**entries[0])}, shape {entries[0]['shape']:g}. "
        "A square rack of equal area is 1 long."
    )
    table = _table("single", "dual", "class boundaries, as shares of the length")
    for entry in entries:
        boundaries = ", ".join(f"{each['boundary']:.3f}" for each in entry["classes"])
        table.add_row(entry["policy"], f"{entry['single']:.3f}", f"{entry['dual']:.3f}", boundaries)
    out.print(table)
    _show_tours(entries, {"tour": "{:.3f}", "refill": "{:.3f}"}, "tour", "with refills")
    out.print("FEM 9.851 test cycles: single {single:.3f}, dual {dual:.3f}.".format(**entries[0]["fem"]))
    out.print(_FEM_CASE)


def _show_site(entries: Sequence[Result], source: str) -> None:
    for racks in zip(*(entry["racks"] for entry in entries), strict=True):
        out.print(
            f"{', '.join(racks[0]['aisles'])}: {source.format(**racks[0])}, shape {racks[0]['shape']:.2f}."
        )
        table = _table(
            "single\ncycle",
            "dual\ncycle",
            "moves/h\nsingle",
            "moves/h\ndual",
            "classes' shares\nof the slots",
        )
        for entry, rack in zip(entries, racks, strict=True):
            table.add_row(
                entry["policy"],
                *(f"{rack[key]:.1f} s" for key in ("single_s", "dual_s")),
                *(f"{rack[key]:,.0f}" for key in ("single_moves_per_hour", "dual_moves_per_hour")),
                ", ".join(f"{each['slot_share']:.0%}" for each in rack["classes"]),
            )
        out.print(table)
        named = [rack | {"policy": entry["policy"]} for entry, rack in zip(entries, racks, strict=True)]
        keys = dict.fromkeys(("tour_s", "refill_s"), "{:.1f} s")
        keys |= dict.fromkeys(("tour_moves_per_hour", "refill_moves_per_hour"), "{:,.0f}")
        _show_tours(named, keys, "tour", "with\nrefills", "moves/h\ntour", "moves/h\nwith refills")
        out.print(_FEM_CYCLES.format(**racks[0]["fem"]) if racks[0]["fem"] else _NO_FEM)
    out.print("Cycles include fork time. Moves an hour are for all these cranes, never idle.")
    out.print(_FEM_CASE)


def _show_tours(entries: Sequence[Result], forms: dict[str, str], *headings: str) -> None:
    if forks := entries[0].get("forks"):
        out.print(f"With {forks} forks, a tour has {forks} stores and {forks} retrievals.")
        table = _table(*headings)
        for entry in entries:
            table.add_row(entry["policy"], *(form.format(entry[key]) for key, form in forms.items()))
        out.print(table)


def _table(*headings: str) -> Table:
    table = Table("policy", box=None, pad_edge=False)
    for heading in headings:
        table.add_column(heading, justify="left" if heading == headings[-1] else "right")
    return table
