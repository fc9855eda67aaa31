import asyncio
import random
from datetime import datetime

import numpy as np
import pytest

from asrsd._console import figures, past
from asrsd._console.figures import Figures
from asrsd._console.past import Past
from asrsd._console.searching import TableSearch

HOUR_S = 3600


def recorder(sim):
    async def settled():
        sim.settle()

    return Figures(sim.engine, settled)


async def summary(sim, recording, *offsets_s):
    await recording.save()
    return await recording.between([int(sim.wall_s + offset) for offset in offsets_s], Past(sim.path))


def seconds(event):
    return datetime.fromisoformat(event["time"]).timestamp()


async def test_jobs_and_waits_agree_with_the_events_though_the_daemon_is_killed(build, monkeypatch):
    monkeypatch.setattr(figures, "_EVENTS_AT_ONCE", 40)
    sim, rng = build(("A1", "A2"), 20, 4), random.Random(0)
    recording = recorder(sim)
    for wave in range(8):
        loads = [f"P{wave}-{n}" for n in range(rng.randint(2, 9))]
        for kind in ("store", "retrieve"):
            for load in loads:
                sim.send(kind, load)
            sim.run(25)
        sim.send("retrieve", "nothing")
        sim.now_s += HOUR_S / 4
        if wave % 3 == 0:
            await recording.save()
        elif wave % 3 == 1:
            sim.restart()
            recording = recorder(sim)
    while (found := await summary(sim, recording, 0, HOUR_S, 3 * HOUR_S))["behind"]:
        pass

    accepted = {event["request"]: seconds(event) for event in sim.events if event["status"] == "accepted"}
    for period in found["periods"]:
        ended = [event for event in sim.events if period["start"] <= seconds(event) < period["end"]]
        done = [event for event in ended if event["status"] == "completed"]
        waits_s = [
            seconds(event) - accepted[event["request"]] for event in done if event["type"] == "retrieve"
        ]
        assert period["completed"]["retrieve"] == len(waits_s) > 0
        assert period["failed"] == sum(event["status"] == "rejected" for event in ended) == 4
        assert period["cranes"]["A2"]["jobs"] == sum(event["station"] == "A2-IO" for event in done)
        assert period["wait_s"]["retrieve"]["mean"] == pytest.approx(np.mean(waits_s))
        p95_s = np.percentile(waits_s, 95, method="inverted_cdf")
        assert period["wait_s"]["retrieve"]["p95"] == pytest.approx(p95_s, rel=0.025)


async def test_each_second_of_a_crane_is_busy_idle_paused_down_or_part_of_a_stop(build):
    sim = build()
    recording = recorder(sim)

    def spend(span_s):
        sim.wait(span_s)
        recording.sample()

    spend(11)
    sim.send("store", "P1")
    spend(7)
    sim.crane.finish_step(), sim.crane.finish_step()
    sim.order("pause")
    spend(5)
    sim.crane.set_mode("manual")
    spend(3)
    await recording.close()
    sim.now_s += 2 * HOUR_S
    sim.restart()

    found = await summary(sim, recorder(sim), 0, HOUR_S, 2 * HOUR_S, 3 * HOUR_S)
    assert found["whole"]["cranes"]["A1"] == {"idle": 11, "busy": 7, "paused": 5, "down": 3, "jobs": 1}
    assert [period["stopped_s"] for period in found["periods"]] == [HOUR_S - 26, HOUR_S, 26]


async def test_a_job_is_counted_once_though_the_disk_was_full_when_it_was_first_counted(build):
    sim = build()
    recording = recorder(sim)
    sim.send("store", "P1")
    sim.run(3)
    sim.disk_full = True
    await recording.save()
    sim.disk_full = False
    sim.wait(3)
    assert (await summary(sim, recording, 0, HOUR_S))["whole"]["completed"]["store"] == 1
    assert [row["code"] for row in (await Past(sim.path).page(past.ENDED_ALARMS, TableSearch()))["rows"]] == [
        "disk_full"
    ]


async def test_an_ended_alarm_has_its_times_and_the_order_that_ended_it_after_a_restart(build):
    sim = build(stock=[("P1", None, "A1-L-001-01")])
    sim.order("locate", load="P1", place="missing")
    sim.crane.set_mode("manual")
    sim.wait(10)
    sim.restart()
    sim.control.handle(b'{"id": "x", "op": "locate", "load": "P1", "place": "gone"}', print, "late-shift")
    sim.crane.set_mode("automatic")
    sim.wait(1)
    manual, missing = (await Past(sim.path).page(past.ENDED_ALARMS, TableSearch()))["rows"]
    assert (missing["code"], missing["user"], missing["op"]) == ("load_missing", "late-shift", "locate")
    assert seconds(missing) - datetime.fromisoformat(missing["since"]).timestamp() == 10
    assert manual["code"] == "crane_not_automatic"
    assert not {"user", "op"} & manual.keys()


async def test_ended_requests_are_paged_and_searched_as_plain_text(build):
    sim = build()
    loads = [f"P{n}" for n in range(110)] + ['50% "größe" \\_']
    for load in loads:
        sim.send("retrieve", load)
    sim.send("store", "OPEN")
    journal, seen, start = Past(sim.path), [], 0
    while start is not None:
        page = await journal.page(past.ENDED_REQUESTS, TableSearch(start=start))
        seen, start = seen + [row["request"] for row in page["rows"]], page["next"]
    assert seen == [f"r{n}" for n in range(len(loads), 0, -1)]
    for words, count in (("%", 1), ('"größe" \\_', 1), ("p10 REJECTED", 11), ("status", 0), ("' OR 1 --", 0)):
        assert len((await journal.page(past.ENDED_REQUESTS, TableSearch(search=words)))["rows"]) == count, (
            words
        )


async def test_a_query_that_never_ends_holds_up_no_command_and_stops_when_its_browser_leaves(build):
    sim = build()
    journal = Past(sim.path)
    endless = (
        "WITH RECURSIVE n(i) AS (SELECT count(*) FROM events UNION ALL SELECT i FROM n) SELECT max(i) FROM n"
    )
    query = asyncio.create_task(journal.rows(endless, ()))
    await asyncio.sleep(0)
    request = sim.send("store", "P1")
    sim.run(3)
    assert (sim.end(request), query.done()) == ("completed", False)
    query.cancel()
    assert await journal.rows("SELECT ?", [1]) == [[[1]]]
    async with asyncio.timeout(60):
        await asyncio.get_running_loop().shutdown_default_executor()


@pytest.mark.parametrize(
    "path",
    ["past/figures", "past/figures?edges=5,4", "past/orders?start=-1", "stock?sort=colour", "stock?serach=x"],
)
def test_a_bad_question_names_its_field(site, path):
    status, text = site.console.fetch(f"/api/{path}")
    assert status == 400
    assert (path.partition("?")[2].partition("=")[0] or "edges") in text
