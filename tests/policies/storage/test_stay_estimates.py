"""What the estimator learns, from warehouses whose true stays are known by construction."""

import base64
import math
import struct
from collections import deque
from dataclasses import replace

import numpy as np
import pytest

from asrsd.plugin import ChangeKind
from asrsd_policies._solvers.duration_of_stay.censored import Model, fit
from asrsd_policies._storage.stays import demand, history
from asrsd_policies._storage.stays.estimator import Estimator
from tests.support.stays import HOUR, Warehouse


def lots(hours=1200):
    """The paper's model. Lots of 30; a fast product is asked for every hour, a slow one every fourth."""
    house, every = Warehouse(), {"fast": 1, "slow": 4}
    for _ in range(100):
        house.store("never asked for")
    queues = {sku: deque() for sku in every}
    for hour in range(hours):
        for sku, queue in queues.items():
            if queue and hour % every[sku] == 0:
                house.retrieve(queue.popleft())
            if not queue:
                queue.extend(house.store(sku) for _ in range(30))
        house.pass_hours(1)
    return house, queues


def promises(due_hours):
    """Loads of no product stay 5 to 80 hours. `due_hours` turns the true stay into the promised one."""
    house, random, leaving = Warehouse(), np.random.default_rng(0), {}
    for hour in range(800):
        for load in leaving.pop(hour, []):
            house.retrieve(load)
        stay = int(random.integers(5, 81))
        leaving.setdefault(hour + stay, []).append(house.store(due=(hour + due_hours(stay, random)) * HOUR))
        house.pass_hours(1)
    return house, [house.hours(house.new(due=house.view.now + hours * HOUR)) for hours in (20, 70)]


def test_a_stay_grows_with_the_place_in_the_queue_and_shrinks_with_demand():
    house, queues = lots(1201)
    fast, slow = queues["fast"], queues["slow"]
    assert len(fast) == len(slow) == 30
    for queue, every_h in (fast, 1), (slow, 4):
        hours = [house.hours(queue[x - 1]) for x in (10, 20, 30)]
        assert 1.3 * hours[0] < hours[1] < hours[2] / 1.2
        # The truth is x/λ. The guess is damped, and takes a fresh lot as a sign of demand.
        assert all(0.5 < guess / (x * every_h) < 1.2 for x, guess in zip((10, 20, 30), hours, strict=True))


def test_a_new_product_is_expected_to_stay_about_as_long_as_the_mean_load():
    house, _ = lots()
    # By Little's law: some 131 loads are in stock, and 1.25 leave an hour.
    assert house.hours(house.new("never seen")) == pytest.approx(131 / 1.25, rel=0.35)


def test_a_load_with_no_product_and_no_due_gets_the_mean_stay():
    house, _ = promises(lambda stay, _: -1)
    assert house.hours(house.new()) == pytest.approx(42.5, rel=0.2)


def test_a_due_that_has_been_right_is_believed():
    assert promises(lambda stay, _: stay)[1] == pytest.approx([20, 70], rel=0.03)


def test_a_due_that_is_always_twice_too_far_is_corrected():
    assert promises(lambda stay, _: 2 * stay)[1] == pytest.approx([10, 35], rel=0.15)


def test_a_due_that_is_noise_is_ignored_and_the_note_says_so():
    house, hours = promises(lambda _, random: random.integers(5, 81))
    assert hours == pytest.approx([42.5, 42.5], rel=0.2)
    assert "proved poor" in house.estimator.stay(house.new(due=1e9), house.view.now).basis


def test_a_due_that_is_often_wrong_still_counts_for_something():
    _, (soon, late) = promises(lambda stay, random: stay if random.random() < 0.6 else random.integers(5, 81))
    assert 20 < soon < 0.7 * late < 70


def test_a_load_that_overstays_is_judged_as_if_it_had_no_due():
    house, _ = promises(lambda stay, _: stay)
    load = house.store(due=house.view.now + HOUR)
    house.pass_hours(2)
    assert house.hours(load) == pytest.approx(42.5, rel=0.25)


def test_a_cancelled_retrieval_puts_the_load_back_in_its_place():
    house, queues = lots(1201)
    load = queues["slow"][20]
    before = house.hours(load)
    house.tell(ChangeKind.REQUESTED, load)
    assert house.hours(load) < 0.1
    house.tell(ChangeKind.RELEASED, load)
    assert house.hours(load) == pytest.approx(before, rel=0.05)


def test_what_was_learned_survives_a_restart_and_a_month_switched_off():
    house, queues = lots()
    loads = [queues["fast"][-1], queues["slow"][-1]]
    before = [house.hours(load) for load in loads]
    house.restart()
    assert [house.hours(load) for load in loads] == pytest.approx(before, rel=0.02)
    saved = house.estimator.save()
    house.view.now += 30 * 24 * HOUR
    house.estimator = Estimator(house.view, saved)
    assert [house.hours(load) for load in loads] == pytest.approx(before, rel=0.02)


def test_memory_in_another_format_is_passed_over():
    house = Warehouse()
    house.estimator = Estimator(house.view, {"format": 99, "history": "something else"})
    assert house.hours(house.new()) > 0


def test_memory_is_bounded(monkeypatch):
    monkeypatch.setattr(history, "MAX_ROWS", 50)
    monkeypatch.setattr(demand, "MAX_PRODUCTS", 20)
    house = Warehouse()
    stayer = house.store("kept")
    for product in range(300):
        house.retrieve(house.store(f"S{product}"))
        house.pass_hours(1)
    house.restart()
    house.retrieve(stayer)
    assert len(house.estimator.save()["demand"]["flows"]) == 20
    rows = house.estimator.history.rows()
    assert rows["came"].tolist() == rows["until"].tolist() == [hour * HOUR for hour in range(250, 300)]


def test_the_regression_recovers_the_truth_though_half_the_stays_have_not_ended():
    random = np.random.default_rng(0)
    features = np.column_stack([np.ones(4000), random.normal(size=4000)])
    truth = features @ [1.0, 0.8] + random.normal(0, 0.5, 4000)
    age = random.normal(1, 1, 4000)
    model = prior = Model(np.zeros(2), 1.0)
    for _ in range(4):
        model = fit(features, np.minimum(truth, age), age < truth, prior=prior, firmness=0.1, start=model)
    assert [*model.weights, model.spread] == pytest.approx([1.0, 0.8, 0.5], abs=0.04)


@pytest.mark.parametrize(
    ("due_hours", "punctual"),
    [
        (lambda stay, random: stay + random.uniform(-2, 2), True),
        (lambda stay, random: stay if random.random() < 0.9 else random.integers(5, 81), True),
        (lambda stay, random: 2 * stay, False),
        (lambda stay, random: random.integers(5, 81), False),
    ],
)
def test_due_times_are_punctual_only_if_most_loads_leave_near_theirs(due_hours, punctual):
    house, _ = promises(due_hours)
    assert house.estimator.punctual == punctual
    house.restart()
    assert house.estimator.punctual == punctual


def test_the_first_few_moves_do_not_set_the_pace():
    house = Warehouse()
    loads = [house.new("S1") for _ in range(400)]
    for load in loads:
        house.tell(ChangeKind.MOVED, load)
    house.store("S1")
    house.retrieve(loads[0])
    house.view.now += 1
    house.estimator.learn()
    assert house.hours(loads[200]) > 5


def test_a_load_whose_product_is_amended_joins_the_queue_of_the_new_one():
    house, queues = lots(1201)
    load = replace(queues["fast"][-1], sku="slow")
    house.tell(ChangeKind.AMENDED, load)
    assert [len(house.estimator.demand.queues[sku]) for sku in ("fast", "slow")] == [29, 31]


def test_what_the_first_release_learned_is_carried_over():
    # Its layout, written out: a weight, a product, seven features, six times and a flag.
    row = struct.pack("<fI7f6d?", 1, 7, 1, *[0] * 6, math.nan, 0, 0, 0, 5 * HOUR, 1, True)
    saved = {
        "format": 1,
        "demand": {"clock": 1.0, "flows": [["fast", 1.0, [90.0] * 5], ["slow", 1.0, [10.0] * 5]]},
        "history": {"now": 0.0, "watched_s": 9 * HOUR, "rows": base64.b64encode(row).decode(), "loads": {}},
    }
    house = Warehouse()
    loads = [[house.store(sku) for _ in range(20)][-1] for sku in ("fast", "slow")]
    house.estimator = Estimator(house.view, saved)
    assert house.estimator.history.rows()["until"].tolist() == [5 * HOUR]
    assert house.hours(loads[1]) > 3 * house.hours(loads[0])


def asked_for(product_at):
    """Ten products of 30 loads each. Every hour one load leaves, and is replaced."""
    house = Warehouse()
    queues = [deque(house.store(f"S{product}") for _ in range(30)) for product in range(10)]
    for hour in range(1200):
        product = product_at(hour)
        house.retrieve(queues[product].popleft())
        queues[product].append(house.store(f"S{product}"))
        house.pass_hours(1)
    return house, queues


def test_under_steady_demand_a_stay_is_the_place_in_the_queue_over_the_rate():
    random = np.random.default_rng(0)
    house, queues = asked_for(lambda _: random.integers(10))
    house.restart()
    for place in 5, 30:
        mean_h = np.mean([house.hours(queue[place - 1]) for queue in queues])
        assert mean_h == pytest.approx(10 * place, rel=0.12)


def test_where_demand_comes_in_bursts_the_product_that_is_being_asked_for_leaves_first():
    house, queues = asked_for(lambda hour: hour // 60 % 10)
    house.restart()
    assert 2 * house.hours(queues[9][10]) < house.hours(queues[6][10])
