"""Following the `stock` topic as a WMS should: each change once, in order, and gaps filled by a query."""

import secrets
from collections import Counter
from typing import Any

import structlog

Json = dict[str, Any]

_log = structlog.get_logger()


class StockListener:
    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        """The changes so far, by kind."""
        self._id = f"feed-{secrets.token_hex(4)}"
        self._epoch: object = None
        self._last = self._highest = 0

    def hear(self, change: Json) -> None:
        number = change.get("number")
        if not isinstance(number, int):
            return
        if change.get("epoch") != self._epoch:
            # What changed before the first message is no concern of this run.
            self._last = self._highest = number - 1 if self._epoch is None else 0
            self._epoch = change.get("epoch")
        self._highest = max(self._highest, number)
        if number == self._last + 1:
            self._last = number
            self.counts[str(change.get("change"))] += 1
            _log.info("stock changed", **{key: change.get(key) for key in ("change", "load", "slot")})

    def query(self) -> Json | None:
        """The query for the changes that were missed, if any were."""
        missed = self._last < self._highest
        return {"id": self._id, "op": "stock_changes", "since": self._last} if missed else None

    def hear_answer(self, answer: Json) -> None:
        if answer.get("id") == self._id and answer.get("ok"):
            for change in answer["result"]["items"]:
                self.hear(change)
