"""`as-recorded` does again what a log says was done. The logs here come from runs under other policies."""

import random

import pytest

from asrsd._files.logs.workload import read_workload
from asrsd._files.site.config import parse_config
from asrsd._files.tables.options import ReadOptions
from asrsd._replay.scenario import Scenario
from asrsd._replay.tally import Observer
from tests.support.racks import rack_text


class Moves(Observer):
    """Each load's way, as (time, load, from, to)."""

    def __init__(self):
        self.made = []

    def commanded(self, time_s, command):
        steps = [step for step in command.steps if step.do != "move"]
        self.made += [(time_s, a.load, a.at, b.at) for a, b in zip(steps[::2], steps[1::2], strict=True)]

    def by_load(self):
        return sorted((move[1:] for move in self.made), key=lambda move: move[0])


@pytest.fixture
def run(tmp_path):
    def run(rows, storage="as-recorded", routing="single", depth=1, stock="load,slot\n", rate=1):
        config = parse_config(rack_text(["A1", "A2"], columns=3, depth=depth, locations=None))
        (tmp_path / "log.csv").write_text("\n".join(rows))
        (tmp_path / "stock.csv").write_text(stock)
        workload = read_workload(tmp_path / "log.csv", tmp_path / "stock.csv", config, ReadOptions())
        moves = Moves()
        return Scenario.of(config, workload).at_rate(rate).run(storage, routing, [moves]), moves

    return run


def busy_log(rng, most):
    rows, rack = ["time,type,load"], []
    for number in range(150):
        if len(rack) == most or (rack and rng.random() < 0.4):
            rows.append(f"{number * 100},retrieve,{rack.pop(rng.randrange(len(rack)))}")
        else:
            rack.append(f"P{number}")
            rows.append(f"{number * 100},store,P{number}")
    return rows


@pytest.mark.parametrize("depth", [1, 2])
@pytest.mark.parametrize("seed", range(3))
def test_every_load_goes_the_way_that_it_went_however_the_work_queues(run, seed, depth):
    first, truth = run(busy_log(random.Random(seed), 18 * depth), "random", depth=depth)
    assert bool(first.relocations) == (depth == 2)
    assert (first.single_cycles, first.dual_cycles) == (150, 0)
    log = ["time,load,from,to", *(",".join(map(str, move)) for move in truth.made)]
    assert run(log, depth=depth)[0].travel_s == first.travel_s
    for routing, rate in (("single", 1), ("fcfs", 50), ("milp", 1000)):
        again, moves = run(log, routing=routing, depth=depth, rate=rate)
        assert moves.by_load() == truth.by_load()
        assert (again.completed, again.relocations) == (len(truth.made), first.relocations)


def test_a_load_whose_slot_is_taken_goes_beside_it_with_a_note(run):
    log = ["time,type,load,slot", "0,store,new,A2-L-003-02", "9,store,next,A2-R-003-02", "50,store,lost,"]
    result, moves = run(log, stock="load,slot\nold,A2-L-003-02\n")
    assert moves.made[0][3] in ("A2-L-002-02", "A2-R-002-02")
    assert moves.made[1][3] == "A2-R-003-02"
    assert "1 store with none in the log" in result.notes[-2]
    assert "1 load ('new') near the recorded slot" in result.notes[-1]


def test_a_cancel_does_not_overtake_a_store_that_waits_for_its_slot(run):
    log = [
        "time,id,type,load,slot,request",
        "0,1,retrieve,old,,",
        "0,2,store,new,A1-L-003-02,",
        "0,3,cancel,,,2",
    ]
    result, _ = run(log, stock="load,slot\nold,A1-L-003-02\n")
    assert (result.completed, result.cancelled, result.rejected) == (2, 1, 0)
