"""`asrsd plan storage`, as a user runs it."""

import json
import sys

import pytest

from asrsd._cli.main import main

EXAMPLE = '{"slots": [3, 1, 2], "loads": [[1, 2], [1, 3], [3, 4], [2, 5]]}\n'


@pytest.fixture
def plan(tmp_path, monkeypatch, capsys):
    def run(text, *options):
        file = tmp_path / "loads.jsonl"
        if text is not None:
            file.write_text(text)
        monkeypatch.setattr(sys, "argv", ["asrsd", "plan", "storage", str(file), *options])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    return run


def test_json_has_a_plan_for_each_line(plan):
    code, out, _ = plan(EXAMPLE + '\n{"slots": [], "loads": []}\n', "--method", "grh", "--json")
    first, empty = json.loads(out)
    assert code == 0
    assert (first["travel"], first["bound"], first["slots_used"]) == (28, 24, 3)
    assert first["assignment"] == [1, 2, 1, 0]
    assert (empty["travel"], empty["gap"], empty["assignment"]) == (0, 0, [])


def test_the_table_shows_the_gap(plan):
    assert "14.286%" in plan(EXAMPLE, "--method", "grh")[1]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ('{"slots": [1], "loads": [[1, 3], [2, 4]]}', "too few slots: 2 loads are in stock at once"),
        ('{"slots": [1], "loads": [[3, 1]]}', "loads[0] leaves at 1.0, not after it arrives"),
        ('{"slots": [1, -2], "loads": []}', "slots[1]: "),
        ('{"slots": [NaN], "loads": []}', "slots[0]: "),
        ('{"slots": [1], "loads": [[1]]}', "loads[0][1]: "),
        ('{"slots": [1]}', "loads: Field required"),
        ("time,type", "not valid JSON"),
    ],
)
def test_a_bad_line_is_named_with_its_cause(plan, line, cause):
    code, out, err = plan(EXAMPLE + line, "--json")
    assert (code, out) == (2, "")
    assert f"line 2: {cause}" in err


def test_a_missing_file_is_named(plan):
    code, _, err = plan(None)
    assert code == 2
    assert "loads.jsonl: No such file" in err
