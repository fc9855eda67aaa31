"""Each invented export goes through the command line, with at most the options that its error proposes."""

import json
import shlex
import sys

import pytest

from asrsd._core.model.errors import InputError
from tests.support.cli import invoke
from tests.support.logs import LOGS


@pytest.fixture
def asrsd(monkeypatch):
    monkeypatch.chdir(LOGS)

    def asrsd(line):
        words = [*shlex.split(line), "-c", "site.toml", "--json"]
        monkeypatch.setattr(sys, "argv", ["asrsd", *words])
        try:
            return json.loads(invoke(*words).stdout)
        except InputError as error:
            return json.loads(invoke(*shlex.split(str(error).splitlines()[-1])[1:]).stdout)

    return asrsd


def noted(result, text):
    return any(text in note for note in result["notes"])


@pytest.mark.parametrize(
    "line, requests, note",
    [
        ("units.csv", 1, None),
        ("oracle_time.csv", 1, None),
        ("sap_row0.xlsx", 3, None),
        ("sap_totals.csv", 3, "2 rows of totals"),
        ("from_to.csv", 2, None),
        ("no_pallet_id.csv", 2, "no pallet ids"),
        ("orders_only.csv", 3, "storage policies cannot be judged"),
        ("orders_only.csv --units-per-pallet 2", 4, "at 2 units a pallet"),
        ("two_lines_a_pallet.csv", 2, "merged 2 lines"),
        ("last_month.csv --stock todays_stock.csv --stock-at end", 2, "worked back"),
        ("relocation.csv", 2, "left out the log's 1 move"),
        ("relocation.csv --storage as-recorded", 3, None),
    ],
)
def test_every_request_completes(asrsd, line, requests, note):
    result = asrsd(f"replay {line}")
    assert (result["requests"], result["completed"]) == (requests, requests)
    assert note is None or noted(result, note)


@pytest.mark.parametrize(
    "log, drops, relocations",
    [
        ("incumbent_log.csv", ["A1-L-020-06", "A2-R-019-05", "A1-IO", "A2-IO"], 0),
        ("relocation.csv", ["A2-L-010-03", "A2-L-011-03", "A2-IO"], 1),
    ],
)
def test_as_recorded_uses_the_slots_of_the_log(asrsd, tmp_path, log, drops, relocations):
    result = asrsd(f"replay {log} --storage as-recorded --trace {tmp_path / 'trace'}")
    commands = map(json.loads, (tmp_path / "trace").read_text().splitlines())
    assert [step["at"] for each in commands for step in each["steps"] if step["do"] == "drop"] == drops
    assert result["relocations"] == relocations
    assert result["crane_s"] == pytest.approx(result["travel_s"] + 2 * 5 * len(drops))


def test_the_recorded_slots_are_the_baseline_unasked(asrsd):
    recorded, closest = asrsd("compare incumbent_log.csv --storage closest-open")
    assert (recorded["storage"], recorded["saving"]) == ("as-recorded", 0)
    # Each slot is reached once and left once. At 2.5 m/s, with 5 s lost to the ramps: 24 m, and 22.8 m.
    assert recorded["travel_s"] == pytest.approx(2 * 14.6 + 2 * 14.12, abs=0.01)
    assert closest["saving"] > 0.5
    assert "too short" in closest["doubts"][0]


def test_as_recorded_is_refused_for_a_log_without_slots():
    with pytest.raises(InputError, match="--column slot=NAME"):
        invoke("replay", LOGS / "units.csv", "-c", LOGS / "site.toml", "--storage", "as-recorded")


def test_dates_without_times_give_no_saving_until_they_are_spread(asrsd):
    line = "compare date_only.csv --stock date_only_stock.csv --routing fcfs --storage closest-open"
    [false] = asrsd(line)
    assert false["saving"] is None
    assert noted(false, "no time of day")
    assert "too coarse" in false["doubts"][0]
    # With the true times, the best policies save 4.5%.
    assert asrsd(f"{line},class-zones --shifts 6-22")[1]["saving"] == pytest.approx(0.045, abs=0.015)
