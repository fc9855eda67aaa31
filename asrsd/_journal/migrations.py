"""Bringing a journal of an older format up to the present one.

A new journal is created in format 1 and takes the same steps, so new and upgraded files are alike.
"""

import json
import sqlite3
from collections.abc import Callable
from datetime import datetime
from typing import Any

from asrsd._core.controller.state.records import BY_REQUEST
from asrsd._journal.older_records import Json, Origin, Tables, is_in_scope, to_format_3

_FORMAT_2_TABLES = (
    """CREATE TABLE stock_changes (
        steady_s REAL NOT NULL, epoch TEXT NOT NULL, number INTEGER NOT NULL, after_seq INTEGER NOT NULL,
        value TEXT NOT NULL, UNIQUE (epoch, number)
    )""",
    "CREATE TABLE alarm_log (steady_s REAL NOT NULL, value TEXT NOT NULL)",
    "CREATE TABLE figures (start INTEGER PRIMARY KEY, steady_s REAL NOT NULL, value TEXT NOT NULL)",
)
_FORMAT_3_TABLES: tuple[str, ...] = ("ALTER TABLE requests ADD COLUMN sender TEXT",)
# In a table without a rowid, a record of over a quarter of a page spills into a page of its own.
_RECORDS_WITH_ROWID = (
    "ALTER TABLE records RENAME TO old_records",
    "CREATE TABLE records (kind TEXT NOT NULL, key TEXT NOT NULL, value TEXT NOT NULL, UNIQUE (kind, key))",
    "INSERT INTO records SELECT * FROM old_records",
    "DROP TABLE old_records",
)


def _to_format_2(db: sqlite3.Connection) -> None:
    for statement in _FORMAT_2_TABLES:
        db.execute(statement)

    def saved(kind: str) -> dict[str, Any]:
        rows = db.execute("SELECT key, value FROM records WHERE kind = ?", [kind])
        return {key: json.loads(value) for key, value in rows}

    def add(kind: str, key: str, field: str, value: float) -> None:
        statement = "UPDATE records SET value = json_set(value, ?, ?) WHERE kind = ? AND key = ?"
        db.execute(statement, [f"$.{field}", value, kind, key])

    # A request's wait is now measured on the steady clock. Left at 0, each would be overdue at once.
    header = saved("header").get("", {})
    for key, task in saved("tasks").items():
        waited_s = max(header.get("now", 0.0) - task["accepted_at"], 0.0)
        add("tasks", key, "accepted_s", max(header.get("steady_s", 0.0) - waited_s, 0.0))
    # The count of overtakes has moved from the crane to its oldest job.
    for crane in saved("cranes").values():
        if crane.get("oldest") and crane.get("overtakes"):
            add("pallets", crane["oldest"], "overtaken", crane["overtakes"])
    for statement in _RECORDS_WITH_ROWID:
        db.execute(statement)


def _to_format_3(db: sqlite3.Connection) -> None:
    for statement in _FORMAT_3_TABLES:
        db.execute(statement)
    tables: Tables = {}
    for kind, key, value in db.execute("SELECT kind, key, value FROM records"):
        tables.setdefault(kind, {})[key] = json.loads(value)
    if "header" in tables:
        to_format_3(tables, _operators_holds(db))
        rows = [(kind, key, json.dumps(value)) for kind in tables for key, value in tables[kind].items()]
        db.execute("DELETE FROM records")
        db.executemany("INSERT INTO records VALUES (?, ?, ?)", rows)


def _operators_holds(db: sqlite3.Connection) -> Origin:
    """What the journal still shows of the orders that held loads."""
    orders: dict[str, list[Json]] = {}
    query = "SELECT value, reply FROM orders WHERE value LIKE '%\"hold\"%' ORDER BY rowid DESC"
    for order, reply in ((json.loads(value), json.loads(reply)) for value, reply in db.execute(query)):
        goods = order | (order.get("goods") or {})
        reason = {"hold": order.get("reason"), "locate": goods.get("hold")}.get(order.get("op"))
        if reason and reply.get("ok"):
            names = ("load",) if order.get("load") else ("sku", "lot")
            since = datetime.fromisoformat(order["time"]).timestamp()
            scope = {name: order[name] for name in names if order.get(name)}
            orders.setdefault(reason, []).append(
                scope | {"author": order.get("user", "operator"), "since": since}
            )
    query = """SELECT now, value FROM inputs WHERE kind = 'Submit' AND value LIKE '%"by_operator":true%'"""
    for since, value in db.execute(query):
        if (request := json.loads(value)["request"]).get("hold") and request.get("load"):
            amend = {"load": request["load"], "author": BY_REQUEST, "since": since}
            orders.setdefault(request["hold"], []).append(amend)

    def origin(load: Json) -> Json | None:
        came = load.get("accepted_at") or 0.0
        given = (each for each in orders.get(load["hold"], ()) if each["since"] + 0.001 >= came)
        return next((each for each in given if is_in_scope(load, each)), None)

    return origin


_STEPS: dict[int, Callable[[sqlite3.Connection], None]] = {2: _to_format_2, 3: _to_format_3}
FORMAT = max(_STEPS)


def format_of(db: sqlite3.Connection) -> int:
    return int(db.execute("PRAGMA user_version").fetchone()[0])


def migrate(db: sqlite3.Connection) -> None:
    """All steps are one transaction, so a failure or a power cut leaves the old format whole."""
    if (found := format_of(db)) >= FORMAT:
        return
    db.execute("BEGIN IMMEDIATE")
    with db:
        for target in range(found + 1, FORMAT + 1):
            _STEPS[target](db)
        db.execute(f"PRAGMA user_version = {FORMAT}")
