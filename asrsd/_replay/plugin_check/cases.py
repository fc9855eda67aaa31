"""The situations that a policy is put through. Each is made up for the site at hand, from a fixed seed."""

import random
from dataclasses import dataclass, replace
from typing import Any

from asrsd._core.model.request import Request, RequestType, StockItem
from asrsd._core.model.site import Site, Slot, grading

_START_S = 1_800_000_000.0
_DAY_S = 24 * 3600
_PRODUCTS = [None, *(f"S{n}" for n in range(1, 9))]
_POPULARITY = [2, *(12 / n for n in range(1, 9))]

SAMPLE_SITE = """
site = "sample"

[[aisles]]
names = ["A1", "A2"]
columns = 16
levels = 4
column_width_m = 1.4
level_height_m = 1.8
stations = [{ name = "IO", column = 0 }]
crane = { speed_x_m_s = 3.0, speed_y_m_s = 1.0, acceleration_x_m_s2 = 0.5, fork_s = 4.0 }
slots = [{ levels = [3, 4], max_height_m = 1.2 }]

[[aisles]]
names = ["B1"]
columns = 12
levels = 5
column_width_m = 1.4
level_height_m = 1.8
stations = [
  { name = "IN", column = 0, role = "input" },
  { name = "SIDE", column = 6, level = 3 },
  { name = "OUT", column = 13, role = "output" },
]
crane = { speed_x_m_s = 2.0, speed_y_m_s = 0.8, fork_s = 5.0 }
"""


@dataclass(frozen=True)
class Case:
    site: Site
    start_s: float
    stock: list[StockItem]
    stream: list[tuple[float, Request]]


class _Author:
    """Writes a case. Some of its requests are rightly rejected, as some of a real site's are."""

    def __init__(self, site: Site, full: float, start_s: float = _START_S) -> None:
        self.site, self.chance, self.now = site, random.Random(1), start_s
        self._slots = list(site.slots.values())
        taken = self.chance.sample(self._slots, round(full * len(self._slots)))
        stock = [self._stocked(f"P{n}", slot) for n, slot in enumerate(taken)]
        self.case, self.present = Case(site, start_s, stock, []), [item.load for item in stock]
        aisle = next(iter(site.aisles.values()))
        self._job_s = (max(aisle.x_s[-1], aisle.y_s[-1]) + 2 * aisle.crane.fork_s) / len(site.aisles)

    def _stocked(self, load: str, slot: Slot) -> StockItem:
        limits, grade = grading(self.site.aisles[slot.aisle])
        return StockItem(load, self._product(), slot.name, tags=tuple(sorted(limits[grade[slot.index]].tags)))

    def _product(self) -> str | None:
        return self.chance.choices(_PRODUCTS, _POPULARITY)[0]

    def _sometimes(self, share: float, **fields: Any) -> dict[str, Any]:
        return fields if self.chance.random() < share else {}

    def _urgency(self) -> dict[str, Any]:
        return self._sometimes(0.05, priority=1) | self._sometimes(0.05, deadline=self.now + 10 * self._job_s)

    def send(self, type: RequestType, **fields: Any) -> str:
        id = f"r{len(self.case.stream) + 1}"
        self.case.stream.append((self.now, Request(id, type, **fields)))
        return id

    def pause(self, jobs: float) -> None:
        """Let about as much time pass as the cranes need for so many jobs."""
        self.now += self.chance.expovariate(1 / (jobs * self._job_s))

    def store(self, **fields: Any) -> str:
        load, sku = f"N{len(self.case.stream)}", self._product()
        if self.chance.random() < 0.1:
            self.send("announce", load=load, sku=sku, eta=self.now + 60)
        self.present.append(load)
        fields |= self._sometimes(0.4, due=self.now + self.chance.uniform(-0.1, 3) * _DAY_S)
        fields |= self._sometimes(0.2, height_m=1.5, weight_kg=400.0)
        fields |= self._sometimes(0.2, station=self.chance.choice(self.site.inputs).name)
        return self.send("store", load=load, sku=sku, **fields)

    def retrieve(self, **fields: Any) -> str:
        load = self.present.pop(self.chance.randrange(len(self.present))) if self.present else "none"
        return self.send("retrieve", load=load, **fields)

    def anything(self, **store_fields: Any) -> None:
        draw = self.chance.random()
        if draw < 0.48:
            id = self.store(**self._urgency(), **store_fields)
        elif draw < 0.88:
            id = self.retrieve(**self._urgency())
        elif draw < 0.95 or not self.present:
            id = self.send("retrieve", sku=self._product() or "S1")
        else:
            id = self.send(
                "move", load=self.chance.choice(self.present), slot=self.chance.choice(self._slots).name
            )
        if self.chance.random() < 0.05:
            self.send("cancel", request=id)


def usual_day(site: Site, requests: int = 300, start_s: float = _START_S) -> Case:
    author = _Author(site, full=0.5, start_s=start_s)
    for _ in range(requests):
        author.pause(0.9)
        author.anything()
    return author.case


def long_queue(site: Site, most: int = 100) -> Case:
    """Work for one aisle, all at once."""
    author = _Author(site, full=0.7)
    aisle = next(iter(site.aisles.values()))
    author.present = [
        item.load for item in author.case.stock if site.slots[item.slot or ""].aisle == aisle.name
    ]
    for n in range(min(len(author.present), most)):
        author.retrieve()
        if n % 2:
            author.send(
                "store", load=f"Q{n}", sku="S1", station=aisle.inputs[n // 2 % len(aisle.inputs)].name
            )
    return author.case


def empty_rack(site: Site) -> Case:
    """Lone jobs with days between them, down to an empty rack again and again."""
    author = _Author(site, full=0)
    for loads in (1, 3, 8):
        for step in [author.store] * loads + [author.retrieve] * loads:
            author.now += _DAY_S
            step()
    return author.case


def full_rack(site: Site) -> Case:
    """Each store can only have a slot that a retrieval has yet to empty."""
    author = _Author(site, full=1)
    for burst in (1, 1, 2, 5, 10, 1, 10):
        for step in [author.retrieve] * burst + [author.store] * (burst + 1):
            step()
        author.pause(5 * burst)
    return author.case


def two_slots(site: Site) -> Case:
    aisle = next(iter(site.aisles.values()))
    crane = replace(aisle.crane, fork_columns=())
    tiny = replace(aisle, columns=1, levels=1, depth=1, crane=crane, _rules=(), _locations=())
    return usual_day(replace(site, aisles={aisle.name: tiny}), 40)


def several_forks(site: Site) -> Case:
    """A long queue for two forks a column apart, each of which misses one end of the aisle."""
    aisle = next(iter(site.aisles.values()))
    spans = ((1, aisle.columns - 1), (2, aisle.columns)) if aisle.columns > 1 else ()
    crane = replace(aisle.crane, forks=2, fork_spacing_m=aisle.column_width_m, fork_columns=spans)
    stations = tuple(replace(each, forks=() if each.positions == 1 else (1, 2)) for each in aisle.stations)
    return long_queue(replace(site, aisles={aisle.name: replace(aisle, crane=crane, stations=stations)}), 30)


def shared_pallets(site: Site) -> Case:
    author = _Author(replace(site, mixed_loading=True), full=0.97)
    author.present.clear()
    for _ in range(100):
        author.pause(3)
        if author.chance.random() < 0.3:
            author.store(fill=0.3)
        else:
            author.anything(fill=0.5)
    return author.case
