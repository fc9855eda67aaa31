"""No request waits in silence, an alarm shows exactly while it is true, and a bad sensor does little harm."""

import pytest

from tests.support.controller_sim import ControllerSim
from tests.support.sites import SCANNER

SHORT = "[timeouts]\nwait_alarm_s = 20\nreallocate_s = 10"
ROW = [(f"P{n}", "S", f"A1-L-{n:03}-01") for n in range(1, 9)]
TWO_OUTPUTS = '{ name = "IO", column = 0 }, { name = "OUT", column = 11, role = "output" }'


def pause(sim):
    sim.order("pause")
    return sim.retrieve("P1"), lambda: sim.order("resume")


def manual(sim):
    sim.crane.set_mode("manual")
    sim.report()
    return sim.retrieve("P1"), lambda: sim.crane.set_mode("automatic")


def full_output(sim):
    sim.crane.full.add("A1-IO")
    sim.report()
    return sim.retrieve("P1"), sim.crane.full.clear


def no_scan(sim):
    return sim.send("store", "new"), lambda: sim.put_on("new")


def missing_position(sim):
    return sim.retrieve("P2", group="truck", position=2), lambda: sim.order("skip", group="truck")


@pytest.mark.parametrize(
    ("cause", "words"),
    [
        (pause, "crane A1, which is paused"),
        (manual, "crane A1, which is not in automatic"),
        (full_output, "room at A1-IO"),
        (no_scan, "a scan"),
        (missing_position, "position 1"),
    ],
)
def test_a_long_wait_has_an_alarm_that_names_its_cause_until_it_ends(floor, cause, words):
    sim = floor(stations=SCANNER, tables=SHORT, stock=ROW)
    request, remedy = cause(sim)

    def naming():
        return [each["message"] for each in sim.order("alarms")["items"] if request in each["message"]]

    sim.restart()
    sim.run(10)
    assert naming() == []
    sim.run(12)
    (message,) = naming()
    assert words in message
    remedy()
    sim.run(10)
    assert (sim.end(request), sim.alarms()) == ("completed", [])


@pytest.mark.parametrize(("cause", "code"), [(manual, "crane_not_automatic"), (full_output, "station_full")])
def test_an_alarm_cannot_be_cleared_while_its_cause_stands(floor, cause, code):
    sim = floor(stock=ROW)
    cause(sim)
    assert (sim.refusal("clear", alarm=code), sim.codes()) == ("cause_stands", [code])


def test_an_order_by_product_does_not_wait_for_a_load_that_was_never_scanned(floor):
    sim = floor(stations=SCANNER)
    sim.send("store", "never", sku="S")
    request = sim.retrieve(sku="S")
    sim.bring("here", sku="S")
    sim.run()
    assert (sim.end(request), sim.last(request)["load"], sim.came_out()) == ("completed", "here", ["here"])


def test_an_order_by_product_takes_another_load_if_a_pick_does_not_find_its_own(floor):
    sim = floor(stock=ROW)
    del sim.crane.rack["A1-L-001-01"]
    request = sim.retrieve(sku="S")
    sim.run()
    assert (sim.end(request), sim.came_out()) == ("completed", ["P2"])


def test_an_order_by_product_leaves_an_aisle_that_stays_out_of_service(floor):
    sim = floor(("A1", "A2"), tables=SHORT, stock=[("old", "S", "A1-L-001-01"), ("new", "S", "A2-L-001-01")])
    sim.crane.full.add("A1-IO")
    sim.report()
    request = sim.retrieve(sku="S")
    sim.crane.set_mode("fault")
    sim.run(8)
    assert sim.came_out() == []
    sim.run(8)
    assert (sim.end(request), sim.came_out()) == ("completed", ["new"])


def test_cranes_that_are_switched_on_one_by_one_get_their_own_work_back(floor):
    stock = [(f"{aisle}-{n}", "S", f"{aisle}-L-{n:03}-01") for aisle in ("A1", "A2") for n in range(1, 7)]
    sim = floor(("A1", "A2"), tables=SHORT, stock=stock)
    sim.order("pause")
    for _ in range(6):
        sim.retrieve(sku="S")
    sim.run(15)
    sim.order("resume", crane="A2")
    sim.settle()
    sim.restart()
    sim.order("resume", crane="A1")
    sim.run()
    assert sorted(sim.came_out()) == ["A1-2", "A1-3", "A1-4", "A1-5", "A1-6", "A2-1"]


def test_a_sensor_that_finds_every_slot_empty_holds_the_crane_and_can_be_undone(floor):
    sim = floor(stock=ROW)
    sim.crane.sensor_stuck = "empty"
    request = sim.retrieve(sku="S")
    sim.run()
    assert (sim.condition(), len(sim.order("inventory", missing=True)["items"])) == ("held", 3)
    sim.crane.sensor_stuck = None
    sim.restart()
    assert sim.order("undo", crane="A1") == {"slots": 3}
    sim.run()
    assert (sim.end(request), sim.record(), sim.alarms()) == ("completed", sim.rack(), [])
    assert sim.order("blocked")["items"] == []


def test_a_sensor_that_finds_every_slot_taken_holds_the_crane_and_can_be_undone(floor):
    sim = floor()
    sim.crane.sensor_stuck = "taken"
    request = sim.bring("P1")
    sim.run()
    assert (sim.condition(), len(sim.order("blocked")["items"])) == ("held", 3)
    sim.crane.sensor_stuck = None
    sim.order("undo", crane="A1")
    sim.run()
    assert (sim.end(request), sim.record(), sim.alarms()) == ("completed", sim.rack(), [])


def test_surprises_that_are_not_in_a_row_do_not_hold_the_crane(floor):
    sim = floor(stock=ROW)
    for gone in (1, 3, 5, 7):
        del sim.crane.rack[f"A1-L-{gone:03}-01"]
        sim.retrieve(f"P{gone}")
        sim.retrieve(f"P{gone + 1}")
    sim.run()
    assert (sim.condition(), sim.came_out()) == ("idle", ["P2", "P4", "P6", "P8"])


def test_overtakes_are_counted_for_each_job_though_its_output_is_sometimes_full():
    stock = {f"P{n}": f"A1-{'LR'[n % 2]}-{n // 2 + 1:03}-01" for n in range(40)}
    stations = TWO_OUTPUTS.replace("11", "21")
    sim = ControllerSim(columns=20, stations=stations, tables="[limits]\nmax_overtakes = 12", stock=stock)
    sim.pause()
    oldest = sim.send("retrieve", "P0", station="A1-OUT").request
    for n in range(1, 40):
        sim.send("retrieve", f"P{n}", station="A1-IO", priority=1)
    sim.resume()
    while sim.latest(oldest).status == "accepted":
        sim.cranes["A1"].full = {"A1-OUT"} if len(sim.commands) % 10 == 0 else set()
        sim.step()
    assert len(sim.commands) == 12 + 1 + 1  # The overtakes, one cycle while its output was full, and its own.
