"""`dos-gbh` and `dos-grh` in a replay: the real controller and simulated cranes."""

import json
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from asrsd._core.model.request import Request, StockItem
from tests.support.sites import ONE_STATION, TWO_ENDS, config
from tests.support.storage import HOUR, run, store, visit


def short_and_long(tell="due", loads=400):
    """One load an hour. Three in four stay about 8 hours, and the rest about 120."""
    random, stream = np.random.default_rng(1), []
    for number in range(loads):
        kind, hours = ("short", 8) if random.random() < 0.75 else ("long", 120)
        stay_s = hours * random.uniform(0.7, 1.3) * HOUR
        told = {"due": number * HOUR + stay_s} if tell == "due" else {"sku": kind}
        stream += visit(f"{kind}{number}", number * HOUR, stay_s, **told)
    return stream


@pytest.fixture(scope="module")
def closest_open_s():
    return run(short_and_long(), "closest-open")[0].travel_s


@pytest.mark.parametrize(("storage", "tell"), [("dos-gbh", "due"), ("dos-gbh", "sku"), ("dos-grh", "due")])
def test_long_stays_leave_the_near_slots_to_short_ones(storage, tell, closest_open_s):
    result, slots, _ = run(short_and_long(tell), storage)
    column = {
        kind: np.median([slot.column for name, slot in slots.items() if name.startswith(kind)])
        for kind in ("short", "long")
    }
    assert 2 * column["short"] < column["long"]
    assert result.travel_s < 0.85 * closest_open_s


def test_shuffled_dues_do_little_harm(closest_open_s):
    stream = short_and_long()
    dues = iter(np.random.default_rng(2).permutation([r.due for _, r in stream if r.due]).tolist())
    shuffled = [(time_s, replace(r, due=next(dues)) if r.due else r) for time_s, r in stream]
    assert run(shuffled)[0].travel_s < 1.02 * closest_open_s


def test_the_same_seed_gives_the_same_slots():
    stream = short_and_long("sku", loads=100)
    assert run(stream, seed=3)[1] == run(stream, seed=3)[1]


def test_with_nothing_known_a_load_takes_the_nearest_slot():
    assert run([store("P1", 0.0, due=1000 * HOUR)])[1]["P1"].column == 1


def test_near_slots_are_kept_for_announced_loads_that_stay_less_long():
    announced = [
        (0.0, Request(f"a{n}", "announce", f"N{n}", eta=(1 + n // 8) * HOUR, due=(1.9 + n // 8) * HOUR))
        for n in range(80)
    ]
    slots = run([*announced, store("P1", 600.0, due=20 * HOUR)])[1]
    assert slots["P1"].column == 3  # Two columns of two aisles hold the eight that come each hour.


def test_the_sibling_policy_inherits_what_was_learned():
    swap_s = 400 * HOUR
    _, slots, learned = run([each for each in short_and_long("sku") if each[0] < swap_s])
    stock = [StockItem(name, load.sku, slots[name].name) for name, load in learned.view.loads.items()]
    stream = [store("P1", swap_s, sku="long"), store("P2", swap_s + 600, sku="short")]
    memory = json.loads(json.dumps(learned.save()))
    _, slots, heir = run(stream, "dos-grh", stock=stock, memory=memory, start_s=swap_s)
    assert heir.memory == learned.memory
    assert slots["P2"].column < slots["P1"].column
    hours = [(heir.expected_departure(heir.view.loads[name]) - swap_s) / HOUR for name in ("P1", "P2")]
    assert hours == pytest.approx([120, 8], rel=0.4)


def test_a_products_loads_go_round_the_aisles():
    site = config(("A1", "A2", "A3")).layout
    _, slots, _ = run([store(f"P{n}", n * HOUR, sku="S1") for n in range(6)], site=site)
    assert [slot.aisle for slot in slots.values()] == ["A1", "A2", "A3"] * 2


def test_stock_gathers_at_the_input_end_of_a_flow_through_aisle():
    _, slots, _ = run([store(f"P{n}", n * HOUR) for n in range(8)], site=config(stations=TWO_ENDS).layout)
    assert max(slot.column for slot in slots.values()) <= 3


def test_a_burst_is_shared_between_the_cranes():
    _, slots, _ = run([store(f"P{n}", 0.0, sku=f"S{n}") for n in range(20)])
    assert Counter(slot.aisle for slot in slots.values()) == {"A1": 10, "A2": 10}


@pytest.mark.parametrize("stations", [ONE_STATION, TWO_ENDS])
@pytest.mark.parametrize("routing", ["fcfs", "milp"])
def test_a_rack_is_filled_to_its_last_slot_whatever_the_dues(stations, routing):
    dues = [None, -5.0, 0.0, 1e-9, 2.5e11, 500.0]
    stream = [each for n in range(100) for each in visit(f"P{n}", n * 300.0, 5800.0, due=dues[n % 6])]
    assert run(stream, site=config(stations=stations).layout, routing=routing)[0].peak_slots == 20


def test_memory_from_a_later_time_than_the_clock_does_no_harm():
    _, _, learned = run([(time_s + 1e7, request) for time_s, request in short_and_long("sku", loads=40)])
    result, _, _ = run(short_and_long("sku", loads=40), memory=learned.save())
    assert result.completed == 80


def test_a_store_goes_to_the_crane_that_has_retrievals_waiting():
    site = config(("A1", "A2"), columns=20, levels=1).layout
    stock = [StockItem(f"P{n}", None, f"A2-L-{n:03}-01") for n in (18, 19, 20)]
    stream = [(0.0, Request(f"out {item.load}", "retrieve", item.load)) for item in stock]
    result, slots, _ = run([*stream, store("new", 1.0)], site=site, stock=stock, routing="fcfs")
    assert slots["new"].aisle == "A2"
    assert result.travel_s == 2 * (18 + 19 + 20)  # The store adds nothing.


def test_while_an_empty_rack_fills_near_slots_are_kept_for_the_stock_to_come():
    # Three loads come an hour. One in four stays 300 hours, and the others 30, so those will want 68 slots.
    stream = [store(f"P{n}", n * 1200.0, due=n * 1200.0 + (30 if n % 4 else 300) * HOUR) for n in range(60)]
    _, slots, _ = run(stream, site=config(columns=150, levels=1).layout)
    assert all(2 * slots[f"P{n}"].column > 68 for n in range(32, 60, 4))
    assert all(2 * slots[f"P{n}"].column <= 68 for n in range(60) if n % 4)


def test_in_flow_through_aisles_a_store_avoids_the_crane_that_stands_at_the_far_exit():
    site = config(("A1", "A2"), columns=20, levels=1, stations=TWO_ENDS).layout
    stock = [StockItem("old", None, "A1-L-020-01")]
    stream = [store("P1", 0.0, sku="S1", station="A1-IN"), store("P2", 0.0, sku="S2", station="A2-IN")]
    stream += [(HOUR, Request("out", "retrieve", "old")), store("new", 2 * HOUR, sku="S3")]
    assert run(stream, site=site, stock=stock, routing="fcfs")[1]["new"].aisle == "A2"
