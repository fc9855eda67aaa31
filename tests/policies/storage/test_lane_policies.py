"""`same-product` and `dos-gbh` in double-deep lanes."""

from dataclasses import replace

import numpy as np
import pytest

from asrsd._core.model.request import Request, StockItem
from tests.support.sites import config
from tests.support.storage import HOUR, run, store, visit

ONE_AISLE = config(columns=10, levels=1, depth=2).layout
TWO_AISLES = config(("A1", "A2"), columns=12, levels=1, depth=2).layout


def lane(slot):
    return slot.aisle, slot.side, slot.column


def test_same_product_fills_its_own_lane_and_opens_one_for_another_product():
    stream = [store(f"P{n}", n * HOUR, sku=sku) for n, sku in enumerate("ABCABC")]
    slots = run(stream, "same-product", site=TWO_AISLES)[1]
    assert [slots[f"P{n}"].depth for n in range(6)] == [2, 2, 2, 1, 1, 1]
    assert [lane(slots[f"P{n}"]) for n in range(3)] == [lane(slots[f"P{n}"]) for n in range(3, 6)]


def test_same_product_knows_the_opening_stock_and_mixes_only_when_no_lane_is_empty():
    site = config(columns=2, levels=1, depth=2).layout
    stock = [StockItem("old", "S0", "A1-R-002-01-2")]
    stream = [store(f"P{n}", n * HOUR, sku=f"S{n}") for n in range(5)]
    slots = run(stream, "same-product", site=site, stock=stock)[1]
    assert slots["P0"].name == "A1-R-002-01"
    assert [slots[f"P{n}"].depth for n in range(1, 5)] == [2, 2, 2, 1]


def test_same_product_is_closest_open_in_a_single_deep_rack():
    stream = [each for n in range(30) for each in visit(f"P{n}", n * 600.0, 5000.0, sku=f"S{n % 3}")]
    assert run(stream, "same-product")[1] == run(stream, "closest-open")[1]


@pytest.mark.parametrize(("due_h", "in_front"), [(9, True), (10, True), (11, False)])
def test_dos_puts_a_load_in_front_of_another_only_if_it_leaves_no_later(due_h, in_front):
    stream = [store("first", 0.0, due=10 * HOUR), store("second", HOUR, due=due_h * HOUR)]
    slots = run(stream, site=ONE_AISLE)[1]
    assert (lane(slots["first"]) == lane(slots["second"])) == in_front


@pytest.mark.parametrize("apart_s", [0.0, HOUR])
def test_dos_pairs_a_products_loads_and_sends_the_pairs_round_the_aisles(apart_s):
    slots = run([store(f"P{n}", n * apart_s, sku="S1") for n in range(4)], site=TWO_AISLES)[1]
    first, second, third, fourth = (lane(slots[f"P{n}"]) for n in range(4))
    assert (first, third) == (second, fourth)
    assert first[0] != third[0]


def test_dos_relocates_far_less_than_a_rule_that_is_blind_to_lanes():
    stays_s = np.random.default_rng(0).uniform(5, 90, 300) * HOUR
    stream = [e for n, s in enumerate(stays_s) for e in visit(f"P{n}", n * HOUR, s, due=n * HOUR + s)]
    blind, seeing = (run(stream, storage, site=TWO_AISLES)[0] for storage in ("closest-open", "dos-gbh"))
    assert seeing.relocations < blind.relocations / 5
    assert seeing.crane_s < blind.crane_s


def test_dos_does_not_relocate_a_load_to_where_it_blocks_again():
    stock = [
        StockItem("wanted", None, "A1-L-005-01-2", due=HOUR),
        StockItem("in the way", None, "A1-L-005-01", due=50 * HOUR),
        StockItem("next", None, "A1-R-005-01-2", due=2 * HOUR),
    ]
    stream = [(item.due, Request(item.load, "retrieve", item.load)) for item in (stock[0], stock[2])]
    assert run(stream, site=ONE_AISLE, stock=stock)[0].relocations == 1


@pytest.mark.parametrize("staging", ["off", "full"])
@pytest.mark.parametrize("storage", ["same-product", "dos-gbh"])
def test_a_rack_that_is_kept_full_is_served_without_a_fault(storage, staging):
    site, random = config(columns=5, levels=1, depth=2).layout, np.random.default_rng(0)
    stream, stock = [], []
    for n in range(90):
        if len(stock) == 19:
            stream.append((n * 600.0, Request(f"out {n}", "retrieve", stock.pop(random.integers(19)))))
        due = [None, n * 600.0 + random.uniform(0, 9000)][n % 2]
        stream.append(store(f"P{n}", n * 600.0 + 300, sku=f"S{n % 3}", due=due))
        stock.append(f"P{n}")
    assert run(stream, storage, site=replace(site, staging=staging))[0].peak_slots == 19
