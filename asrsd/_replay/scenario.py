"""A person's files made ready to replay, under any policies and at any rate."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

from asrsd._core.model.errors import InputError
from asrsd._core.model.request import StockItem
from asrsd._files.requests import Stream
from asrsd._files.site import Config
from asrsd._files.workload import Workload
from asrsd._policy_host.loader import Kind, Loaded, configured, folders_of, load
from asrsd._replay.placing import placed_stock
from asrsd._replay.replay import replay
from asrsd._replay.tally import Observer, Result

RATES = (0.001, 1000.0)


@dataclass(frozen=True)
class Scenario:
    config: Config
    stream: Stream
    stock: list[StockItem]  # Each has a slot.
    seed: int = 0

    @classmethod
    def of(cls, config: Config, workload: Workload, seed: int = 0) -> Self:
        return cls(config, workload.stream, placed_stock(workload, config.layout, seed), seed)

    def at_rate(self, rate: float) -> Self:
        """The same requests, coming `rate` times as fast."""
        if rate == 1:
            return self
        start_s = float(self.stream.times_s[0])
        stock = [
            item if item.due is None else replace(item, due=start_s + (item.due - start_s) / rate)
            for item in self.stock
        ]
        return replace(self, stream=self.stream.at_rate(rate), stock=stock)

    def run(
        self,
        storage: str,
        routing: str,
        observers: Sequence[Observer] = (),
        progress: Callable[[int], None] | None = None,
    ) -> Result:
        return replay(
            self.config.layout,
            self.stream,
            self.stock,
            load_policy(self.config, "storage", storage),
            load_policy(self.config, "routing", routing),
            seed=self.seed,
            scanners="arrive" in self.stream.values("type"),
            observers=observers,
            progress=progress,
        )


def load_policy(config: Config, kind: Kind, name: str) -> Loaded:
    return load(configured(config, kind, name), folders_of(config))


def parse_rate(text: str) -> float:
    try:
        rate = float(text)
    except ValueError:
        rate = math.nan
    if not RATES[0] <= rate <= RATES[1]:
        raise InputError(f"--rate {text}: expected a factor from {RATES[0]:g} to {RATES[1]:g}, such as 1.5")
    return rate
