"""A batch: what must be saved, and what may be said once it is."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from asrsd._core.controller.effects import Decision, Effects
from asrsd._core.controller.inputs import Input, Submit
from asrsd._core.controller.state.records import Header
from asrsd._core.model.advice import BatchPlan
from asrsd._core.model.alarms import Alarm
from asrsd._core.model.event import FINAL
from asrsd._core.model.request import Request
from asrsd._core.model.site import Site
from asrsd._journal import trail
from asrsd._journal.batch import RequestRow, Rows
from asrsd._journal.codec import to_json
from asrsd._journal.writer import CannotSave
from asrsd._messages.conveyors import route_fields
from asrsd._messages.cranes import command_fields, commands_json, plain_steps
from asrsd._messages.events import event_json
from asrsd._messages.fields import encode, iso
from asrsd._messages.outgoing import Outgoing, Sender
from asrsd._messages.stock import stock_json


def in_order(events: list[Outgoing], changes: list[tuple[int, Outgoing]]) -> list[Outgoing]:
    """Events and stock changes as they happened. Each change comes with the `seq` of the event before it."""
    if not changes:
        return events
    numbered = [(event.seq or 0, event) for event in events]
    return [message for _, message in sorted(numbered + changes, key=lambda pair: pair[0])]


@dataclass(slots=True)
class Batch:
    rows: Rows = field(default_factory=Rows)
    messages: list[Outgoing] = field(default_factory=list)
    replies: list[tuple[str | None, bytes, Callable[[bytes], None]]] = field(default_factory=list)
    """An order's id, its reply, and the way back to its sender."""
    requests: list[tuple[Request, Sender]] = field(default_factory=list)
    """The requests that it answers. If it is lost, they are answered afresh."""
    questions: dict[str | None, Callable[[], None]] = field(default_factory=dict)
    """By its id, the way to put each question again whose reply is in `replies`."""
    receipts: list[Callable[[], None]] = field(default_factory=list)
    """Called, in order, when its messages are released or refused."""
    log: list[tuple[Input, Effects]] = field(default_factory=list)
    signature: dict[str, str] = field(default_factory=dict)
    """While an order is being carried out, its `op` and `user`, for the alarms that it ends."""
    write_error: CannotSave | None = None
    more_to_prune: bool = False

    def __bool__(self) -> bool:
        return bool(self.rows) or self.is_awaited

    @property
    def is_awaited(self) -> bool:
        return bool(self.messages or self.replies or self.receipts)

    def add(self, number: int, cause: Input, effects: Effects, header: Header, site: Site) -> None:
        rows, steady_s = self.rows, header.steady_s
        commands = commands_json(effects.commands, effects.routes)
        rows.inputs.append((number, header.now, steady_s, type(cause).__name__, to_json(cause), commands))
        for command in effects.commands:
            self.messages.append(Outgoing("command", encode(command_fields(command, site)), to=command.crane))
        for route in effects.routes:
            self.messages.append(Outgoing("route", encode(route_fields(route)), to=route.conveyor))
        events, changes = [], []
        for event in effects.events:
            payload = event_json(event, header.epoch)
            text = payload.decode()
            events.append(Outgoing("event", payload, event.seq))
            rows.events.append((event.seq, steady_s, event.load, text))
            row = rows.requests.setdefault(event.request, RequestRow(text))
            row.event, row.ended_s = text, steady_s if event.status in FINAL else None
        for change in effects.stock:
            payload = stock_json(change, header.epoch)
            changes.append((change.after_seq, Outgoing("stock", payload, change.number)))
            rows.stock_changes.append(
                (steady_s, header.epoch, change.number, change.after_seq, payload.decode())
            )
        self.messages += in_order(events, changes)
        for decision in effects.decisions:
            # A tour's stores each have their own offers, so there each request gets its own account.
            is_tour = decision.advice and decision.advice.tour
            loads = {event.request: event.pallet or event.load for event in effects.events} if is_tour else {}
            texts: dict[str | None, str] = {}
            for request in decision.requests:
                if (load := loads.get(request)) not in texts:
                    texts[load] = encode(_explained(decision, header.now, site, load)).decode()
                rows.decisions.append((steady_s, request, texts[load]))
        is_grouped = isinstance(cause, Submit) and cause.request.group
        for note in trail.notes(cause, effects) if effects.notes or effects.left or is_grouped else ():
            rows.notes.append((steady_s, note["load"], encode({"time": iso(header.now)} | note).decode()))
        if isinstance(cause, Submit) and cause.request.by_operator and not self.signature:
            order, reply = trail.as_order(cause.request)
            text = encode({"time": iso(header.now)} | order).decode()
            rows.orders.append((steady_s, None, text, encode(reply).decode()))
        for alarm, raised in effects.alarms:
            if not raised:
                self.add_ended_alarm(alarm, header)
        self.log.append((cause, effects))

    def add_ended_alarm(self, alarm: Alarm, header: Header) -> None:
        fields = {"code": alarm.code.value, "subject": alarm.subject, "message": alarm.message}
        times = {"since": iso(alarm.since), "time": iso(header.now)}
        self.rows.alarm_log.append((header.steady_s, encode(fields | times | self.signature).decode()))


def _batch(plan: BatchPlan) -> dict[str, Any]:
    cost_s, bound_s = round(plan.cost_s, 3), round(plan.bound_s, 3)
    return {"jobs": plan.jobs, "cost_s": cost_s, "bound_s": bound_s, "proven": plan.proven}


def _explained(decision: Decision, now: float, site: Site, pallet: str | None) -> dict[str, Any]:
    command, advice = decision.command, decision.advice
    fields = {
        "time": iso(now),
        "crane": command.crane,
        "seq": command.seq,
        "steps": plain_steps(command),
        "fallback": decision.fallback,
        "reason": decision.reason,
    }
    if advice is None:
        return fields
    slots = site.aisles[site.place(command.steps[0].at).aisle].slots
    stored = pallet or command.steps[0].load or ""
    offers = [
        {"slot": slots[slot].name, "price_s": round(price, 3)}
        for slot, price in advice.offers.get(stored, ())
    ]
    # A policy is named only for what was done on its advice.
    dropped_at = [step.at for step in command.steps if step.do == "drop" and step.load == stored]
    placed = any(offer["slot"] in dropped_at for offer in offers)
    routed = decision.fallback is None
    return fields | {
        "storage": advice.storage if placed else None,
        "routing": advice.routing if routed else None,
        "gap": advice.gap if routed else None,
        "batch": _batch(advice.batch) if routed and advice.batch else None,
        "offers": offers,
        "storage_note": advice.notes.get(f"storage {stored}") if placed else None,
        "routing_note": advice.notes.get("routing") if routed else None,
    }
