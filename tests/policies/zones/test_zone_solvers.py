"""The model of a real rack against a crane that walks it, and the zone designs against each other."""

from itertools import permutations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from asrsd_policies._solvers import kim
from asrsd_policies._solvers.rack_travel import (
    Face,
    ProductDemand,
    balanced_flows,
    expected_s,
    marginal_s,
    random_traffic,
)
from asrsd_policies._solvers.zone_design import design_zones
from asrsd_policies._solvers.zone_growth import grow_zones
from asrsd_policies._solvers.zoning import Zoning, ranked_traffic, turnover_classes


def trip_s(a, b):
    return np.maximum(abs(a[..., 0] - b[..., 0]) ** 0.8, 2.5 * abs(a[..., 1] - b[..., 1]))


def cells_of(columns, levels):
    return np.array([(column, level) for column in range(columns) for level in range(levels)], float)


def face_of(columns, levels, stations, inputs=None, outputs=None):
    at, every = np.array(stations, float), range(len(stations))
    return Face(
        across_s=np.arange(columns) ** 0.8,
        up_s=2.5 * np.arange(levels),
        slots=np.full(columns * levels, 2.0),
        station_s=trip_s(at[:, None], cells_of(columns, levels)),
        between_s=trip_s(at[:, None], at),
        inputs=np.array(inputs or every),
        outputs=np.array(outputs or every),
    )


def demand_of(face, moves, space, homes):
    """Each product comes and goes by its home station."""
    counts = np.zeros((len(moves), 2 * face.stations + 2))
    for offset in 0, face.stations + 1:
        counts[np.arange(len(moves)), np.array(homes) + offset] = np.array(moves) / 2
    return ProductDemand(balanced_flows(face, counts), np.array([space], float))


def lumpy_traffic(rng, cells):
    traffic = rng.random((8, cells)) ** 8 * rng.random((8, 1))
    traffic[2] = traffic[4] = 0  # Station 2 is no input, and station 0 no output.
    traffic[:4] /= 2 * traffic[:4].sum()
    traffic[4:] /= 2 * traffic[4:].sum()
    return traffic


THREE_STATIONS = [(-1, 0), (20, 0), (9, 3)]


@pytest.mark.parametrize("single_share", [0, 0.4, 1])
def test_expected_travel_is_what_a_crane_travels(single_share):
    rng = np.random.default_rng(4)
    face = face_of(20, 5, THREE_STATIONS, inputs=[0, 1], outputs=[1, 2])
    traffic, cells, stations = lumpy_traffic(rng, 100), cells_of(20, 5), np.array(THREE_STATIONS, float)

    count = 40_000
    kinds = rng.choice(
        3, count, p=np.array([single_share, single_share, 1 - single_share]) / (1 + single_share)
    )
    sources, drops = np.divmod(rng.choice(400, count, p=2 * traffic[:4].ravel()), 100)
    targets, picks = np.divmod(rng.choice(400, count, p=2 * traffic[4:].ravel()), 100)
    to_stations = trip_s(cells[:, None], stations)
    path = []
    for kind, source, drop, target, pick in zip(kinds, sources, drops, targets, picks, strict=True):
        entry = stations[source if source < 3 else to_stations[drop, :2].argmin()]
        if kind != 1:
            path += [entry, cells[drop]]
        if kind == 0:
            path.append(stations[to_stations[drop].argmin()])
        else:
            path += [cells[pick], stations[target if target < 3 else 1 + to_stations[pick, 1:].argmin()]]
    walked_s = trip_s(np.array(path[1:]), np.array(path[:-1])).sum() / (count + (kinds == 2).sum())

    assert expected_s(face, traffic, single_share) == pytest.approx(walked_s, rel=0.005)


def test_marginal_costs_predict_a_small_shift_of_traffic():
    rng = np.random.default_rng(5)
    face = face_of(20, 5, THREE_STATIONS, inputs=[0, 1], outputs=[1, 2])
    traffic = lumpy_traffic(rng, 100)
    shift = 1e-5 * (lumpy_traffic(rng, 100) - traffic)
    change_s = expected_s(face, traffic + shift, 0.4) - expected_s(face, traffic, 0.4)
    assert (marginal_s(face, traffic, 0.4) * shift).sum() == pytest.approx(change_s, rel=1e-3)


def test_a_fine_rack_gives_the_cycle_times_in_kims_tables():
    columns, levels, b = 120, 60, 0.5
    station_s = (cells_of(columns, levels) + 0.5).max(axis=1)[None] / columns
    one = np.array([0])
    across_s = np.arange(columns) / columns
    face = Face(across_s, across_s[:levels], np.ones(7200), station_s, np.zeros((1, 1)), one, one)
    moves = np.diff(kim.Curve.through(b, 0.8, 0.3).moves_in(np.linspace(0, 1, 721)))
    demand = demand_of(face, moves, [10] * 720, [0] * 720)

    turnover, classes = (
        ranked_traffic(face, demand),
        ranked_traffic(face, demand, turnover_classes(face, demand, 3)),
    )
    assert expected_s(face, turnover, 1) / b**0.5 == pytest.approx(0.733, abs=0.003)
    assert 2 * expected_s(face, turnover, 0) / b**0.5 == pytest.approx(1.062, abs=0.003)
    assert expected_s(face, classes, 1) / b**0.5 == pytest.approx(0.829, abs=0.003)


def test_the_design_of_a_tiny_rack_is_the_best_of_all_layouts():
    face = face_of(6, 1, [(-1, 0), (6, 0)])
    demand = demand_of(face, [90, 70, 30, 20, 9, 4], [2] * 6, [1, 0, 0, 1, 0, 1])
    layouts = (Zoning(np.arange(6), np.array(order)) for order in permutations(range(6)))
    best_s = min(expected_s(face, layout.traffic(face, demand), 1) for layout in layouts)
    assert design_zones(face, demand, 6, 1).travel_s == pytest.approx(best_s)


def test_the_papers_algorithm_ranks_by_moves_and_takes_the_stations_in_turn():
    # A step is one level, 2.5 s, in which the crane crosses three columns. So the smallest square has 3 by 2
    # cells, or 12 slots, and the next has 7 by 3, or 42. The second product turns over fastest, and both
    # keep to the rear station; the paper's ranking heeds neither.
    face = face_of(40, 8, [(-1, 0), (40, 0)])
    zoning = grow_zones(face, demand_of(face, [900, 800, 1], [42, 12, 586], [1, 1, 0]), 1)
    assert zoning.products.tolist() == [0, 1, 2]
    expected = np.full((40, 8), 2)
    expected[:7, :3], expected[37:, :2] = 0, 1
    assert zoning.cells.reshape(40, 8).tolist() == expected.tolist()


def test_adapted_zones_grow_as_squares_in_time_around_their_products_stations():
    face = face_of(40, 8, [(-1, 0), (40, 0)])
    demand = demand_of(face, [900, 800, 20, 20], [12, 12, 250, 250], [0, 1, 0, 1])
    zoning = grow_zones(face, demand, 1, adapted=True)
    for station in 0, 1:
        inside = zoning.cells == zoning.products[station]
        assert face.station_s[station, inside].max() < face.station_s[station, ~inside].min()
        assert 12 <= face.slots[inside].sum() < 40


def test_the_design_beats_the_adapted_algorithm_with_as_many_zones_and_both_beat_random():
    rng = np.random.default_rng(6)
    face = face_of(40, 6, [(-1, 0), (40, 0)])
    demand = demand_of(
        face, 100 * rng.lognormal(0, 1.2, 60), rng.uniform(2, 12, 60), rng.integers(2, size=60)
    )
    grown = grow_zones(face, demand, 0.5, adapted=True)
    grown_s = expected_s(face, grown.traffic(face, demand), 0.5)
    assert design_zones(face, demand, grown.count, 0.5).travel_s < grown_s
    assert grown_s < 0.9 * expected_s(face, random_traffic(face, demand), 0.5)


@settings(derandomize=True, deadline=None, max_examples=40)
@given(
    columns=st.integers(1, 9),
    levels=st.integers(1, 4),
    products=st.lists(st.tuples(st.integers(0, 50), st.integers(0, 40), st.integers(0, 1)), max_size=7),
    count=st.integers(1, 5),
)
def test_every_product_gets_a_zone_with_slots_however_small_the_rack(columns, levels, products, count):
    face = face_of(columns, levels, [(-1, 0), (columns, 0)])
    demand = demand_of(face, *zip((5, 1, 0), *products, strict=True))
    designed = design_zones(face, demand, count, 0.5).zoning
    assert designed.count <= count
    for zoning in designed, grow_zones(face, demand, 0.5), grow_zones(face, demand, 0.5, adapted=True):
        assert set(zoning.products) == set(zoning.cells) - {-1} == set(range(zoning.count))
