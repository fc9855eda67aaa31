"""A family of streams for judging a storage policy, in two halves.

Constants may be chosen on `TUNING`. `HELD_OUT` is for reporting. The plant's halves are different weeks, and
generated ones differ in seed and shape. The cross-dock has only one week, so its halves share pallets.
"""

import csv
import gzip
import math
import random
from collections import defaultdict, deque
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

from asrsd_sim._demand import DemandProfile, generate_demand

DAY_S = 86_400
AISLES, LEVELS, COLUMNS = 2, 10, 48  # The cross-dock's rack.


@dataclass(frozen=True)
class Visit:
    """One load's time in the rack. It came at minus infinity if it is opening stock."""

    load: str
    sku: str
    came_s: float
    due_s: float | None
    left_s: float = math.inf


@dataclass(frozen=True)
class Member:
    source: str | DemandProfile
    """`crossdock`, `plant`, or demand to generate."""
    routing: str
    days: tuple[float, float] = (0, math.inf)
    """The loads that come in this span are stored."""
    share: float = 1.0
    """Of the loads, drawn at random."""
    warm: bool = False
    """Whether the loads that came earlier stand in the rack, at random. Otherwise it starts empty."""
    fill: float | None = None
    """The rack is made so long that the peak stock fills this share of it."""
    due: bool = True
    site: str = "crossdock"
    seed: int = 0

    def __str__(self) -> str:
        first, last = self.days
        source = self.source
        words = [source if isinstance(source, str) else f"generated {source.stock}/{source.products}"]
        words += [f"days {first:g}-{last:g}".removesuffix("inf")] * (self.days != Member.days)
        words += [f"{self.share:.0%} of loads"] * (self.share < 1)
        words += ["warm" if self.warm else "cold"]
        words += [f"{self.fill:.0%} full"] if self.fill else []
        words += ["no due"] * (not self.due) + [self.site] * (self.site != Member.site)
        return ", ".join([*words, self.routing])


def _demand(days: float, stock: int, products: int, per_hour: float, **more) -> DemandProfile:
    more = {"shifts": ((6.0, 22.0),), **more}
    return DemandProfile(days, per_hour, stock, products, due=True, **more)


_DOCK, _PLANT, _END = "crossdock", "plant", math.inf
_EVEN, _NONSTOP = (0.5, 0.4), ((0.0, 24.0),)

TUNING = [
    Member(_DOCK, "single"),
    Member(_DOCK, "single", (2, _END)),
    Member(_DOCK, "single", (0, 3)),
    Member(_DOCK, "fcfs", (1, 4)),
    Member(_DOCK, "single", (5, _END)),
    Member(_DOCK, "single", share=0.5),
    Member(_DOCK, "fcfs", (1, _END), share=0.25, fill=0.9),
    Member(_DOCK, "single", (2, _END), share=0.6, warm=True, fill=0.5),
    Member(_DOCK, "milp", (0, 4), share=0.7),
    Member(_DOCK, "fcfs", (1, _END), share=0.5, site="flow-through"),
    Member(_DOCK, "single", (0, 4), share=0.6, due=False),
    Member(_PLANT, "fcfs", (1, 23), share=0.08, warm=True, fill=0.85),
    Member(_PLANT, "fcfs", (1, 23), share=0.08, warm=True, fill=0.85, due=False),
    Member(_PLANT, "single", (9, 16), share=0.15, fill=0.6),
    Member(_PLANT, "single", (2, 12), share=0.12, fill=0.95, due=False),
    Member(_PLANT, "milp", (12, 23), share=0.08, warm=True, fill=0.5, due=False),
    Member(_demand(8, 600, 30, 50), "single", warm=True, fill=0.6),
    Member(_demand(8, 600, 30, 50), "fcfs", fill=0.9, due=False),
    Member(_demand(10, 300, 60, 30, abc=_EVEN, truck=2), "single", warm=True, fill=0.4, due=False),
    Member(_demand(3, 900, 20, 80, shifts=_NONSTOP, truck=20), "milp", fill=0.8),
    Member(_DOCK, "single", (3, _END), seed=1),
    Member(_DOCK, "fcfs", (2, 4), seed=1),
    Member(_DOCK, "single", (0, 4), share=0.6, site="flow-through", seed=1),
]

HELD_OUT = [
    replace(member, seed=1)
    for member in [
        Member(_DOCK, "fcfs"),
        Member(_DOCK, "single", (0, 2)),
        Member(_DOCK, "single", (1, 6)),
        Member(_DOCK, "single", share=0.3),
        Member(_DOCK, "single", (1, _END), share=0.7, fill=0.95),
        Member(_DOCK, "fcfs", (1, 4), share=0.8, warm=True, fill=0.7),
        Member(_DOCK, "milp", (2, _END), share=0.7),
        Member(_DOCK, "fcfs", (1, _END), share=0.5, due=False),
        Member(_DOCK, "single", (2.5, _END), share=0.8),
        Member(_DOCK, "fcfs", (3, _END), share=0.5),
        Member(_DOCK, "single", (1, 3), share=0.5),
        Member(_DOCK, "single", (2, 6)),
        Member(_DOCK, "fcfs", (0, 3), share=0.7, site="flow-through"),
        Member(_DOCK, "single", (1, _END), share=0.4, site="flow-through"),
        Member(_PLANT, "fcfs", (23, 45), share=0.08, warm=True, fill=0.7),
        Member(_PLANT, "single", (23, 45), share=0.08, warm=True, fill=0.95, due=False),
        Member(_PLANT, "fcfs", (30, 37), share=0.15, fill=0.9),
        Member(_PLANT, "fcfs", (25, 35), share=0.12, fill=0.5, due=False),
        Member(_PLANT, "milp", (33, 45), share=0.08, warm=True, fill=0.8),
        Member(_demand(8, 800, 60, 50), "fcfs", warm=True, fill=0.9),
        Member(_demand(8, 400, 15, 40), "single", fill=0.5, due=False),
        Member(_demand(10, 300, 30, 30, abc=_EVEN, truck=4), "single", fill=0.7),
        Member(_demand(4, 700, 50, 70, shifts=_NONSTOP, truck=16), "milp", warm=True, fill=0.6, due=False),
    ]
]


def write(member: Member, data: Path, folder: Path) -> list[Path]:
    """Its stream, opening stock and site file."""
    visits = _visits_of(member, data)
    moves = [(v.came_s, "store", v) for v in visits if v.came_s > -math.inf]
    moves += [(v.left_s, "retrieve", v) for v in visits if v.left_s < math.inf]
    moves.sort(key=lambda move: move[0])
    stock = [v for v in visits if v.came_s == -math.inf]

    held = peak = len(stock)
    for _, kind, _ in moves:
        held += 1 if kind == "store" else -1
        peak = max(peak, held)
    columns = math.ceil(peak / member.fill / (2 * AISLES * LEVELS)) if member.fill else COLUMNS
    site = (data / "sites" / f"{member.site}.toml").read_text()
    site = site.replace(f"columns = {COLUMNS}", f"columns = {columns}")
    site = site.replace(f"column = {COLUMNS + 1}", f"column = {columns + 1}")
    slots = [
        f"A{aisle + 1}-{side}-{column + 1:03}-{level + 1:02}"
        for aisle in range(AISLES)
        for side in "LR"
        for column in range(columns)
        for level in range(LEVELS)
    ]
    random.Random(member.seed).shuffle(slots)

    def due(visit: Visit) -> str:
        return f"{visit.due_s:.0f}" if member.due and visit.due_s is not None else ""

    stream_lines = ["time,type,load,sku,due"] + [
        f"{at:.0f},store,{v.load},{v.sku},{due(v)}"
        if kind == "store"
        else f"{at:.0f},retrieve,{'' if v.sku else v.load},{v.sku},"
        for at, kind, v in moves
    ]
    stock_lines = ["load,sku,slot,due"] + [f"{v.load},{v.sku},{slots.pop()},{due(v)}" for v in stock]
    paths = [folder / name for name in ("stream.csv", "stock.csv", "site.toml")]
    for path, text in zip(paths, ("\n".join(stream_lines), "\n".join(stock_lines), site), strict=True):
        path.write_text(text + "\n")
    return paths


def _visits_of(member: Member, data: Path) -> list[Visit]:
    if isinstance(member.source, str):
        visits = _logged(data, member.source)
    else:
        made = generate_demand(replace(member.source, opening_stock=member.warm), member.seed)
        stock = [Visit(item.load, item.sku, -math.inf, item.due) for item in made.stock]
        visits = _followed(stock, [(at, r.type, r.load, r.sku, r.due) for at, r in made.requests])
    start_s, end_s = (day * DAY_S for day in member.days)
    rng, kept = random.Random(member.seed), []
    for visit in visits:
        if rng.random() < member.share and visit.came_s < end_s and visit.left_s > start_s:
            # A cross-dock's log runs until its last pallet has left. Other logs stop with the rack full.
            left_s = visit.left_s if member.source == _DOCK or visit.left_s < end_s else math.inf
            if visit.came_s >= start_s:
                kept.append(replace(visit, left_s=left_s))
            elif member.warm:
                kept.append(replace(visit, came_s=-math.inf, left_s=left_s))
    return kept


@cache
def _logged(data: Path, source: str) -> list[Visit]:
    def rows(name: str) -> list[dict]:
        with gzip.open(data / "streams" / f"{name}.csv.gz", "rt") as file:
            return [{**row, "due": float(row["due"]) if row["due"] else None} for row in csv.DictReader(file)]

    stock = rows("plant-due-stock") if source == _PLANT else []
    moves = rows("plant-due" if source == _PLANT else source)
    return _followed(
        [Visit(row["load"], row["sku"], -math.inf, row["due"]) for row in stock],
        [(float(row["time"]), row["type"], row["load"], row["sku"], row["due"]) for row in moves],
    )


def _followed(stock: list[Visit], moves: list[tuple]) -> list[Visit]:
    """Each load with the time at which it left. An order for a product takes its oldest."""
    visits, queues = {visit.load: visit for visit in stock}, defaultdict(deque)
    for visit in stock:
        queues[visit.sku].append(visit.load)
    for time_s, kind, load, sku, due_s in moves:
        if kind == "store":
            visits[load] = Visit(load, sku, time_s, due_s)
            queues[sku].append(load)
        else:
            taken = load or queues[sku].popleft()
            visits[taken] = replace(visits[taken], left_s=time_s)
    return list(visits.values())
