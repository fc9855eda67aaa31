"""What an order would change, for its dialog to show.

The order then carries the digest of what was shown. That is worked out again in the very turn that
carries the order out, and the order is refused if it differs. So no dialog acts on a picture that is past.
"""

import hashlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

import numpy as np
from pydantic import BaseModel

from asrsd._console.remedies import called
from asrsd._core.controller.effects import Refusal
from asrsd._core.controller.operator.holding import covered, scope_of
from asrsd._core.controller.requests.answers import describe
from asrsd._core.controller.state.quarantine import order_given
from asrsd._core.controller.state.records import Block, GoodsHold, Pallet, Where
from asrsd._core.controller.state.traffic import ON
from asrsd._core.model.alarms import alarm_id
from asrsd._core.model.site import of_grades
from asrsd._daemon.control.spelling import slots_named
from asrsd._daemon.daemon import Daemon
from asrsd._messages.fields import encode

_NAMED = 8
_SLOTS_OFFERED = 30
_SURPRISING_SHARE = 0.25
"""A block of over this share of an aisle, or a hold of over this share of the stock, is asked about."""
_FEW = 20

Json = dict[str, Any]
Fact = tuple[str, *tuple[object, ...]]
"""A name, and the parts of its value: text, or a moment as {"time": …} or {"last_day": …}."""


class Draft(BaseModel):
    """The fields that previews look at. A form is previewed while it is still being filled in."""

    op: str
    load: str | None = None
    sku: str | None = None
    lot: str | None = None
    hold: str | None = None
    place: str | None = None
    slot: str | None = None
    slots: list[str] = []
    block: str | None = None
    request: str | None = None
    crane: str | None = None
    group: str | None = None
    kind: str | None = None
    name: str | None = None


@dataclass
class Preview:
    facts: list[Fact] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    """What is surprising. The operator must agree to it."""
    asides: list[Fact] = field(default_factory=list)
    """What drifts as the cranes work, and is no reason to refuse."""
    offers: list[str] = field(default_factory=list)
    """Values for the form's box to suggest."""

    @property
    def digest(self) -> str:
        return hashlib.sha256(encode([self.facts, self.cautions])).hexdigest()[:24]

    def fields(self) -> Json:
        shown = {"facts": self.facts + self.asides, "cautions": self.cautions, "offers": self.offers}
        return shown | {"digest": self.digest}


def preview(daemon: Daemon, draft: Draft) -> Preview:
    made = Preview()
    try:
        if describe_order := _ORDERS.get(draft.op):
            describe_order(daemon, draft, made)
    except Refusal as refusal:
        made.facts.append(("Problem", refusal.message))
    return made


def check(daemon: Daemon, draft: Draft, shown: object) -> None:
    if preview(daemon, draft).digest != shown:
        raise Refusal("outdated", "things had changed since its dialog was shown")


# Loads


def _load(daemon: Daemon, draft: Draft, made: Preview) -> Pallet:
    state = daemon.engine.state
    pallet = state.index.pallet_of.get(draft.load or "")
    if pallet is None:
        raise Refusal("unknown_load", f"{draft.load} is not in the record")
    load = state.load(draft.load or "")
    goods = ", ".join(f"{word} {name}" for word, name in (("product", load.sku), ("lot", load.lot)) if name)
    made.facts.append(("Load", called(pallet) if pallet.stray else load.id, goods and f" ({goods})"))
    made.facts.append(("Now", describe(pallet)))
    if others := [other.id for other in pallet.loads if other is not load]:
        made.facts.append(("Shared with", _some(others)))
    return pallet


def _retrieve(daemon: Daemon, draft: Draft, made: Preview) -> None:
    state = daemon.engine.state
    _load(daemon, draft, made)
    load = state.load(draft.load or "")
    holds = state.holds_on(load)
    made.facts += [_hold_fact("On hold", hold) for hold in holds]
    if holds:
        made.cautions.append(f"It is on hold: {state.why_held(load)}.")
    if load.expires is not None:
        made.facts.append(("Expires", {"last_day": load.expires}))
        if load.expires <= daemon.engine.clock.time():
            made.cautions.append("It has expired.")


def _move(daemon: Daemon, draft: Draft, made: Preview) -> None:
    state, pallet = daemon.engine.state, _load(daemon, draft, made)
    if pallet.where is not Where.SLOT:
        return
    home, room = state.site.slots[pallet.at], state.index.rooms[pallet.aisle]
    free = np.frombuffer(room.free, dtype=np.bool_)
    fitting = of_grades(room.aisle, room.grades_for(pallet.loads), free).nonzero()[0]
    nearest = fitting[room.aisle.travel_from(home, fitting).argsort()[: 10 * _SLOTS_OFFERED]]
    slots = (room.aisle.slots[index] for index in nearest)
    allowed = (slot.name for slot in slots if not state.index.ledger.why_not_slot(slot, home))
    made.offers = list(islice(allowed, _SLOTS_OFFERED))
    if not made.offers:
        made.asides.append(("Problem", f"no free slot of {pallet.aisle} can take it"))


def _locate(daemon: Daemon, draft: Draft, made: Preview) -> None:
    state = daemon.engine.state
    if draft.place in state.site.network.plc_of:
        # Pallets pass, and the label that was read must not be given to the next one.
        there = state.index.traffic.first((draft.place or "", ON))
        made.facts.append(("On record", f"{called(there) if there else 'no pallet'} is at {draft.place}"))
    if draft.load is None:
        return
    if draft.load not in state.index.pallet_of:
        made.facts.append(("Now", f"{draft.load} is not in the record, and will be a new load"))
        return
    pallet = _load(daemon, draft, made)
    load, crane = state.load(draft.load), state.crane_at.get(pallet.aisle)
    asked = crane is not None and pallet.id in crane.doubts
    if asked:
        made.facts.append(("In doubt", f"{pallet.aisle} waits to hear where it is"))
    if tasks := [task.request.id for task in (*state.puts_on(pallet), *state.gets_on(pallet))]:
        made.facts.append(("Requests", _some(tasks)))
    if pallet.where is Where.SLOT and not asked and draft.place not in (None, pallet.at):
        made.cautions.append(f"The record has {load.id} in {pallet.at}. That slot will count as empty.")
    for word, old, new in (("product", load.sku, draft.sku), ("lot", load.lot, draft.lot)):
        if old and new not in (None, old):
            made.cautions.append(f"Its {word} changes from {old} to {new}.")


# Holds


def _hold(daemon: Daemon, draft: Draft, made: Preview) -> None:
    """A recall is never refused because its loads come and go."""
    state = daemon.engine.state
    if draft.load is not None:
        if draft.load not in state.index.pallet_of:
            raise Refusal("unknown_load", f"{draft.load} is not in the record")
        made.facts.append(("Holds", f"only {draft.load}, until it leaves"))
    elif draft.sku or draft.lot:
        loads = len(state.loads_in(draft.sku, draft.lot))
        made.asides.append(("Holds", f"{_count(loads, 'load')} now, and any that come later"))
        if not loads:
            made.cautions.append("No load here matches. Check the spelling, and the letter case.")
        elif loads > max(_FEW, _SURPRISING_SHARE * len(state.index.pallet_of)):
            made.cautions.append("This holds over a quarter of the stock.")


def _release(daemon: Daemon, draft: Draft, made: Preview) -> None:
    state = daemon.engine.state
    if draft.hold is None:
        _load(daemon, draft, made)
        holds = state.holds_on(state.load(draft.load or ""))
        own, standing = [hold for hold in holds if hold.load], [hold for hold in holds if not hold.load]
        made.facts += [_hold_fact("Ends", hold) for hold in own]
        made.facts += [_hold_fact("Stays" if own else "Exempt from", hold) for hold in standing]
        if standing and not own:
            made.cautions.append(f"{draft.load} can then be shipped, though the rest stay held.")
        return
    if (ending := state.records.holds.get(draft.hold)) is None:
        raise Refusal("unknown_hold", f"hold {draft.hold} has ended")
    loads = set(covered(state, ending))
    holds_of = state.quarantine.own
    staying = [hold for name in loads & holds_of.keys() for hold in holds_of[name] if hold is not ending]
    held = {hold.load for hold in staying}
    goods = state.load(ending.load) if ending.load else ending
    for (sku, lot), holds in state.quarantine.standing.items():
        if (sku == goods.sku or not (sku and goods.sku)) and (lot == goods.lot or not (lot and goods.lot)):
            for hold in holds:
                if hold is not ending and (both := loads.intersection(covered(state, hold))):
                    staying.append(hold)
                    held |= both
    staying.sort(key=order_given)
    made.facts.append(_hold_fact("Ends", ending))
    made.facts.append(("Frees", f"{len(loads - held):,} of its {_count(len(loads), 'load')} for shipping"))
    made.facts += [_hold_fact("Stays", hold) for hold in staying[-_NAMED:]]
    if staying[_NAMED:]:
        made.facts.append(("Stays", f"{_count(len(staying) - _NAMED, 'older hold')} too"))


def _hold_fact(name: str, hold: GoodsHold) -> Fact:
    return name, f"{hold.reason} ({hold.id}, on {scope_of(hold)}), by {hold.author}, ", {"time": hold.since}


# Blocks


def _block(daemon: Daemon, draft: Draft, made: Preview) -> None:
    site = daemon.engine.site
    named = [slots_named(site, name) for name in draft.slots]
    slots = named[0] if len(named) == 1 else sorted(set().union(*named))
    if not slots:
        return
    first, last = slots[0], slots[-1]
    made.facts.append(("Blocks", first if first == last else f"{len(slots):,} slots, from {first} to {last}"))
    aisles = {site.slots[first].aisle, site.slots[last].aisle}
    if len(slots) == len(site.slots):
        made.cautions.append("This blocks every slot of the site. Nothing can then be stored.")
    elif len(slots) > max(_FEW, _SURPRISING_SHARE * min(len(site.aisles[name].slots) for name in aisles)):
        made.cautions.append(f"This blocks {len(slots):,} slots, which is over a quarter of an aisle.")


def _unblock(daemon: Daemon, draft: Draft, made: Preview) -> None:
    state = daemon.engine.state
    if (ending := state.records.blocks.get(draft.block or "")) is None:
        raise Refusal("unknown_block", f"block {draft.block} has ended")
    slots, others = set(ending.slots), state.records.blocks.values()
    staying = [block for block in others if block is not ending and not slots.isdisjoint(block.slots)]
    freed = slots.difference(*(block.slots for block in staying))
    made.facts.append(_block_fact("Ends", ending))
    made.facts.append(("Frees", f"{len(freed):,} of its {_count(len(slots), 'slot')}"))
    made.facts += [_block_fact("Stays", block) for block in staying[-_NAMED:]]
    if ending.found:
        slot = state.site.slots[ending.slots[0]]
        pallet = state.pallets.get(state.index.rooms[slot.aisle].stored.get(slot.index, ""))
        loads = [load.id for load in pallet.loads] if pallet else []
        made.facts.append(("On record", f"{slot.name} holds {_some(loads) or 'nothing'}"))


def _block_fact(name: str, block: Block) -> Fact:
    return name, f"{block.reason} ({block.id}, on {block.scope}), by {block.author}, ", {"time": block.since}


# Requests and cranes


def _request(daemon: Daemon, draft: Draft, made: Preview) -> None:
    if (task := daemon.engine.state.tasks.get(draft.request or "")) is None:
        raise Refusal("unknown_request", f"request {draft.request} has ended")
    request = task.request
    made.facts.append(("Job", f"{request.type} {task.load}, {'started' if task.started else 'waiting'}"))
    made.facts.append(("Priority", str(request.priority)))
    if request.group:
        made.facts.append(("Group", f"{request.group}, no. {request.position}"))


def _skip(daemon: Daemon, draft: Draft, made: Preview) -> None:
    if group := daemon.engine.state.records.groups.get(draft.group or ""):
        made.facts.append(("Skips", f"position {group.turn}"))


def _held_crane(daemon: Daemon, draft: Draft, made: Preview) -> None:
    state = daemon.engine.state
    if (crane := state.cranes.get(draft.crane or "")) is None:
        return
    for code in sorted(state.holds[crane.name]):
        alarm = state.records.alarms[alarm_id(code, crane.name)]
        made.facts.append(("Ends", f"{alarm.message}, since ", {"time": alarm.since}))
    doubts = [state.pallets[name] for name in crane.doubts if name in state.pallets]
    made.facts += [("On record", f"{called(pallet)} is {describe(pallet)}") for pallet in doubts[:_FEW]]
    if draft.op == "undo":
        made.facts.append(("Slots", _some([surprise.slot for surprise in crane.surprises])))


def _resume(daemon: Daemon, _: Draft, made: Preview) -> None:
    paused = [name for name, crane in daemon.engine.state.cranes.items() if crane.paused]
    made.facts.append(("Resumes", ", ".join(paused) or "no crane, since none is paused"))


# Policies


def _policy(daemon: Daemon, draft: Draft, made: Preview) -> None:
    for kind, supervisor in daemon.policies.supervisors.items():
        if kind == draft.kind:
            made.facts.append(("Now", _with_options(supervisor.choice.name, supervisor.choice.options)))
            if draft.op == "policy_rollback" and supervisor.earlier:
                earlier = supervisor.earlier[-1]
                made.facts.append(("Then", _with_options(earlier.name, earlier.options)))
            elif draft.name:
                made.facts.append(("Then", f"{draft.name}, with the site file's options"))


def _promote(daemon: Daemon, _: Draft, made: Preview) -> None:
    shadow = daemon.control.ask("shadow_status")
    for kind, supervisor in daemon.policies.supervisors.items():
        now = _with_options(supervisor.choice.name, supervisor.choice.options)
        if tried := shadow.get("changes", {}).get(kind):
            made.facts.append((kind.capitalize(), f"from {now} to {_with_options(**tried)}"))
        else:
            made.facts.append((kind.capitalize(), f"stays {now}"))
        if shadow.get("active", {}).get(kind) not in (None, supervisor.choice.name):
            made.cautions.append(f"The {kind} policy has been changed since the shadow began.")
    made.facts.append(("Tried since", {"time": shadow.get("since")} if "since" in shadow else "never"))


def _with_options(name: str, options: Json) -> str:
    return f"{name} ({', '.join(f'{key} = {value}' for key, value in options.items())})" if options else name


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def _some(names: Iterable[str]) -> str:
    listed = list(names)
    return ", ".join(listed[:_NAMED]) + (f" and {len(listed) - _NAMED:,} more" if listed[_NAMED:] else "")


_ORDERS: dict[str, Callable[[Daemon, Draft, Preview], None]] = {
    "retrieve": _retrieve,
    "move": _move,
    "locate": _locate,
    "hold": _hold,
    "release": _release,
    "block": _block,
    "unblock": _unblock,
    "cancel": _request,
    "priority": _request,
    "skip": _skip,
    "confirm": _held_crane,
    "undo": _held_crane,
    "resume": _resume,
    "policy_set": _policy,
    "policy_rollback": _policy,
    "shadow_promote": _promote,
}
