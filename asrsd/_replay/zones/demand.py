"""What a stream asks of each group of like aisles: its products' moves, stations and stock."""

from collections import OrderedDict, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from asrsd._core.model.errors import InputError
from asrsd._core.model.request import StockItem
from asrsd._core.model.site import Floats, Site
from asrsd._files.logs.requests import Stream
from asrsd_policies._solvers.rack_travel import ProductDemand, balanced_flows
from asrsd_policies._storage.faces import AisleGroup, group_aisles
from asrsd_policies._storage.turnover_history import NO_SKU

MAX_PRODUCTS = 500_000
_STOCK_SAMPLES = 128
_MOST_STOCK_FIGURES = 16 * MAX_PRODUCTS  # With very many products, samples are fewer.
_Kind = tuple[bool, str | None]  # Whether a move is a retrieval, and the station that it names.


@dataclass(frozen=True)
class DemandTally:
    skus: list[str]
    moves: dict[_Kind, Floats]  # [product]
    stock: Floats  # [moment, product], at even numbers of moves

    @property
    def totals(self) -> ProductDemand:
        """The demand, with all moves as one flow."""
        return ProductDemand(np.sum(list(self.moves.values()), axis=0)[:, None], self.stock)


@dataclass(frozen=True)
class GroupDemand:
    group: AisleGroup
    skus: list[str]
    demand: ProductDemand


def tally(stream: Stream, opening: Sequence[StockItem]) -> DemandTally:
    rows: dict[str, int] = {}
    kinds: dict[_Kind, int] = {}
    numbered = (
        (rows.setdefault(sku, len(rows)), kinds.setdefault(kind, len(kinds)))
        for sku, kind in _moves(stream, opening)
    )
    products, of_kind = np.fromiter(numbered, np.dtype((np.intp, 2))).T
    if not len(products):
        raise InputError("the stream has no store or retrieval that can be carried out")
    held = np.array([rows.setdefault(item.sku or NO_SKU, len(rows)) for item in opening], np.intp)
    if len(rows) > MAX_PRODUCTS:
        raise InputError(f"the stream and stock have {len(rows):,} products; the limit is {MAX_PRODUCTS:,}")
    moves = {
        kind: np.bincount(products, of_kind == number, len(rows)).astype(float)
        for kind, number in kinds.items()
    }

    # Each sample is the stock half way through its share of the moves.
    samples = min(_STOCK_SAMPLES, len(products), _MOST_STOCK_FIGURES // len(rows))
    changes = np.zeros((samples + 1, len(rows)))
    np.add.at(changes[0], held, 1)
    before = (np.arange(len(products)) * samples / len(products) + 0.5).astype(int)
    np.add.at(
        changes, (before, products), np.array([-1 if retrieval else 1 for retrieval, _ in kinds])[of_kind]
    )
    return DemandTally(list(rows), moves, changes.cumsum(axis=0)[:-1])


def _moves(stream: Stream, opening: Sequence[StockItem]) -> Iterator[tuple[str, _Kind]]:
    """The product and kind of each move that would be made. Like the daemon, this passes over the rest."""
    sku_of = {item.load: item.sku or NO_SKU for item in opening}
    queues: defaultdict[str, OrderedDict[str, None]] = defaultdict(OrderedDict)
    for load, sku in sku_of.items():
        queues[sku][load] = None
    cancelled = {id for type, id in stream.rows("type", "request") if type == "cancel"}

    for type, id, load, sku, station in zip(
        *map(stream.values, ("type", "id", "load", "sku", "station")), strict=False
    ):
        if id in cancelled:
            continue
        if type == "store" and load not in sku_of:
            sku_of[load] = sku or NO_SKU
            queues[sku_of[load]][load] = None
            yield sku_of[load], (False, station)
        elif type == "retrieve" and (leaving := load or next(iter(queues[sku]), None)) in sku_of:
            del queues[sku_of[leaving]][leaving]
            yield sku_of.pop(leaving), (True, station)


def share_out(counted: DemandTally, site: Site) -> list[GroupDemand]:
    """Moves go to the groups that have their station, in proportion to slots. Stock follows the moves."""
    groups = group_aisles(site.aisles.values())
    slots = np.array([group.face.slots.sum() for group in groups])
    counts = [np.zeros((len(counted.skus), len(group.face.ends))) for group in groups]
    for kind, moves in counted.moves.items():
        flows = _flows(kind, groups, site)
        for number, flow in flows.items():
            counts[number][:, flow] += moves * slots[number] / slots[list(flows)].sum()

    weights = np.array([each.sum(axis=1) for each in counts])
    weights = np.where(weights.any(axis=0), weights, slots[:, None])
    demands = []
    for group, moves, share in zip(groups, counts, weights / weights.sum(axis=0), strict=True):
        if moves.any():
            rows = np.flatnonzero(share)
            demand = ProductDemand(
                balanced_flows(group.face, moves[rows]), counted.stock[:, rows] * share[rows]
            )
            demands.append(GroupDemand(group, [counted.skus[row] for row in rows], demand))
    return demands


def _flows(kind: _Kind, groups: Sequence[AisleGroup], site: Site) -> dict[int, int]:
    """For each group that can make such a move, its flow there."""
    retrieval, name = kind
    if name is None:
        return {number: group.face.flow(retrieval, None) for number, group in enumerate(groups)}
    stations = [s for s in site.stations_called(name) if (s.is_output if retrieval else s.is_input)]
    if not stations:
        raise InputError(
            f"the stream names {name!r} as an {'output' if retrieval else 'input'} station, and the site has "
            "none such; to leave the stream's stations out, add --column ignore=station"
        )
    return {
        number: group.face.flow(retrieval, group.station_numbers[station.name])
        for number, group in enumerate(groups)
        for station in stations
        if station.name in group.station_numbers
    }
