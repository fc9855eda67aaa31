"""Why a command is legal. Every command is walked through the places here before it is sent.

The rest of `dispatch` should only ever build legal commands, so a refusal is a bug in asrsd. It raises
`IllegalCommand` before anything is saved, and no crane moves. The soak has rules of its own, written apart.
"""

from collections.abc import Sequence

from asrsd._core.controller.requests import allocation
from asrsd._core.controller.state.records import Crane, Pallet
from asrsd._core.controller.state.state import State
from asrsd._core.model.crane import Step
from asrsd._core.model.site import Slot, Station


class IllegalCommand(Exception):
    pass


def check(state: State, crane: Crane, steps: Sequence[Step]) -> None:
    if why := objection(state, crane, steps):
        raise IllegalCommand(why)


def objection(state: State, crane: Crane, steps: Sequence[Step], lanes: bool = True) -> str | None:
    """Without `lanes`, a pick may be from behind another load, since its lane is yet to be cleared."""
    walk = _Rehearsal(state, crane)
    for step in steps:
        if why := walk.take(step, lanes or step.do == "drop"):
            return f"{crane.name} may not {step.do} {step.load or ''} at {step.at}: {why}"
    return None


class _Rehearsal:
    """The places as they will be after the steps so far."""

    def __init__(self, state: State, crane: Crane) -> None:
        self._state, self._crane, self._index = state, crane, state.index
        self._forks = dict(self._index.places.forks[crane.name])
        self._slots: dict[str, Pallet | None] = {}
        self._picked: list[Pallet] = []

    def take(self, step: Step, lanes: bool) -> str | None:
        """Why the step is illegal, if it is."""
        site = self._state.site
        place = site.stations.get(step.at) or site.slots[step.at]
        if site.crane_of[place.aisle] != self._crane.name:
            return "the crane does not serve that aisle"
        if step.do == "move":
            return None
        aisle = site.aisles[place.aisle]
        if not 1 <= step.fork <= aisle.crane.forks or step.fork in self._crane.out_forks:
            return f"the crane has no fork {step.fork} in service"
        if isinstance(place, Slot):
            if aisle.crane.fork_columns and not aisle.reach[step.fork - 1, place.index]:
                return f"fork {step.fork} does not reach it"
            if lanes and place.depth == 2 and (why := self._in_the_way(place)):
                return why
        pallet = self._state.pallets[step.load or ""]
        if step.do == "pick":
            if step.fork in self._forks:
                return "the fork is loaded"
            self._forks[step.fork] = pallet
            return self._pick(pallet, place)
        if self._forks.pop(step.fork, None) is not pallet:
            return "it is not on that fork"
        return self._shelve(pallet, place) if isinstance(place, Slot) else self._deliver(pallet, place)

    def _in(self, slot: Slot) -> Pallet | None:
        return self._slots[slot.name] if slot.name in self._slots else self._index.places.in_slot(slot)

    def _in_the_way(self, slot: Slot) -> str | None:
        room = self._index.rooms[slot.aisle]
        if front := self._in(room.aisle.slots[room.aisle.front_of[slot.index]]):
            return f"{front.id} stands in front"
        return "something unknown stands in front" if room.is_obstructed(slot.index) else None

    def _pick(self, pallet: Pallet, place: Slot | Station) -> str | None:
        if isinstance(place, Slot):
            found, self._slots[place.name] = self._in(place), None
            return None if found is pallet else "it is not in that slot"
        for waiting in self._index.places.in_order_of_access(place):
            if not any(waiting is picked for picked in self._picked):
                self._picked.append(pallet)
                return None if waiting is pallet else f"{waiting.id} stands ahead of it"
        return "nothing waits there"

    def _shelve(self, pallet: Pallet, slot: Slot) -> str | None:
        room = self._index.rooms[slot.aisle]
        if other := self._in(slot):
            return f"{other.id} is in that slot"
        if room.reserved.get(slot.index, pallet.id) != pallet.id:
            return f"the slot is kept for {room.reserved[slot.index]}"
        self._slots[slot.name] = pallet
        return "the slot is blocked" if slot.index in room.blocked else room.objection(slot, pallet.loads)

    def _deliver(self, pallet: Pallet, station: Station) -> str | None:
        if not station.is_output:
            return "that is no output"
        state = self._state
        for get in state.gets_on(pallet) if not state.puts_on(pallet) else ():
            why = get.request.load is None and allocation.objection(state, state.load(get.load), get.request)
            if why and get.station == station.name and state.has_turn(get):
                return f"load {get.load} {why}"
        return None
