"""Each of the soak's checks catches a bug that is planted in the controller.

A bug is a function that takes the place of a real one, which it gets as its first argument.
"""

import re
from dataclasses import replace
from itertools import count, islice
from random import Random

import pytest

from asrsd._core.controller.controller import Controller
from asrsd._core.controller.dispatch import commands, dispatch, relocation, validator
from asrsd._core.controller.effects import Refusal
from asrsd._core.controller.inputs import Release, Submit
from asrsd._core.controller.operator import blocking, holding, orders, reconcile
from asrsd._core.controller.reports import conditions, identity, outcomes, reports, surprises
from asrsd._core.controller.requests import admission, allocation, groups, mixing, scans, trading
from asrsd._core.controller.state.index import Index
from asrsd._core.controller.state.lanes import LaneRoom
from asrsd._core.controller.state.room import Room
from asrsd._core.controller.state.shelves import in_turn
from asrsd._core.controller.state.state import State
from asrsd._core.model.advice import ChangeKind
from asrsd._core.model.alarms import AlarmCode
from asrsd._files.logs.count_doubts import Review
from asrsd._journal.engine import Engine
from asrsd._soak import run
from asrsd._soak.scenario import scenario
from asrsd_sim._faults import Fault

BUGS = []
PLAIN = {
    "stock_rules": False,
    "whims": 0.0,
    "moves": 0.0,
    "crashes": 0.0,
    "disk_fills": 0.0,
    "commit_s": 0.01,
}
MISBOOKED = "is complete, but its load|but the record has"


def planted(owner, name, told, where=lambda plan: True, **changes):
    """The bug is tried on seeds whose scenario meets `where`, with `changes` that make it show sooner."""

    def add(bug):
        BUGS.append(pytest.param(owner, name, bug, told, where, changes, id=bug.__name__))

    return add


def only(*faults):
    return {"faults": list(faults), "fault_every_s": 0.7}


def retrieving(cause, **changes):
    is_retrieval = isinstance(cause, Submit) and cause.request.type == "retrieve"
    return replace(cause, request=replace(cause.request, **changes)) if is_retrieval else cause


def scanners(plan):
    stations = plan.config.layout.inputs
    return all(station.scanner for station in stations) and plan.equipment.conveyor_length > 1


def readers(plan):
    site = plan.config.layout
    return plan.equipment.readers == set(site.aisles) and not any(s.scanner for s in site.inputs)


def lanes(plan):
    return plan.has_lanes and not plan.has_limits and not plan.policies


def roomy(plan):
    return len(plan.config.layout.slots) > 20 and not plan.has_limits


def aisles(plan):
    return len(plan.config.layout.aisles) > 1 and not plan.has_limits


# Events, commands and the journal


@planted(State, "end_task", "is failed after being cancelled")
def ends_a_request_twice(real, state, task, status, pallet, *args, **keywords):
    real(state, task, status, pallet, *args, **keywords)
    if status == "cancelled":
        state._report(task, "failed", pallet)


@planted(State, "emit", "in the journal")
def skips_an_event_number(real, state, request, status):
    state.header.event_seq += status == "rejected"
    return real(state, request, status)


@planted(Room, "grades_for", "too small", lambda plan: plan.has_limits)
def ignores_slot_limits(real, room, loads):
    return (1 << len(room.limits)) - 1


@planted(mixing, "_can_take", "overfilled|too small", lambda plan: plan.config.mixed_loading.enabled)
def merges_without_looking(real, state, pallet, load):
    return real(state, pallet, type(load)(load.id, fill=0.01))


@planted(reports, "distrust", f"failed with|{MISBOOKED}", **only(Fault.REBOOT))
def guesses_after_a_reboot(real, state, crane, code, message):
    state.end_cycle(crane)


@planted(orders.holds, "withdraw", f"had ended|failed with|{MISBOOKED}", whims=1.0, trouble=0.15)
def takes_a_withdrawal_as_done(real, state, crane):
    state.end_cycle(state.crane(crane))


@planted(dispatch, "supervise", "stuck|in silence", trouble=0.15)
def never_repeats_a_command(real, state, crane, cycle):
    pass


@planted(State, "lift_block", "the saved blocks", **only(Fault.SLOT_OCCUPIED, Fault.SENSOR_TAKEN))
def forgets_to_save_a_block(real, state, block, slots):
    real(state, block, slots)
    state.unsaved.discard(("blocks", block.id))


@planted(State, "tell", "the policies' requested")
def keeps_a_cancel_from_the_policies(real, state, kind, *args):
    if kind is not ChangeKind.RELEASED:
        real(state, kind, *args)


@planted(Engine, "release", "published before")
def speaks_before_saving(real, engine, batch):
    return real(engine, batch) + engine.batch.messages


@planted(Engine, "refuse", "journal|after being|accepted_seq|published before", disk_fills=0.05)
def goes_on_after_a_failed_write(real, engine, batch, why):
    engine.release(batch)


# Identity


@planted(outcomes, "shelved", MISBOOKED, lambda plan: not plan.has_lanes and not plan.config.locations)
def records_the_wrong_slot(real, state, pallet, slot, *args):
    twin = state.site.aisles[slot.aisle].slots[slot.index ^ 1]
    real(state, pallet, twin if state.index.rooms[slot.aisle].free[twin.index] else slot, *args)


@planted(State, "new_pallet", MISBOOKED, lambda plan: not any(s.scanner for s in plan.config.layout.inputs))
def lets_the_last_load_go_first(real, state, *args, **facts):
    pallet = real(state, *args, **facts)
    pallet.turn = -pallet.turn
    return pallet


@planted(scans, "_stray", MISBOOKED, scanners, **only(Fault.STRAY_PALLET, Fault.UNREADABLE_LABEL))
def gives_a_stray_no_place_in_the_order(real, *args):
    return Refusal("unknown_load", "no store names it")


@planted(identity, "lifted", MISBOOKED, scanners, window=40, **only(Fault.LIFTED_OFF))
def takes_a_pallet_that_came_again_for_a_double_read(real, state, pallet):
    raise Refusal("already_arrived", "it was seen before")


@planted(scans, "_join_conveyor", MISBOOKED, scanners, **only(Fault.STRAY_PALLET))
def leaves_a_rescanned_stray_where_it_was(real, state, pallet, *args):
    if not pallet.stray:
        real(state, pallet, *args)


@planted(identity, "read_label", MISBOOKED, readers, **only(Fault.STRAY_PALLET, Fault.WRONG_PALLET))
def ignores_the_label_on_the_fork(real, *args):
    pass


# Alarms


@planted(conditions, "_late", "in silence", **only(Fault.MANUAL))
def waits_in_silence(real, *args):
    return []


@planted(State, "clear_alarm", "shows, but is not true", **only(Fault.MANUAL))
def leaves_an_alarm_standing(real, state, code, subject):
    if code is not AlarmCode.CRANE_NOT_AUTOMATIC:
        real(state, code, subject)


@planted(orders, "cause_stands", "does not show", **only(Fault.MANUAL, Fault.HASTY_OPERATOR))
def lets_a_true_alarm_be_cleared(real, state, alarm):
    return False


@planted(surprises, "count", "too many", lambda plan: not plan.has_limits, **only(Fault.SENSOR_TAKEN))
def believes_a_stuck_sensor(real, *args):
    pass


# Progress

QUIET = {"is_quiet": True, "moves": 0.0, "trucks": 0.0}


@planted(dispatch, "dispatch", "the site is stuck", drains=True, window=15, **QUIET)
def stands_still_in_a_drain(real, state, *args):
    if not state.header.draining:
        real(state, *args)


@planted(outcomes, "handled", "repeats without progress", lambda p: p.config.mixed_loading.enabled, **QUIET)
def never_hands_a_split_load_over(real, state, pallet):
    state.replan(pallet, parting=())
    real(state, pallet)


# Lanes and staging


@planted(relocation, "in_front_of", "the front slot is occupied", lanes)
def reaches_through_a_front_load(real, state, pallet):
    return None


@planted(LaneRoom, "_mark_lane", "wall an empty slot in", lanes)
def fills_a_lane_from_the_front(real, room, slot, free, supplies, spare, news):
    real(room, slot, spare, supplies, spare, news)


@planted(LaneRoom, "__init__", "a full rack has", lanes, faults=[], fills_up=True)
def keeps_no_slot_for_clearing_lanes(real, room, *args):
    real(room, *args)
    room._supply.counts[0] += 1
    room._spare.counts[0] += 1


@planted(commands, "_send_off", "the saved pallets", lanes, audits=1.0, commit_s=0.01)
def does_not_save_a_relocation(real, state, pallet, *args):
    real(state, pallet, *args)
    state.unsaved.discard(("pallets", pallet.id))


@planted(relocation, "_may_stage", "was staged", lambda plan: plan.config.policy.staging != "off", window=1)
def stages_a_load_without_end(real, state, crane, pallet, slot):
    return real(state, crane, replace(pallet, staged=0, staged_from=None), slot)


# Stock


@planted(trading, "give_up_unfit", "by product was sent for", stock_rules=True, window=40)
def keeps_a_load_that_was_held_after_it_was_reserved(real, state, pallet):
    if not any(load.hold for load in pallet.loads):
        real(state, pallet)


@planted(admission, "new_load", "too little life left", stock_rules=True, audits=0.0)
def takes_an_expired_load(real, *args):
    return replace(real(*args), expires=None)


@planted(Controller, "handle", "of another product or lot", stock_rules=True)
def ships_another_lot(real, controller, cause, *args):
    return real(controller, retrieving(cause, lot=None), *args)


@planted(
    Index,
    "_turn_to_go",
    "took .* before",
    lambda plan: plan.config.retrieval.order == "oldest",
    stock_rules=True,
)
def forgets_the_age_of_a_returning_pallet(real, index, pallet, load):
    return real(index, pallet, replace(load, received=None))


@planted(
    allocation,
    "_cheapest",
    "took .* before",
    lambda plan: plan.config.retrieval.tolerance_s,
    stock_rules=True,
)
def goes_beyond_the_tolerance(real, state, request, shelves, first, but_not):
    return list(in_turn(shelves, state.header.now, 0.0))[-1][1].id


@planted(
    trading,
    "reallocate",
    "while .* is ready",
    aisles,
    faults=[Fault.MANUAL],
    fault_every_s=5.0,
    window=15,
    **PLAIN,
)
def never_takes_another_load(real, *args, **keywords):
    pass


@planted(Index, "has_turn", "came out before position", stock_rules=True)
def ignores_a_sequence(real, index, task):
    return True


@planted(State, "stock_change", "a WMS has load", lanes)
def keeps_a_relocation_from_the_wms(real, state, kind, *args):
    if kind != "moved":
        real(state, kind, *args)


@planted(State, "stock_change", "a WMS and the record differ", **only(Fault.SLOT_EMPTY))
def keeps_a_loss_from_the_wms(real, state, kind, *args):
    if kind not in ("missing", "gone"):
        real(state, kind, *args)


@planted(State, "amend", "a WMS has load|missed", stock_rules=True)
def answers_an_amend_and_changes_nothing(real, *args):
    pass


# Holds, blocks, counts and restores

HELD = "should be held for|by product was sent for"
BUSY = PLAIN | {"stock_rules": True, "whims": 1.0, "clock_jumps": False, "faults": [], "window": 15}


@planted(Controller, "handle", HELD, roomy, audits=0.3, **BUSY)
def lets_an_amend_end_an_operators_hold(real, controller, cause, *args):
    if isinstance(cause, Submit) and cause.request.type == "amend" and cause.request.load:
        real(controller, Release(cause.request.load, all=True), *args)
    return real(controller, cause, *args)


@planted(holding, "_ending_in_scope", HELD, **BUSY)
def ends_a_loads_own_hold_with_that_of_its_lot(real, state, order, loads):
    return real(state, replace(order, all=True), loads)


@planted(outcomes, "_hand_over", "with no alarm", roomy, **BUSY | {"commit_s": 0.5})
def ships_a_load_that_was_held_on_its_way_in_silence(real, state, pallet, retrievals):
    for task in retrievals:
        task.request = replace(task.request, load=task.load)
    real(state, pallet, retrievals)


@planted(Controller, "handle", "too little life left", stock_rules=True)
def ignores_the_least_life(real, controller, cause, *args):
    return real(controller, retrieving(cause, min_life_s=None), *args)


@planted(blocking, "_ending", "is blocked", **BUSY | only(Fault.SLOT_OCCUPIED, Fault.SENSOR_TAKEN))
def ends_every_block_of_a_slot(real, state, slots, is_pattern):
    return [block for slot in slots for block in state.blocks_on.get(slot, ())]


@planted(outcomes, "keep_out_of_use", "may hold", **BUSY)
def frees_the_slot_of_a_load_that_a_count_lacks(real, *args):
    pass


@planted(
    reconcile, "watch_missing", "count_short .* does not show", roomy, fullness=0.9, **BUSY | {"window": 4}
)
def hides_a_count_that_fell_short(real, state):
    pass


@planted(Review, "heed", "but the record has", **BUSY)
def believes_a_stale_count(real, *args):
    pass


@planted(State, "is_unconfirmed", "after a restore", restores=True, faults=[])
def leaves_out_of_a_count_what_a_backup_has_on_the_move(real, *args):
    return False


@planted(trading, "_search", "went without a load", stock_rules=True, window=40)
def never_trades_loads(real, *args):
    return None


@planted(trading, "_search", "which is no more urgent", stock_rules=True, window=40)
def lets_a_new_order_displace_its_equal(real, state, request, own, *args):
    return real(state, request if own else replace(request, priority=request.priority + 1), own, *args)


@planted(groups, "_warn", "with no alarm|in silence", stock_rules=True, trucks=0.2, window=4)
def breaks_a_sequence_in_silence(real, *args):
    pass


@pytest.mark.parametrize(("owner", "name", "bug", "told", "where", "changes"), BUGS)
def test_the_soak_catches(monkeypatch, owner, name, bug, told, where, changes):
    real = getattr(owner, name)
    monkeypatch.setattr(validator, "check", lambda *args: None)  # It would catch some before the soak could.
    monkeypatch.setattr(owner, name, lambda *args, **keywords: bug(real, *args, **keywords))
    monkeypatch.setattr(
        run,
        "scenario",
        lambda random: replace(
            scenario(random),
            **{"fills_up": False, "restores": False, "is_quiet": False, "drains": False} | changes,
        ),
    )
    plans = ((seed, scenario(Random(seed))) for seed in count(1))
    seeds = islice((seed for seed, plan in plans if plan.config.limits.backlog > 5 and where(plan)), 40)
    failures = (run.run_seed(seed, 100).failure or "" for seed in seeds)
    assert any(re.search(told, failure) and "Traceback" not in failure for failure in failures)
