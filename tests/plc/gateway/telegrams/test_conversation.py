"""The handshake over telegrams, against four PLCs that differ in nearly everything."""

from itertools import count
from pathlib import Path

import pytest

from asrsd_sim._plc.kinds import PlcKind
from tests.support.telegram_plcs import (
    FAULTS,
    BinaryStatus,
    Confirmations,
    PolledText,
    Reference,
    TelegramRig,
)

FOLDER = Path(__file__).parents[1] / "maps"
MAPS = {
    Reference: PlcKind.WHOLE_MOVE_TELEGRAM.map_file,
    BinaryStatus: FOLDER / "binary-status.toml",
    Confirmations: FOLDER / "confirmations.toml",
    PolledText: FOLDER / "polled-text.toml",
}
STORE, RETRIEVE = ("pick A1-IO", "drop A1-R-003-02"), ("pick A1-R-003-02", "drop A1-IO")


@pytest.fixture
def rig_for(changed):
    def rig_for(plc, *changes):
        rig = TelegramRig(changed(MAPS[plc], *changes), plc)
        rig.wait(2)
        return rig

    return rig_for


def shuttle(rig, moves, before=lambda: None):
    """Store and retrieve one pallet in turn, until the crane is held. Gives the steps that the daemon
    booked."""
    booked = []
    for steps in ((STORE, RETRIEVE)[n % 2] for n in range(moves)):
        before()
        done, error = rig.run(*steps)
        booked += steps[:done]
        if error or done < 2:
            break
    rig.trouble, rig.kills_in = 0, None
    rig.wait(3)
    return booked


@pytest.mark.parametrize("plc", MAPS)
def test_loads_move_and_a_failed_drop_gets_a_new_target(rig_for, plc):
    rig = rig_for(plc)
    rig.plc.crane.rack["A1-L-001-01"] = "stray"
    assert rig.run(*RETRIEVE) == (0, "slot_empty")
    assert rig.run("pick A1-IO", "drop A1-L-001-01") == (1, "slot_occupied")
    assert rig.run("drop A1-R-003-02") == (1, None)
    assert rig.run(*RETRIEVE) == (2, None)
    rig.wait(20)
    failures = ["pick A1-R-003-02 slot_empty", "pick A1-IO", "drop A1-L-001-01 slot_occupied"]
    assert rig.plc.steps == [*failures, "drop A1-R-003-02", *RETRIEVE]
    assert (rig.memory.boot, rig.memory.error, rig.offline) == (1, None, [])


@pytest.mark.parametrize("plc", MAPS)
def test_a_kill_at_any_save_moves_the_load_once_with_no_operator(changed, plc):
    plc_map = changed(MAPS[plc])
    for kills_in in count():
        rig = TelegramRig(plc_map, plc, seed=kills_in)
        rig.kills_in = kills_in
        assert rig.run(*STORE) == (2, None), (kills_in, rig.memory.fault_text)
        rig.wait(1)
        assert (rig.plc.steps, rig.plc.crane.busy, rig.memory.error) == (list(STORE), False, None)
        if rig.kills_in >= 0:
            break
    assert kills_in > 10


@pytest.mark.parametrize("plc", MAPS)
def test_on_a_bad_network_no_move_runs_twice_and_none_is_booked_that_did_not_happen(changed, plc, seeds=4):
    """A PLC with no sequence numbers cannot tell a copy from a new task, so its network makes none."""
    plc_map, whole_runs = changed(MAPS[plc]), 0
    for seed in range(seeds):
        rig = TelegramRig(plc_map, plc, seed)
        rig.trouble = 0.1
        rig.faults = [fault for fault in FAULTS if plc is not PolledText or fault not in ("twice", "late")]
        booked = shuttle(rig, 8, lambda rig=rig: setattr(rig, "kills_in", rig.chance.randrange(40)))
        asked, made = [*STORE, *RETRIEVE] * 4, rig.plc.steps
        assert made == asked[: len(made)] and booked == made[: len(booked)], seed
        is_held = rig.memory.boot > 1 or rig.memory.error
        assert is_held or made == booked == asked, seed
        whole_runs += not is_held
    assert whole_runs >= seeds * (0.25 if plc is PolledText else 1)


def test_a_task_is_not_repeated_to_a_plc_that_forgets_its_numbers_with_the_connection(rig_for):
    def lose_the_acknowledgement(knows_repeats):
        rig = rig_for(Confirmations, "[telegrams]", f'[telegrams]\nknows_repeats = "{knows_repeats}"')
        rig.start(*STORE)
        rig.wait(5, until=lambda: rig.plc.taken)
        rig.hang_up()
        rig.plc.taken.clear()
        rig.wait(10)
        return rig.plc.steps

    assert lose_the_acknowledgement("in-connection") == list(STORE)
    assert lose_the_acknowledgement("always").count("pick A1-IO") == 2


def test_a_refused_task_fails_and_says_what_the_plc_answered(rig_for):
    rig = rig_for(Confirmations)
    rig.plc.refuses = True
    assert (rig.run(*STORE), rig.memory.fault_text) == (
        (0, "plc_error"),
        'The PLC refused task 2: flag = "N"',
    )
    rig.plc.refuses = False
    assert (rig.run(*STORE), rig.plc.steps) == ((2, None), list(STORE))


def test_a_task_that_a_live_plc_ignores_is_sent_three_times_and_then_holds_the_crane(rig_for):
    rig = rig_for(Reference, 'name = "load", length = 20, send', 'name = "load", length = 19, send')
    assert rig.run(*STORE) == (0, "plc_error")
    assert rig.memory.fault_text == "The PLC has not acknowledged task 2; see telegrams.send.task"
    tasks = [frame for frame in rig.sent if b"WT.." in frame]
    assert tasks == [b"ASRSD...CRANE...R0002....WT..000002P1.................101.........R2-003-02...##"] * 3


def test_a_plc_that_starts_cold_during_a_task_gets_a_new_boot_and_no_repeat(rig_for):
    rig = rig_for(Reference)
    rig.start(*STORE)
    rig.wait(0.5)
    rig.plc.crane.reboot(2)
    rig.wait(10)
    assert (rig.memory.boot, rig.memory.fault_text, rig.plc.steps) == (
        2,
        "The PLC no longer knows task 2",
        [],
    )
    assert rig.run(*STORE) == (2, None)


def test_a_confirmation_of_an_unknown_load_holds_the_crane_but_a_copy_of_an_old_one_does_not(rig_for):
    rig = rig_for(Confirmations)
    assert rig.run(*STORE) == (2, None)
    rig.start(*RETRIEVE)
    rig.plc.tell("CF", f"{'P1':>10}R0302     DONE")
    rig.plc.tell("XX", "a type that the map lacks")
    assert (rig.finish(), len(rig.plc.steps)) == ((2, None), 4)
    rig.plc.tell("CF", f"{'P9':>10}R0302     DONE")
    rig.wait(1)
    assert (rig.memory.error, list(rig.plc.outbox)) == ("unexpected_end", [])
    assert 'unit = "P9", bin = "R0302", result = "DONE"' in rig.memory.fault_text
    assert rig.run(*STORE) == (2, None)


def test_a_telegram_s_type_alone_can_begin_and_end_a_fault(rig_for):
    stops = 'stops = { when = { type = "ER" }, sets.stopped = true }'
    types = stops + '\ngoes = { when = { type = "OK" }, sets.stopped = false }'
    rig = rig_for(
        Confirmations, "other =", f"{types}\nother =", "[status]", "[status]\nfault = { stopped = true }"
    )
    modes = [rig.reading.mode]
    for kind in ("ER", "XX", "OK"):
        rig.plc.tell(kind, "")
        rig.wait(1)
        modes.append(rig.reading.mode)
    assert modes == ["automatic", "fault", "fault", "automatic"]


def test_with_no_sensor_a_failure_that_may_have_left_a_load_on_the_fork_holds_the_crane(rig_for):
    rig = rig_for(Confirmations, "[errors]", '[errors]\naborted = { result = "STOP" }')
    rig.start(*STORE)
    rig.wait(5, until=lambda: rig.plc.crane.fork and rig.plc.crane.busy)
    rig.plc.crane.set_mode("manual")
    assert rig.finish() == (0, "plc_error")


@pytest.mark.parametrize("load", ["TWENTY-ONE-CHARACTERS", "P##1", "P#", "P1.", "Päckchen", "P\r\n1"])
def test_an_id_that_would_be_cut_or_break_the_frame_is_refused_or_replaced_by_the_number(rig_for, load):
    strict = rig_for(Reference, '"number"  ', '"refuse"  ')
    assert strict.run(*STORE, load=load) == (0, "bad_command")
    assert "fields.load" in strict.memory.fault_text and not any(b"WT.." in frame for frame in strict.sent)
    rig = rig_for(Reference)
    assert rig.run(*STORE, load=load) == (2, None)
    assert b"WT..0000022...................101" in b"".join(rig.sent)


def test_a_half_open_connection_is_closed_and_the_confirmation_comes_with_the_backlog(rig_for):
    rig = rig_for(Reference)
    rig.start(*STORE)
    rig.wait(0.5)
    rig.faults, rig.trouble = ["half open"], 1
    rig.wait(1)
    rig.trouble = 0
    assert (rig.finish(), rig.offline) == ((2, None), ["no telegram has come for 3 s"])


def test_a_status_that_comes_again_and_again_is_not_saved_each_time(rig_for):
    rig = rig_for(BinaryStatus)
    saves = rig.saves
    rig.wait(10)
    assert rig.saves == saves


def test_a_wrong_rule_for_the_end_of_the_synchronisation_is_named(rig_for):
    rig = rig_for(Reference, '"backlog_ends" }', '"backlog_ends", sequence = 999 }')
    rig.wait(6)
    assert rig.offline == ["no telegram has met telegrams.synchronised within 6 s of connecting"]
