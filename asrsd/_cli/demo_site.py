"""The demo's site, with or without conveyors, and the work that it is given."""

import heapq
import random
import time
from dataclasses import replace

from asrsd._core.model.request import Request, StockItem
from asrsd._core.model.site import Site
from asrsd_sim._demand import DAY_S, demand_for, generate_demand

_JOINS_S = 4 * 3600
_BACKLOG_S = 900
_LEFT_FREE = 0.08
_SITE = """\
site = "demo"
state_dir = "."

[mqtt]
port = {mqtt_port}

[console]
port = {console_port}

[api]
port = {api_port}

[[aisles]]
names = ["A1", "A2", "A3"]
columns = 34
levels = 10
column_width_m = 1.1
level_height_m = 1.8
stations = [{stations}]

[aisles.crane]
speed_x_m_s = 3.0
speed_y_m_s = 1.0
acceleration_x_m_s2 = 0.5
acceleration_y_m_s2 = 0.5
fork_s = 6.0
"""
_ONE_STATION = '{ name = "IO", column = 0, level = 1, role = "both" }'
_TWO_STATIONS = """
  { name = "IN", column = 0, level = 1, role = "input" },
  { name = "OUT", column = 0, level = 2, role = "output" },
"""
_CONVEYOR = """
[[conveyors]]
name = "front"
stations = [
  { name = "DOCK", role = "input" },
  { name = "PICK1", role = "work", work_s = 60 },
  { name = "PICK2", role = "work", work_s = 60 },
  { name = "SHIP", role = "output" },
  { name = "REJECT", role = "reject" },
]
"""
_AROUND_THE_LOOP = (
    "DOCK> >A1-IN A1-OUT> >A2-IN A2-OUT> >A3-IN A3-OUT> >PICK1 PICK1> >PICK2 PICK2> >SHIP >REJECT"
)
"""The spur at each point of the loop. It leads to the station after a `>`, or from the one before it."""
_PICK_EVERY_S = 60
_PICKED_LOADS = 30


def site_text(conveyors: bool, **ports: int) -> str:
    if not conveyors:
        return _SITE.format(stations=_ONE_STATION, **ports)
    spurs, links = _AROUND_THE_LOOP.split(), []
    for number, spur in enumerate(spurs, 1):
        point, (start, end) = f"L{number}", spur.split(">")
        links += [(point, f"L{number % len(spurs) + 1}", 1), (start or point, end or point, 2)]
    rows = (
        f'  {{ from = "{a}", to = "{b}", positions = {n}, travel_s = {4 + 4 * n} }},\n' for a, b, n in links
    )
    return f"{_SITE.format(stations=_TWO_STATIONS, **ports)}{_CONVEYOR}segments = [\n{''.join(rows)}]\n"


def story(site: Site, speed: float) -> tuple[list[StockItem], list[tuple[float, Request]]]:
    """The opening stock and the requests to come. The demo joins its stream once that is in full flow."""
    usual = demand_for(site)
    busy = replace(usual, days=2, per_hour=2.6 * usual.per_hour, stock=len(site.slots) * 4 // 5)
    picked = []
    if site.network.segments:
        # Each pick takes two crane moves and a round of the loop, so less else comes and goes.
        busy = replace(busy, per_hour=0.8 * usual.per_hour, stock=len(site.slots) * 3 // 4)
        busy = replace(busy, input_stations=("DOCK",), output_stations=("SHIP",))
        picked = [StockItem(f"K{n}", f"PARTS{n % 5}") for n in range(1, _PICKED_LOADS + 1)]
    stream = generate_demand(replace(busy, products=60, due=True, truck=3, lot=4))
    past = [request for time_s, request in stream.requests if time_s <= _JOINS_S]
    loads = [
        *picked,
        *stream.stock,
        *(StockItem(store.load, store.sku, due=store.due) for store in past if store.load),
    ]
    left_s = {item: (item.due or 7 * DAY_S) - _JOINS_S for item in loads}
    left_s = {item: seconds for item, seconds in left_s.items() if seconds > 0}
    slots, now = _laid_out(site, left_s), time.time()
    stock = [replace(item, slot=slots[item], due=now + left_s[item] / speed) for item in left_s]
    picks = _picks(picked, busy.days * DAY_S) if picked else []
    coming = heapq.merge(stream.requests[len(past) :], picks, key=lambda timed: timed[0])
    # The first requests come together, so that every crane has work from the start.
    return stock, [(max(at_s, _JOINS_S + _BACKLOG_S), each) for at_s, each in coming]


def _laid_out(site: Site, left_s: dict[StockItem, float]) -> dict[StockItem, str]:
    """Roughly as the storage policy would have left them: the sooner a load leaves, the nearer it is."""
    rng = random.Random(0)
    travel_s = {
        slot.name: aisle.travel_s(aisle.inputs[0], slot) + rng.gauss(0, 0.6)
        for aisle in site.aisles.values()
        for slot in aisle.slots
        if rng.random() > _LEFT_FREE
    }
    soonest_first = sorted(left_s, key=lambda item: left_s[item] + rng.uniform(0, _JOINS_S))
    return dict(zip(soonest_first, sorted(travel_s, key=travel_s.__getitem__), strict=False))


def _picks(loads: list[StockItem], until_s: float) -> list[tuple[float, Request]]:
    """Each pick station in turn asks for a load, which then goes back into the rack."""
    times = range(_JOINS_S + _BACKLOG_S - 4 * _PICK_EVERY_S, int(until_s), _PICK_EVERY_S)
    return [
        (at_s, Request(f"pick-{n}", "retrieve", loads[n % len(loads)].load, station=f"PICK{n % 2 + 1}"))
        for n, at_s in enumerate(times, 1)
    ]
