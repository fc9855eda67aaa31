"""The soak's one window on the controller.

It shows the plain facts of each pallet, and the answers that any operator could get from a control
query. It uses none of the controller's lookups or plans, so a mistake in those cannot hide itself.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, Protocol

from asrsd._core.controller.state.records import Where as Where
from asrsd._core.model.crane import Step
from asrsd._core.model.request import Load
from asrsd._core.model.site import Site
from asrsd._daemon.control.orders import OPS
from asrsd._journal.engine import Engine

Json = dict[str, Any]

STAND_IN = "unknown-"
"""How the id of a pallet with no sure name begins."""


class PalletFacts(Protocol):
    @property
    def id(self) -> str: ...
    @property
    def loads(self) -> Sequence[Load]: ...
    @property
    def where(self) -> Where: ...
    @property
    def at(self) -> str: ...
    @property
    def fork(self) -> int: ...


class Record:
    pallets: Mapping[str, PalletFacts]

    def __init__(self, site: Site) -> None:
        self.site = site
        self.aisle_at = {name: site.place(name).aisle for name in (*site.slots, *site.stations)}
        self.crane_at = {name: site.crane_of[aisle] for name, aisle in self.aisle_at.items()}

    def follow(self, engine: Engine) -> None:
        """Call this whenever the controller may have changed."""
        self._engine, self.pallets = engine, engine.state.pallets
        for name in ("status", "requests", "blocked", "carriers", "forks"):
            vars(self).pop(name, None)

    # Pallets

    @cached_property
    def carriers(self) -> dict[str, PalletFacts]:
        return {load.id: pallet for pallet in self.pallets.values() for load in pallet.loads}

    @cached_property
    def forks(self) -> dict[tuple[str, int], PalletFacts]:
        """By crane and fork."""
        return {(self.crane_at[p.at], p.fork): p for p in self.pallets.values() if p.where is Where.FORK}

    def carried(self, crane: str) -> list[PalletFacts]:
        return [pallet for (name, _), pallet in self.forks.items() if name == crane]

    def load(self, id: str) -> Load:
        return next(load for load in self.carriers[id].loads if load.id == id)

    # Queries

    def ask(self, op: str, **arguments: object) -> Any:
        query = OPS[op]
        assert query.now and not query.changes
        return query.now(self._engine, query.arguments(**arguments))

    def listing(self, op: str, **arguments: object) -> list[Json]:
        page = self.ask(op, **arguments)
        rest = self.listing(op, **arguments | {"after": page["next"]}) if page["next"] else []
        return [*page["items"], *rest]

    @cached_property
    def status(self) -> Json:
        return dict(self.ask("status"))

    @cached_property
    def requests(self) -> dict[str, Json]:
        return {row["request"]: row for row in self.listing("requests")}

    @cached_property
    def blocked(self) -> list[str]:
        return sorted({row["slot"] for row in self.listing("blocked")})

    def forks_out(self, crane: str) -> set[int]:
        forks = self.status["cranes"][crane].get("forks", ())
        return {number for number, fork in enumerate(forks, 1) if not fork["in_service"]}

    def command(self, crane: str) -> Json | None:
        """The command that the crane has in flight."""
        command: Json | None = self.status["cranes"][crane]["command"]
        return command and command | {"steps": [Step(**step) for step in command["steps"]]}

    def doubts(self, crane: str) -> list[str]:
        return list(self.status["cranes"][crane]["in_doubt"])

    def is_unsettled(self, pallet: PalletFacts) -> bool:
        """Whether it is in doubt, or in the rest of a command."""
        crane = self.crane_at[pallet.at]
        command = self.command(crane)
        steps = command["steps"][command["done"] :] if command else ()
        return pallet.id in self.doubts(crane) or any(step.load == pallet.id for step in steps)

    def is_stray(self, pallet: PalletFacts) -> bool:
        """It has a place, but is no stock."""
        load = pallet.loads[0].id
        is_loose = load.startswith(STAND_IN) and pallet.where is not Where.MISSING
        return is_loose and not self.listing("inventory", load=load)

    def partner_of(self, pallet: PalletFacts) -> str | None:
        """The pallet that its load is to be put on."""
        is_waiting = pallet.loads[0].fill < 1 and pallet.where in (Where.EXPECTED, Where.STATION)
        rows = self.listing("inventory", load=pallet.loads[0].id) if is_waiting else ()
        return rows[0].get("joins") if rows else None

    def requests_on(self, pallet: PalletFacts, *types: str) -> list[Json]:
        loads = [load.id for load in pallet.loads]
        return [row for row in self.requests.values() if row["load"] in loads and row["type"] in types]
