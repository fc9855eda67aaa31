"""The gateway between a real broker and a simulated PLC."""

import asyncio
import contextlib
import json
import sqlite3
import time

import pytest

from asrsd._core.model.crane import Command, Step
from asrsd._core.model.errors import OperationError
from asrsd._files.site.config import parse_config
from asrsd._messages.cranes import command_fields
from asrsd._plc.check.session import Session
from asrsd._plc.gateway.handshake.memory import Memory
from asrsd._plc.gateway.store import MemoryStore
from asrsd_sim._plc.kinds import PlcKind
from asrsd_sim._plc.memory import Tag
from asrsd_sim._plc.programs import Stepwise
from tests.support.live import wait_for
from tests.support.plc_site import LINE_FAULTS, TELEGRAM_FAULTS, PlcSite, soak
from tests.support.sites import TWO_ENDS, site_text

STEPWISE, WHOLE, TELEGRAMS = PlcKind.STEPWISE_MODBUS, PlcKind.WHOLE_MOVE_S7, PlcKind.WHOLE_MOVE_TELEGRAM
STATE = "crane/A1/state"


def quick_map(live, kind, *changes):
    timeout = "" if kind is TELEGRAMS else "\ntimeout_s = 1"
    text = kind.map_file.read_text().replace("[link]", f"[link]\nsettle_s = 0.3\npause_s = 0.3{timeout}")
    for old, new in zip(changes[::2], changes[1::2], strict=True):
        text = text.replace(old, new)
    (live.folder / "map.toml").write_text(text)
    return live.folder / "map.toml"


class Crane:
    """The test in the daemon's place."""

    def __init__(self, site):
        self.site, self.peer = site, site.live.peer([STATE])

    def until(self, **fields):
        def shown():
            last = self.peer.messages[-1][1] if self.peer.messages else {}
            return last.items() >= fields.items() and last

        return wait_for(shown, fields)

    def start(self, *steps):
        state = self.until(online=True, busy=False, mode="automatic")
        command = Command("A1", state["boot"], state["seq"] + 1, tuple(Step(*s.split(), "P1") for s in steps))
        fields = command_fields(command, self.site.floor.config.layout)
        wait_for(
            lambda: (
                self.peer.publish("crane/A1/command", fields)
                and self.peer.on(STATE, boot=command.boot, seq=command.seq)
            )
        )
        return command.seq

    def run(self, *steps):
        state = self.until(seq=self.start(*steps), busy=False)
        return state["done"], state["error"]

    def stall_in(self, *steps):
        """Start a command, and keep the crane in its first step."""
        self.site.on_floor(lambda crane: setattr(crane, "stalled", True))
        self.start(*steps)
        wait_for(lambda: self.site.plcs["A1"].crane.busy)


@pytest.fixture
def crane_on(live):
    with contextlib.ExitStack() as stack:

        def crane_on(kind, *changes, rack=()):
            live.write().broker.start()
            site = stack.enter_context(
                PlcSite(live, kind, map_file=quick_map(live, kind, *changes), rack=rack)
            )
            site.run_gateway()
            return Crane(site)

        yield crane_on


@pytest.mark.parametrize("kind", [STEPWISE, WHOLE, TELEGRAMS])
def test_after_an_occupied_slot_the_load_goes_to_another(crane_on, kind):
    crane = crane_on(kind, rack={"A1-L-001-01": "stray"})
    assert crane.run("pick A1-L-002-01", "drop A1-IO") == (0, "slot_empty")
    assert crane.run("pick A1-IO", "drop A1-L-001-01") == (1, "slot_occupied")
    assert crane.until(loaded=True)["fault_text"] == "Slot occupied"
    assert crane.run("drop A1-R-003-02", "move A1-IO") == (2, None)
    assert crane.site.floor.rack() == {"A1-L-001-01": "stray", "A1-R-003-02": "P1"}
    state = crane.until(loaded=False, column=3, level=2, travels=False)
    assert state.get("whole_moves", False) == (kind is not STEPWISE)


@pytest.mark.parametrize("kind", [STEPWISE, WHOLE])
def test_manual_mode_aborts_and_a_cold_start_takes_a_new_boot(crane_on, kind):
    crane = crane_on(kind, rack={"A1-L-001-01": "P1"})
    crane.stall_in("pick A1-L-001-01", "drop A1-IO")
    crane.site.on_floor(lambda each: each.set_mode("fault"))
    state = crane.until(mode="fault", busy=False, done=0, error="aborted")
    assert "The PLC reports a fault" in state["fault_text"]
    crane.site.on_floor(lambda each: each.set_mode("automatic"))

    crane.stall_in("pick A1-L-001-01", "drop A1-IO")
    crane.site.on_floor(lambda each: each.reboot(each.boot + 1))
    assert crane.until(seq=0, fault_text="The PLC has lost its memory")["boot"] != state["boot"]
    assert crane.site.steps == []
    crane.site.on_floor(lambda each: setattr(each, "stalled", False))
    assert crane.run("pick A1-L-001-01", "drop A1-IO") == (2, None)


def test_a_start_and_an_acknowledgement_can_be_pulses(crane_on):
    pulse = "[{{ {0} = true }}, {{ wait_s = 0.1 }}, {{ {0} = false }}]".format
    crane = crane_on(
        WHOLE, "{ strobe = true }", pulse("strobe"), "{ acknowledge = true }", pulse("acknowledge")
    )
    plc, changes = crane.site.plcs["A1"], []
    written = plc.program.memory.written

    def note():
        if plc.program.memory["Acknowledge"] != len(changes) % 2:
            changes.append(time.monotonic())
        written()

    plc.program.memory.written = note
    assert (
        crane.run("pick A1-IO", "drop A1-L-001-01")
        == crane.run("pick A1-L-001-01", "drop A1-IO")
        == (2, None)
    )
    wait_for(lambda: len(changes) == 4, "two pulses")
    assert (min(changes[1] - changes[0], changes[3] - changes[2]) >= 0.1, len(crane.site.steps)) == (True, 4)


def test_a_write_that_the_plc_refuses_holds_the_crane_with_the_plc_s_reason(crane_on):
    changes = (
        "[link]",
        "[link]\nanswer_s = 0.6",
        'plc_beat = { at = "holding:208" }',
        "",
        'from_plc = "plc_beat"',
        "",
    )
    crane = crane_on(STEPWISE, *changes, '"holding:106"', '"holding:208"')
    assert crane.run("pick A1-IO") == (0, "no_progress")
    assert (
        "unit 1 refuses to_plc.station (holding:208): illegal address"
        in crane.until(online=True)["fault_text"]
    )


def test_a_plc_whose_heartbeat_stops_is_offline_until_it_beats_again(crane_on):
    crane = crane_on(STEPWISE, "every_s = 0.25", "every_s = 0.25\ntimeout_s = 1")
    boot = crane.until(online=True)["boot"]
    memory = crane.site.plcs["A1"].program.memory
    wait_for(lambda: memory["GatewayBeat"] >= 2, "the gateway's own heartbeat")
    crane.site.on_floor(lambda each: setattr(each, "cut_off", True))
    crane.until(online=False)
    crane.site.on_floor(lambda each: setattr(each, "cut_off", False))
    crane.until(online=True, boot=boot)


def test_a_station_is_full_by_another_plc_and_while_that_cannot_be_read(live):
    live.write(["A1", "A2"]).broker.start()
    with PlcSite(live, WHOLE, rack={"A1-L-001-01": "P1"}) as site:
        other = f"""[other_plcs.conveyor]
            protocol = "s7"
            plc = "{site.url("A2")}"
            from_plc.occupied = {{ at = "DB200.DBX19.0" }}
            [full]
            IO = {{ occupied = true }}
            [heartbeat]"""
        site.map_file = quick_map(live, WHOLE, "[heartbeat]", other)
        site.run_gateway()
        crane = Crane(site)
        crane.until(full=[])
        site.on_floor(lambda each: each.full.add("A2-IO"), "A2")
        crane.until(full=["A1-IO"])
        assert (crane.run("pick A1-L-001-01", "drop A1-IO"), site.steps) == ((0, "aborted"), [])
        site.on_floor(lambda each: each.full.clear(), "A2")
        crane.until(full=[])
        site.lines["A2"].strike(1, "silence")
        crane.until(full=["A1-IO"])


@pytest.mark.parametrize("kind", [WHOLE, TELEGRAMS])
async def test_the_crane_check_passes_and_does_not_try_what_a_plc_cannot_do(live, kind):
    live.path.write_text(
        site_text(stations=TWO_ENDS, port=live.broker.port).replace("levels = 2", "levels = 2\ndepth = 2")
    )
    live.broker.start()
    results = {}
    with PlcSite(live, kind) as site:
        site.run_gateway()
        await asyncio.to_thread(Crane(site).until, online=True)
        await Session(
            site.floor.config, "A1", print, lambda r: results.update({r.rule: r}), "A1-R-002-01-2"
        ).run()
    untried = {rule: result.why for rule, result in results.items() if result.outcome != "kept"}
    assert untried == {
        **dict.fromkeys(("moves", "while_busy"), "its PLC has no task that only travels"),
        **dict.fromkeys(("manual_mode", "will", "new_boot"), "it needs --hands-on"),
    }
    assert [step.at for step in site.steps if not step.error][-2:] == ["A1-R-002-01", "A1-OUT"]


def test_kills_and_broken_lines_move_each_load_once_and_a_vendor_s_fault_reaches_the_alarm(live):
    live.write().broker.start()
    rows = [f"0,{kind},P{n}" for kind in ("store", "retrieve") for n in range(16 if kind == "store" else 12)]
    (live.folder / "stream.csv").write_text("\n".join(["time,type,load", *rows]))
    texts = ("[fault_texts.reason]", '[fault_texts.reason]\n20 = "Hoist drive overheated"')
    with PlcSite(live, STEPWISE, map_file=quick_map(live, STEPWISE, *texts)) as site:
        counts, _ = soak(site, live.folder / "stream.csv", ["kill", "kill", "kill", *LINE_FAULTS])
        audit = site.audit()
        assert (counts["completed"], len(site.steps)) == (28, 56)
        assert not any(vars(audit).values()), audit

        site.on_floor(lambda crane: setattr(crane, "stalled", True))
        site.peer.request(until="started", type="retrieve", load="P15")
        wait_for(lambda: site.plcs["A1"].crane.busy)
        site.on_floor(lambda crane: vars(crane).update(busy=False, error="drive_overheated"))
        assert "Hoist drive overheated" in site.peer.alarm("crane_error")["message"]


class StepwiseWithReader(Stepwise):
    """Its reader keeps the last label when the fork is empty, and has a text for one that it cannot read."""

    TAGS = (*Stepwise.TAGS, Tag("Label", 209, "8s"))

    def scan(self):
        super().scan()
        if self.crane.fork:
            self.memory["Label"] = "NOREAD" if self.crane.fork in self.crane.unreadable else self.crane.fork


def test_a_lane_is_dug_out_and_a_wrong_label_holds_the_crane(live):
    live.path.write_text(site_text(port=live.broker.port).replace("levels = 2", "levels = 2\ndepth = 2"))
    live.broker.start()
    stock = {"A1-L-001-01": "FRONT", "A1-L-001-01-2": "BACK", "A1-R-005-01-2": "P5"}
    (live.folder / "stock.csv").write_text("slot,load\n" + "".join(f"{a},{b}\n" for a, b in stock.items()))
    reader = (
        *("[task]", 'label = { at = "holding:209", type = "text", length = 8 }\n[task]'),
        *("[status]", '[status]\nlabel = "label"\nlabel_valid = { label = { not = "NOREAD" } }'),
    )
    rack, map_file = stock | {"A1-R-005-01-2": "OTHER"}, quick_map(live, STEPWISE, *reader)
    with PlcSite(live, STEPWISE, map_file=map_file, rack=rack, program=StepwiseWithReader) as site:
        site.on_floor(lambda crane: crane.unreadable.add("FRONT"))
        site.run_gateway()
        live.run("--stock", live.folder / "stock.csv")
        peer = live.peer()
        peer.request(type="retrieve", load="BACK")
        assert [(step.do, step.pallet, step.error) for step in site.steps] == [
            (do, pallet, None) for pallet in ("FRONT", "BACK") for do in ("pick", "drop")
        ]
        assert {state.get("label") for state in peer.on(STATE)} == {None, "BACK"}
        peer.request(until="started", type="retrieve", load="P5")
        assert "OTHER" in peer.alarm("load_in_doubt")["message"]


def test_watch_shows_raw_and_decoded_values_and_writes_nothing(live):
    live.write().broker.start()
    swapped = quick_map(live, STEPWISE, '"high-first"', '"low-first"')
    with PlcSite(live, STEPWISE) as site:
        memory, writes = site.plcs["A1"].program.memory, []
        memory["Number"], memory.written = 7, lambda: writes.append("write")
        words = ("gateway", "A1", "--map", swapped, "--plc", site.url(), "--watch")
        table, reading = (
            live.command(*words, "--once").stdout,
            json.loads(live.command(*words, "--json").stdout),
        )
    assert ["to_plc.number", "holding:101", "0000", "0007", "458752"] in map(str.split, table.splitlines())
    assert {
        "key": "from_plc.mode",
        "at": "holding:200",
        "raw": "0003",
        "value": 3,
        "meaning": "automatic",
    } in reading["signals"]
    assert (writes, (live.folder / "state").exists()) == ([], False)


def test_watching_telegrams_takes_no_number_and_acknowledges_nothing_unless_it_answers(live):
    live.write().broker.start()
    with PlcSite(live, TELEGRAMS) as site:
        program, words = site.plcs["A1"].program, ("gateway", "A1", "--watch", "--plc", site.url(), "--map")
        table = live.command(*words, TELEGRAMS.map_file, "--once").stdout
        assert ["status.mode", "byte", "29", '"A"', '"A"', "automatic"] in map(str.split, table.splitlines())
        assert (program._last_taken, (live.folder / "state").exists()) == (None, False)

        silent = quick_map(live, TELEGRAMS, 'watch = "status_request"', "")
        reading = json.loads(live.command(*words, silent, "--json", "--answer").stdout)
        assert (reading["crane"]["mode"], reading["notes"], program._last_taken) == ("automatic", [], (1, ""))


def test_telegrams_that_go_wrong_on_a_real_connection_move_each_load_once(crane_on):
    crane = crane_on(TELEGRAMS, "every_s = 0.5", "every_s = 0.2\ntimeout_s = 1.5")
    boot, line = crane.until(online=True)["boot"], crane.site.lines["A1"]
    moves = [("pick A1-IO", "drop A1-L-001-01"), ("pick A1-L-001-01", "drop A1-IO")] * 3
    for telegram, (fault, steps) in enumerate(zip(TELEGRAM_FAULTS, moves, strict=True), 1):
        line.strike(telegram, fault)
        assert crane.run(*steps) == (2, None)
        wait_for(line.struck.is_set, fault)
    assert [f"{step.do} {step.at}" for step in crane.site.steps] == [step for each in moves for step in each]
    assert crane.until(online=True)["boot"] == boot


def test_a_plc_that_stalls_or_works_unasked_raises_an_alarm_that_says_what_was_seen(live):
    live.write().broker.start()
    changes = (
        "[link]",
        "[link]\nanswer_s = 1.5",
        "acknowledge = { order = 80 }",
        "acknowledge = { order = 81 }",
    )
    with PlcSite(live, STEPWISE, map_file=quick_map(live, STEPWISE, *changes)) as site:
        site.run_gateway()
        live.run()
        peer, memory = live.peer(), site.plcs["A1"].program.memory
        peer.request(until="started", type="store", load="P1")
        said = peer.alarm("crane_error")["message"]
        assert "still shows its task as finished after 1.5 s (task.acknowledge): state = 2" in said

        def fail_unasked(_):
            memory["State"], memory["Task"] = 3, 4711

        site.on_floor(fail_unasked)
        state = wait_for(lambda: peer.on(STATE, error="unexpected_end"))[0]
        assert (
            state["fault_text"] == "The PLC has failed a task that it was not given: state = 3, task = 4711"
        )


def test_a_task_that_release_0_2_left_running_is_followed_to_its_end(live):
    """The text is what that release saved."""
    saved = (
        '{"boot":77,"number":9,"last_tick":10001,"seq":4,"steps":[{"do":"pick","at":"A1-IO","load":"P1"}],'
        '"done":0,"busy":true,"error":null,"fault_text":null,"interrupted":false,"phase":"started",'
        '"task":{"number":9,"steps":[{"do":"pick","at":"A1-IO","load":"P1"}],"source":null},"first_step":0,'
        '"armed_at":[false,0,1],"source":null,"left_canary":true}'
    )
    live.write().broker.start()
    (live.folder / "state/gateways").mkdir(parents=True)
    with contextlib.closing(sqlite3.connect(live.folder / "state/gateways/A1.db")) as db, db:
        db.execute("CREATE TABLE memory (id INTEGER PRIMARY KEY, value TEXT)")
        db.execute("INSERT INTO memory VALUES (1, ?)", [saved])
    with PlcSite(live, STEPWISE) as site:
        program = site.plcs["A1"].program
        program.expected["A1-IO"] = "P1"
        program.memory["Number"], program.memory["Station"], program.memory["Order"] = 9, 1, 21
        wait_for(lambda: site.steps, "the pick")
        crane = Crane(site)
        site.run_gateway()
        crane.until(boot=77, seq=4, done=1, busy=False, error=None)
        assert (crane.run("drop A1-L-001-01"), len(site.steps)) == ((1, None), 2)


def test_the_memory_locks_out_a_second_gateway_and_a_damaged_one_is_set_aside(tmp_path):
    config = parse_config(site_text(), tmp_path / "site.toml")
    with contextlib.closing(MemoryStore(config, "A1")) as store:
        store.save(Memory(boot=5, number=9))
        with pytest.raises(OperationError, match="another gateway"):
            MemoryStore(config, "A1")
    with contextlib.closing(MemoryStore(config, "A1")) as store:
        assert store.found == Memory(boot=5, number=9)
    (tmp_path / "state/gateways/A1.db").write_bytes(b"noise" * 1000)
    with contextlib.closing(MemoryStore(config, "A1")) as store:
        assert store.found is None
    assert (tmp_path / "state/gateways/A1.damaged").read_bytes() == b"noise" * 1000
