"""A person's files made ready to replay, under any policies and at any rate."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Literal, Self, cast, get_args

from asrsd._core.model.errors import InputError
from asrsd._core.model.request import Request, StockItem
from asrsd._files.logs.requests import Stream
from asrsd._files.logs.workload import Workload
from asrsd._files.site.config import Config
from asrsd._files.tables.table import counted, listed
from asrsd._policy_host.loader import Kind, Loaded, configured, folders_of, load
from asrsd._replay.pickers import last_visits
from asrsd._replay.placing import placed_stock
from asrsd._replay.recorded import AS_RECORDED, Recording, has_slots
from asrsd._replay.replay import replay
from asrsd._replay.tally import Observer, Result

RATES = (0.001, 1000.0)
GROWTHS = (0.01, 100.0)


Staging = Literal["off", "thrifty", "full"]


@dataclass(frozen=True)
class Scenario:
    config: Config
    stream: Stream
    stock: list[StockItem]  # Each has a slot.
    seed: int = 0
    notes: tuple[str, ...] = ()  # What was assumed or left out in reading the files.

    @classmethod
    def of(cls, config: Config, workload: Workload, seed: int = 0) -> Self:
        return cls(config, workload.stream, placed_stock(workload, config.layout, seed), seed, workload.notes)

    def at_rate(self, rate: float) -> Self:
        """The same requests, coming `rate` times as fast."""
        if rate == 1:
            return self
        start_s = float(self.stream.times_s[0])

        def scaled(item: StockItem) -> StockItem:
            times = ((name, getattr(item, name)) for name in ("due", "expires", "received"))
            changes = {name: start_s + (at - start_s) / rate for name, at in times if at is not None}
            return replace(item, **changes) if changes else item

        return replace(self, stream=self.stream.at_rate(rate), stock=list(map(scaled, self.stock)))

    def run(
        self,
        storage: str,
        routing: str,
        observers: Sequence[Observer] = (),
        progress: Callable[[int], None] | None = None,
        staging: Staging | None = None,
    ) -> Result:
        """Without `staging`, it is as the site file says."""
        site = replace(self.config.layout, staging=staging or self.config.layout.staging)
        moves = int(self.stream.of_type("move").sum()) if has_slots(self.stream) else 0
        requests: Iterable[tuple[float, Request]] = self.stream
        notes, recording = list(self.notes), None
        if storage == AS_RECORDED:
            check_recorded(self.stream)
            recording = Recording(site, self.stream, self.stock)
        elif moves:
            requests = (each for each in self.stream if each[1].type != "move")
            notes.append(
                f"left out the log's {counted(moves, 'move')} within the rack, except under {AS_RECORDED}: "
                "a move makes sense only among the recorded slots"
            )
        result = replay(
            site,
            requests,
            self.stock,
            recording.policy(folders_of(self.config))
            if recording
            else load_policy(self.config, "storage", storage),
            load_policy(self.config, "routing", routing),
            seed=self.seed,
            scanners=bool(self.stream.of_type("arrive").any()),
            observers=observers,
            progress=progress,
            recording=recording,
            last_visits=last_visits(self.stream) if self.stream.of_type("remove").any() else (),
        )
        return replace(result, notes=notes + (self._departures_from(recording) if recording else []))

    def _departures_from(self, recording: Recording) -> list[str]:
        notes = []
        if unknown := int((self.stream.of_type("store") & ~self.stream.has("to")).sum()):
            notes.append(
                f"{AS_RECORDED} gave a near slot to {counted(unknown, 'store')} with none in the log"
            )
        if loads := recording.elsewhere:
            notes.append(
                f"{AS_RECORDED} put {counted(len(loads), 'load')} ({listed(loads, 3)}) near the recorded "
                "slot, which was taken or did not suit; check the opening stock and the site file"
            )
        return notes


def check_recorded(stream: Stream) -> None:
    if not has_slots(stream):
        raise InputError(
            f"{AS_RECORDED} needs a log whose stores name slots of this site; "
            "say which column has them with --column slot=NAME"
        )


def load_policy(config: Config, kind: Kind, name: str) -> Loaded:
    return load(configured(config, kind, name), folders_of(config))


def parse_staging(text: str) -> Staging:
    if text not in get_args(Staging):
        raise InputError(f"--staging {text}: expected one of {', '.join(get_args(Staging))}")
    return cast(Staging, text)


def parse_rate(text: str) -> float:
    return _factor("--rate", text, *RATES)


def parse_growth(text: str) -> float:
    return _factor("--growth", text, *GROWTHS)


def _factor(flag: str, text: str, least: float, most: float) -> float:
    try:
        factor = float(text)
    except ValueError:
        factor = math.nan
    if not least <= factor <= most:
        raise InputError(f"{flag} {text}: expected a factor from {least:g} to {most:g}, such as 1.5")
    return factor
