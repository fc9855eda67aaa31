"""The simulated conveyors. Times are worked out by hand from the segments."""

from asrsd._core.model.conveyor import Network, PointState, Route, Segment
from asrsd._core.model.event import Event
from asrsd_sim._belts import Belts
from asrsd_sim._floor import Equipment
from asrsd_sim._loading import EventFedFloor
from tests.support.belts import Agenda, loop_site


def belts_of(*segments, plcs=None, **fitted):
    plc_of = {point: (plcs or {}).get(point, "c") for segment in segments for point in segment[:2]}
    clock = Agenda()
    network = Network(plc_of, {each[:2]: Segment(*each) for each in segments})
    return Belts(network, clock.after, 7, **fitted), clock


def send(belts, point, to):
    conveyor = belts.network.plc_of[point]
    return belts.receive(Route(conveyor, belts.boots[conveyor], point, belts.shown(point).count, to))


def always(belts, **ways):
    belts.listeners.append(lambda _, points: [send(belts, p, ways[p]) for p in points if p in ways])


def test_a_pallet_waits_for_its_route_and_the_points_tell_its_way():
    belts, clock = belts_of(("A", "B", 2, 12), plcs={"B": "d"}, scanners=["B"], gauges=["B"])
    belts.heights_m["P"] = 1.5
    belts.put_on("A", "P")
    clock.run(100)
    assert belts.state("c").points == {"A": PointState(1, True)}
    for wrong in (("c", 8, "A", 1, "B"), ("c", 7, "A", 0, "B"), ("c", 7, "A", 1, "A"), ("d", 7, "A", 1, "B")):
        assert not belts.receive(Route(*wrong))
    assert belts.receive(Route("c", 7, "A", 1, "B"))
    clock.run(11.9)
    assert belts.state("c").points == {"A": PointState(1, False, to="B")}
    assert belts.state("d").points == {"B": PointState(0)}
    clock.run(0.2)
    assert belts.state("d").points == {"B": PointState(1, True, "A", "P", height_m=1.5, profile_ok=True)}


def test_a_segment_holds_its_positions_and_then_blocks_its_point():
    for positions in (0, 2):
        belts, clock = belts_of(("A", "B", positions, 6), ("A", "C", 1, 6))
        always(belts, A="B")
        taken = 0
        while belts.put_on("A", f"P{taken}"):
            taken += 1
            clock.run(10)
        assert taken == positions + 2
        assert (belts.shown("A").present, belts.shown("A").to) == (True, "B")
        assert not send(belts, "A", "C")
        for number in range(taken):
            assert belts.at("B") == f"P{number}"
            belts.lift_off(f"P{number}")
            clock.run(10)


def test_a_merge_takes_turns():
    belts, clock = belts_of(("A", "M", 3, 4), ("B", "M", 3, 40))
    for start in "AB":
        for number in range(3):
            belts.put_on((start, "M"), f"{start}{number}")
            clock.run(40)
    order = []
    while pallet := belts.at("M"):
        order.append(pallet)
        belts.lift_off(pallet)
        clock.run(40)
    assert order == ["A0", "A1", "B0", "A2", "B1", "B2"]


def test_a_full_loop_stands_still():
    belts, clock = belts_of(("A", "B", 0, 1), ("B", "A", 0, 1))
    always(belts, A="B", B="A")
    belts.put_on("A", "P")
    belts.put_on("B", "Q")
    clock.run(100)
    assert (belts.at("A"), belts.shown("A").count) == ("P", 1)
    belts.lift_off("Q")
    clock.run(10.5)
    assert belts.shown("A").count == 1 + 5


def test_a_stopped_segment_clears_a_waiting_route_and_takes_no_other():
    belts, clock = belts_of(("A", "B", 0, 1), ("A", "C", 0, 1))
    belts.put_on("B", "ahead")
    belts.put_on("A", "P")
    send(belts, "A", "B")
    belts.stop(("A", "B"))
    belts.lift_off("ahead")
    clock.run(5)
    state = belts.state("c")
    assert (state.stopped, state.points["A"]) == ((("A", "B"),), PointState(1, True))
    assert not send(belts, "A", "B")
    assert send(belts, "A", "C")
    clock.run(5)
    assert belts.at("C") == "P"


def test_a_reboot_loses_counts_and_routes_but_no_pallet():
    belts, clock = belts_of(("A", "B", 1, 10), scanners=["A"])
    for pallet in "PQ":
        belts.put_on("A", pallet)
        send(belts, "A", "B")
    belts.reboot("c", 8)
    clock.run(20)
    state = belts.state("c")
    assert (state.boot, state.tick) == (8, 1)
    assert state.points == {"A": PointState(0, True), "B": PointState(1, True, "A")}
    assert belts.receive(Route("c", 8, "A", 0, "B"))


def test_faults_show_only_as_a_real_conveyor_would_show_them():
    belts, clock = belts_of(("A", "B", 1, 2), ("A", "C", 1, 2), scanners="BC")
    belts.misroute("A", "C")
    belts.labels["P"] = "X"
    belts.unreadable.add("Q")
    belts.stall(("A", "B"))
    for pallet in "PQ":
        belts.put_on("A", pallet)
        send(belts, "A", "B")
    clock.run(10)
    assert (belts.shown("C").label, belts.at("A"), belts.state("c").stopped) == ("X", "Q", ())
    belts.stall(("A", "B"), False)
    clock.run(10)
    assert belts.shown("B") == PointState(1, True, "A", no_read=True)
    belts.lift_off("Q")
    belts.put_on("A", "R")
    send(belts, "A", "B")
    clock.run(1.5)
    belts.lift_off("R")
    clock.run(10)
    assert belts.shown("B").count == 1


def test_people_and_forks_meet_the_points():
    clock = Agenda()
    floor = EventFedFloor(loop_site(), Equipment(clear_s=5), clock, {}, 1)
    always(floor.belts, DOCK="L1", L1="A1-IN", L15="SHIP")
    for seq, load in enumerate("PQ", 1):
        floor.hear(Event(seq, 0, f"store {load}", "store", "accepted", load=load, station="DOCK"))
    assert floor.take("A1-IN", "P") is None
    clock.run(100)
    assert floor.belts.shown("DOCK").label == "Q"
    assert floor.take("A1-IN", "Q") == "P"
    assert floor.put("A1-OUT", "P")
    assert not floor.put("A1-OUT", "other")
    clock.run(1)
    assert floor.cranes["A1"].state().full == ("A1-OUT",)
    assert floor.belts.shown("A1-OUT") == PointState(1, True)
    floor.pick_up("P")
    floor.hands.attend("SHIP", False)
    floor.belts.put_on("L15", "P")
    floor.belts.put_on("PICK1", "W")
    clock.run(100)
    assert floor.belts.at("SHIP") == "P"
    floor.hands.attend("SHIP")
    floor.hear(Event(3, 0, "remove W", "remove", "completed", load="W"))
    clock.run(5)
    assert floor.set_down == {"P": "SHIP", "W": "PICK1"}
    assert dict(floor.belts.places()) == {"Q": "A1-IN"}
