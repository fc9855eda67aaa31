"""Reading the past from the journal: ended requests, alarms and orders. Each query runs in the background."""

import asyncio
import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from asrsd._console.background import run_python
from asrsd._console.tables import ROWS_A_PAGE, TableSearch
from asrsd._messages.fields import encode

_SCRIPT = str(Path(__file__).with_name("query.py"))

Json = dict[str, Any]


class Past:
    def __init__(self, journal: Path) -> None:
        self._journal = journal
        self._turn = asyncio.Lock()

    async def rows(self, query: str, *values: Sequence[object]) -> list[list[Any]]:
        """The rows of a query for each set of values. Queries take turns, and so use one core at most."""
        given = json.dumps([self._journal.absolute().as_uri(), query, values]).encode()
        async with self._turn:
            found: list[list[Any]] = json.loads(await run_python(["-I", "-S", _SCRIPT], given))
        return found

    async def page(self, log: "Log", search: TableSearch) -> Json:
        """The newest rows that have every word. `next`, unless null, is where the older ones start."""
        conditions, values = [log.condition, "rowid < ?"], list[object]([search.start or 2**62])
        for word in search.words:
            # The first test is the quick one, but would also find the names of the fields.
            conditions.append(f"instr(lower(value), lower(?)) AND instr(lower({log.text}), lower(?))")
            values += [encode(word).decode()[1:-1], word]
        query = (
            f"SELECT rowid, value, {log.extra} FROM {log.table} AS row "
            f"WHERE {' AND '.join(conditions)} ORDER BY rowid DESC LIMIT {ROWS_A_PAGE + 1}"
        )
        (found,) = await self.rows(query, values)
        rows = [json.loads(row) | json.loads(extra) | {"key": key} for key, row, extra in found[:ROWS_A_PAGE]]
        return {"rows": rows, "next": rows[-1]["key"] if found[ROWS_A_PAGE:] else None}


@dataclass(frozen=True)
class Log:
    """A table of the journal whose `value` is a JSON object. The other fields are SQL."""

    table: str
    condition: str = "true"
    extra: str = "'{}'"
    """A JSON object with more to tell of each row."""
    text: str = """(
        SELECT group_concat(atom, ' ') FROM json_tree(row.value)
        WHERE type = 'text' AND key NOT IN ('epoch', 'time', 'since')
    )"""
    """What a search looks in."""


ENDED_REQUESTS = Log(
    "events",
    # Scans, announcements and amendments are left out unless they went wrong.
    """(json_extract(value, '$.status') IN ('failed', 'cancelled', 'rejected')
        OR json_extract(value, '$.status') = 'completed'
        AND json_extract(value, '$.type') IN ('store', 'retrieve', 'move'))""",
    """json_object('accepted', (
        SELECT json_extract(value, '$.time') FROM events WHERE seq = json_extract(row.value, '$.accepted_seq')
    ))""",
)
ENDED_ALARMS = Log("alarm_log")
ORDERS = Log("orders", extra="json_object('id', id, 'refused', json_extract(reply, '$.error.message'))")
