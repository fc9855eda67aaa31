"""An option that has no effect is never passed over in silence."""

import pytest
import typer

from asrsd._cli.main import _app
from asrsd._cli.unused_options import UNUSED


def notes(line, capsys):
    """What parsing alone prints."""
    words = line.split()
    command, context, name = typer.main.get_command(_app(words)), None, "asrsd"
    while hasattr(command, "commands"):
        context = command.context_class(command, context, name)
        command = command.commands[name := words.pop(0)]
    command.make_context(name, words, context)
    return capsys.readouterr().err.splitlines()


CASES = {
    "run -c s --decimal comma": "--decimal has no effect without --stock",
    "simulate -c s --stock a --rack .": "--stock has no effect since the file of --rack exists",
    "simulate -c s --sheet x": "--sheet has no effect without --stock",
    "simulate -c s --fault-every 3": "--fault-every has no effect without --fault",
    "soak --jobs 2 --verbose": "--jobs has no effect with --verbose",
    "journal verify b -c s": "--config has no effect when a backup is named",
    "plan storage f --time-limit 5": "--time-limit has no effect without --method exact",
    "plan cycle-time --shape 1 --timezone UTC": "--timezone has no effect without a stream",
    "plan zones f -c s --evaluate z --classes 2": "--classes has no effect with --evaluate",
    "replay f -c s --storage a --storage b": "--storage is given 2 times, and only the last counts",
    "ctl status -c a --config b": "--config is given 2 times, and only the last counts",
}


@pytest.mark.parametrize("line", CASES)
def test_an_option_without_effect_gets_a_note(line, capsys):
    assert notes(line, capsys) == [f"note: {CASES[line]}"]


@pytest.mark.parametrize(
    "line",
    [
        "run -c s --stock a --decimal comma",
        "simulate -c s --stock a --rack nothing-yet",
        "plan storage f --method exact --time-limit 5",
        "compare f -c s --storage a --storage b --json --json",
        "journal verify b",
    ],
)
def test_an_option_that_counts_gets_none_and_nor_does_a_variable(line, capsys, monkeypatch):
    monkeypatch.setenv("ASRSD_CONFIG", "site.toml")
    assert notes(line, capsys) == []


def test_each_rule_has_a_case():
    assert all(
        f"effect {rule.why}" in " ".join(CASES.values()) for rules in UNUSED.values() for rule in rules
    )
