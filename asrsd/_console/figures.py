"""Throughput, waits, crane use and downtime, kept in the journal by the quarter hour.

A quarter's row is a flat tally such as {"store completed": 41, "crane A1 busy": 612.0}, so that SQL
can sum any span. Requests are counted from the saved events, which makes them exact across a kill.
The cranes are sampled, and up to `SAVE_EVERY_S` before a kill count as part of the stop.
"""

import asyncio
import json
import math
from collections import defaultdict
from collections.abc import Awaitable, Callable, Sequence
from datetime import datetime
from itertools import pairwise
from typing import Any, NoReturn

import structlog

from asrsd._console.past import Past
from asrsd._core.controller.reports.conditions import why_out
from asrsd._core.controller.state.reading import SiteState
from asrsd._core.controller.state.records import Crane
from asrsd._journal.engine import DAY_S, Engine

QUARTER_S = 900
SAVE_EVERY_S = 30.0
CRANE_STATES = ("busy", "idle", "paused", "down")
_SAMPLE_S = 1.0
_FRESH_S = 1.0
_EVENTS_AT_ONCE = 3000
_COUNTED_TO, _SAMPLED_TO = "figures_seq", "figures_time"
_WAIT_STEP = 1.05
"""Waits are tallied in classes of this ratio, so a percentile is right to within half of it."""

_ENDINGS = """
    SELECT json_extract(value, '$.time', '$.type', '$.status', '$.slot', '$.station'),
        (SELECT json_extract(value, '$.time') FROM events WHERE seq = json_extract(e.value, '$.accepted_seq'))
    FROM events AS e WHERE seq > ? AND seq <= ?
        AND json_extract(value, '$.type') IN ('store', 'retrieve', 'move')
        AND json_extract(value, '$.status') IN ('completed', 'failed', 'rejected', 'cancelled')
"""
_SUMS = """
    SELECT json_group_object(name, total) FROM (
        SELECT tally.key AS name, sum(tally.value) AS total FROM figures, json_each(figures.value) AS tally
        WHERE start >= ? AND start < ? GROUP BY name
    )
"""

Json = dict[str, Any]
_Tallies = defaultdict[int, defaultdict[str, float]]

_log = structlog.get_logger()


class Figures:
    def __init__(self, engine: Engine, settled: Callable[[], Awaitable[None]]) -> None:
        """`settled` waits until the engine's batch is on disk."""
        self._engine, self._settled = engine, settled
        self._past = Past(engine.journal.path)
        self._unsaved: _Tallies = defaultdict(lambda: defaultdict(float))
        self._sampled_s = self._saved_s = engine.clock.monotonic()
        self._saving = asyncio.Lock()
        self._behind = True
        """Whether saved events may be waiting in numbers to be counted, as after an upgrade."""
        self._count_stop(engine.journal.setting(_SAMPLED_TO), engine.clock.time())

    def _count_stop(self, since: float | None, until: float) -> None:
        """The time for which the daemon did not run."""
        since = max(since or until, until - self._engine.config.limits.retention_days * DAY_S)
        for start in range(_quarter(since), math.ceil(until), QUARTER_S):
            self._unsaved[start]["stopped"] += max(0.0, min(until, start + QUARTER_S) - max(since, start))

    async def keep_recording(self) -> NoReturn:
        while True:
            await asyncio.sleep(_SAMPLE_S / 5 if self._behind else _SAMPLE_S)
            self.sample()
            try:
                await self.save(0.0 if self._behind else SAVE_EVERY_S)
            except Exception:
                _log.exception("the console could not save its figures")
                self._behind = False

    def sample(self) -> None:
        """Lay the time since the last sample to the state that each crane is in."""
        engine, now_s = self._engine, self._engine.clock.monotonic()
        tally = self._unsaved[_quarter(engine.clock.time())]
        for name, crane in engine.state.cranes.items():
            tally[f"crane {name} {_condition(engine.state, crane)}"] += now_s - self._sampled_s
        self._sampled_s = now_s

    async def save(self, unless_within_s: float = 0.0) -> None:
        engine = self._engine
        async with self._saving:
            if engine.disk_alarm or engine.clock.monotonic() - self._saved_s < unless_within_s:
                return
            self._saved_s = engine.clock.monotonic()
            first = engine.journal.first("SELECT min(seq) FROM events") or 1
            last = engine.journal.first("SELECT max(seq) FROM events") or 0
            after = max(engine.journal.setting(_COUNTED_TO) or 0, first - 1)
            until = min(last, after + _EVENTS_AT_ONCE)
            (endings,) = await self._past.rows(_ENDINGS, (after, until))
            if engine.disk_alarm:
                return
            for fields, accepted in endings:
                self._count(accepted, *json.loads(fields))
            # In the same transaction as the rows, so that no event is counted twice or never.
            engine.set(_COUNTED_TO, until)
            self._behind = until < last
            await self._write()

    async def close(self) -> None:
        """Save the cranes' time up to now. The events are counted after the next start."""
        async with self._saving:
            self.sample()
            if not self._engine.disk_alarm:
                await self._write()

    async def _write(self) -> None:
        engine = self._engine
        for start, tally in self._unsaved.items():
            saved = engine.journal.first("SELECT value FROM figures WHERE start = ?", start)
            for name, value in json.loads(saved or "{}").items():
                tally[name] += value
            text = json.dumps({name: round(value, 3) for name, value in tally.items()})
            engine.batch.rows.figures.append((start, engine.steady_s, text))
        self._unsaved.clear()
        engine.set(_SAMPLED_TO, engine.clock.time() - engine.clock.monotonic() + self._sampled_s)
        await self._settled()

    def _count(
        self, accepted: str | None, time: str, kind: str, status: str, slot: str | None, station: str | None
    ) -> None:
        site, ended = self._engine.site, datetime.fromisoformat(time).timestamp()
        tally = self._unsaved[_quarter(ended)]
        tally[f"{kind} {status}"] += 1
        if status != "completed":
            return
        if place := site.stations.get(station or "") or site.slots.get(slot or ""):
            tally[f"crane {site.crane_of[place.aisle]} jobs"] += 1
        if accepted:
            wait_s = max(0.0, ended - datetime.fromisoformat(accepted).timestamp())
            tally[f"{kind} wait_s"] += wait_s
            tally[f"{kind} waits {round(math.log(max(wait_s, 0.1), _WAIT_STEP))}"] += 1

    async def between(self, edges: Sequence[int], past: Past) -> Json:
        """The figures of each period between two edges, and of all together. Times are Unix seconds."""
        # A browser that goes away must not release the lock before the batch is on disk.
        await asyncio.shield(self.save(_FRESH_S))
        whole: defaultdict[str, float] = defaultdict(float)
        periods = []
        for (start, end), rows in zip(pairwise(edges), await past.rows(_SUMS, *pairwise(edges)), strict=True):
            tally = json.loads(rows[0][0])
            for name, value in tally.items():
                whole[name] += value
            periods.append({"start": start, "end": end} | self._summary(tally))
            await asyncio.sleep(0)
        earliest = self._engine.journal.first("SELECT min(start) FROM figures")
        return {
            "periods": periods,
            "whole": self._summary(whole),
            "earliest": earliest,
            "behind": self._behind,
        }

    def _summary(self, tally: dict[str, float]) -> Json:
        kinds = ("store", "retrieve", "move")
        cranes = {
            name: {what: tally.get(f"crane {name} {what}", 0) for what in (*CRANE_STATES, "jobs")}
            for name in self._engine.site.cranes
        }
        return {
            "completed": {kind: tally.get(f"{kind} completed", 0) for kind in kinds},
            "failed": sum(tally.get(f"{kind} {end}", 0) for kind in kinds for end in ("failed", "rejected")),
            "wait_s": {kind: _waits(tally, kind) for kind in ("store", "retrieve")},
            "cranes": cranes,
            "stopped_s": tally.get("stopped", 0),
        }


def _quarter(time: float) -> int:
    return int(time // QUARTER_S) * QUARTER_S


def _condition(state: SiteState, crane: Crane) -> str:
    why = why_out(state, crane)
    if why and not (crane.paused and why == "is paused"):
        return "down"
    return "busy" if crane.cycle else "paused" if crane.paused else "idle"


def _waits(tally: dict[str, float], kind: str) -> Json:
    prefix = f"{kind} waits "
    classes = sorted((int(name[len(prefix) :]), n) for name, n in tally.items() if name.startswith(prefix))
    total, seen = sum(count for _, count in classes), 0.0
    for step, count in classes:
        if (seen := seen + count) >= 0.95 * total:
            return {"mean": tally[f"{kind} wait_s"] / total, "p95": _WAIT_STEP**step}
    return {"mean": None, "p95": None}
