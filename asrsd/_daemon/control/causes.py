"""The holds and the blocks that stand, each by itself."""

from dataclasses import dataclass

from asrsd._core.controller.operator.holding import covered, scope_of
from asrsd._core.controller.state.reading import SiteState
from asrsd._core.controller.state.records import Block, GoodsHold
from asrsd._daemon.control.views import Json, hold_fields, page
from asrsd._journal.engine import Engine
from asrsd._messages.fields import iso

_EXEMPT_LISTED = 50


@dataclass(slots=True)
class Holds:
    """The holds that stand, oldest first, each with the number of loads that it covers."""

    after: int = 0


@dataclass(slots=True)
class Blocks:
    """The blocks that stand, oldest first, each with the number of slots that it covers."""

    after: int = 0


def holds(engine: Engine, query: Holds) -> Json:
    state = engine.state
    found = sorted((int(id[1:]), id) for id in state.records.holds if int(id[1:]) > query.after)
    return page((number, hold_row(state, state.records.holds[id])) for number, id in found)


def hold_row(state: SiteState, hold: GoodsHold) -> Json:
    exempt = [name for name in hold.exempt if name in state.index.pallet_of]
    exempt = [name for name in exempt if state.load(name).number == hold.exempt[name]][:_EXEMPT_LISTED]
    reach = {"scope": scope_of(hold), "loads": len(covered(state, hold))}
    return hold_fields(hold) | reach | ({"exempt": exempt} if exempt else {})


def blocks(engine: Engine, query: Blocks) -> Json:
    standing = engine.state.records.blocks
    found = sorted((int(id[1:]), id) for id in standing if int(id[1:]) > query.after)
    return page((number, block_row(standing[id])) for number, id in found)


def block_row(block: Block) -> Json:
    given = {"reason": block.reason, "author": block.author, "since": iso(block.since), "found": block.found}
    return {"id": block.id, "scope": block.scope, "slots": len(block.slots)} | given
