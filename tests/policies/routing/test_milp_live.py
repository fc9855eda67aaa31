"""HiGHS changes a live crane's route, in the kind of aisle where it matters: a nearly full one."""

from tests.release.plant import Plant
from tests.support.live import wait_for
from tests.support.routes import exhaustive, trip
from tests.support.waves import ONE_PRICE

# Points are seconds from the station's column and from the floor, and a level is 2 s.
WAVE = {
    "input": [0, 2],
    "output": [0, 2],
    "dwell": "input",
    "stores": 6,
    "retrievals": [[7, 8], [26, 6], [12, 6], [14, 12], [29, 10], [8, 6]],
    "openings": [[21, 20]],
}
SITE = """
site = "test"
mqtt = { port = 1883 }
console = { enabled = false }
policy = { plugin_dir = "plugins", storage = "one_price", routing = "watched", deadline_s = 60.0 }
timeouts = { crane_silent_s = 600 }
[[aisles]]
names = ["A1", "A2"]
columns = 30
levels = 10
column_width_m = 1.0
level_height_m = 2.0
stations = [{ name = "IN", column = 0 }]
crane = { speed_x_m_s = 1.0, speed_y_m_s = 1.0, fork_s = 3.0, dwell = "input" }
"""
# The test's crane must work for as long as the search takes, however busy the computer is.
WATCHED = """
from asrsd_policies._routing import milp

class Watched(milp.Milp):
    def background(self):
        yield from super().background()
        (self.site_dir / "searched").touch()
"""
UNAIDED = WATCHED + "\nmilp._Kept.improve = lambda self: False\n"


def slot_at(aisle, point):
    return f"{aisle}-L-{point[0]:03}-{point[1] // 2:02}"


def run_the_wave(plant, aisle):
    """It comes while the crane fetches the load from the one opening. Gives its travel and first cycle."""
    (searched := plant.live.folder / "searched").unlink(missing_ok=True)
    plant.steps_left[aisle] = 0
    plant.send("retrieve", slot_at(aisle, WAVE["openings"][0]))
    plant.until(lambda: plant.floor["cranes"][aisle]["state"]["busy"])
    requests = [plant.send("retrieve", slot_at(aisle, point)) for point in WAVE["retrievals"]]
    requests += [plant.store(f"{aisle}-new{number}", aisle) for number in range(WAVE["stores"])]
    plant.steps_left[aisle] = 1
    plant.until(lambda: plant.floor["cranes"][aisle]["fork"])
    wait_for(searched.exists, "the end of the search")
    del plant.steps_left[aisle]
    assert {plant.end_of(request)["status"] for request in requests} == {"completed"}

    commands = {command["seq"]: command for command in plant.peer.on(f"crane/{aisle}/command")}
    stops = [
        (step["column"], 2 * step["level"]) for seq in sorted(commands)[1:] for step in commands[seq]["steps"]
    ]
    (first,) = plant.peer.ask("explain", request=f"store-{aisle}-new0")["cycles"]
    return trip(WAVE["input"], *stops, WAVE["input"]), first


def test_a_waves_route_is_the_shortest_with_highs_and_longer_without(live):
    (plugins := live.folder / "plugins").mkdir()
    for name, source in (("one_price", ONE_PRICE), ("watched", WATCHED), ("unaided", UNAIDED)):
        (plugins / f"{name}.py").write_text(source)
    live.path.write_text(SITE.replace("1883", str(live.broker.port)))
    plant, places = Plant(live), [(column, level) for column in range(1, 31) for level in range(1, 11)]
    slots = [f"{face}-{c:03}-{v:02}" for face in ("A1-L", "A1-R", "A2-L", "A2-R") for c, v in places]
    plant.floor["rack"] = {slot: slot for slot in slots}
    (stock := live.folder / "stock.csv").write_text("load,slot\n" + "".join(f"{s},{s}\n" for s in slots))
    live.run("--stock", stock)
    plant.await_cranes()

    travel_s, first = run_the_wave(plant, "A1")
    assert travel_s == exhaustive(WAVE) == 223
    assert first["batch"]["proven"] and first["batch"]["jobs"] == 12

    plant.peer.ask("policy_set", kind="routing", name="unaided")
    unaided_s, first = run_the_wave(plant, "A2")
    assert unaided_s > 1.03 * travel_s and not first["batch"]["proven"]
