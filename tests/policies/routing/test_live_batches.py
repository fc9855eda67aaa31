"""`milp` in the daemon, on a real broker."""

import pytest

from tests.support.console import Console
from tests.support.live import free_port
from tests.support.waves import ONE_PRICE


def test_explain_and_the_metrics_give_the_batch_and_its_proof(live):
    (live.folder / "plugins").mkdir()
    (live.folder / "plugins/one_price.py").write_text(ONE_PRICE)
    port, policy = free_port(), 'plugin_dir = "plugins"\ndeadline_s = 30'
    wms = live.start(storage="one_price", routing="milp", policy=policy, console=f"port = {port}")
    metric = Console.of(live.folder, port).metric
    wms.request(type="store", load="old", station="A1-IO")
    wms.request(type="move", load="old", slot="A1-L-008-01")
    wms.request(type="store", load="home")
    wms.request(type="retrieve", load="home")  # It leaves the crane at the station.
    wms.ask("pause", crane="A1")
    wms.request("accepted", id="in", type="store", load="new")
    wms.request("accepted", id="out", type="retrieve", load="old")
    wms.ask("resume")
    wms.expect("event", request="out", status="completed")

    # One dual command to column 8 and back.
    (cycle,) = wms.ask("explain", request="in")["cycles"]
    assert cycle["batch"] == {"jobs": 2, "cost_s": 16, "bound_s": 16, "proven": True}
    assert "2 jobs, planned at a cost of 16.0 s" in live.command("ctl", "explain", "out").stdout
    gauges = [metric(f"asrsd_plan_{name}") for name in ("jobs", "cost_seconds", "bound_seconds", "proven")]
    assert gauges == pytest.approx([2, 16, 16, 1], abs=1e-3)
    assert (metric("asrsd_plans_total", proven="true"), metric("asrsd_plans_total", proven="false")) == (4, 0)
