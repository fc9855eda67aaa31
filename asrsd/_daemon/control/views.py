"""What an operator can ask. Nothing here changes anything."""

import heapq
import json
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from asrsd._core.controller.effects import Refusal
from asrsd._core.controller.state.reading import SiteState
from asrsd._core.controller.state.records import Crane, GoodsHold, Pallet, Task, Where
from asrsd._core.model.alarms import Alarm
from asrsd._core.model.request import Load
from asrsd._journal.engine import VERSION, Engine
from asrsd._messages.cranes import plain_steps
from asrsd._messages.fields import encode, iso

PAGE_BYTES = 56 * 1024
_PAGE_ITEMS = 500
_STATUS_ALARMS = 30
_HOLDS_LISTED = 20

Json = dict[str, Any]


@dataclass(slots=True)
class Status:
    """The cranes, the policies, the open work, and the newest alarms."""


@dataclass(slots=True)
class Inventory:
    """The loads, oldest first."""

    after: int = 0
    sku: str | None = None
    load: str | None = None
    missing: bool = False
    """List the missing loads instead."""
    lot: str | None = None
    held: bool = False
    """List only the loads that are on hold."""


@dataclass(slots=True)
class Requests:
    """The open requests, oldest first."""

    after: int = 0


@dataclass(slots=True)
class Alarms:
    """The alarms that stand."""

    after: str = ""


@dataclass(slots=True)
class Blocked:
    """The blocked slots."""

    after: str = ""


@dataclass(slots=True)
class Events:
    """The events of this epoch whose `seq` is above `since`."""

    since: int = 0


@dataclass(slots=True)
class StockChanges:
    """The stock changes of this epoch whose `number` is above `since`."""

    since: int = 0
    """The last `number` that the sender has."""


@dataclass(slots=True)
class History:
    """Where a load is, and the last hundred things that happened to it."""

    load: str


@dataclass(slots=True)
class Explain:
    """Who chose a request's station, slot and turn, and why."""

    request: str


def status(engine: Engine, _: Status) -> Json:
    state = engine.state
    alarms = sorted(standing_alarms(engine), key=lambda alarm: -alarm.since)
    return {
        "site": engine.site.name,
        "version": VERSION,
        "epoch": state.header.epoch,
        "seq": state.header.event_seq,
        "stock_number": state.header.stock_number,
        "time": iso(engine.clock.time()),
        "draining": state.header.draining,
        "loads": loads_present(state),
        "missing_loads": loads_missing(state),
        "open_requests": len(state.tasks),
        "blocked_slots": len(state.blocks_on),
        "holds": len(state.records.holds),
        "cranes": {name: crane_fields(engine, state.cranes[name]) for name in engine.site.cranes},
        "alarm_count": len(alarms),
        "alarms": [alarm_fields(alarm) for alarm in alarms[:_STATUS_ALARMS]],
    }


def loads_present(state: SiteState) -> int:
    """As many as the inventory lists: none that is missing, and no pallet that no store names."""
    return len(state.index.pallet_of) - loads_missing(state) - len(state.index.strays)


def loads_missing(state: SiteState) -> int:
    return sum(len(pallet.loads) for pallet in state.index.missing.values())


def crane_fields(engine: Engine, crane: Crane) -> Json:
    state, report, cycle = engine.state, crane.report, crane.cycle
    aisles, carried = state.site.cranes[crane.name], state.forks_of(crane)
    rooms, model = [state.index.rooms[aisle.name] for aisle in aisles], aisles[0].crane
    more: Json = {"aisle": crane.aisle} if model.name else {}
    if model.forks > 1:
        more["forks"] = [
            {
                "load": carried[fork].id if fork in carried else None,
                "paused": fork in crane.paused_forks,
                "in_service": fork not in crane.out_forks,
            }
            for fork in range(1, model.forks + 1)
        ]
    conditions = (
        ("offline", not crane.online),
        ("held", state.holds[crane.name]),
        (report.mode if report else "", report and report.mode != "automatic"),
        ("busy", cycle),
        ("paused", crane.paused),
        ("idle", True),
    )
    return {
        "state": next(name for name, holds in conditions if holds),
        "online": crane.online,
        "mode": report.mode if report else None,
        "paused": crane.paused,
        "held": sorted(state.holds[crane.name]),
        "in_doubt": crane.doubts,
        "column": report.column if report else None,
        "level": report.level if report else None,
        "fork": carried[min(carried)].id if carried else None,
        "command": cycle
        and {"seq": cycle.command.seq, "done": cycle.done, "steps": plain_steps(cycle.command)},
        "waiting": sum(state.index.jobs[aisle.name].count for aisle in aisles),
        "free_slots": sum(room.free.count(1) for room in rooms),
        "slots": sum(len(room.free) for room in rooms),
    } | more


def standing_alarms(engine: Engine) -> list[Alarm]:
    return [*engine.state.records.alarms.values(), *filter(None, [engine.disk_alarm])]


def alarm_fields(alarm: Alarm) -> Json:
    said = {"message": alarm.message, "remedy": alarm.remedy, "since": iso(alarm.since)}
    return {"id": alarm.id, "code": alarm.code.value, "subject": alarm.subject} | said


def inventory(engine: Engine, query: Inventory) -> Json:
    pallet_of = engine.state.index.pallet_of
    pallets = (
        engine.state.pallets.values() if query.load is None else filter(None, [pallet_of.get(query.load)])
    )
    found = [
        (load.number, load, pallet)
        for pallet in pallets
        for load in pallet.loads
        if load.number > query.after
        and not pallet.stray
        and (pallet.where is Where.MISSING) == query.missing
        and query.lot in (None, load.lot)
        and (not query.held or engine.state.holds_on(load))
        and query.sku in (None, load.sku)
        and query.load in (None, load.id)
    ]
    first = heapq.nsmallest(_PAGE_ITEMS + 1, found)
    return page((number, load_fields(engine, load, pallet)) for number, load, pallet in first)


def load_fields(engine: Engine, load: Load, pallet: Pallet) -> Json:
    fields: Json = {
        "load": load.id,
        "sku": load.sku,
        "slot": pallet.at if pallet.where is Where.SLOT else None,
        "where": pallet.where.value,
        "place": engine.state.place_of(pallet),
    }
    get = engine.state.get_of.get(load.id)
    optional = {
        "pallet": pallet.id if engine.site.mixed_loading or pallet.id != load.id else None,
        "joins": pallet.order.partner,
        "fill": load.fill if load.fill < 1 else None,
        "due": None if load.due is None else iso(load.due),
        "height_m": load.height_m,
        "weight_kg": load.weight_kg,
        "tags": load.tags or None,
        "lot": load.lot,
        "expires": None if load.expires is None else iso(load.expires),
        "hold": engine.state.why_held(load),
        "holds": [hold_fields(hold) for hold in engine.state.holds_on(load)[:_HOLDS_LISTED]] or None,
        "received": None if load.received is None else iso(load.received),
        "reserved_by": get.request.id if get else None,
        "unconfirmed": engine.state.is_unconfirmed(pallet) or None,
    }
    return fields | {name: value for name, value in optional.items() if value is not None}


def hold_fields(hold: GoodsHold) -> Json:
    scope = {"load": hold.load, "sku": hold.sku, "lot": hold.lot}
    given = {"reason": hold.reason, "owner": hold.owner, "author": hold.author, "since": iso(hold.since)}
    return {"id": hold.id} | {name: value for name, value in scope.items() if value} | given


def requests(engine: Engine, query: Requests) -> Json:
    found = ((task.seq, task) for task in engine.state.tasks.values() if task.seq > query.after)
    return page((seq, task_fields(task)) for seq, task in heapq.nsmallest(_PAGE_ITEMS + 1, found))


def task_fields(task: Task) -> Json:
    request = task.request
    return {
        "request": request.id,
        "type": request.type,
        "status": "started" if task.started else "accepted",
        "accepted_seq": task.seq,
        "accepted": iso(task.accepted_at),
        "load": task.load,
        "station": task.station,
        "priority": request.priority,
        "deadline": None if request.deadline is None else iso(request.deadline),
    } | ({"group": request.group, "position": request.position} if request.group else {})


def alarms(engine: Engine, query: Alarms) -> Json:
    found = sorted((alarm.id, alarm) for alarm in standing_alarms(engine) if alarm.id > query.after)
    return page((id, alarm_fields(alarm)) for id, alarm in found)


def blocked(engine: Engine, query: Blocked) -> Json:
    blocks_on = engine.state.blocks_on

    def fields(name: str) -> Json:
        blocks = blocks_on[name]
        reasons = "; ".join(dict.fromkeys(block.reason for block in blocks))
        return {
            "slot": name,
            "reason": reasons,
            "since": iso(blocks[0].since),
            "blocks": [b.id for b in blocks],
        }

    names = heapq.nsmallest(_PAGE_ITEMS + 1, (name for name in blocks_on if name > query.after))
    return page((name, fields(name)) for name in names)


def events(engine: Engine, query: Events) -> Json:
    since = max(query.since, engine.state.header.epoch_after_seq)
    found = engine.journal.events(min(since, 2**62), _PAGE_ITEMS + 1)
    return {"epoch": engine.state.header.epoch} | page((seq, json.loads(text)) for seq, text in found)


def stock_changes(engine: Engine, query: StockChanges) -> Json:
    epoch = engine.state.header.epoch
    found = engine.journal.stock_changes(epoch, min(max(query.since, 0), 2**62), _PAGE_ITEMS + 1)
    return {"epoch": epoch} | page((number, json.loads(text)) for number, _, text in found)


def history(engine: Engine, query: History) -> Json:
    pallet, past = engine.state.index.pallet_of.get(query.load), engine.journal.history(query.load)
    if pallet is None and not past:
        raise Refusal("unknown_load", f"the journal has nothing on load {query.load}")
    now = load_fields(engine, engine.state.load(query.load), pallet) if pallet else None
    latest = page(enumerate(reversed(past)))["items"]
    return {"load": query.load, "now": now, "history": latest[::-1]}


def explain(engine: Engine, query: Explain) -> Json:
    row = engine.journal.request(query.request)
    if row is None:
        raise Refusal("unknown_request", f"the journal has no request {query.request}")
    task = engine.state.tasks.get(query.request)
    return {
        "request": query.request,
        "event": json.loads(row.event),
        "token": row.sender,
        "entry": json.loads(row.entry) if row.entry else None,
        "cycles": engine.journal.decisions(query.request),
        "waiting_for": waiting_for(engine, task) if task else None,
    }


def waiting_for(engine: Engine, task: Task) -> str:
    return engine.controller.waiting_for(task)


def page(entries: Iterable[tuple[Any, Json]]) -> Json:
    """As many items as fit in a message. `next`, unless null, is where the following page starts."""
    items: list[Json] = []
    size, last = 0, None
    for cursor, item in entries:
        size += len(encode(item)) + 1
        if items and (size > PAGE_BYTES or len(items) == _PAGE_ITEMS):
            return {"items": items, "next": last}
        items.append(item)
        last = cursor
    return {"items": items, "next": None}
