"""Each block is a record of its own, and ending one never ends another."""

SLOT, ABOVE = "A1-L-001-01", "A1-L-001-02"


def blocked(sim):
    return {item["slot"]: item["reason"] for item in sim.order("blocked")["items"]}


def test_a_slot_that_was_found_empty_stays_blocked_for_its_repair(floor):
    sim = floor(stock=[("P1", "S", SLOT)])
    sim.order("block", slots=["A1-L-001-*"], reason="bent beam")
    sim.crane.rack.clear()
    sim.retrieve("P1")
    sim.run()
    assert sim.order("unblock", slots=[SLOT, SLOT])["still_blocked"] == 1
    assert (blocked(sim), sim.codes()) == ({SLOT: "bent beam", ABOVE: "bent beam"}, ["load_missing"])
    sim.order("unblock", slots=[SLOT])
    sim.restart()
    assert blocked(sim) == {ABOVE: "bent beam"}


def test_a_pattern_leaves_a_crane_s_finding(floor):
    sim = floor()
    sim.crane.rack[SLOT] = "unknown"
    sim.bring("P1")
    sim.run()
    sim.order("block", slots=["A1-L-001-*"])
    sim.order("unblock", slots=["A1-L-001-*"])
    assert (blocked(sim), sim.alarms()) == ({SLOT: "found occupied"}, [f"slot_occupied:{SLOT}"])


def test_overlapping_blocks_end_singly(floor):
    sim = floor()
    side = sim.order("block", slots=["A1-L-*"], reason="inspection", author="ops")["block"]
    sim.order("block", slots=["A1-L-001-*"], reason="bent beam")
    listed = [(each["scope"], each["slots"], each["author"]) for each in sim.order("blocks")["items"]]
    assert listed == [("A1-L-*", 20, "ops"), ("A1-L-001-*", 2, "operator")]
    sim.order("unblock", slots=["A1-L-001-*"])
    assert (len(blocked(sim)), blocked(sim)[SLOT]) == (20, "inspection")
    sim.order("block", slots=["A1-L-001-*"], reason="bent beam")
    sim.order("unblock", block=side)
    assert (sorted(blocked(sim)), sim.refusal("unblock", block=side)) == ([SLOT, ABOVE], "unknown_block")


def test_the_slots_of_a_short_count_take_no_load_until_each_is_settled(floor):
    stock = [(f"P{n}", "S", f"A1-L-{n:03}-01") for n in range(1, 9)]
    sim = floor(stock=stock)
    sim.order("reconcile", missing=[name for name, _, _ in stock[:7]])
    status = sim.order("status")
    assert (sim.alarms(), status["loads"], status["missing_loads"]) == (["count_short:stock"], 1, 7)
    sim.order("unblock", slots=["A1-*"])
    sim.bring("new")
    sim.run()
    assert (sim.record()["new"], len(blocked(sim))) == ("A1-R-001-01", 7)
    sim.order("locate", load="P1", place=SLOT)
    sim.order("reconcile", counted=[{"load": "P2", "slot": "A1-L-002-01"}], gone=["P3"])
    sim.restart()
    assert (len(blocked(sim)), sim.alarm("count_short")[:7]) == (4, "4 loads")
    sim.order("reconcile", gone=["P4", "P5", "P6", "P7"])
    assert (blocked(sim), sim.alarms()) == ({}, [])


def test_the_slot_of_a_load_that_an_operator_misses_is_free_only_once_that_is_settled(floor):
    sim = floor(stock=[("P1", "S", SLOT)])
    sim.order("locate", load="P1", place="missing")
    assert list(blocked(sim)) == [SLOT]
    sim.order("locate", load="P1", place="gone")
    assert blocked(sim) == {}
