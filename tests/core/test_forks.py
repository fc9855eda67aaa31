"""A crane with several forks, under the shipped policies."""

from dataclasses import replace

import pytest

from asrsd._core.controller import inputs
from asrsd._core.model.advice import CycleAnswer, EntryAnswer
from asrsd._core.model.crane import ForkState
from asrsd._core.model.errors import InputError
from asrsd._core.model.request import Request
from asrsd._messages.cranes import command_fields
from tests.support.controller_sim import ControllerSim, with_policies
from tests.support.sites import config

ABREAST = '{ name = "IO", column = 0, level = 1, role = "both", forks = [2, 1] }'
TWO = "forks = 2"
SPACED = "forks = 2\nfork_spacing_m = 1.0"
LIMITED = "forks = 2\nfork_spacing_m = 1.0\nfork_columns = [[1, 9], [2, 10]]"


def twin(routing="fcfs", crane=TWO, **keywords):
    sim = with_policies(ControllerSim(crane=crane, **keywords), routing=routing)
    sim.pause()
    return sim


def steps(sim, number=-1):
    return [f"{s.do} {s.load} {s.fork}{'+' * s.together}" for s in sim.commands[number].steps]


def recorded(sim):
    return {pallet.id: pallet.at for pallet in sim.controller.state.pallets.values()}


def finish(sim, count=1):
    """Let the crane run so many stops, whatever their outcome."""
    for _ in range(count):
        sim.cranes["A1"].finish_step()
        sim.report("A1")


def rest(sim):
    while sim.cranes["A1"].busy:
        finish(sim)


def two_of_each(routing="fcfs", crane=SPACED):
    stock = {"R1": "A1-L-005-01", "R2": "A1-L-006-01"}
    sim = twin(routing, stations=ABREAST, crane=crane, stock=stock)
    for kind, load in (("store", "S1"), ("store", "S2"), ("retrieve", "R1"), ("retrieve", "R2")):
        sim.send(kind, load)
    return sim


@pytest.mark.parametrize("routing", ["fcfs", "nearest-neighbour", "shortest-leg", "total-travel", "milp"])
def test_one_trip_takes_two_stores_out_and_brings_two_retrievals_back(routing):
    sim = two_of_each(routing, TWO)
    assert sorted(sim.run()) == ["R1", "R2", "S1", "S2"]
    assert (len(sim.commands), steps(sim)[:2]) == (1, ["pick S1 2", "pick S2 1+"])
    assert recorded(sim) == sim.rack()


def test_forks_that_face_neighbouring_slots_pick_at_once():
    sim = twin("milp", SPACED, stock={"R1": "A1-L-005-01", "R2": "A1-R-006-01"})
    sim.send("retrieve", "R1"), sim.send("retrieve", "R2")
    sim.run()
    assert set(steps(sim)[:2]) in ({"pick R1 1", "pick R2 2+"}, {"pick R2 2", "pick R1 1+"})
    # 5 m out, one fork time, and back. At the station the forks take turns, a metre apart.
    assert sim.cranes["A1"].busy_s == 5 + 3 + 5 + 3 + 1 + 3


def test_only_a_crane_with_several_forks_is_told_of_forks():
    one, two = ControllerSim(), ControllerSim(crane=TWO)
    for sim in (one, two):
        sim.send("store", "S1")
    pick = {"do": "pick", "at": "A1-IO", "load": "S1", "column": 0, "level": 1}
    assert command_fields(one.commands[0], one.site)["steps"][0] == pick
    assert command_fields(two.commands[0], two.site)["steps"][0] == pick | {"fork": 1}


@pytest.mark.parametrize("routing", ["fcfs", "milp"])
@pytest.mark.parametrize("positions", ["", ", positions = 1"])
def test_in_a_full_rack_a_store_takes_the_slot_that_its_tour_empties(routing, positions):
    station = f'{{ name = "IO", column = 0{positions} }}'
    stock = {"R1": "A1-L-001-01", "K": "A1-R-001-01"}
    sim = twin(routing, columns=1, levels=1, stations=station, stock=stock)
    sim.send("retrieve", "R1"), sim.send("store", "S1")
    assert sorted(sim.run()) == ["R1", "S1"]
    assert sim.rack() == {"S1": "A1-L-001-01", "K": "A1-R-001-01"}
    assert positions or len(sim.commands) == 1


def test_milp_fills_a_slot_that_it_has_just_emptied():
    sim = twin("milp", stock={"R1": "A1-L-001-01", "K": "A1-R-001-01", "K2": "A1-L-002-01"})
    sim.send("retrieve", "R1"), sim.send("store", "S1")
    sim.run()
    assert (sim.rack()["S1"], len(sim.commands)) == ("A1-L-001-01", 1)


def test_a_spare_fork_holds_the_front_load_so_that_it_needs_no_other_slot():
    stock = {"B": "A1-L-001-01-2", "F": "A1-L-001-01", "X": "A1-R-001-01-2", "Y": "A1-R-001-01"}
    sim = twin(columns=1, levels=1, depth=2, stock=stock)
    sim.send("retrieve", "B")
    assert sim.run() == ["B"]
    assert sim.trips() == [["pick A1-L-001-01", "pick A1-L-001-01-2", "drop A1-L-001-01-2", "drop A1-IO"]]
    assert recorded(sim) == sim.rack() == {"F": "A1-L-001-01-2", "X": "A1-R-001-01-2", "Y": "A1-R-001-01"}


def test_a_lanes_spare_slot_that_only_the_other_fork_reaches_is_brought_within_reach():
    crane = "forks = 2\nfork_columns = [[1, 2], [2, 3]]"
    slots = config(columns=3, levels=1, depth=2).layout.slots.keys() - {"A1-L-003-01"}
    sim = twin(crane=crane, columns=3, levels=1, depth=2, stock={slot: slot for slot in slots})
    sim.send("retrieve", "A1-L-001-01-2")
    assert (sim.run(), recorded(sim)) == (["A1-L-001-01-2"], sim.rack())


def test_no_store_walls_in_the_slot_that_its_tour_has_emptied_for_a_merge():
    def advise(question):
        answer = CycleAnswer(question.crane, question.number, "test", "test")
        if question.conveyors and question.retrievals:
            answer.jobs = ("HALF", None), ("S", sim.site.slots["A1-L-001-01"].index)
            answer.tour = ("S", 1), ("HALF", 2), ("S", 1), ("HALF", 2)
        return answer

    stations = '{ name = "IO", column = 0 }, { name = "IN", column = 11, role = "input" }'
    sim = ControllerSim(
        stations=stations, crane=TWO, depth=2, tables="[mixed_loading]\nenabled = true", advise=advise
    )
    sim.send("store", "HALF", fill=0.5, station="IO")
    sim.run(), sim.pause()
    assert sim.rack() == {"HALF": "A1-L-001-01-2"}
    joiner = Request("j", "store", "JOINER", fill=0.5, station="IO")
    sim.feed(inputs.Submit(joiner, EntryAnswer("test", partner="HALF")))
    sim.send("store", "S", station="IN"), sim.resume()
    assert sim.trips()[-1] == ["pick A1-L-001-01-2", "drop A1-IO"]


def test_both_loads_of_a_lane_come_out_in_one_trip_front_first():
    sim = twin(depth=2, stock={"B": "A1-L-004-01-2", "F": "A1-L-004-01"})
    sim.send("retrieve", "B"), sim.send("retrieve", "F")
    assert (sim.run(), len(sim.commands)) == (["F", "B"], 1)


def test_a_group_keeps_its_order_and_still_fills_both_forks():
    stock = {f"P{n}": f"A1-L-00{9 - n}-01" for n in range(1, 5)}
    sim = twin("milp", stock=stock)
    for n in (3, 1, 4, 2):
        sim.send("retrieve", f"P{n}", group="truck", position=n)
    assert sim.run() == ["P1", "P2", "P3", "P4"]
    assert sim.cranes["A1"].travel_s == 2 * 8 + 2 * 6


def test_the_two_most_urgent_share_the_first_trip_in_their_order():
    stock = {f"P{n}": f"A1-L-00{n}-01" for n in range(1, 5)}
    sim = twin("milp", stock=stock)
    for n, priority in ((1, 0), (2, 5), (3, 0), (4, 9)):
        sim.send("retrieve", f"P{n}", priority=priority)
    assert (sim.run()[:2], len(sim.commands)) == (["P4", "P2"], 2)


def test_a_policy_that_knows_one_fork_gets_the_cycles_that_it_asks_for():
    def advise(question):
        jobs = ((question.retrievals[-1].id, None),)
        return CycleAnswer(question.crane, question.number, "old", "old", jobs)

    sim = ControllerSim(crane=LIMITED, stock={"R1": "A1-L-001-01", "R2": "A1-L-010-01"}, advise=advise)
    sim.pause(), sim.send("retrieve", "R1"), sim.send("retrieve", "R2")
    assert sim.run() == ["R2", "R1"]
    assert [steps(sim, 0), steps(sim, 1)] == [["pick R2 2", "drop R2 2"], ["pick R1 1", "drop R1 1"]]


@pytest.mark.parametrize("routing", ["fcfs", "milp"])
@pytest.mark.parametrize("stops", range(6))
def test_after_an_abort_at_any_stop_all_the_work_ends_well(routing, stops):
    sim = two_of_each(routing)
    sim.resume()
    for _ in range(stops):
        sim.cranes["A1"].busy and finish(sim)
    for mode in ("manual", "automatic"):
        sim.cranes["A1"].set_mode(mode)
        sim.report("A1")
    sim.run()
    assert sum(event.status == "completed" for event in sim.events) == 4
    assert (recorded(sim), sim.alarms()) == (sim.rack(), [])


@pytest.mark.parametrize("in_turn", [False, True])
@pytest.mark.parametrize("gone", [["R1"], ["R2"], ["R1", "R2"]])
def test_each_of_two_steps_that_ran_together_is_booked_by_its_own_fork(gone, in_turn):
    stock = {"R1": "A1-L-005-01", "R2": "A1-L-006-01"}
    sim = twin(crane=SPACED, stock=stock)
    ids = {load: sim.send("retrieve", load).request for load in stock}
    sim.resume()
    assert steps(sim)[:2] == ["pick R1 1", "pick R2 2+"]
    crane = sim.cranes["A1"]
    crane.in_turn = in_turn
    crane._begin_step()
    for load in gone:
        del crane.rack[stock[load]]
    rest(sim)
    statuses = {load: sim.latest(id).status for load, id in ids.items()}
    assert statuses == {load: "failed" if load in gone else "completed" for load in stock}
    assert (sim.alarms().count("slot_empty"), sim.controller.state.holds["A1"]) == (len(gone), set())


def test_a_load_that_is_put_on_a_fork_after_an_abort_is_not_taken_for_its_step():
    sim = two_of_each()
    sim.resume()
    crane = sim.cranes["A1"]
    crane.set_mode("manual")
    crane.forks[0] = "stray"
    sim.report("A1")
    assert "fork_mismatch" in sim.alarms()
    assert not sim.controller.state.forks_of(sim.controller.state.cranes["A1"])


def test_a_pallet_behind_an_empty_head_of_the_queue_is_not_taken_on_trust():
    sim = two_of_each()
    sim.resume()
    sim._floor.absent.add("S1")
    rest(sim)
    assert sim.cranes["A1"].forks == ["S2", None]
    assert "load_in_doubt" in sim.alarms()
    assert {"S1", "S2"} <= set(sim.controller.state.cranes["A1"].doubts)


@pytest.mark.parametrize("station", [ABREAST, ABREAST.replace(", forks = [2, 1]", "")])
@pytest.mark.parametrize("order", [["S2", "S1", "S3"], ["S2", "S3", "S1"]])
def test_label_readers_put_a_conveyor_that_is_out_of_order_right(station, order):
    sim = twin(stations=station)
    crane = sim.cranes["A1"]
    crane.reads_labels, crane.checks_names = True, False
    for load in ("S1", "S2", "S3"):
        sim.send("store", load)
    sim._floor.conveyors["A1-IO"].line[:] = order
    assert sorted(sim.run()) == ["S1", "S2", "S3"]
    assert (recorded(sim), sim.alarms()) == (sim.rack(), [])


def test_a_paused_fork_is_not_used_and_nothing_is_stored_beyond_the_others_reach():
    sim = twin(crane=LIMITED, stock={"R1": "A1-L-001-01"})
    sim.feed(inputs.Pause("A1", fork=1))
    waiting = sim.send("retrieve", "R1")
    sim.send("store", "S1"), sim.send("store", "S2")
    assert sim.send("store", "S3", slot="A1-R-001-02").error.code == "slot_taken"
    assert sim.run() == ["S1", "S2"]
    assert {step.fork for command in sim.commands for step in command.steps} == {2}
    assert not any("-001-" in sim.rack()[load] for load in ("S1", "S2"))
    task = sim.controller.state.tasks[waiting.request]
    assert sim.controller.waiting_for(task) == "a fork of crane A1 that is out of service"
    assert sim.feed(inputs.Pause("A1", fork=2)).refusal.code == "last_fork"
    sim.feed(inputs.Resume("A1", fork=1))
    assert (sim.run(), sim.controller.state.blocks_on) == (["R1"], {})


def test_a_fork_that_fails_keeps_its_load_while_the_other_works_on():
    sim = two_of_each()
    sim.resume()
    finish(sim)
    crane = sim.cranes["A1"]
    crane.broken[2] = "drive_fault"
    rest(sim)
    assert (crane.forks, sim.alarms()) == ([None, "S1"], ["fork_out_of_service"])
    assert {event.load for event in sim.events if event.status == "completed"} == {"S2", "R1", "R2"}
    crane.broken.clear()
    sim.report("A1")
    assert (sim.run(), sim.alarms(), recorded(sim)) == (["S1"], [], sim.rack())


def test_a_move_that_no_one_fork_can_make_is_rejected():
    sim = twin(crane=LIMITED, stock={"P": "A1-L-001-01"})
    assert "out of reach of every fork" in sim.send("move", "P", slot="A1-L-010-01").error.message


@pytest.mark.parametrize("forks", [None, (ForkState(False),), (ForkState(False),) * 3])
def test_a_state_with_the_wrong_number_of_forks_holds_the_crane(forks):
    sim = twin()
    sim.feed(inputs.Heard("A1", replace(sim.cranes["A1"].state(), forks=forks)))
    sim.send("store", "S1"), sim.resume()
    assert (sim.commands, sim.alarms()) == ([], ["crane_error"])
    assert "the site file 2" in sim.feed(inputs.Confirm("A1")).refusal.message
    sim.report("A1"), sim.feed(inputs.Confirm("A1"))
    assert sim.run() == ["S1"]


def test_after_a_reboot_an_operator_says_which_fork_has_which_load():
    sim = two_of_each()
    sim.resume()
    crane = sim.cranes["A1"]
    crane.finish_step()
    crane.reboot(2)
    sim.report("A1")
    assert sim.feed(inputs.Locate("S1", "A1")).refusal.code == "which_fork"
    for load, place in (("S1", "A1/2"), ("S2", "A1"), ("R1", "A1-L-005-01"), ("R2", "A1-L-006-01")):
        assert sim.feed(inputs.Locate(load, place)).refusal is None
    assert sorted(sim.run()) == ["R1", "R2", "S1", "S2"]
    assert (recorded(sim), sim.alarms()) == (sim.rack(), [])


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"crane": "forks = 5"}, "forks"),
        ({"crane": "forks = 2\nfork_columns = [[1, 4], [6, 10]]"}, "no fork reaches column 5"),
        ({"crane": "forks = 2\nfork_columns = [[1, 10]]"}, "has 1 ranges, and forks is 2"),
        ({"crane": "forks = 2\nfork_columns = [[1, 10], [2, 11]]"}, "within 1 to 10"),
        ({"crane": "forks = 2\nfork_columns = [[1, 5], [6, 10]]", "depth": 2}, "within every fork's reach"),
        ({"stations": ABREAST}, "different forks from 1 to 1"),
        ({"crane": TWO, "stations": ABREAST.replace("2, 1", "2, 2")}, "different forks"),
        ({"crane": TWO, "stations": ABREAST.replace("}", ", positions = 1 }")}, "one fork at a time"),
        ({"crane": "change_s = 20"}, "give the crane a name"),
    ],
)
def test_a_site_file_that_cannot_be_built_is_refused(keywords, words):
    with pytest.raises(InputError, match=words):
        config(**keywords)
