"""What the simulated WMS asks for. It knows only what events have told it, so much of this is impossible."""

from collections import deque
from collections.abc import Iterable
from itertools import count

from asrsd._messages.fields import iso
from asrsd._soak.record import Json
from asrsd._soak.scenario import LOTS, SKUS, SoakScenario
from asrsd._soak.world import World

_AMENDMENTS: list[Json] = [{"hold": "damaged"}, {"hold": "damaged"}, {"hold": False}, {"expires": False}]


class RandomDemand:
    def __init__(self, world: World, scenario: SoakScenario) -> None:
        self._world, self._scenario, self._random = world, scenario, world.random
        self._site, self._ids = scenario.config.layout, count(1)
        self._slots = list(self._site.slots)
        self.stock: dict[str, str | None] = {}
        """Each load, with the last slot that was told of it."""
        self.known: deque[str] = deque(maxlen=5)
        """Ids of loads that have left or been announced, to be stored."""

    def choose(self, accepted: list[Json], unended: Iterable[Json]) -> list[Json]:
        """The next request, or the next few. `accepted` has the events of those `unended` that have one."""
        random, roll, rules = self._random, self._random.random(), self._scenario.stock_rules
        if roll < 0.005 and (plain := [name for name, s in self._site.stations.items() if not s.scanner]):
            return [{"type": "arrive", "load": "nothing", "station": random.choice(plain)}]
        if roll < 0.05:
            self.known.append(f"P{next(self._ids)}")
            return [{"type": "announce", "load": self.known[-1], "sku": random.choice(SKUS)}]
        if rules and roll < 0.13:
            return [self._amend(accepted)]
        if rules and roll < 0.13 + self._scenario.trucks:
            return self._group({request.get("group") for request in unended})
        if roll > 1 - self._scenario.moves:
            return [self._move()]
        is_short = len(self.stock) < self._scenario.fullness * len(self._slots)
        fields = self._store() if random.random() < (0.7 if is_short else 0.3) else self._retrieval()
        if random.random() < 0.2:
            fields["station"] = self._any_station()
        if random.random() < (0.3 if rules else 0.05):
            fields["priority"] = random.randint(-1, 2)
        if random.random() < 0.05:
            fields["deadline"] = self._time(-1, 10)
        return [fields]

    def plain_store(self, load: str | None = None) -> Json:
        random = self._random
        fields: Json = {"type": "store", "load": load or f"P{next(self._ids)}", "sku": random.choice(SKUS)}
        if self._scenario.has_limits:
            fields["height_m"], fields["weight_kg"] = random.choice([1, 1, 2]), random.choice([250, 250, 700])
            fields["tags"] = random.choice([(), (), (), (), ("cold",), ("flammable",)])
        return fields

    def _time(self, earliest_s: float, latest_s: float) -> str:
        return iso(round(self._world.time() + self._random.uniform(earliest_s, latest_s), 1))

    def _any_load(self) -> str:
        return self._random.choice(list(self.stock) or ["P0"])

    def _any_station(self) -> str:
        station = self._random.choice(list(self._site.stations))
        return self._random.choice([station, station.partition("-")[2]])

    def _move(self) -> Json:
        """Mostly to a slot of its own aisle that no load is known to be in."""
        load, slots = self._any_load(), self._site.slots
        home, taken = slots.get(self.stock.get(load) or ""), set(self.stock.values())
        near = [name for name in slots if home and slots[name].aisle == home.aisle and name not in taken]
        among = near if near and self._random.random() < 0.8 else self._slots
        return {"type": "move", "load": load, "slot": self._random.choice(among)}

    def _store(self) -> Json:
        random, roll = self._random, self._random.random()
        again = self._any_load() if roll < 0.03 else self.known.pop() if roll < 0.3 and self.known else None
        fields = self.plain_store(again)
        if self._site.mixed_loading:
            fields["fill"] = random.choice([0.25, 0.25, 0.5, 0.5, 1.0])
        if random.random() < 0.3:
            fields["due"] = self._time(0, 60)
        if random.random() < self._scenario.moves:
            taken = set(self.stock.values())
            slot = random.choice([name for name in self._slots if name not in taken] or self._slots)
            fields |= random.choice([{"slot": slot}, {"slot": slot}, {"aisle": self._site.slots[slot].aisle}])
        if self._scenario.stock_rules:
            fields |= {"lot": random.choice(LOTS)} | self._goods() | self._goods()
        return fields

    def _goods(self) -> Json:
        choices: list[Json] = [{"hold": "awaiting the lab"}, {"hold": False}, {"hold": False}]
        choices += [{"expires": self._time(0, 10)}, {"expires": self._time(10, 200)}]
        choices += [{"received": self._time(-100, 0)}, {"due": self._time(0, 60)}]
        choices += [{"lot": self._random.choice(LOTS)}, {"sku": self._random.choice(SKUS)}]
        return self._random.choice(choices)

    def _retrieval(self) -> Json:
        random = self._random
        if random.random() < 0.5:
            return {"type": "retrieve", "load": self._any_load()}
        lot = {"lot": random.choice(LOTS)} if self._scenario.stock_rules and random.random() < 0.3 else {}
        life = (
            {"min_life_s": random.choice([3, 60, 300])}
            if self._scenario.stock_rules and random.random() < 0.2
            else {}
        )
        return {"type": "retrieve", "sku": random.choice(SKUS)} | lot | life

    def _amend(self, accepted: list[Json]) -> Json:
        random = self._random
        target = random.choice(accepted) if accepted else None
        if target is None or random.random() < 0.6:
            load = target["load"] if target and random.random() < 0.5 else self._any_load()
            return {"type": "amend", "load": load} | random.choice(
                [self._goods(), self._goods(), *_AMENDMENTS]
            )
        changes: list[Json] = [
            {"priority": 2},
            {"deadline": self._time(0, 5)},
            {"station": self._any_station()},
        ]
        return {"type": "amend", "request": target["request"]} | random.choice([*changes, self._goods()])

    def _group(self, in_use: set[str | None]) -> list[Json]:
        """A truck's loads, in any order. Now and then the WMS forgets one, or uses a name again."""
        random, number, size = self._random, next(self._ids), self._random.randint(2, 6)
        doors = [door for door in ("door-1", "door-2") if door not in in_use]
        name = doors[0] if doors and random.random() < 0.7 else f"truck-{number}"
        positions = random.sample(range(1, size + 1), size - self._world.chance(0.15))
        truck = {"group": name, "meta": {"truck": number}}
        return [self._retrieval() | truck | {"position": position} for position in positions]
