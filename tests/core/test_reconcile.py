"""Correcting the record from a count."""

import pytest

A, B, C, D = (f"A1-L-00{n}-01" for n in range(1, 5))
STOCK = [("P1", "S", A), ("P2", "S", B), ("P3", "S", C)]


def test_a_count_swaps_finds_amends_and_loses_loads_at_once(floor):
    sim = floor(stock=STOCK)
    counted = [{"load": "P1", "slot": B}, {"load": "P2", "slot": A, "lot": "L1"}, {"load": "P4", "slot": C}]
    result = sim.order("reconcile", counted=counted, missing=["P3"])
    assert result == {"missing": 1, "moved": 2, "amended": 1, "found": 1}
    sim.restart()
    assert (sim.record(), sim.alarms()) == ({"P1": B, "P2": A, "P4": C}, ["load_missing:P3"])


@pytest.mark.parametrize(
    ("fields", "code"),
    [
        ({"counted": [{"load": "P4", "slot": D}, {"load": "P5", "slot": A}]}, "slot_taken"),
        ({"counted": [{"load": "P4", "slot": D}, {"load": "P5", "slot": "A9"}]}, "unknown_slot"),
        ({"counted": [{"load": "P1", "slot": D}], "gone": ["P1"]}, "duplicate_load"),
        ({"counted": [{"load": "P1", "slot": D}], "recorded": {"P1": B}}, "load_moving"),
        ({"counted": [{"load": "P4", "slot": D, "weight_kg": -1}]}, "bad_field"),
        ({"gone": ["P1", "P9"]}, "unknown_load"),
        ({"gone": ["P1"], "upload": "u", "part": 2, "parts": 2}, "part_missing"),
    ],
)
def test_a_count_with_one_fault_changes_nothing(floor, fields, code):
    sim = floor(stock=STOCK)
    assert (sim.refusal("reconcile", **fields), sim.record()) == (code, sim.rack())


def test_an_order_in_parts_takes_effect_with_its_last(floor):
    sim = floor(stock=STOCK)
    sim.order("reconcile", upload="u", part=1, parts=2, counted=[{"load": "P4", "slot": A}])
    assert sim.record() == sim.rack()
    sim.order("reconcile", upload="u", part=2, parts=2, gone=["P1"])
    assert sim.record() == {"P2": B, "P3": C, "P4": A}


def test_a_retrieval_by_product_takes_a_load_that_the_count_found(floor):
    sim = floor(stock=STOCK[:1])
    sim.order("pause")
    request = sim.retrieve(sku="S")
    sim.crane.rack = {B: "P2"}
    sim.order("reconcile", counted=[{"load": "P2", "slot": B, "sku": "S"}], gone=["P1"])
    sim.order("resume")
    sim.run()
    assert (sim.end(request), sim.came_out()) == ("completed", ["P2"])
