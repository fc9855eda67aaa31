"""What each release's site went through before its state was saved. A later site has the earlier aisles."""

from subprocess import PIPE

from tests.release.plant import SCANNER, UNKNOWN

PASSWORD = "correct horse"
STOCK = """load,sku,slot,lot,hold
w-list,W,B1-L-001-01,,on the stock list
g1,G,B2-L-001-01,,
g2,G,B3-L-001-01,,
g3,G,B2-L-002-01,,
g4,G,B3-L-002-01,,
back,D,D1-L-001-01-2,,
front,D,D1-L-001-01,,
next-back,D,D1-L-002-01-2,,
next-front,D,D1-L-002-01,,
soon,SOON,far-1-2,,
sooner,SOON,far-2-2,,
"""


def release_0_1(plant):
    plant.live.run()
    plant.await_cranes()
    fill_the_rack(plant, "counting", "pairing")
    leave_work_in_flight(plant)


def release_0_2(plant):
    (stock := plant.live.folder / "stock.csv").write_text(STOCK)
    plant.floor["rack"] = {row.split(",")[2]: row.split(",")[0] for row in STOCK.splitlines()[1:]}
    plant.live.run("--stock", stock)
    plant.live.spawn("user", "add", "shift", "--role", "operator", stdin=PIPE).communicate(PASSWORD.encode())
    for crane in ("B2", "B3", "C1", "D1", "D2"):
        plant.peer.ask("pause", crane=crane)
    plant.await_cranes()
    fill_the_rack(plant, "tidy", "proving")
    hold_loads(plant)
    block_slots(plant)
    leave_work_in_flight(plant)
    leave_newer_work_in_flight(plant)


WORK = {"0.1.0": release_0_1, "0.2.0": release_0_2}


def stop_with_it_on_the_fork(plant, crane, load, request):
    plant.steps_left[crane] = 1
    request()
    plant.until(lambda: plant.cranes()[crane]["fork"] == load)


def fill_the_rack(plant, storage, routing):
    """The default policies learn from this, and then hand over to the plugins."""
    goods = {"due": "2027-03-01T09:00:00Z", "height_m": 1.2, "weight_kg": 400}
    for aisle in ("A1", "A2", "A4", "A5"):
        for letter in "abc":
            plant.end_of(plant.store(f"{aisle}{letter}", aisle, sku=f"S{letter}", **goods))
    plant.end_of(plant.send("retrieve", "A1c"))
    plant.peer.ask("policy_set", kind="storage", name=storage)
    plant.peer.ask("policy_set", kind="routing", name=routing)
    plant.end_of(plant.store("cold", "A1", tags=["cold"]))
    for load, sku in (("host", "M"), ("other-host", "N")):
        request = plant.store(load, "A3", sku=sku, fill=0.5)
        plant.scan(load)
        plant.end_of(request)
    request = start_a_merge(plant, "guest", "host", "M")
    plant.scan("host")
    plant.end_of(request)


def start_a_merge(plant, load, partner, sku):
    request = plant.store(load, "A3", sku=sku, fill=0.25)
    plant.scan(load)
    plant.until(lambda: plant.peer.ask("history", load=partner)["now"]["where"] == "handling")
    plant.floor["stations"][SCANNER].remove(load)
    return request


def leave_work_in_flight(plant):
    ask = plant.peer.ask

    # A1: a store on the fork, two on the conveyor, and a retrieval that waits.
    stop_with_it_on_the_fork(plant, "A1", "lifted", lambda: plant.store("lifted", "A1"))
    plant.store("second", "A1", meta={"order": 7})
    plant.store("third", "A1", priority=2, deadline="2027-03-01T09:00:00Z")
    plant.send("retrieve", "A1a")

    # A2: a missing load, a found one, blocked slots, a retrieval on the fork, and a move that waits.
    del plant.floor["rack"][plant.place_of("A2a")]
    assert plant.end_of(plant.send("retrieve", "A2a"))["error"]["code"] == "load_missing"
    free = [name for n in range(1, 6) if (name := f"A2-L-00{n}-02") not in plant.floor["rack"]]
    plant.floor["rack"][free[-1]] = "found"
    ask("locate", load="found", place=free[-1], sku="F")
    ask("block", slots=[free[-2]], reason="a bent beam")
    stop_with_it_on_the_fork(plant, "A2", "A2b", lambda: plant.send("retrieve", "A2b"))
    plant.send("move", "A2c", slot=free[-3])

    # A3: a shared pallet in the rack, another out for a merge, and a load that is not yet scanned.
    start_a_merge(plant, "other-guest", "other-host", "N")
    plant.store("unscanned", "A3")

    # A4: held, since it lost its memory with a load on the fork.
    stop_with_it_on_the_fork(plant, "A4", "A4a", lambda: plant.send("retrieve", "A4a"))
    plant.reboot("A4")
    plant.until(lambda: ask("status")["cranes"]["A4"]["held"])
    del plant.steps_left["A4"]

    # A5: paused, with a command that it has not heard.
    plant.deaf.add("A5")
    plant.send("retrieve", "A5a")
    plant.until(lambda: ask("status")["cranes"]["A5"]["command"])
    ask("pause", crane="A5")
    plant.send("retrieve", "A5b")
    plant.peer.request(type="announce", load="coming", sku="Sa", eta="2027-03-01T09:00:00Z")


def hold_loads(plant):
    """A load's name begins with w if the WMS held it last, and with o if an operator did."""
    ask = plant.peer.ask

    def store(*loads, **goods):
        for load in loads:
            plant.end_of(plant.store(load, "B1", **goods))

    def amend(load, **fields):
        assert plant.peer.request(type="amend", load=load, **fields)["status"] == "completed"

    store("w-store", sku="W", hold="in quarantine", expires="2099-01-01T00:00:00Z")
    store("w-amend", "w-after-release", sku="W", lot="L1", received="2026-01-01T00:00:00Z")
    amend("w-amend", hold="awaiting the lab")
    ask("hold", load="w-after-release", reason="a mistake")
    ask("release", load="w-after-release")
    amend("w-after-release", hold="not paid for")

    store("o-load", "o-amend", sku="O")
    store("o-over-wms", sku="O", hold="in quarantine")
    ask("hold", load="o-load", reason="glass found")
    amend("o-amend", hold="torn wrapping", by_operator=True)
    ask("hold", load="o-over-wms", reason="mould")
    store("o-lot1", "o-lot2", "freed-from-lot", sku="R", lot="L7")
    ask("hold", sku="R", lot="L7", reason="recall 2027-04")
    ask("release", load="freed-from-lot")
    store("o-product1", "o-product2", sku="P")
    ask("hold", sku="P", reason="the supplier is barred")
    store("freed-lot", sku="Q", lot="L8")
    ask("hold", lot="L8", reason="a false alarm")
    ask("release", lot="L8")


def block_slots(plant):
    ask, rack = plant.peer.ask, plant.floor["rack"]
    ask("block", slots=["B1-L-008-*"], reason="a bent beam")
    ask("block", slots=["B1-R-008-01"], reason="a leak")
    ask("block", slots=["B1-R-008-02"], reason="wet paint")
    ask("unblock", slots=["B1-R-008-02"])
    for number, slot in enumerate(("B1-L-007-01", "B1-L-007-02")):
        rack[slot] = UNKNOWN
        plant.send("move", "freed-lot", slot=slot, id=f"into-the-unknown-{number}")
        assert plant.end_of(f"into-the-unknown-{number}")["error"]["code"] == "slot_taken"
    ask("block", slots=["B1-L-007-02"], reason="a loose sprinkler")


def leave_newer_work_in_flight(plant):
    ask, stations = plant.peer.ask, plant.floor["stations"]

    # B2 and B3: a group's first load is out, its second waits for a paused crane, and its third on a fork.
    for position in (3, 1, 4, 2):
        plant.send("retrieve", f"g{position}", group="truck", position=position)
    ask("resume", crane="B2")
    plant.end_of("retrieve-g1")
    plant.until(lambda: plant.cranes()["B2"]["fork"] == "g3" and not plant.cranes()["B2"]["command"])

    # C1: a pallet that no store names, with a store behind it.
    stations["C1-IN"] = [UNKNOWN]
    assert plant.peer.request(type="arrive", load="stray", station="C1-IN")["status"] == "rejected"
    plant.store("behind-stray", "C1")
    plant.scan("behind-stray", "C1-IN")

    # C2: a pallet was taken off after its scan and another has come, so either may be first.
    plant.send("store", "taken-off", station="C2-IN")
    plant.scan("taken-off", "C2-IN")
    plant.until(lambda: any(alarm["code"] == "station_empty" for alarm in plant.listed("alarms")))
    ask("pause", crane="C2")
    plant.until(lambda: not plant.cranes()["C2"]["command"])
    plant.store("came-next", "C2")
    plant.scan("came-next", "C2-IN")
    ask("resume", crane="C2")

    # D1: a lane is being cleared, and another is yet to be.
    plant.send("retrieve", "back")
    plant.send("retrieve", "next-back")
    stop_with_it_on_the_fork(plant, "D1", "front", lambda: ask("resume", crane="D1"))

    # D2: one of two loads is being staged.
    stop_with_it_on_the_fork(plant, "D2", "soon", lambda: ask("resume", crane="D2"))
