"""The fault simulation passes on this controller, and fails on one with a bug planted in it."""

import json
import re
from collections import Counter

import pytest
import typer

from asrsd._cli.soak import soak
from asrsd._core.controller import dispatch, holds, mixing, outcomes, reports
from asrsd._core.controller.room import Room
from asrsd._core.controller.state import State
from asrsd._core.model.advice import ChangeKind
from asrsd._journal.engine import Engine
from asrsd._soak.run import run_seed
from asrsd._soak.scenario import FAULTS


def test_three_dozen_seeds_pass_and_meet_every_fault():
    outcomes = [run_seed(seed, 100) for seed in range(1, 37)]
    assert [(outcome.seed, outcome.failure) for outcome in outcomes if outcome.failure] == []
    counts = sum((outcome.counts for outcome in outcomes), Counter())
    others = ["crash before a commit", "crash after a commit", "crash while publishing", "disk full"]
    others += ["clock jump", "message trouble", "bad advice", "merge", "split", "moved by hand"]
    assert [kind for kind in [*(f"fault {fault}" for fault in FAULTS), *others] if not counts[kind]] == []


def test_a_seed_repeats_exactly():
    traces = [[], []]
    for trace in traces:
        run_seed(3, 60, lambda line, trace=trace: trace.append(re.sub(r'"epoch":"\w+"', "", line)))
    assert traces[0] == traces[1]


def ends_a_request_twice(real, state, task, status, pallet, *args, **keywords):
    real(state, task, status, pallet, *args, **keywords)
    if status == "cancelled":
        state._report(task, "failed", pallet)


def skips_an_event_number(real, state, request, status):
    state.header.event_seq += status == "rejected"
    return real(state, request, status)


def records_the_wrong_slot(real, state, pallet, slot, *cause):
    twin = state.site.aisles[slot.aisle].slots[slot.index ^ 1]
    real(state, pallet, twin if state.index.rooms[slot.aisle].free[twin.index] else slot, *cause)


def lets_the_last_load_go_first(real, state, *args):
    pallet = real(state, *args)
    pallet.turn = -pallet.turn
    return pallet


def ignores_slot_limits(real, room, loads):
    return (1 << len(room.limits)) - 1


def merges_without_looking(real, state, pallet, load):
    return real(state, pallet, type(load)(load.id, fill=0.01))


def guesses_after_a_reboot(real, state, crane, code, message):
    crane.cycle = None


def takes_a_withdrawal_as_done(real, state, cycle):
    state.cranes[cycle.command.crane].cycle = None


def never_repeats_a_command(real, state, crane, cycle):
    pass


def forgets_to_save_a_block(real, state, slot, reason):
    real(state, slot, reason)
    state.unsaved.discard(("blocks", slot.name))


def keeps_a_cancel_from_the_policies(real, state, kind, *args):
    if kind is not ChangeKind.RELEASED:
        real(state, kind, *args)


def speaks_before_saving(real, engine, batch):
    return real(engine, batch) + engine.batch.messages


def goes_on_after_a_failed_write(real, engine, batch, why):
    engine.release(batch)


@pytest.mark.parametrize(
    ("owner", "name", "bug", "told"),
    [
        (State, "end_task", ends_a_request_twice, "is failed after being cancelled"),
        (State, "emit", skips_an_event_number, "in the journal"),
        (outcomes, "shelved", records_the_wrong_slot, "not at"),
        (State, "new_pallet", lets_the_last_load_go_first, "was taken for"),
        (Room, "grades_for", ignores_slot_limits, "by the record, .* cannot do"),
        (mixing, "_can_take", merges_without_looking, "overfilled|cannot do"),
        (reports, "distrust", guesses_after_a_reboot, "failed with|was taken for|the record has|stuck"),
        (holds, "withdraw", takes_a_withdrawal_as_done, "had ended|failed with|the record has"),
        (dispatch, "supervise", never_repeats_a_command, "stuck"),
        (outcomes, "block", forgets_to_save_a_block, "the saved blocks"),
        (State, "tell", keeps_a_cancel_from_the_policies, "the policies' requested"),
        (Engine, "release", speaks_before_saving, "published"),
        (Engine, "refuse", goes_on_after_a_failed_write, "journal|after being|accepted_seq"),
    ],
)
def test_the_checker_catches_a_planted_bug(monkeypatch, owner, name, bug, told):
    real = getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *args, **keywords: bug(real, *args, **keywords))
    failures = (run_seed(seed, 100).failure or "" for seed in range(1, 37))
    assert any(re.search(told, failure) and "Traceback" not in failure for failure in failures)


def test_a_failure_prints_the_command_that_repeats_it(monkeypatch, capsys):
    real = State.emit
    monkeypatch.setattr(State, "emit", lambda *args: skips_an_event_number(real, *args))
    with pytest.raises(typer.Exit) as stopped:
        soak(seed=5, seeds=1, requests=50, json=True)
    printed = capsys.readouterr()
    assert stopped.value.exit_code == 1
    assert [failure["seed"] for failure in json.loads(printed.out)["failures"]] == [5]
    assert "asrsd soak --seed 5 --seeds 1 --requests 50" in printed.err
