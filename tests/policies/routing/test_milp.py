"""`milp` on whole batches, against a search of every route."""

import math
from dataclasses import replace
from functools import cache
from itertools import pairwise

import numpy as np
import pytest

from asrsd.plugin import Aisle, CraneModel, Offer, Station
from asrsd_policies._routing.milp import Milp
from tests.support.crane_work import question, started
from tests.support.waves import Wave

IN, OUT = Station("IN", "A", 0, 1, True, False), Station("OUT", "A", 21, 3, False, True)
FRONT, REAR = Station("FRONT", "A", 0, 1, True, True), Station("REAR", "A", 21, 1, True, True)
LAYOUTS = {"one": (FRONT,), "apart": (IN, OUT), "two": (FRONT, REAR), "three": (IN, OUT, REAR)}


def aisle_of(stations, dwell="stay"):
    return Aisle("A", 20, 12, 1.0, 1.0, stations, CraneModel(1.0, 0.7, dwell=dwell))


def to_end_s(aisle, at):
    return min(
        aisle.travel_s(at, s) for s in (aisle.outputs if aisle.crane.dwell == "output" else aisle.inputs)
    )


def above_least(offer):
    return dict(zip(offer.slots.tolist(), (offer.prices - offer.prices.min()).tolist(), strict=True))


def least_cost(work, reuse):
    """With `reuse`, a slot that a retrieval has emptied is open to all, at no price."""
    aisle, prices = work.aisle, {job: above_least(offer) for job, offer in work.offers.items()}
    sources = frozenset(job.slot for job in work.retrievals)

    @cache
    def rest(at, stored, waiting, taken, must):
        costs = []
        for job in work.retrievals if must != "store" else ():
            if job.slot in waiting:
                trip_s = aisle.travel_s(at, job.slot) + aisle.travel_s(job.slot, job.station)
                costs.append(trip_s + rest(job.station, stored, waiting - {job.slot}, taken, None))
        for k, conveyor in enumerate(work.conveyors if must != "retrieve now" else ()):
            for job in conveyor[stored[k] :][:1]:
                after = (*stored[:k], stored[k] + 1, *stored[k + 1 :])
                then = "retrieve now" if must == "retrieve" else None
                for slot, price in (
                    prices[job.id] | dict.fromkeys(sources - waiting if reuse else (), 0)
                ).items():
                    if slot not in taken:
                        trip_s = aisle.travel_s(at, job.station) + aisle.travel_s(job.station, slot)
                        costs.append(trip_s + price + rest(slot, after, waiting, taken | {slot}, then))
        finished = not waiting and sum(stored) == len(prices)
        return to_end_s(aisle, at) if finished else min(costs, default=math.inf)

    return rest(work.at, (0,) * len(work.conveyors), sources, frozenset(), work.must)


def carried_out(work, legs):
    """The cost of these legs, which must be a route that the crane can follow."""
    stops, price, full = [work.at], 0.0, {job.slot for job in work.retrievals}
    for leg in legs:
        if leg.job.kind == "store":
            assert leg.slot not in full
            full.add(leg.slot)
            price += above_least(work.offers[leg.job.id]).get(leg.slot, 0)
            stops += [leg.job.station, leg.slot]
        else:
            full.remove(leg.job.slot)
            stops += [leg.job.slot, leg.job.station]
    jobs = [leg.job for leg in legs]
    assert len(jobs) == len(work.offers) + len(work.retrievals)
    for conveyor in work.conveyors:
        assert [job for job in jobs if job in conveyor] == list(conveyor)
    return price + sum(work.aisle.travel_s(*leg) for leg in pairwise(stops)) + to_end_s(work.aisle, stops[-1])


def random_work(stations, seed, reuse):
    """The policy and its question. With `reuse`, every free slot is offered at one price."""
    rng = np.random.default_rng(seed)
    aisle = aisle_of(stations, ["stay", "input", "output"][seed % 3])
    start, *slots = rng.permutation(len(aisle.slots))[:12].tolist()
    sources, openings = slots[: rng.integers(reuse, 4)], slots[4 : rng.integers(5, 8) if reuse else 9]
    count = rng.integers(1, min(4, len(openings) + reuse * len(sources)) + 1)
    offers = [{s: 0 if reuse else rng.integers(12) for s in openings} for _ in range(count)]
    stores = [(rng.choice(aisle.inputs), offers[n - (n and rng.integers(2))]) for n in range(count)]
    retrievals = [(rng.choice(aisle.outputs), slot) for slot in sources]
    must = rng.choice([None, None, "store", "retrieve"]) if retrievals else None
    at = rng.choice([aisle.slots[start], *stations])
    return started(Milp, aisle, openings if reuse else None), question(aisle, stores, retrievals, at, must)


@pytest.mark.parametrize("reuse", [False, True], ids=["priced", "emptied"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_optimum_lies_between_the_bound_and_the_plans_true_cost(layout, reuse):
    optimal = proven = 0
    for seed in range(40):
        milp, work = random_work(LAYOUTS[layout], seed, reuse)
        plan, least = milp.plan(work), least_cost(work, reuse)
        assert plan.cost_s == pytest.approx(carried_out(work, plan.legs), abs=1e-3)
        assert plan.bound_s - 2e-3 <= least <= plan.cost_s + 1e-9
        first_cycle = plan.legs[: 2 if plan.legs[0].job.kind == "store" else 1]
        assert work.must in (None, *[leg.job.kind for leg in first_cycle])
        optimal += plan.cost_s < least + 2e-3
        proven += plan.gap == 0
    assert optimal >= 37
    assert proven >= (35 if len(work.aisle.inputs) == 1 else 27)


def hard_work(**more):
    """One opening and one station make it a travelling salesman problem."""
    aisle = aisle_of((FRONT,))
    opening, *sources = np.random.default_rng(4).permutation(len(aisle.slots))[:15].tolist()
    work = question(aisle, [(FRONT, {opening: 0})] * 14, [(FRONT, slot) for slot in sources], FRONT, **more)
    return started(Milp, aisle, [opening]), work


def test_with_no_time_left_it_gives_a_whole_route_and_a_gap():
    milp, work = hard_work(time_left_s=0.0)
    plan = milp.plan(work)
    assert plan.cost_s == pytest.approx(carried_out(work, plan.legs), abs=1e-2)
    assert plan.gap == pytest.approx(1 - plan.bound_s / plan.cost_s)
    assert plan.gap > 0


def test_a_plan_that_is_asked_for_ahead_is_proven_while_the_crane_works():
    milp, work = hard_work(time_left_s=60.0, ahead=True)
    first = milp.plan(work)
    assert (first.ask_again, milp.background_every_s) == (True, 0)
    assert list(milp.background())
    assert milp.background_every_s is None
    second = milp.plan(replace(work, ahead=False, time_left_s=0.0))
    assert first.bound_s < second.bound_s == second.cost_s <= first.cost_s


def test_the_plan_and_its_proof_are_kept_from_cycle_to_cycle_and_repaired_after_a_cancel():
    milp, work = hard_work()
    first = milp.plan(work)
    store, fetch = first.legs[:2]
    (stores,) = work.conveyors
    work = replace(
        work,
        stores=stores[1:2],
        conveyors=[stores[1:]],
        retrievals=[job for job in work.retrievals if job != fetch.job],
        offers={job.id: Offer(np.array([fetch.job.slot]), np.zeros(1)) for job in stores[1:]},
        time_left_s=0.0,
    )
    second = milp.plan(work)
    cycle_s = sum(work.aisle.travel_s(*leg) for leg in pairwise([FRONT, store.slot, fetch.job.slot, FRONT]))
    assert (second.cost_s, second.gap) == (pytest.approx(first.cost_s - cycle_s, abs=1e-2), 0)

    work = replace(work, retrievals=work.retrievals[1:])
    third = milp.plan(work)
    assert third.cost_s == pytest.approx(carried_out(work, third.legs), abs=1e-2)


@pytest.mark.parametrize(("openings", "apart"), [(1, False), (1, True), (10, False), (10, True)])
def test_a_replayed_wave_travels_as_little_as_the_proven_optimum(tmp_path, openings, apart):
    wave = Wave(tmp_path, 1, 8, openings, apart)
    assert wave.replayed_s("milp") == pytest.approx(wave.optimum_s())
    assert wave.replayed_s("fcfs") > 1.01 * wave.optimum_s()
