"""What a seed stands for: a site, and how often each thing goes wrong.

Each seed leaves some faults out, so that the others are not always cut short by them. Racks are small
and cranes quick: what matters is how often things coincide, and an idle second costs heartbeats.
"""

from dataclasses import dataclass, field, replace
from functools import cache
from itertools import chain, product
from pathlib import Path
from random import Random
from typing import Any

from asrsd._core.model.location import SIDES, Location
from asrsd._files.site.config import Config
from asrsd._policy_host.loader import Folders, Kind, available
from asrsd_sim._faults import AT_CONVEYORS, Fault
from asrsd_sim._floor import Equipment

SKUS = ["S1", "S2", "S3"]
LOTS = ["L1", "L2"]
SEVERAL_FORKS, SHARED_CRANE = 0.35, 0.25
"""The shares of the seeds that have these."""
_STATIONS = [
    [("IO", "both")],
    [("IN", "input"), ("OUT", "output")],
    [("FRONT", "both"), ("BACK", "both")],
    [("IO", "both"), ("IN", "input"), ("OUT", "output")],
    [("IN", "input"), ("UP", "input"), ("OUT", "output"), ("DOWN", "output")],
]
_LIMITS: list[dict[str, Any]] = [
    {"max_height_m": 1.5},
    {"max_weight_kg": 600.0},
    {"tags": ["cold"]},
    {"tags": ["flammable"], "exclusive": True},
]


@dataclass(frozen=True)
class SoakScenario:
    config: Config
    limits: dict[str, dict[str, Any]] = field(repr=False)
    """Of each slot, as the site file's keys."""
    equipment: Equipment
    forks_read_more: bool
    """Whether a fork can read a label that the scanner could not."""
    policies: tuple[str, str] | None
    """The shipped storage and routing policies that run, in place of random ones."""
    faults: list[Fault]
    fault_every_s: float
    trouble: float
    """The share of messages that are lost, repeated or late."""
    crashes: float
    """The share of batches that a crash interrupts."""
    disk_fills: float
    """The share of batches that find the disk full."""
    clock_jumps: bool
    bad_advice: float
    whims: float
    """The share of the operator's rounds with an order that no alarm asked for."""
    commit_s: float
    window: int
    """How many requests the WMS keeps open."""
    fullness: float
    """The share of the slots that the WMS aims to fill. Above 1, the rack is always tight."""
    has_limits: bool
    stock_rules: bool
    """Whether the WMS uses lots, expiry, holds, groups and `amend`."""
    moves: float
    """The share of its requests that move a load, and of its stores that name an aisle or a slot."""
    trucks: float
    """The share of its requests that are then whole groups."""
    operator_breaks: float
    """The share of the operator's rounds that a long break follows."""
    fills_up: bool
    """Whether the seed ends by filling the rack to the brim, and emptying it in random order."""
    restores: bool
    """Whether it ends by restoring a backup."""
    drains: bool
    """Whether the site is drained in the thick of the work, until all that was accepted has ended."""
    is_quiet: bool = False
    """Nothing goes wrong, and nobody helps. Work that stands still then waits for asrsd itself."""
    audits: float = 0.01
    """The share of batches after which the whole state is checked."""

    @property
    def has_lanes(self) -> bool:
        return any(slot.depth == 2 for slot in self.config.layout.slots.values())


def scenario(random: Random) -> SoakScenario:
    has_limits, mixed, deep = random.random() < 0.4, random.random() < 0.3, random.random() < 0.55
    # Half the seeds dwell on the conveyors, whose faults need a scanner or a reader, and a queue.
    on_conveyors = random.random() < 0.5
    names = [f"A{n + 1}" for n in range(random.choice([1, 2, 2, 3]))]
    aisles = [
        _aisle(random, name, has_limits, on_conveyors, deep and (name == "A1" or random.random() < 0.7))
        for name in names
    ]
    # From a stream of its own, so that a seed's other choices do not depend on its cranes.
    cranes = Random(repr(aisles))
    tables = _with_cranes(cranes, aisles)
    config = Config.model_validate(_settings(random, mixed) | {"site": "soak", "aisles": tables})
    locations = {}
    if random.random() < 0.3:
        locations = {aisle["names"][0]: _locations(random, aisle) for aisle in aisles}
        config = config.with_locations(locations)
    is_shipped, fills_up = random.random() < 0.15, deep and random.random() < 0.3
    plan = SoakScenario(
        config,
        _limits(config, dict(zip(names, aisles, strict=True)), locations),
        _equipment(random, config, readers=0.5 if on_conveyors else 0.25),
        forks_read_more=random.random() < 0.5,
        policies=(random.choice(_shipped("storage")), random.choice(_shipped("routing")))
        if is_shipped
        else None,
        faults=[
            fault
            for fault in Fault
            if (cranes if fault is Fault.FORK_BROKEN else random).random()
            < (0.3 if on_conveyors and fault not in AT_CONVEYORS else 0.7)
        ],
        fault_every_s=random.choice([0.7, 2.0, 6.0]),
        trouble=random.choice([0.0, 0.02, 0.15]),
        crashes=random.choice([0.0, 0.01, 0.04]),
        disk_fills=random.choice([0.0, 0.005, 0.02]),
        clock_jumps=random.random() < 0.3,
        bad_advice=random.choice([0.0, 0.1, 0.5]),
        whims=random.choice([0.0, 0.1, 0.5]),
        commit_s=random.choice([0.01, 0.2, 0.5, 1.0]),
        window=random.choice([4, 15, 40]),
        fullness=random.choice([0.5, 0.5, 0.9, 1.5]),
        has_limits=has_limits,
        stock_rules=random.random() < 0.6,
        moves=random.choice([0.07, 0.07, 0.3]),
        trucks=random.choice([0.03, 0.03, 0.12]),
        operator_breaks=random.choice([0.0, 0.0, 0.05]),
        fills_up=fills_up,
        restores=not fills_up and random.random() < 0.5,
        drains=random.random() < 0.3,
    )
    return quiet(plan) if random.random() < 0.25 else plan


def quiet(plan: SoakScenario) -> SoakScenario:
    """The equipment is then just what the site file says."""
    return replace(plan, is_quiet=True, equipment=replace(plan.equipment, single=frozenset()))


@cache
def _shipped(kind: Kind) -> list[str]:
    return sorted(
        name for name, source in available(kind, Folders(Path(), None)).items() if source == "asrsd"
    )


def _settings(random: Random, mixed: bool) -> dict[str, Any]:
    return {
        "mixed_loading": {"enabled": mixed, "handling_s": random.choice([0.0, 0.3, 2.0])},
        "timeouts": {
            "command_alarm_s": 4.0,
            "step_alarm_s": 6.0,
            "station_retry_s": 0.5,
            "station_full_s": 2.0,
            "wait_alarm_s": 4.0,
            "reallocate_s": 2.0,
        },
        "limits": {
            "backlog": random.choice([2, 5, 12, 20_000, 20_000, 20_000]),
            "max_overtakes": random.choice([0, 1, 16]),
            "max_surprises": random.choice([1, 3, 3]),
        },
        "retrieval": {"order": random.choice(["oldest", "expiry"]), "tolerance_s": random.choice([0, 0, 20])},
        "policy": {
            "staging": random.choice(["off", "off", "off", "off", "thrifty", "full"]),
            "staging_moves_per_load": random.choice([1, 3]),
            "staging_moves_per_hour": random.choice([5, 500]),
        },
    }


def _equipment(random: Random, config: Config, readers: float) -> Equipment:
    site = config.layout
    shared = [s.name for s in site.inputs if s.is_output and s.positions is None and not site.mixed_loading]
    return Equipment(
        conveyor_length=random.choice([1, 3, 8, 8]),
        transit_s=random.choice([0.02, 0.3]),
        clear_s=random.choice([0.0, 0.0, 0.2, 0.8]),
        single=frozenset(name for name in shared if random.random() < 0.1),
        readers=frozenset(name for name in site.cranes if random.random() < readers),
        whole_moves=frozenset(name for name in site.cranes if random.random() < 0.25),
        senses_outputs=random.random() < 0.7,
    )


def _aisle(random: Random, name: str, has_limits: bool, scans: bool, deep: bool) -> dict[str, Any]:
    columns, levels = random.randint(1, 3 if deep else 5), random.randint(1, 2 if deep else 3)
    scanners = random.choice([0.0, 0.5, 1.0, 1.0] if scans else [0.0, 0.0, 0.0, 0.5])
    stations = []
    for station, role in random.choice(_STATIONS):
        scanner = role != "output" and random.random() < scanners
        stations.append(
            {
                "name": station,
                "role": role,
                "column": random.choice([0, columns + 1]),
                "level": random.randint(1, levels),
                "x_m": random.choice([None, None, None, -0.5]),
                "scanner": scanner,
                "no_read": random.choice([None, "NOREAD"]) if scanner else None,
                "positions": random.choice([None, None, 2, 1]) if role == "both" else None,
            }
        )
    rules = [
        limit
        | {"columns": sorted(random.choices(range(1, columns + 1), k=2)), "sides": [random.choice("LR")]}
        for limit in random.sample(_LIMITS, random.randint(1, 3) if has_limits else 0)
    ]
    dwell = random.choice(["stay", "stay", "input", "output"])
    return {
        "names": [name],
        "columns": columns,
        "levels": levels,
        "depth": 2 if deep else 1,
        "column_width_m": 1.0,
        "level_height_m": 1.0,
        "stations": stations,
        "slots": rules,
        "crane": {
            "speed_x_m_s": 30.0,
            "speed_y_m_s": 20.0,
            "acceleration_x_m_s2": random.choice([None, None, 300.0]),
            "fork_s": 0.05,
            "deep_fork_s": 0.07,
            "dwell": dwell,
        },
    }


def _with_cranes(random: Random, aisles: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Give some aisles several forks, and let some share a crane, which makes them alike."""
    for aisle in aisles if random.random() < SEVERAL_FORKS else ():
        forks, columns = random.choice([2, 2, 2, 3, 4]), aisle["columns"]
        aisle["crane"] |= {"forks": forks, "fork_spacing_m": random.choice([0.0, 1.0, 1.0])}
        # Slower, so that enough work waits to fill the forks.
        aisle["crane"] |= {"speed_x_m_s": 10.0, "fork_s": 0.25, "deep_fork_s": 0.3}
        if columns > aisle["depth"] and random.random() < 0.4:
            aisle["crane"]["fork_columns"] = [[1, columns - 1]] + [[2, columns]] * (forks - 1)
        for station in aisle["stations"]:
            if station["positions"] != 1 and random.random() < 0.6:
                station["forks"] = random.sample(range(1, forks + 1), random.randint(2, forks))
    if len(aisles) == 1 or random.random() >= SHARED_CRANE:
        return aisles
    first = aisles[0]
    first["crane"] |= {
        "name": "C1",
        "change_s": 0.3,
        "change_column": random.choice([0, first["columns"] + 2]),
    }
    aisles[1] = first | {"names": aisles[1]["names"]}
    return [first | {"names": first["names"] + aisles[1]["names"]}, *aisles[2:]]


def _limits(
    config: Config, aisles: dict[str, Any], locations: dict[str, list[Location]]
) -> dict[str, dict[str, Any]]:
    """A later rule overrides an earlier one, and a location's own limit overrides them all."""
    limits: dict[str, dict[str, Any]] = {name: {} for name in config.layout.slots}
    for name, slot in config.layout.slots.items():
        for rule in aisles[slot.aisle]["slots"]:
            if rule["columns"][0] <= slot.column <= rule["columns"][1] and slot.side in rule["sides"]:
                limits[name] |= rule
    for location in chain(*locations.values()):
        if location.max_height_m:
            limits[location.name]["max_height_m"] = location.max_height_m
    return limits


def _locations(random: Random, aisle: dict[str, Any]) -> list[Location]:
    """A rack with its own names, gaps and uneven levels, in which some lanes have no back slot."""
    lanes = list(product(SIDES, range(1, aisle["columns"] + 1), range(1, aisle["levels"] + 1)))
    locations = []
    for side, column, level in random.sample(lanes, max(2, round(0.8 * len(lanes)))):
        for depth in range(1, random.choice([1, *[aisle["depth"]] * 4]) + 1):
            name = f"{aisle['names'][0]}.{column}{side}{level}/{depth}"
            low = 1.5 if aisle["slots"] and random.random() < 0.15 else None
            locations.append(Location(name, side, column, level, depth, 1.2 * column, level**1.3 - 1, low))
    return locations
