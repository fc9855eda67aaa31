"""Random layouts and work, with absent pickers, stopped segments, reboots and restarts."""

import random

import pytest

from asrsd._core.controller import inputs
from asrsd._files.site.config import parse_config
from tests.support.traffic import Traffic

_HEAD = """
site = "drawn"
[[aisles]]
names = {aisles}
columns = {columns}
levels = 2
depth = {depth}
column_width_m = 1.1
level_height_m = 1.8
stations = [{{ name = "IN", column = 0, level = 1, role = "input" }},
            {{ name = "OUT", column = 0, level = 2, role = "output" }}]
crane = {{ speed_x_m_s = 3.0, speed_y_m_s = 1.0, fork_s = 6.0, forks = {forks} }}
"""
_ROLES = {"DOCK": "input", "SHIP": "output", "REJECT": "reject", "PICK0": "work", "PICK1": "work"}


def draw_site(draw):
    """A ring with shortcuts. Stations hang on it anywhere, and two PLCs may share it."""
    ring = [f"L{n}" for n in range(draw.randint(3, 9))]
    aisles = [f"A{n}" for n in range(draw.randint(1, 3))]
    links = {*zip(ring, [*ring[1:], ring[0]], strict=True)}
    links |= {tuple(draw.sample(ring, 2)) for _ in range(draw.randint(0, 2))}
    links |= {
        (start, draw.choice(ring)) for start in ("DOCK", "PICK0", "PICK1", *(f"{a}-OUT" for a in aisles))
    }
    links |= {(draw.choice(ring), end) for end in (*list(_ROLES)[1:], *(f"{a}-IN" for a in aisles))}
    links = draw.sample(sorted(links), len(links))
    sizes = {"columns": draw.randint(3, 8), "depth": draw.choice((1, 1, 2)), "forks": draw.choice((1, 1, 2))}
    text, named, cut = _HEAD.format(aisles=aisles, **sizes), set(), draw.choice((3, len(links)))
    for number, part in enumerate(filter(None, (links[:cut], links[cut:]))):
        points = {point for link in part for point in link} - named
        named |= points
        stops = (f'{{ name = "{p}", role = "{r}", work_s = 20 }}' for p, r in _ROLES.items() if p in points)
        segments = (
            f'{{ from = "{a}", to = "{b}", positions = {draw.randint(0, 3)}, '
            f"travel_s = {draw.randint(2, 20)} }}"
            for a, b in part
        )
        text += f'[[conveyors]]\nname = "c{number}"\nstations = [{", ".join(stops)}]\n'
        text += f"segments = [{', '.join(segments)}]\n"
    return parse_config(text).layout


def work(site, draw, number, trucks):
    loads, kind = sorted(site.state.index.pallet_of), draw.random()
    if kind < 0.35 or not loads:
        site.ask("store", f"N{number}", station="DOCK", sku="tea")
    elif kind < 0.7:
        site.ask("retrieve", draw.choice(loads), station=draw.choice(("PICK0", "PICK1", "SHIP")))
    elif kind < 0.8:
        site.ask("retrieve", sku="tea", station=draw.choice(("PICK0", "SHIP")))
    elif kind < 0.9:
        site.ask("move", draw.choice(loads), slot=draw.choice(list(site.site.slots)))
    elif kind < 0.95 and site.state.records.tasks:
        site.ask("cancel", request=draw.choice(sorted(site.state.records.tasks)))
    else:
        trucks.append(
            [
                site.ask("retrieve", load, station="SHIP", group=f"T{number}", position=position)
                for position, load in enumerate(draw.sample(loads, min(4, len(loads))), 1)
            ]
        )


def upset(site, draw, number):
    kind, lasts_s = draw.randrange(5), draw.uniform(5, 600)
    if kind == 0:
        site.restart()
    elif kind == 1:
        site.belts.reboot(draw.choice(list(site.belts.boots)), number + 2)
    elif kind == 2:
        site.belts.stop(link := draw.choice(list(site.site.network.segments)))
        site.after(lasts_s, lambda: site.belts.stop(link, False))
    elif kind == 3:
        site.away.add(station := draw.choice(("PICK0", "PICK1")))
        site.after(lasts_s, lambda: site.away.discard(station))
    else:
        site.handle(inputs.Pause(crane := draw.choice(list(site.site.cranes))))
        site.after(lasts_s, lambda: site.handle(inputs.Resume(crane)))


def shift(seed, trouble=upset):
    draw, trucks = random.Random(seed), []
    layout = draw_site(draw)
    scanners = {"DOCK", *draw.sample(sorted(layout.network.plc_of), draw.randint(0, 3))}
    site = Traffic(layout, scanners=frozenset(scanners), draw=random.Random(seed) if seed % 2 else None)
    for number in range(60):
        work(site, draw, number, trucks)
        if draw.random() < 0.15:
            trouble(site, draw, number)
        site.run(draw.choice((0, 1, 10, 120)))
    site.run(6 * 3600)
    return site, trucks


@pytest.mark.parametrize("seed", [*range(12), 38, 110, 168])
def test_all_work_ends_with_the_books_true_and_each_truck_in_order(seed):
    site, trucks = shift(seed)
    assert site.is_settled()
    for end in site.ends.values():
        if (end.type, end.status, end.station) == ("retrieve", "completed", "SHIP"):
            assert site.floor.set_down[end.load] == "SHIP"
    assert not site.alarmed & {"load_missing", "unexpected_load", "pallet_in_doubt", "sequence_broken"}
    for truck in trucks:
        times = [site.ends[each].time for each in truck if site.ends[each].status == "completed"]
        assert times == sorted(times)


def meddle(site, draw, number):
    kind, links = draw.randrange(3), list(site.site.network.segments)
    if kind == 0 and (riding := sorted(pallet for pallet, _ in site.belts.places())):
        site.belts.lift_off(draw.choice(riding))
    elif kind == 1:
        site.belts.put_on(draw.choice(links), f"X{number}")
    else:
        site.belts.misroute(*draw.choice(links))


@pytest.mark.parametrize("seed", range(8))
def test_meddling_leaves_no_pallet_misbooked_without_an_alarm(seed):
    site, _ = shift(seed, meddle)
    books, truth = site.books(), site.truth()
    wrong = {pallet for pallet in books | truth if books.get(pallet) != truth.get(pallet)}
    assert site.alarms() or not (wrong or site.state.records.tasks)
