"""The controller's checks on the staging moves that a policy proposes."""

from asrsd._core.model.advice import CycleAnswer

STOCK = [(f"P{n}", "S", f"A1-L-{n + 5:03}-01") for n in range(1, 6)]


def staging(floor, moves, settings="", **keywords):
    """A site whose policy proposes each of these moves once, in order."""
    sim = floor(stock=STOCK, policy=f'staging = "full"\n{settings}', **keywords)
    moves = [(load, sim.site.slots[slot].index) for load, slot in moves]

    def advise(question):
        jobs = (moves.pop(0),) if moves and question.purpose == "staging" else ()
        return CycleAnswer(question.crane, question.number, "mine", jobs=jobs, notes={"staging": "due soon"})

    sim.advise = advise
    return sim


def test_an_idle_crane_stages_a_load_and_its_history_says_why(floor):
    sim = staging(floor, [("P1", "A1-L-001-01")])
    sim.run(130)
    assert (sim.rack()["P1"], sim.record()) == ("A1-L-001-01", sim.rack())
    assert "staged by mine: due soon" in sim.order("history", load="P1")["history"][0]["note"]
    assert sim.events == []


def test_no_load_is_staged_back_or_into_a_taken_slot(floor):
    sim = staging(floor, [("P1", "A1-L-001-01"), ("P1", "A1-L-006-01"), ("P2", "A1-L-001-01")])
    sim.run(500)
    assert len(sim.commands) == 1


def test_the_moves_of_a_load_and_of_an_hour_are_limited(floor):
    moves = [("P1", "A1-L-001-01"), ("P1", "A1-L-002-01"), *((f"P{n}", f"A1-R-00{n}-01") for n in (2, 3, 4))]
    sim = staging(floor, moves, "staging_moves_per_load = 1\nstaging_moves_per_hour = 3")
    sim.run(400)
    assert [command.steps[0].load for command in sim.commands] == ["P1", "P2", "P3"]


def test_a_request_waits_for_at_most_one_staging_move(floor):
    sim = staging(floor, [(f"P{n}", f"A1-R-00{n}-01") for n in (1, 2, 3)])
    while not sim.commands:
        sim.run(1)
    sim.retrieve("P5")
    sim.run(10)
    assert [command.steps[0].load for command in sim.commands] == ["P1", "P5", "P2", "P3"]


def test_staging_stops_on_pause_and_on_drain(floor):
    sim = staging(floor, [("P1", "A1-L-001-01")])
    for order in ("pause", "drain"):
        sim.order(order)
        if order == "drain":
            sim.order("resume", crane="A1")
        sim.run(130)
    assert sim.commands == []
    sim.order("resume")
    sim.run(130)
    assert len(sim.commands) == 1
