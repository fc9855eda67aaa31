"""What the journal knows of loads' recent past, by which a client can tell that a count is out of date.

Each answer reads a bounded number of rows, so that no crane waits for it.
"""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from typing import Annotated, Any

from pydantic import Field

from asrsd._daemon.control.views import PAGE_BYTES
from asrsd._journal.engine import Engine
from asrsd._journal.reader import Reader
from asrsd._messages.fields import Name, Time, encode

MAX_LOADS = 100
_ROWS_A_PAGE = 400
_RECENT = "(SELECT rowid AS number, value FROM {} WHERE load = ? ORDER BY rowid DESC LIMIT 100)"
_LAST_COMPLETED = f"""
    SELECT max(number), value FROM {_RECENT.format("events")}
    WHERE json_extract(value, '$.status') = 'completed' GROUP BY json_extract(value, '$.type')"""
_LAST_NOTED = f"""
    SELECT json_extract(value, '$.time') FROM {_RECENT.format("notes")}
    WHERE json_extract(value, '$.note') GLOB ? ORDER BY number DESC"""
_DONE = {"store": "stored", "retrieve": "retrieved", "move": "carried", "amend": "amended"}
# These have no event, and no stock change either if the load was found where the record had it.
_NOTED = {"moved from ": "carried", "put back in ": "carried", "an operator says that it is at ": "located"}

Json = dict[str, Any]


@dataclass(slots=True)
class LoadNews:
    """When each load was last stored, retrieved, carried to another slot, located or amended."""

    loads: Annotated[list[Name], Field(max_length=MAX_LOADS)]
    """The answer's `done` says how many of them it covers."""


@dataclass(slots=True)
class StockNews:
    """The stock changes after a time, newest first, in this epoch and those before it."""

    since: Time
    before: int | None = None
    """The `next` of the page before."""


def load_news(engine: Engine, query: LoadNews) -> Json:
    items: list[Json] = []
    size = done = 0
    for load in query.loads:
        found = [*_events(engine.journal, load, engine.state.header.epoch), *_notes(engine.journal, load)]
        if (size := size + len(encode(found))) > PAGE_BYTES and done:
            break
        items += found
        done += 1
    return {"items": items, "done": done}


def stock_news(engine: Engine, query: StockNews) -> Json:
    rows = list(
        engine.journal.rows(
            "SELECT rowid, value FROM stock_changes WHERE rowid < ? ORDER BY rowid DESC LIMIT ?",
            2**62 if query.before is None else min(max(query.before, 0), 2**62),
            _ROWS_A_PAGE,
        )
    )
    items: list[Json] = []
    size = 0
    for rowid, text in rows:
        change = json.loads(text)
        if datetime.fromisoformat(change["time"]).timestamp() <= query.since:
            return {"items": items, "next": None}
        item = {"load": change["load"], "news": change["change"], "time": change["time"]}
        if (size := size + len(encode(item)) + 1) > PAGE_BYTES:
            return {"items": items, "next": rowid + 1}
        items.append(item)
    return {"items": items, "next": rows[-1][0] if len(rows) == _ROWS_A_PAGE else None}


def _events(journal: Reader, load: str, epoch: str) -> Iterator[Json]:
    for _, text in list(journal.rows(_LAST_COMPLETED, load)):
        event = json.loads(text)
        if news := _DONE.get(event["type"]):
            restored = {"before_restore": True} if event["epoch"] != epoch else {}
            yield {"load": load, "news": news, "time": event["time"], "slot": event.get("slot")} | restored


def _notes(journal: Reader, load: str) -> Iterator[Json]:
    for start, news in _NOTED.items():
        if time := journal.first(_LAST_NOTED, load, f"{start}*"):
            yield {"load": load, "news": news, "time": time}
