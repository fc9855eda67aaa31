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
from asrsd._core.model.site import Station


def partners_for(state: State, load: Load, stations: Sequence[Station]) -> list[Partner]:
    """The pallets in these stations' aisles that can take the load as well, oldest first."""
    if not state.site.mixed_loading or load.fill >= 1:
        return []
    aisles = {station.aisle for station in stations if state.index.ledger.merge_station(station)}
    found = []
    for pallet in state.index.part_filled.values():
        if pallet.aisle in aisles and _can_take(state, pallet, load):
            slot = state.site.slots.get(_home(pallet) or "")
            loads = tuple(state.index.ledger.burden(pallet))
            found.append(Partner(pallet.id, loads, pallet.aisle, slot.index if slot else None))
    return sorted(found, key=lambda partner: partner.loads[0].number)


def _home(pallet: Pallet) -> str | None:
    return pallet.at if pallet.where is Where.SLOT else pallet.order.slot


def _can_take(state: State, pallet: Pallet, load: Load) -> bool:
    loads = [*state.index.ledger.burden(pallet), load]
    if sum(each.fill for each in loads) > 1 + 1e-9 or pallet.where is Where.EXPECTED or pallet.order.partner:
        return False
    moving = pallet.where is Where.SLOT and pallet.order.slot
    if moving or state.gets_on(pallet) or any(task.request.type == "move" for task in state.puts_on(pallet)):
        return False
    room, home = state.index.rooms[pallet.aisle], _home(pallet)
    if home:
        return home not in state.blocks_on and room.objection(state.site.slots[home], loads) is None
    promise = state.index.ledger.promise_to(pallet)
    return (
        promise is not None and not pallet.order.station and room.can_promise(room.grades_for(loads), promise)
    )


def can_join(state: State, joiner: Pallet) -> bool:
    """Whether a load whose measures have changed still suits the pallet that it is to join."""
    partner = state.pallets[joiner.order.partner or ""]
    loads, room, home = state.index.ledger.burden(partner), state.index.rooms[partner.aisle], _home(partner)
    return room.objection(state.site.slots[home], loads) is None if home else bool(room.grades_for(loads))


def nearest_partner(state: State, partners: Sequence[Partner]) -> Partner:
    """Ishigaki and Hibino's choice when space runs short: the pallet nearest to a station."""

    def fetch_s(partner: Partner) -> tuple[bool, float]:
        aisle = state.site.aisles[partner.aisle]
        slot = partner.slot
        return slot is None, 0.0 if slot is None else min(aisle.travel_s(s, slot) for s in aisle.outputs)

    return min(partners, key=fetch_s)


def merge_station(state: State, joiner: Pallet) -> Station | None:
    return state.index.ledger.merge_station(state.site.stations[joiner.at])


def due_joiner(state: State, pallet: Pallet, station: str) -> Pallet | None:
    """The load at the front of a conveyor that waits for this pallet to come to this station."""
    for joiner in state.joiners.get(pallet.id, ()):
        output = merge_station(state, joiner)
        if state.index.places.first_at(joiner.at) is joiner and output and output.name == station:
            return joiner
    return None


def is_being_fetched_for(state: State, joiner: Pallet) -> bool:
    """Whether the crane may be bringing out the pallet that this load is to join."""
    partner = state.pallets.get(joiner.order.partner or "")
    return partner is not None and partner.order.station is not None and state.in_command(partner)


def pair(state: State, joiner: Pallet, partner: Pallet) -> None:
    state.replan(joiner, partner=partner.id)


def unpair(state: State, joiner: Pallet) -> None:
    """Let a load go into a slot of its own after all."""
    if joiner.order.partner:
        state.replan(joiner, partner=None)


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
