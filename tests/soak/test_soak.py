"""The fault simulation passes on this controller. `test_planted_bugs` shows that it can fail."""

import contextlib
import json
import re
from collections import Counter
from random import Random

import pytest
import typer

from asrsd._cli.soak import soak
from asrsd._core.controller.state.state import State
from asrsd._soak.checker import Checker
from asrsd._soak.daemon import SimDaemon
from asrsd._soak.run import run_seed
from asrsd._soak.scenario import scenario
from asrsd._soak.warehouse import Warehouse
from asrsd._soak.world import World
from asrsd_sim._faults import Fault

MISHAPS = ["crash before a commit", "crash after a commit", "crash while publishing", "disk full"]
MISHAPS += ["clock jump", "message trouble", "bad advice", "moved by hand", "mix-up"]
MISHAPS += ["stray scanned again", "stray scanned again after its store"]
WORK = ["merge", "split", "relocation", "staged", "delivered in a group", "taken within the tolerance"]
WORK += ["shipped policy asked", "rack filled and emptied", "long wait checked"]
WORK += ["load under several holds", "slot under several blocks"]
WORK += ["quiet seed", "drained"]
WORK += ["count applied", "count that lacks loads", "restore with work in flight"]
WORK += ["group's name used again", "alarm sequence_broken", "order displaced", "no stock, even by a trade"]
WORK += ["tour of several forks", "steps together", "emptied slot filled", "fork paused", "shared crane"]


def test_three_dozen_seeds_pass_and_meet_every_fault():
    wanted, counts = [*(f"fault {fault}" for fault in Fault), *MISHAPS, *WORK], Counter()
    for seed in range(1, 100):
        outcome = run_seed(seed, 100)
        assert (seed, outcome.failure) == (seed, None)
        counts += outcome.counts
        if seed >= 36 and all(counts[kind] for kind in wanted):
            break
    assert [kind for kind in wanted if not counts[kind]] == []


def test_a_seed_repeats_exactly():
    traces = [[], []]
    for trace in traces:
        run_seed(3, 60, lambda line, trace=trace: trace.append(re.sub(r'"epoch":"\w+"', "", line)))
    assert traces[0] == traces[1]


def test_a_failure_prints_the_command_that_repeats_it(monkeypatch, capsys):
    monkeypatch.setattr(State, "in_service", lambda state, name: False)
    with pytest.raises(typer.Exit) as stopped:
        soak(seed=5, seeds=1, requests=50, json=True)
    printed = capsys.readouterr()
    assert stopped.value.exit_code == 1
    assert [failure["seed"] for failure in json.loads(printed.out)["failures"]] == [5]
    assert "asrsd soak --seed 5 --seeds 1 --requests 50" in printed.err


def test_a_pallet_stays_excused_while_a_scan_of_it_is_on_its_way(tmp_path):
    """The record agrees with the floor for now, but that scan will put the pallet where it no longer is."""
    world = World(Random(1))
    plan = scenario(world.random)
    warehouse = Warehouse(world, plan)
    checker, conveyor = Checker(world, warehouse), next(iter(warehouse.conveyors.values()))
    with contextlib.closing(SimDaemon(world, plan, checker, tmp_path / "journal")):
        warehouse.disturb("P1")
        conveyor.unanswered.append("P1")
        checker.identity.follow()
        assert "P1" in warehouse.disturbed
        conveyor.unanswered.clear()
        checker.identity.follow()
        assert "P1" not in warehouse.disturbed


@pytest.mark.parametrize(
    ("seed", "requests"),
    [
        pytest.param(1133, 200, id="a load is merged after the clock was set back"),
        pytest.param(561, 100, id="a merge had started at the backup"),
        pytest.param(1458, 100, id="a crane stages while its only work is stranded on a broken fork"),
        pytest.param(1438, 100, id="a tour is aborted before it empties the slot that it was to refill"),
    ],
)
def test_a_rare_case_passes(seed, requests):
    assert run_seed(seed, requests).failure is None
