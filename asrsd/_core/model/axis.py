"""One direction of a crane's travel: where its columns or levels are, and how long a distance takes."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Axis:
    first: int
    last: int
    """The lowest and the highest column or level that the crane can reach."""
    origin: int
    """The one that lies at 0 m, unless some were measured."""
    pitch_m: float
    measured_m: dict[int, float]
    speed: float
    acceleration: float | None

    @cached_property
    def positions_m(self) -> NDArray[np.float64]:
        """From `first` to `last`. Measured ones are interpolated between, and continued by the pitch."""
        numbers = np.arange(self.first, self.last + 1)
        known, metres = zip(*sorted(self.measured_m.items() or [(self.origin, 0.0)]), strict=True)
        beyond = numbers - np.clip(numbers, known[0], known[-1])
        pitch_m = self.pitch_m if metres[-1] >= metres[0] else -self.pitch_m
        positions: NDArray[np.float64] = np.interp(numbers, known, metres) + beyond * pitch_m
        return positions

    def position_m(self, number: int) -> float:
        return self.positions_m.item(number - self.first)

    def time_s(self, distance_m: float) -> float:
        if self.acceleration is None:
            return distance_m / self.speed
        if distance_m >= self.speed**2 / self.acceleration:
            return distance_m / self.speed + self.speed / self.acceleration
        return 2 * math.sqrt(distance_m / self.acceleration)

    def times_s(self, distances_m: NDArray[np.float64]) -> NDArray[np.float64]:
        if self.acceleration is None:
            return distances_m / self.speed
        return np.where(
            distances_m >= self.speed**2 / self.acceleration,
            distances_m / self.speed + self.speed / self.acceleration,
            2 * np.sqrt(distances_m / self.acceleration),
        )

    def steps_s(self, stations_m: list[float | None]) -> tuple[float, ...]:
        """The time of 0, 1, 2, … steps of the mean length, so that the last is that of the longest trip."""
        steps, pitch_m = self.last - self.first, self.pitch_m
        own_m = [metres for metres in stations_m if metres is not None]
        if self.measured_m or own_m:
            steps = max(steps, 1)
            pitch_m = float(np.ptp(np.append(self.positions_m, own_m))) / steps
        return tuple(self.time_s(n * pitch_m) for n in range(steps + 1))
