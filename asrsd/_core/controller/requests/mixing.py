"""Mixed loading: which pallets a part load may join.

The load keeps its place on the conveyor. When it reaches the front, the crane brings its partner
out; after the merge the partner goes back in its stead. A partner is always in the rack or on a
conveyor before its joiner is accepted, so no two loads can wait for each other.
"""

from collections.abc import Sequence

from asrsd._core.controller.state.records import Pallet, Where
from asrsd._core.controller.state.state import State
from asrsd._core.model.advice import Partner
from asrsd._core.model.request import Load
from asrsd._core.model.site import Station, nearest


def partners_for(state: State, load: Load, stations: Sequence[Station]) -> list[Partner]:
    """The pallets in these stations' aisles that can take the load as well, oldest first."""
    if not state.site.mixed_loading or load.fill >= 1:
        return []
    aisles = {station.aisle for station in stations}
    found = []
    for pallet in state.index.part_filled.values():
        if pallet.aisle in aisles and _can_take(state, pallet, load):
            slot = state.site.slots.get(_home(pallet) or "")
            loads = tuple(state.index.burden(pallet))
            found.append(Partner(pallet.id, loads, pallet.aisle, slot.index if slot else None))
    return sorted(found, key=lambda partner: partner.loads[0].number)


def _home(pallet: Pallet) -> str | None:
    return pallet.at if pallet.where is Where.SLOT else pallet.target


def _can_take(state: State, pallet: Pallet, load: Load) -> bool:
    loads = [*state.index.burden(pallet), load]
    if sum(each.fill for each in loads) > 1 + 1e-9 or pallet.where is Where.EXPECTED or pallet.joins:
        return False
    moving = pallet.where is Where.SLOT and pallet.target
    if moving or state.gets_on(pallet) or any(task.request.type == "move" for task in state.puts_on(pallet)):
        return False
    room, home = state.index.rooms[pallet.aisle], _home(pallet)
    if home:
        return not state.is_blocked(home) and room.objection(state.site.slots[home], loads) is None
    promise = state.index.promise_to(pallet)
    return promise is not None and not pallet.bound and room.can_promise(room.grades_for(loads), promise)


def can_join(state: State, joiner: Pallet) -> bool:
    """Whether a load whose measures have changed still suits the pallet that it is to join."""
    partner = state.pallets[joiner.joins or ""]
    loads, room, home = state.index.burden(partner), state.index.rooms[partner.aisle], _home(partner)
    return room.objection(state.site.slots[home], loads) is None if home else bool(room.grades_for(loads))


def nearest_partner(state: State, partners: Sequence[Partner]) -> Partner:
    """Ishigaki and Hibino's choice when space runs short: the pallet nearest to a station."""

    def fetch_s(partner: Partner) -> tuple[bool, float]:
        aisle = state.site.aisles[partner.aisle]
        slot = partner.slot
        return slot is None, 0.0 if slot is None else min(aisle.travel_s(s, slot) for s in aisle.outputs)

    return min(partners, key=fetch_s)


def merge_station(state: State, joiner: Pallet) -> Station:
    """Where the crane sets the partner down."""
    aisle = state.site.aisles[joiner.aisle]
    entry = state.site.stations[joiner.at]
    return entry if entry.is_output else nearest(aisle, aisle.outputs, entry)


def due_joiner(state: State, pallet: Pallet, station: str) -> Pallet | None:
    """The load at the front of a conveyor that waits for this pallet to come to this station."""
    for joiner in state.joiners.get(pallet.id, ()):
        conveyor = state.index.jobs[joiner.aisle].conveyors[joiner.at].values
        if conveyor and conveyor[0].id == joiner.id and merge_station(state, joiner).name == station:
            return joiner
    return None


def is_being_fetched_for(state: State, joiner: Pallet) -> bool:
    """Whether the crane may be bringing out the pallet that this load is to join."""
    partner = state.pallets.get(joiner.joins or "")
    return partner is not None and partner.bound is not None and state.in_command(partner)


def pair(state: State, joiner: Pallet, partner: Pallet) -> None:
    joiner.joins = partner.id
    joiners = state.joiners.setdefault(partner.id, [])
    joiners.append(joiner)
    joiners.sort(key=lambda pallet: pallet.loads[0].number)
    state.changed(joiner)
    state.changed(partner)


def unpair(state: State, joiner: Pallet) -> None:
    """Let a load go into a slot of its own after all."""
    if joiner.joins:
        partner, joiner.joins = state.pallets[joiner.joins], None
        state.joiners[partner.id].remove(joiner)
        if not state.joiners[partner.id]:
            del state.joiners[partner.id]
        state.changed(joiner)
        state.changed(partner)


def release_joiners(state: State, pallet: Pallet) -> None:
    """The pallet is leaving its aisle. The first of its joiners to come takes its place, and the rest."""
    if pallet.id not in state.joiners:
        return
    joiners = list(state.joiners[pallet.id])
    for joiner in joiners:
        unpair(state, joiner)
    joiners.sort(key=lambda joiner: (joiner.where is Where.EXPECTED, joiner.turn))
    for joiner in joiners[1:]:
        if joiners[0].where is not Where.EXPECTED:
            pair(state, joiner, joiners[0])
