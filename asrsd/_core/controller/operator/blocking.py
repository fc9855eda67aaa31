"""An operator blocks slots, or puts them back into use. Ending one cause never ends another."""

import sys
from bisect import bisect_left, bisect_right

from asrsd._core.controller import inputs
from asrsd._core.controller.effects import Refusal
from asrsd._core.controller.reports import outcomes
from asrsd._core.controller.state.records import Block
from asrsd._core.controller.state.state import State

MAX_BLOCKS = 10_000
MAX_ON_ONE_SLOT = 20
MAX_NAMED = 20
_SCOPE_LENGTH = 200


def block(state: State, order: inputs.BlockSlots) -> None:
    slots = list(dict.fromkeys(slot for name in order.slots for slot in _slots(state, name)))
    if not slots:
        raise Refusal("bad_field", "slots: name at least one")
    blocks_on = state.blocks_on
    same = (b for b in blocks_on.get(slots[0], ()) if not b.found and b.reason == order.reason)
    given = next((each for each in same if set(each.slots) == set(slots)), None)
    if given is None:
        crowded = any(len(blocks_on.get(slot, ())) >= MAX_ON_ONE_SLOT for slot in slots)
        if crowded or len(state.records.blocks) >= MAX_BLOCKS:
            limits = f"{MAX_BLOCKS} blocks may stand, and {MAX_ON_ONE_SLOT} on one slot"
            raise Refusal("too_many", f"at most {limits}; end one first")
        scope = " ".join(order.slots)[:_SCOPE_LENGTH]
        given = Block(state.next_cause("B"), order.reason, state.header.now, order.author, slots, scope)
        outcomes.block(state, given)
    state.out.result = {"block": given.id, "slots": len(slots)}


def unblock(state: State, order: inputs.UnblockSlots) -> None:
    if bool(order.slots) == (order.block is not None):
        raise Refusal("bad_field", "name slots or a block's id")
    if order.block is None:
        named = {name: _slots(state, name) for name in order.slots}
        # What ends is settled first, so that a slot which is named twice does not lose two causes.
        lifted: dict[str, set[str]] = {}
        for name, slots in named.items():
            for each in _ending(state, set(slots), is_pattern=name.endswith("*")):
                lifted.setdefault(each.id, set()).update(set(slots).intersection(each.slots))
        scope = {slot for slots in named.values() for slot in slots}
    elif order.block in state.records.blocks:
        if crane := state.records.blocks[order.block].crane:
            raise Refusal(
                "cause_stands", f"block {order.block} ends when the forks of {crane} are in service"
            )
        scope = set(state.records.blocks[order.block].slots)
        lifted = {order.block: scope}
    else:
        raise Refusal("unknown_block", f"no block {order.block} stands")
    ended = [_line(state.records.blocks[id], len(slots)) for id, slots in lifted.items()]
    for id, freed in lifted.items():
        outcomes.unblock(state, state.records.blocks[id], sorted(freed))
    blocks_on = state.blocks_on
    left = sorted(scope & blocks_on.keys())
    standing = {each.id: each for slot in left for each in blocks_on[slot]}
    state.out.result = {
        "ended": ended[:MAX_NAMED],
        "still_blocked": len(left),
        "blocked_by": [_line(each, len(each.slots)) for each in list(standing.values())[:MAX_NAMED]],
    }


def _ending(state: State, slots: set[str], is_pattern: bool) -> list[Block]:
    """The narrowest cause: a finding in a single slot, or the operators' blocks that lie within a pattern.

    With none, the slots are cut out of the operators' wider blocks.
    """
    blocks_on = state.blocks_on
    blocks = list(
        {each.id: each for slot in sorted(slots & blocks_on.keys()) for each in blocks_on[slot]}.values()
    )
    given = [each for each in blocks if not (each.found or each.crane)]
    if is_pattern:
        return [each for each in given if slots.issuperset(each.slots)] or given
    return [each for each in blocks if each.found] or given


def _line(block: Block, slots: int) -> dict[str, object]:
    return {
        "id": block.id,
        "scope": block.scope,
        "reason": block.reason,
        "author": block.author,
        "slots": slots,
    }


def _slots(state: State, name: str) -> list[str]:
    """A name that ends in `*` stands for every slot that begins with the rest."""
    if name.endswith("*"):
        known, start = state.site.slot_names, name[:-1]
        found = known[bisect_left(known, start) : bisect_right(known, start + chr(sys.maxunicode))]
    else:
        found = [name] if name in state.site.slots else []
    if not found:
        raise Refusal("unknown_slot", f"the site has no slot {name}")
    return found
