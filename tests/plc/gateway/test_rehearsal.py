"""A map whose handshake would stall is refused when it loads, and one that can work is not."""

from pathlib import Path

import pytest

from asrsd._core.model.errors import InputError
from asrsd_sim._plc.kinds import PlcKind

STEPWISE, WHOLE = PlcKind.STEPWISE_MODBUS.map_file, PlcKind.WHOLE_MOVE_MODBUS.map_file
TELEGRAMS, FOLDER = PlcKind.WHOLE_MOVE_TELEGRAM.map_file, Path(__file__).parent / "maps"
LAST, BINARY = FOLDER / "last-finished.toml", FOLDER / "binary-status.toml"
NUMBER_STARTS = (
    *('canary = "number"', "", 'number = "{number}", ', 'order = "{code}", '),
    *('start = { order = "{code}" }', 'start = { number = "{number}" }'),
)


@pytest.mark.parametrize(
    ("path", "changes", "said"),
    [
        (
            STEPWISE,
            ("drop_rack = 12", "drop_rack = 0"),
            "task.start: for a drop at A1-L-001-01 it leaves order = 0",
        ),
        (
            WHOLE,
            ("clear = { strobe = false", "clear = { strobe = true"),
            "task.start: for a pick at A1-IO and",
        ),
        (
            WHOLE,
            ("{ acknowledge = true }", "{ acknowledge = false }"),
            "task.acknowledge: it leaves acknowledge = false",
        ),
        (
            WHOLE,
            ("{ acknowledge = true }", "{ acknowledge = true, strobe = true }"),
            "task.acknowledge: it leaves the start",
        ),
        (STEPWISE, ("{ order = 80 }", "{ order = 21 }"), "task.acknowledge: it leaves order = 21 as it was"),
        (
            STEPWISE,
            (*NUMBER_STARTS, "acknowledge = { order = 80 }", ""),
            "task.acknowledge: this key is missing. Nothing else tells the PLC to leave status.finished",
        ),
        (
            STEPWISE,
            ("idle = { state = 0 }", "idle = { state = 0, number = 0 }"),
            "status.idle: it cannot hold while the PLC waits for a task, as long as the gateway's own",
        ),
        (
            STEPWISE,
            ("idle =", "ready = { state = 1 }\nidle ="),
            "status.ready: it cannot hold while the PLC waits for a task, as long as status.idle holds",
        ),
        (
            STEPWISE,
            ("{ fault = true }", "{ mode = { not = 0 } }"),
            "status.fault: it always holds while the PLC waits",
        ),
        (STEPWISE, ("{ mode = 3 }", "{ mode = { min = 5, max = 4 } }"), "status.automatic: it cannot hold"),
        (STEPWISE, ("{ loaded = true }", "{ state = 2 }"), "status.loaded: it cannot hold"),
        (
            STEPWISE,
            ("finished = { state = 2,", "finished = { state = 1,"),
            "status.finished: it always holds while a task runs",
        ),
        (
            STEPWISE,
            ("failed = { state = 3,", "failed = { state = [2, 3],"),
            "status.failed: it always holds when a task has finished",
        ),
        (
            STEPWISE,
            ('{ state = 2, task = "{number}" }', "{ state = 0 }"),
            "status.finished: it always holds while the PLC waits",
        ),
        (
            LAST,
            ('last_finished = "{number}"', 'last_finished = "{load}"'),
            "status.finished: the handshake would stall",
        ),
        (
            TELEGRAMS,
            ('target = "{to_address}", error = ""', 'mode = "A"'),
            "status.finished: no telegram can meet it",
        ),
        (
            TELEGRAMS,
            ('{ telegram = "backlog_ends" }', '{ telegram = "backlog_ends", mode = "A" }'),
            "telegrams.synchronised: no telegram",
        ),
        (
            TELEGRAMS,
            ('{ not = "" } }\nconnect', "{ not = [] } }\nconnect"),
            "telegrams.refused: it always holds",
        ),
        (
            TELEGRAMS,
            ('{ type = "SYEN" }', '{ type = "SYBE" }'),
            "backlog_ends: it would be taken for telegrams.receive.backlog_begins",
        ),
        (BINARY, ('acknowledge = "clear"', ""), "task.acknowledge: this key is missing"),
    ],
)
def test_a_map_that_would_stall_is_refused_by_its_key(changed, path, changes, said):
    with pytest.raises(InputError) as refusal:
        changed(path, *changes)
    assert said in str(refusal.value)


@pytest.mark.parametrize(
    ("path", "changes"),
    [
        (STEPWISE, ('canary = "number"', "", "{ order = 0 }", "{ number = 0, row = 0, order = 0 }")),
        (STEPWISE, NUMBER_STARTS),
        (STEPWISE, (*NUMBER_STARTS, "clear = { order = 0 }", "")),
        (STEPWISE, ("acknowledge = { order = 80 }", "", "delete = { order = 90 }", "delete = {}")),
        (STEPWISE, ("{ order = 80 }", "{ order = 0 }")),
        (STEPWISE, ("idle = { state = 0 }", "idle = { state = [0, 2] }", "acknowledge = { order = 80 }", "")),
        (
            STEPWISE,
            ("idle =", "ready = { order = 0 }\nidle =", "running = { state = 1,", "running = { order = 0,"),
        ),
        (
            STEPWISE,
            (
                'running = { state = 1, task = "{number}" }',
                "",
                'failed = { state = 3, task = "{number}" }',
                "",
            ),
        ),
        (STEPWISE, (', task = "{number}"', "") * 3),
        (WHOLE, (", acknowledge = false", "")),
        (
            WHOLE,
            (
                "{ strobe = true }",
                "[{ strobe = true }, { wait_s = 0.1 }, { strobe = false }]",
                "strobe = false, ",
                "",
            ),
        ),
        (WHOLE, ("loaded = { loaded = true }", "loaded = { loaded = true, busy = true }")),
        (WHOLE, ("fault = { fault = true }", "fault = [{ fault = true }, { error = { not = 0 } }]")),
        (WHOLE, ("# [full]\n# IO", "[full]\nIO")),
        (LAST, ("delete = { reset = true }", 'delete = { reset = true }\ndelete_when = "confirmed"')),
        (TELEGRAMS, ('idle = { running = 0 }\nrunning = { running = "{number}" }', "")),
        (TELEGRAMS, ('delete = "cancel"', "delete = []", "[telegrams]", "[telegrams]\nrestart = true")),
    ],
)
def test_a_map_that_some_plc_could_follow_is_accepted(changed, path, changes):
    assert changed(path, *changes).aisle.name == "A1"
