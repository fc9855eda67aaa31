"""Which holds cover which loads.

A hold takes effect at once. `Load.hold` is what the WMS and the policies have been told, and may lag
for a moment, since a recall of thousands of loads is told in slices.
"""

from collections.abc import Iterable

from asrsd._core.controller.state.records import GoodsHold
from asrsd._core.model.request import Load

MAX_REASONS_LENGTH = 200

_Scope = tuple[str | None, str | None]
"""A product and a lot. None stands for any."""


class Quarantine:
    def __init__(self, holds: Iterable[GoodsHold]) -> None:
        self.own: dict[str, list[GoodsHold]] = {}
        self.standing: dict[_Scope, list[GoodsHold]] = {}
        self.untold: set[str] = set()
        """Loads whose `hold` is behind."""
        for hold in sorted(holds, key=order_given):
            self.add(hold)

    def add(self, hold: GoodsHold) -> None:
        if hold.load is None:
            self.standing.setdefault((hold.sku, hold.lot), []).append(hold)
        else:
            self.own.setdefault(hold.load, []).append(hold)

    def remove(self, hold: GoodsHold) -> None:
        others = self.beside(hold)
        others.remove(hold)
        if others:
            return
        if hold.load is None:
            del self.standing[hold.sku, hold.lot]
        else:
            del self.own[hold.load]

    def beside(self, hold: GoodsHold) -> list[GoodsHold]:
        """The holds of the same scope."""
        return self.own.get(hold.load, []) if hold.load else self.standing.get((hold.sku, hold.lot), [])

    def on(self, load: Load) -> list[GoodsHold]:
        """Oldest first."""
        own = self.own.get(load.id, [])
        if not self.standing:
            return own
        found = list(own)
        for scope in {(load.sku, load.lot), (load.sku, None), (None, load.lot)}:
            for hold in self.standing.get(scope, ()):
                if hold.exempt.get(load.id) != load.number:
                    found.append(hold)
        return sorted(found, key=order_given) if found[1:] else found

    def reasons(self, load: Load) -> str | None:
        holds = self.on(load)
        if not holds:
            return None
        return "; ".join(dict.fromkeys([hold.reason for hold in holds]))[:MAX_REASONS_LENGTH]


def order_given(hold: GoodsHold) -> int:
    return int(hold.id[1:])
