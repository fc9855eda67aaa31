"""An operator's orders about stock, given with `asrsd ctl` to a daemon on a real broker."""

import json

import pytest

from asrsd._core.model.errors import OperationError
from tests.support.cli import invoke
from tests.support.live import wait_for

STOCK = """\
load;sku;slot;lot;expires
P1;S1;A1-L-001-01;L1;2999-03-01
P2;S1;A1-L-002-01;L1;2999-02-01
P3;S1;A2-L-001-01;L2;2999-05-01
P4;S2;A2-R-004-02;;
"""


@pytest.fixture
def ctl(live):
    def ctl(*words):
        return json.loads(invoke("ctl", *words, "--config", live.path, "--json").stdout)

    return ctl


def written(live, text, name="count.csv"):
    (live.folder / name).write_text(text)
    return live.folder / name


def start_full(live, stock, **site):
    """The simulator's rack holds the stock, and the daemon knows nothing of it."""
    written(live, stock, "rack.csv")
    return live.start(aisles=["A1", "A2"], **site)


def places(peer, **filters):
    return {row["load"]: row["place"] for row in peer.ask("inventory", **filters)["items"]}


def test_a_full_site_starts_from_its_list_then_recalls_a_lot_and_loads_a_truck(live, ctl):
    peer, count = start_full(live, STOCK), written(live, STOCK)
    assert [row["difference"] for row in ctl("reconcile", count)["differences"]] == ["found"] * 4
    assert places(peer) == {}
    assert ctl("reconcile", count, "--apply")["applied"] == {"found": 4}
    assert ctl("reconcile", count)["differences"] == []

    assert ctl("hold", "--sku", "S1", "--lot", "L1", "--reason", "recall")["loads"] == 2
    assert ctl("retrieve", "--sku", "S1")["load"] == "P3"
    with pytest.raises(OperationError, match=r"no_stock.*held"):
        ctl("retrieve", "--sku", "S1")
    assert ctl("release", "P2")["changed"] == 1
    assert ctl("amend", "P4", "--lot", "L9")["status"] == "completed"

    ctl("retrieve", "--sku", "S1", "--group", "truck", "--position", 3, "--no-wait", "--id", "third")
    ctl("retrieve", "--sku", "S2", "--lot", "L9", "--group", "truck", "--position", 2, "--no-wait")
    assert ctl("skip", "truck")["position"] == 1
    peer.expect("event", request="third", status="completed")
    delivered = peer.on("event", type="retrieve", status="completed")
    assert [event["load"] for event in delivered] == ["P3", "P4", "P2"]
    assert places(peer, held=True) == {"P1": "A1-L-001-01"}


def test_a_count_is_applied_whole_or_not_at_all(live, ctl):
    peer = start_full(live, STOCK)
    ctl("reconcile", written(live, STOCK), "--apply")
    before = places(peer)
    clash = written(live, "load,slot\nP1,A1-R-003-01\nP7,A2-R-004-02\n")
    with pytest.raises(OperationError, match="P4 and P7 are both in A2-R-004-02"):
        ctl("reconcile", clash, "--absent", "keep", "--apply")
    assert places(peer) == before

    swapped = written(live, "load,slot\nP1,A1-L-002-01\nP2,A1-L-001-01\nP7,A1-L-001-02\n")
    assert ctl("reconcile", swapped, "--slots", "A1-*", "--apply")["applied"] == {"moved": 2, "found": 1}
    assert ctl("reconcile", swapped, "--absent", "gone", "--apply")["applied"] == {"gone": 2}
    assert places(peer) == {"P1": "A1-L-002-01", "P2": "A1-L-001-01", "P7": "A1-L-001-02"}


def test_a_list_longer_than_a_message_is_one_order_that_survives_a_kill(live, ctl):
    slots = [f"A1-{side}-{c:03}-{level:02}" for side in "LR" for c in range(1, 101) for level in range(1, 6)]
    stock = {f"P{n:0100}": slot for n, slot in enumerate(slots)}
    live.write(columns=100, levels=5).broker.start()
    live.run()
    peer = live.peer()
    count = written(live, "load,slot\n" + "".join(f"{load},{slot}\n" for load, slot in stock.items()))
    assert ctl("reconcile", count, "--apply")["applied"] == {"found": 1000}
    wait_for(lambda: len(peer.on("stock")) >= 1000, "the stock changes")
    assert {change["load"]: change["slot"] for change in peer.on("stock")} == stock
    live.kill_daemon()
    live.run()
    assert ctl("reconcile", count)["differences"] == []
    assert live.log().count("Reconcile(") == 1
