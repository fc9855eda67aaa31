"""Reading the past from the journal: ended requests and alarms, orders, and the loads that have left.

Each query runs in the background.
"""

import asyncio
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from asrsd._console.background import run_python
from asrsd._console.searching import TableSearch
from asrsd._messages.fields import encode, iso

_SCRIPT = str(Path(__file__).with_name("query.py"))
_TIME = "json_extract(row.value, '$.time')"

Json = dict[str, Any]


@dataclass(frozen=True)
class Log:
    """A table of the journal whose `value` is a JSON object. The other fields are SQL about its `row`."""

    table: str
    condition: str = "true"
    extra: str = "'{}'"
    """A JSON object with more to tell of each row."""
    searched: str = "row.value"
    """The JSON in whose texts a word is looked for."""
    also: str = "false"
    """Another way for a row to have `{word}`. It may use `{fold}`, `{raw}` and `{related}`."""


class Past:
    def __init__(self, journal: Path) -> None:
        self._journal = journal
        self._turn = asyncio.Lock()

    async def rows(self, query: str, *values: Sequence[object] | Mapping[str, object]) -> list[list[Any]]:
        """The rows of a query for each set of values. Queries take turns, and so use one core at most."""
        given = encode([self._journal.absolute().as_uri(), query, values])
        async with self._turn:
            found: list[list[Any]] = json.loads(await run_python(["-I", "-S", _SCRIPT], given))
        return found

    async def page(self, log: Log, search: TableSearch, related: Sequence[str] = ()) -> Json:
        """The newest rows that have every word. `next`, unless null, is where the older ones start.

        `related` has a JSON list for each word, for the log's `also`.
        """
        conditions, values = ["row.rowid < :start"], dict[str, object](start=search.start or 2**62)

        def during(span: tuple[float, float], name: str) -> str:
            values.update({f"from_{name}": iso(span[0]), f"to_{name}": iso(span[1])})
            return f"({_TIME} >= :from_{name} AND {_TIME} < :to_{name})"

        for n, word in enumerate(search.words):
            # SQLite's own `lower` is quicker, but knows only ASCII.
            fold = "lower" if word.text.isascii() else "fold"
            names = {"fold": fold, "word": f":word{n}", "raw": f":raw{n}", "related": f":related{n}"}
            values |= {f"word{n}": word.text, f"raw{n}": encode(word.text).decode()[1:-1]}
            values[f"related{n}"] = related[n] if related else "[]"
            ways = [way.format_map(names) for way in (_has(log.searched), log.also)]
            conditions.append(f"({' OR '.join(ways + ([during(word.span, str(n))] if word.span else []))})")
        conditions += [log.condition, during(search.span, "days") if search.span else "true"]
        query = (
            f"SELECT rowid, value, {log.extra} FROM {log.table} AS row "
            f"WHERE {' AND '.join(conditions)} ORDER BY rowid DESC LIMIT {search.rows + 1}"
        )
        (found,) = await self.rows(query, values)
        rows = [
            json.loads(row) | json.loads(extra) | {"key": key} for key, row, extra in found[: search.rows]
        ]
        return {"rows": rows, "next": rows[-1]["key"] if found[search.rows :] else None}


def _has(searched: str) -> str:
    """The first test is the quick one, but would also find the names of the fields."""
    return f"""(instr({{fold}}({searched}), {{raw}}) AND instr({{fold}}((
        SELECT group_concat(atom, ' ') FROM json_tree({searched})
        WHERE type = 'text' AND coalesce(key, '') NOT IN ('epoch', 'time', 'since', 'note')
    )), {{word}}))"""


_REQUEST = "json_extract(row.value, '$.request')"
_ACCEPTED = "FROM events WHERE seq = json_extract(row.value, '$.accepted_seq')"
_IS_DEPARTURE = """instr({0}.value, '"left":true')"""
# An id may come again, so a request's goods are those with which its load next left.
_DEPARTURE = f"""(
    SELECT gone.value FROM notes AS gone
    WHERE gone.load = row.load AND gone.steady_s >= row.steady_s AND {_IS_DEPARTURE.format("gone")}
    ORDER BY gone.rowid LIMIT 1
)"""
_IN_GROUP = """
    SELECT json_extract(note.value, '$.request') FROM notes AS note
    WHERE instr({fold}(note.value), {raw}) AND instr({fold}(json_extract(note.value, '$.group')), {word})
"""
_GOODS = "json_extract({}, '$.sku', '$.lot')"

ENDED_REQUESTS = Log(
    "events",
    # Scans, announcements and amendments are left out unless they went wrong.
    """(json_extract(value, '$.status') IN ('failed', 'cancelled', 'rejected')
        OR json_extract(value, '$.status') = 'completed'
        AND json_extract(value, '$.type') IN ('store', 'retrieve', 'move'))""",
    f"""json_object(
        'accepted', (SELECT json_extract(value, '$.time') {_ACCEPTED}),
        'goods', json({_DEPARTURE}),
        'sequence', json((
            SELECT note.value FROM notes AS note WHERE note.load = (SELECT load {_ACCEPTED})
            AND json_extract(note.value, '$.request') = {_REQUEST} AND instr(note.value, '"group":')
        ))
    )""",
    also=f"""(row.load IN (SELECT value FROM json_each({{related}})) AND {_DEPARTURE} IS NULL)
        OR (row.load IN (SELECT note.load FROM notes AS note WHERE instr({{fold}}(note.value), {{raw}}))
            AND instr({{fold}}({_GOODS.format(_DEPARTURE)}), {{raw}}))
        OR CASE WHEN EXISTS ({_IN_GROUP}) THEN {_REQUEST} IN ({_IN_GROUP}) END""",
)
"""`related` has the loads in the site whose product or lot has the word."""

LEFT = Log("notes", _IS_DEPARTURE.format("row"))

ENDED_ALARMS = Log(
    "alarm_log", also="json_extract(row.value, '$.code') IN (SELECT value FROM json_each({related}))"
)
"""`related` has the codes whose title has the word."""

_OUTCOME = """json_object(
    'id', row.id,
    'refused', json_extract(row.reply, '$.error.message'),
    'ended', json_extract(row.reply, '$.result.ended'),
    'changes', json_extract(row.reply, '$.result.changes'),
    'policy', json_extract(row.reply, '$.result.name'),
    'event', json((SELECT event FROM requests WHERE id = json_extract(row.reply, '$.result.request')))
)"""
_VERDICT = "CASE WHEN json_extract(row.reply, '$.ok') THEN '' ELSE 'refused' END"
ORDERS = Log("orders", extra=_OUTCOME, searched=f"json_array(json(row.value), {_OUTCOME}, {_VERDICT})")
