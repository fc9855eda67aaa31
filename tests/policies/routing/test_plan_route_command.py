"""`asrsd plan route`, as a user runs it."""

import json

import pytest
import typer
from typer.testing import CliRunner

from asrsd._cli.plan.route import route
from asrsd._core.model.errors import InputError
from tests.support.routes import random_case

# In to the opening 5, across 2, out 7 and home 10.
DUAL = {"input": [0, 0], "output": [10, 0], "dwell": "input", "stores": 1}
DUAL |= {"retrievals": [[3, 1]], "openings": [[5, 2]]}


@pytest.fixture
def plan(tmp_path):
    app = typer.Typer()
    app.command()(route)

    def run(lines, *options):
        file = tmp_path / "batches.jsonl"
        file.write_text(
            "\r\n".join(line if isinstance(line, str) else json.dumps(line) for line in lines), "utf-8-sig"
        )
        return CliRunner().invoke(app, [str(file), *options], catch_exceptions=False).stdout

    return run


def test_json_has_a_route_for_each_line_and_a_claimed_optimum_is_ignored(plan):
    nothing = DUAL | {"stores": 0, "retrievals": [], "openings": []}
    dual, empty = json.loads(plan([DUAL | {"optimum": 1, "lower_bound": 99}, "", nothing], "--json"))
    assert dual.pop("solve_s") > 0
    assert dual.pop("route") == [["store", 1], ["retrieve", 0]]
    assert dual == pytest.approx({"travel": 24, "bound": 24, "gap": 0, "optimal": True})
    assert (empty["travel"], empty["optimal"], empty["route"]) == (0, True, [])


def test_the_table_tells_a_proof_from_a_gap(plan):
    assert "optimal" in plan([DUAL])
    hurried = plan([random_case(0, 40, 40, 0)], "--time-limit", "0")
    assert "%" in hurried
    assert "optimal" not in hurried


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (DUAL | {"stores": 3}, "stores is 3, but .* room for only 2"),
        (DUAL | {"stores": -1}, "stores: .* greater than or equal to 0"),
        (DUAL | {"dwell": "middle"}, "dwell: .*'input' or 'output'"),
        (DUAL | {"openings": [[1, 2], [1, 2, 3]]}, r"openings\[1\]: .* at most 2"),
        (DUAL | {"retrievals": [[1, float("nan")]]}, r"retrievals\[0\]\[1\]: .* finite"),
        (DUAL | {"retrievals": [[1, 1]] * 4000}, "split the batch"),
        ({"input": [0, 0]}, "output: Field required"),
        ("{", "not valid JSON"),
    ],
)
def test_a_bad_line_is_named_with_its_cause(plan, line, message):
    with pytest.raises(InputError, match=f"line 2: .*{message}"):
        plan([DUAL, line])


@pytest.mark.parametrize("limit", ["-1", "nan"])
def test_a_senseless_time_limit_is_refused(plan, limit):
    with pytest.raises(InputError, match="--time-limit"):
        plan([DUAL], "--time-limit", limit)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"cannot read .*absent"):
        route(tmp_path / "absent")
