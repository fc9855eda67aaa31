"""The order in which the record should have the pallets on each conveyor, by the manual's rules.

A pallet joins the back when it is accepted or scanned. One that is out for a merge or a split goes ahead
of those, and one that an operator finds there goes first. A stray passes its turn to whatever names it.
"""

import math
from typing import NamedTuple

from asrsd._core.controller.inputs import Heard
from asrsd._soak.record import STAND_IN, PalletFacts, Record, Where
from asrsd._soak.said import Exchange, Undoable

_IN_LINE = (Where.STATION, Where.HANDLING)
_ON_THE_WAY = (*_IN_LINE, Where.FORK)


class _Turn(NamedTuple):
    is_behind: bool
    number: int
    where: Where
    at: str
    loads: int
    label: str | None = None
    """What was read from a stray."""

    @property
    def rank(self) -> tuple[bool, bool, int]:
        return self.is_behind, self.where is Where.HANDLING, self.number


class ConveyorOrder(Undoable):
    def __init__(self, record: Record) -> None:
        self._record = record
        self.turns: dict[str, _Turn] = {}
        self.count = 0

    def at(self, station: str) -> list[PalletFacts]:
        """As the fork should take them."""
        here = [name for name, turn in self.turns.items() if turn.at == station and turn.where in _IN_LINE]
        return [self._record.pallets[name] for name in sorted(here, key=lambda name: self.turns[name].rank)]

    def goes_ahead(self, pallet: str) -> bool:
        return pallet in self.turns and not self.turns[pallet].is_behind

    def hear(self, exchange: Exchange) -> None:
        before, pallets = self.turns, self._record.pallets
        now = [pallet for pallet in pallets.values() if pallet.where in _ON_THE_WAY]
        now.sort(key=lambda pallet: before[pallet.id].number if pallet.id in before else math.inf)
        named = [turn for name, turn in before.items() if name not in pallets and name.startswith(STAND_IN)]
        self.turns = {}
        for pallet in now:
            turn = before.get(pallet.id)
            if turn is None or (turn.where, turn.at, turn.loads) != (
                pallet.where,
                pallet.at,
                len(pallet.loads),
            ):
                turn = self._moved(exchange, pallet, turn, before)
            if named and self._names_stray(exchange, pallet, named[0]):
                turn = named[0]._replace(label=None)
            self.turns[pallet.id] = turn
        if exchange.request.get("type") == "arrive":
            self._scanned_again(exchange, before)
        elif isinstance(heard := exchange.cause, Heard):
            for pallet in self._record.carried(heard.crane):
                self._read(pallet, heard.state.label_on(pallet.fork))

    def _next(self, is_behind: bool, pallet: PalletFacts, label: str | None = None) -> _Turn:
        self.count += 1
        return _Turn(is_behind, self.count, pallet.where, pallet.at, len(pallet.loads), label)

    def _moved(
        self, exchange: Exchange, pallet: PalletFacts, was: _Turn | None, all: dict[str, _Turn]
    ) -> _Turn:
        where, label = pallet.where, was.label if was else exchange.request.get("load")
        place = where, pallet.at, len(pallet.loads)
        if where is Where.STATION and exchange.op == "locate":
            return _Turn(False, min([0, *(turn.number for turn in all.values())]) - 1, *place, label)
        if where is Where.HANDLING or (where is Where.STATION and self._was_handled(exchange, pallet, was)):
            return self._next(False, pallet)
        if was:  # It was picked, or a label shows that it was not.
            return _Turn(True, was.number, *place, label)
        return self._next(True, pallet, label)

    def _was_handled(self, exchange: Exchange, pallet: PalletFacts, was: _Turn | None) -> bool:
        """With no time for handling, a pallet is ready to go back as soon as it has come out."""
        if was is None:
            return isinstance(exchange.cause, Heard) and not self._record.is_stray(pallet)
        return (
            was.where is Where.HANDLING or was.at in self._record.site.slots or was.loads != len(pallet.loads)
        )

    def _names_stray(self, exchange: Exchange, pallet: PalletFacts, stray: _Turn) -> bool:
        message = exchange.order if exchange.op == "locate" else exchange.request
        is_named = message.get("load") == pallet.loads[0].id and message.get("type") != "arrive"
        return is_named and (pallet.where, pallet.at) == (stray.where, stray.at)

    def _scanned_again(self, exchange: Exchange, before: dict[str, _Turn]) -> None:
        """It was lifted off, and goes to the back."""
        label, answer = exchange.request["load"], exchange.effects.events[0]
        if label is None or self.turns.keys() - before.keys():
            return
        if answer.error is None:
            names = [label if label in self.turns else self._record.carriers[label].id]
        elif answer.error.code == "unknown_load":
            names = [name for name, t in self.turns.items() if t.label == label and name.startswith(STAND_IN)]
        else:
            return
        if names and before[name := max(names, key=lambda n: before[n].number)].where is not Where.HANDLING:
            self.turns[name] = self._next(True, self._record.pallets[name], label)

    def _read(self, pallet: PalletFacts, label: str | None) -> None:
        if label and pallet.id.startswith(STAND_IN) and self.turns[pallet.id].label is None:
            self.turns[pallet.id] = self.turns[pallet.id]._replace(label=label)
