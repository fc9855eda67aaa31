"""The moves that `dos-gbh` proposes to idle cranes."""

from dataclasses import replace

import numpy as np
import pytest

from asrsd._core.model.request import Request, StockItem
from tests.support.sites import config
from tests.support.storage import HOUR, run, store

FAR = [StockItem(f"far{n}", None, f"A1-R-{n:03}-01", due=1000 * HOUR) for n in range(31, 41)]


def site(staging, **keywords):
    return replace(config(columns=40, levels=1, **keywords).layout, staging=staging)


def fetch(load, time_s):
    return time_s, Request(f"out {load}", "retrieve", load)


def wait_for_one_load(staging, *before, **keywords):
    """It lies 30 s away, and is due after two hours."""
    stock = [StockItem("P", None, "A1-L-030-01", due=2 * HOUR, height_m=2.0), *FAR]
    result = run([*before, fetch("P", 2 * HOUR)], site=site(staging, **keywords), stock=stock)[0]
    return result.retrieval_wait_s["max"], result.relocations


def test_full_fetches_a_load_forward_before_it_is_due():
    # From column 30 it is two trips and two forks. The crane waits at the slot to which it took the load.
    assert wait_for_one_load("off") == (66, 0)
    assert wait_for_one_load("full") == (7, 1)


def test_thrifty_makes_no_trip_of_its_own_but_uses_the_way_back_from_another_job():
    assert wait_for_one_load("thrifty") == (66, 0)
    far_move = (0.0, Request("move", "move", "far31", slot="A1-L-031-01"))
    assert wait_for_one_load("thrifty", far_move) == (7, 1)


def test_a_load_is_staged_only_to_a_slot_that_it_fits():
    low = "[[aisles.slots]]\ncolumns = [1, 4]\nmax_height_m = 1.0"
    # Column 5 is the nearest, and the crane has to go back there at worst.
    assert 5 + 6 <= wait_for_one_load("full", slots=low)[0] <= 2 * 5 + 6


def test_a_held_load_is_left_where_it_is():
    stock = [StockItem("P", None, "A1-L-030-01", due=HOUR, hold="quarantine"), *FAR]
    assert run([fetch("far31", 2 * HOUR)], site=site("full"), stock=stock)[0].relocations == 0


def test_an_amended_due_is_followed():
    stock = [StockItem("P", None, "A1-L-030-01", due=2000 * HOUR), *FAR]
    stream = [(HOUR, Request("sooner", "amend", "P", due=2 * HOUR)), fetch("P", 2 * HOUR)]
    assert run(stream, site=site("full"), stock=stock)[0].retrieval_wait_s["max"] == 7


def test_a_lane_is_cleared_before_its_back_load_is_due():
    stock = [
        StockItem("P", None, "A1-L-002-01-2", due=2 * HOUR),
        StockItem("in the way", None, "A1-L-002-01", due=500 * HOUR),
    ]
    waits_s = [
        run([fetch("P", 2 * HOUR)], site=site(level, depth=2), stock=stock)[0].retrieval_wait_s["max"]
        for level in ("off", "full")
    ]
    assert waits_s[1] <= waits_s[0] - 6  # The relocation's pick and drop, at least.


def test_a_long_stayer_gives_up_its_slot_at_the_station():
    near = [
        StockItem(f"near{n}", None, f"A1-{'LR'[n % 2]}-{n // 2 + 1:03}-01", due=900 * HOUR) for n in range(8)
    ]
    soon = [StockItem(f"P{n}", None, f"A1-L-{n:03}-01", due=2 * HOUR) for n in range(30, 34)]
    policy = run([fetch("near7", 2 * HOUR - 1)], site=site("full"), stock=near + soon)[2]
    rack = policy.view.racks["A1"]
    assert {rack.aisle.slots[rack.slot_of[item.load]].column for item in soon} == {1, 2}


def trucks(due):
    """A load comes every 20 minutes. Every hour a truck takes three, which have stayed 5 to 35 hours."""
    random, stream = np.random.default_rng(0), []
    for n in range(240):
        came_s, (hours, other) = n * 1200.0 + 1, random.integers(5, 36, 2).tolist()
        leaves_s, told_s = ((came_s // HOUR + each) * HOUR for each in (hours, other))
        stream += [
            store(f"P{n}", came_s, due=leaves_s if due == "true" else told_s),
            fetch(f"P{n}", leaves_s),
        ]
    return stream


@pytest.mark.parametrize("due", ["true", "noise"])
def test_full_cuts_waits_with_true_dues_and_backs_off_from_noise(due):
    off, full = (run(trucks(due), site=site(level), routing="fcfs")[0] for level in ("off", "full"))
    if due == "true":
        assert full.retrieval_wait_s["mean"] < 0.7 * off.retrieval_wait_s["mean"]
    else:
        assert full.travel_s < 1.05 * off.travel_s


@pytest.mark.parametrize("oldest_first", [True, False])
def test_a_wild_due_is_corrected_by_its_neighbours_only_where_a_product_leaves_in_order(oldest_first):
    """A load is taken every hour, 20 minutes from its `due`. That of P120, in column 40, is wild."""
    slots = [f"A1-{side}-{column:03}-01" for column in range(100, 0, -1) for side in "LR"][:160]
    turns = [n if oldest_first or n >= 120 else n ^ 1 for n in range(160)]
    dues = [2000 * HOUR if turn == 120 else (turn + 1) * HOUR + 1200 * (-1) ** turn for turn in turns]
    stock = [StockItem(f"P{n}", "S", slot, due=dues[n]) for n, slot in enumerate(slots)]
    stream = [fetch(f"P{n}", (turn + 1) * HOUR) for n, turn in enumerate(turns[:120])]
    stream.append(fetch("P159", 124 * HOUR))  # The replay must last until its neighbours are due.
    layout = replace(config(columns=100, levels=1).layout, staging="full")
    rack = run(stream, site=layout, stock=stock)[2].view.racks["A1"]
    column = rack.aisle.slots[rack.slot_of["P120"]].column
    assert column <= 5 if oldest_first else column == 40
