"""One crane for several aisles."""

import json
from dataclasses import replace

import pytest

from asrsd._core.controller import inputs
from asrsd._core.model.request import Request
from asrsd._messages.cranes import command_fields, parse_state, state_fields
from tests.support.controller_sim import ControllerSim, with_policies

STOCK = {f"{aisle}{n}": f"A{aisle}-L-00{n}-01" for aisle in "12" for n in range(1, 7)}


def shared(storage="closest-open", routing="fcfs", **keywords):
    sim = ControllerSim(("A1", "A2"), crane='name = "C"\nchange_s = 30.0', stock=STOCK, **keywords)
    with_policies(sim, storage, routing).pause()
    return sim


def test_its_steps_and_states_name_the_aisle_and_the_change_counts_as_travel():
    sim = shared()
    sim.send("retrieve", "23")
    assert sim.run() == ["23"]
    (command,) = sim.commands
    assert command.crane == "C"
    assert [step["aisle"] for step in command_fields(command, sim.site)["steps"]] == ["A2", "A2"]
    assert (state_fields(sim.cranes["C"].state())["aisle"], sim.cranes["C"].travel_s) == ("A2", 30 + 3 + 3)


@pytest.mark.parametrize("routing", ["fcfs", "milp"])
def test_it_finishes_an_aisle_before_it_changes(routing):
    sim = shared(routing=routing)
    for load in ("21", "11", "22", "12"):
        sim.send("retrieve", load)
    assert [load[0] for load in sim.run()] == ["1", "1", "2", "2"]


@pytest.mark.parametrize("urgency", [{"priority": 1}, {"deadline": 100.0}])
def test_priority_or_a_deadline_at_risk_makes_it_change_first(urgency):
    sim = shared()
    sim.send("retrieve", "11"), sim.send("retrieve", "21", **urgency), sim.send("retrieve", "22")
    assert sim.run() == ["21", "22", "11"]


def test_another_aisles_job_is_not_starved():
    sim = shared(tables="[limits]\nmax_overtakes = 2")
    for load in ("21", "11", "12", "13", "14"):
        sim.send("retrieve", load)
    assert sim.run() == ["11", "12", "21", "13", "14"]


@pytest.mark.parametrize("storage", ["closest-open", "same-product", "dos-gbh", "class-zones"])
def test_storage_policies_keep_stores_in_the_aisle_that_the_crane_is_in(storage):
    sim = shared(storage)
    sim.send("retrieve", "26")
    sim.run()
    for n in range(4):
        request = Request(f"s{n}", "store", f"S{n}")
        sim.feed(inputs.Submit(request, sim.advise_entry(sim.controller.entry_question(request, sim.now))))
        sim.run()
    assert {sim.rack()[f"S{n}"][:2] for n in range(4)} == {"A2"}


def test_an_older_gateways_own_fields_of_the_same_names_are_still_ignored():
    fields = state_fields(ControllerSim().cranes["A1"].state())
    assert parse_state(json.dumps(fields | {"aisle": 3, "forks": 1}).encode()) == parse_state(
        json.dumps(fields).encode()
    )


def test_one_failure_takes_all_its_aisles_out_of_service():
    sim = shared()
    sim.resume()
    sim.cranes["C"].set_mode("fault")
    sim.report("C")
    sim.send("retrieve", "11"), sim.send("retrieve", "21")
    assert (sim.commands, list(sim.controller.state.records.alarms)) == ([], ["crane_not_automatic:C"])


def test_it_starts_from_the_aisle_that_it_reports_and_is_held_in_one_that_is_not_its_own():
    sim = shared()
    sim.feed(inputs.Heard("C", replace(sim.cranes["C"].state(), aisle="A2")))
    sim.send("retrieve", "11"), sim.send("retrieve", "21")
    assert sim.run() == ["21", "11"]
    sim.feed(inputs.Heard("C", replace(sim.cranes["C"].state(), aisle="A9")))
    assert sim.alarms() == ["crane_error"]
