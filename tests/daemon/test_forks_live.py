"""Several forks and a shared crane on a real broker, with a crane that the test breaks off by hand."""

import asyncio
import threading

import pytest

from asrsd._files.site.config import read_config
from asrsd_sim._live import LiveFloor
from tests.support.live import wait_for

STATION = '{ name = "IO", column = 0, forks = [1, 2] }'
TWIN = "forks = 2\nfork_spacing_m = 1.0"


@pytest.fixture
def floor_of():
    """Runs the simulator in a thread. `floor.do(act)` calls `act` there."""
    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever)
    thread.start()

    async def call(act):
        return act()

    async def stop():
        tasks = asyncio.all_tasks() - {asyncio.current_task()}
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)

    def start(path):
        floor = LiveFloor(read_config(path), {}, speed=200)
        floor.do = lambda act: asyncio.run_coroutine_threadsafe(call(act), loop).result()
        asyncio.run_coroutine_threadsafe(floor.run(), loop)
        return floor

    yield start
    asyncio.run_coroutine_threadsafe(stop(), loop).result()
    loop.call_soon_threadsafe(loop.stop)
    thread.join()
    loop.close()


@pytest.mark.parametrize("name", ["A1", "C"])
def test_the_books_stay_true_through_kills_and_aborts_with_both_forks_loaded(live, floor_of, name):
    shared = '\nname = "C"\nchange_s = 20.0' * (name == "C")
    aisles = ("A1", "A2") if shared else ("A1",)
    live.write(aisles, stations=STATION, crane=TWIN + shared, routing="milp").broker.start()
    floor, peer = floor_of(live.path), live.peer()
    on_broker, crane = floor.cranes[name], floor.floor.cranes[name]
    live.run()

    def stop_when_full():
        if crane.busy and all(crane.forks):
            crane.stalled, on_broker.ambush = True, None

    def set_mode(mode):
        crane.set_mode(mode)
        crane.stalled = False
        on_broker.report()

    for kind, loads, aborts in (("store", range(8), True), ("retrieve", range(0, 8, 2), False)):
        peer.ask("pause")
        for n in loads:
            peer.request("accepted", id=f"{kind}{n}", type=kind, load=f"P{n}", **_aisle(kind, aisles, n))
        on_broker.ambush = stop_when_full
        peer.ask("resume")
        wait_for(lambda: crane.stalled, "both forks to be loaded")
        live.kill_daemon()
        floor.do(lambda aborts=aborts: set_mode("manual" if aborts else "automatic"))
        live.run()
        floor.do(lambda: set_mode("automatic"))
        for n in loads:
            peer.request("completed", id=f"{kind}{n}", type=kind, load=f"P{n}", **_aisle(kind, aisles, n))
    books = {row["slot"]: row["load"] for row in peer.ask("inventory")["items"]}
    assert books == floor.do(floor.rack)
    assert sorted(books.values()) == ["P1", "P3", "P5", "P7"]
    assert peer.ask("status")["alarms"] == []


def _aisle(kind, aisles, n):
    return {"aisle": aisles[n // 4 % len(aisles)]} if kind == "store" else {}
