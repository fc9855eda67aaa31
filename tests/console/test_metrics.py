import re
from datetime import datetime
from pathlib import Path
from types import SimpleNamespace

import pytest

from asrsd._console.activity import Activity
from asrsd._core.model.event import Event
from tests.support.live import wait_for

ROOT = Path(__file__).parents[2]


def test_counters_and_waits_agree_with_the_events(site):
    metric, peer = site.console.metric, site.peer
    rejected = metric("asrsd_requests_total", type="retrieve", status="rejected")
    waited_s = metric("asrsd_request_wait_seconds_sum", type="store")
    commands = metric("asrsd_commands_total", crane="A2")

    peer.ask("pause", crane="A2")
    accepted = peer.request("accepted", id="counted", type="store", load="M1", station="A2-IO")
    wait_for(lambda: metric("asrsd_oldest_request_seconds") > 0.2, "the request to age")
    assert metric("asrsd_crane_state", crane="A2", state="paused") == metric("asrsd_open_requests") == 1
    assert metric("asrsd_crane_in_service") == metric("asrsd_waiting_jobs", crane="A2") == 1
    peer.ask("resume")
    completed = peer.expect("event", request="counted", status="completed")
    peer.request(type="retrieve", load="nothing")

    wait = datetime.fromisoformat(completed["time"]) - datetime.fromisoformat(accepted["time"])
    added_s = metric("asrsd_request_wait_seconds_sum", type="store") - waited_s
    assert added_s == pytest.approx(wait.total_seconds(), abs=0.002)
    assert metric("asrsd_requests_total", type="retrieve", status="rejected") == rejected + 1
    assert metric("asrsd_commands_total", crane="A2") == commands + 1
    assert metric("asrsd_oldest_request_seconds") == 0
    assert metric("asrsd_slots") == 160


def test_the_manual_lists_every_series_and_the_rules_use_only_those(site):
    text = site.console.fetch("/metrics")[1]
    served = set(re.findall(r"^# TYPE (\S+)", text, re.MULTILINE))
    assert all(name.startswith("asrsd_") for name in served)
    own = {name for name in served if not name.startswith("asrsd_process_")}
    listed = set(re.findall(r"`(asrsd_\w+)`", (ROOT / "docs/reference/metrics.md").read_text()))
    assert listed == own | {
        f"asrsd_{name}" for name in ("active", "database_connected", "log_batch", "standbys_ready")
    }
    rules = (ROOT / "config/alerts.yml").read_text()
    assert set(re.findall(r"asrsd_\w+", rules)) <= own
    for label, choices in re.findall(r'(code|state|status)[=!]~?"([^"]+)"', rules):
        assert all(f'{label}="{choice}"' in text for choice in choices.split("|"))


def test_the_trend_covers_the_last_hour_only():
    activity = Activity(SimpleNamespace(state=SimpleNamespace(tasks={})))

    def job(wait_s, status="completed"):
        activity.hear(Event(0, 0.0, "r", "store", "accepted"))
        activity.hear(Event(0, wait_s, "r", "store", status))

    assert activity.trend()["mean_s"] is None
    job(9999)
    activity.sample()
    for step in range(720):
        if step < 100:
            job(step + 1)
            job(5000, "cancelled")
        activity.sample()
    trend = activity.trend()
    assert (trend["span_s"], trend["per_hour"], trend["mean_s"], trend["p95_s"]) == (3600, 100, 50.5, 95)
    assert [bar["per_hour"] for bar in trend["bars"]] == [720] * 4 + [120] + [0] * 25
