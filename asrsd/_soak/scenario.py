"""What a seed stands for: a site, and how often each thing goes wrong.

Each seed leaves some faults out, so that the others are not always cut short by them. Racks are small
and cranes quick: what matters is how often things coincide, and an idle second costs heartbeats.
"""

from dataclasses import dataclass
from random import Random
from typing import Any

from asrsd._files.site import Config
from asrsd_sim._faults import Fault

FAULTS = list(Fault)[: list(Fault).index(Fault.SENSOR_EMPTY)]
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
class Scenario:
    config: Config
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


def scenario(random: Random) -> Scenario:
    has_limits = random.random() < 0.4
    groups = [_aisle(random, f"A{n + 1}", has_limits) for n in range(random.choice([1, 2, 2, 3]))]
    config = Config.model_validate(
        {
            "site": "soak",
            "aisles": groups,
            "mixed_loading": {"enabled": random.random() < 0.4, "handling_s": random.choice([0.0, 0.3, 2.0])},
            "timeouts": {
                "command_alarm_s": 4.0,
                "step_alarm_s": 6.0,
                "station_retry_s": 0.5,
                "station_full_s": 2.0,
            },
            "limits": {
                "backlog": random.choice([12, 20_000, 20_000]),
                "max_overtakes": random.choice([1, 16]),
            },
        }
    )
    return Scenario(
        config,
        faults=[fault for fault in FAULTS if random.random() < 0.6],
        fault_every_s=random.choice([2.0, 5.0, 15.0]),
        trouble=random.choice([0.0, 0.02, 0.15]),
        crashes=random.choice([0.0, 0.01, 0.04]),
        disk_fills=random.choice([0.0, 0.005, 0.02]),
        clock_jumps=random.random() < 0.3,
        bad_advice=random.choice([0.0, 0.1, 0.5]),
        whims=random.choice([0.0, 0.1, 0.5]),
        commit_s=random.choice([0.01, 0.2, 0.5, 1.0]),
        window=random.choice([4, 15, 40]),
        fullness=random.choice([0.5, 0.9, 1.5]),
        has_limits=has_limits,
    )


def _aisle(random: Random, name: str, has_limits: bool) -> dict[str, Any]:
    columns, levels, scanners = (
        random.randint(1, 5),
        random.randint(1, 3),
        random.choice([0.0, 0.0, 0.5, 1.0]),
    )
    stations = [
        {
            "name": station,
            "role": role,
            "column": random.choice([0, columns + 1]),
            "level": random.randint(1, levels),
            "scanner": role != "output" and random.random() < scanners,
        }
        for station, role in random.choice(_STATIONS)
    ]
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
        "column_width_m": 1.0,
        "level_height_m": 1.0,
        "stations": stations,
        "slots": rules,
        "crane": {"speed_x_m_s": 30.0, "speed_y_m_s": 20.0, "fork_s": 0.05, "dwell": dwell},
    }
