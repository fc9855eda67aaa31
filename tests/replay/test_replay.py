import json

import pytest

from asrsd._core.model.request import Request
from asrsd._policy_host.loader import Choice, folders_of, load
from asrsd._replay.replay import replay
from tests.support.data import DATA, needs_data
from tests.support.live import asrsd
from tests.support.sites import config, site_text


def run(requests, routing):
    site = config()
    policies = (
        load(c, folders_of(site)) for c in (Choice("storage", "closest-open"), Choice("routing", routing))
    )
    return replay(site.layout, requests, [], *policies)


# The crane takes `b` at once, while `c` and the retrieval of `a`, which lies in column 1, wait.
SMALL = [
    (0.0, Request("1", "store", "a")),
    (100.0, Request("2", "store", "b")),
    (101.0, Request("3", "retrieve", "a")),
    (101.0, Request("4", "store", "c")),
]


def test_single_makes_four_round_trips_to_the_first_column():
    result = run(SMALL, "single")
    assert (result.travel_s, result.single_cycles, result.dual_cycles, result.peak_slots) == (8, 4, 0, 2)
    assert result.wait_s["max"] == 7 + 8 + 7


def test_fcfs_stores_on_the_second_level_and_retrieves_on_the_way_back():
    result = run(SMALL, "fcfs")
    assert (result.single_cycles, result.dual_cycles, result.peak_slots) == (2, 1, 3)
    assert result.travel_s == 1 + (1 + 1) + (1 + 2 + 2 + 1)
    assert result.wait_s["max"] == 7 + 6 + 4 * 3


def test_a_pallet_that_comes_back_waits_until_it_has_left():
    requests = [(0.0, Request(str(n), type, "P1")) for n, type in enumerate(["store", "retrieve"] * 3)]
    assert run(requests, "fcfs").completed == 6


def test_the_same_seed_gives_the_same_trace_and_another_seed_another(tmp_path):
    (tmp_path / "site.toml").write_text(site_text(["A1", "A2"], storage="random"))
    rows = [f"{n * 5},store,P{n},S{n % 3}\n{n * 5 + 60},retrieve,,S{n % 3}" for n in range(30)]
    (tmp_path / "log.csv").write_text("\n".join(["time,type,load,sku", *rows]))
    traces = []
    for seed in (1, 1, 2):
        done = asrsd(
            "replay", "log.csv", "-c", "site.toml", "--seed", seed, "--trace", "t.jsonl", cwd=tmp_path
        )
        assert done.returncode == 0, done.stderr
        traces.append((tmp_path / "t.jsonl").read_bytes())
    assert traces[0] == traces[1] != traces[2]
    assert json.loads(traces[0].splitlines()[0]).keys() == {"time", "crane", "boot", "seq", "steps"}


@needs_data
def test_a_real_week_travels_as_far_as_an_independent_model_says():
    stream, site = DATA / "streams/crossdock.csv.gz", DATA / "sites/crossdock.toml"
    result = json.loads(asrsd("replay", stream, "--config", site, "--routing", "single", "--json").stdout)
    assert (result["completed"], result["peak_slots"]) == (10_618, 1725)
    assert result["travel_s"] / 10_618 == pytest.approx(23.9, rel=0.03)
