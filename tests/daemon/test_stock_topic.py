"""On a real broker, a WMS hears of every change that it did not ask for, across a kill."""

from tests.support.live import wait_for
from tests.support.plugins import write_plugin

STAGER = """
from asrsd.plugin import Offer, Relocation, StoragePolicy

class Stager(StoragePolicy):
    def offer(self, store):
        return Offer(store.free[:1], [0.0])

    def stage(self, idle):
        index = {slot.name: slot.index for slot in idle.aisle.slots}
        stock = self.view.racks["A1"].slot_of
        if "back" not in stock and stock.get("far") == index["A1-L-009-01-2"]:
            return Relocation("far", index["A1-R-002-02-2"])
"""
STOCK = """\
load,sku,slot
back,S,A1-L-003-01-2
front,S,A1-L-003-01
far,S,A1-L-009-01-2
spare,T,A1-L-006-01-2
lost,T,A1-L-007-01-2
"""


def test_a_wms_that_only_listens_and_catches_up_knows_the_rack(live):
    write_plugin(live.folder, "stager", STAGER)
    (stock := live.folder / "rack.csv").write_text(STOCK)
    live.write(depth=2, storage="stager", policy='plugin_dir = "plugins"\nstaging = "full"').broker.start()
    live.run("--stock", stock)
    live.simulate()
    wms, operator = live.peer(["event", "stock", "answer"]), live.peer()

    # The front load is relocated to reach the back one, and then the idle crane stages the far one.
    assert wms.request(type="retrieve", load="back")["status"] == "completed"
    wms.expect("stock", load="far")
    operator.ask("hold", sku="T", reason="recall")
    operator.ask("locate", load="spare", place="A1-L-006-01-2", weight_kg=410)
    operator.ask("locate", load="stray", place="A1-R-008-01-2", sku="U")
    wms.expect("stock", load="stray")
    wms.close()

    # The WMS is away for all that follows.
    operator.ask("locate", load="stray", place="gone")
    live.kill_daemon()
    live.run()
    live.json("ctl", "move", "far", "A1-R-005-01-2")
    live.json("ctl", "amend", "front", "--lot", "L7")
    # A WMS's own request is no news on `stock`.
    assert operator.request(type="amend", load="front", sku="V")["status"] == "completed"
    operator.ask("reconcile", counted=[{"load": "spare", "slot": "A1-R-010-02-2"}], missing=["lost"])

    heard = wms.on("stock")
    wms = live.peer(["answer"])
    wms.publish("query", {"id": "q", "op": "stock_changes", "since": heard[-1]["number"]})
    changes = heard + wms.expect("answer", id="q")["result"]["items"]
    assert [change["number"] for change in changes] == list(range(1, len(changes) + 1))
    assert [(change["change"], change["load"]) for change in changes[:-2]] == [
        ("moved", "front"),
        ("moved", "far"),
        ("amended", "spare"),
        ("amended", "lost"),
        ("amended", "spare"),
        ("found", "stray"),
        ("gone", "stray"),
        ("moved", "far"),
        ("amended", "front"),
    ]
    assert {(c["change"], c["load"]) for c in changes[-2:]} == {("moved", "spare"), ("missing", "lost")}
    assert (changes[2]["hold"], changes[4]["weight_kg"], changes[8]["lot"]) == ("recall", 410, "L7")
    assert {change["number"]: change for change in operator.on("stock")} == dict(enumerate(changes, 1))
    slots = {change["load"]: change.get("slot") for change in changes}
    moved = {"front": slots["front"], "far": slots["far"]}
    wait_for(lambda: moved.items() <= live.simulated_rack().items(), "the rack to be as the WMS was told")
    assert (slots["far"], slots["spare"], slots["lost"]) == ("A1-R-005-01-2", "A1-R-010-02-2", None)
