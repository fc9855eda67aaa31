"""Control orders: one table routes every `op`, and one envelope shapes every reply."""

import dataclasses
import inspect
from collections import OrderedDict
from collections.abc import Callable
from functools import cache
from typing import Any

from pydantic import TypeAdapter, ValidationError

from asrsd._core.controller import inputs
from asrsd._core.controller.effects import Refusal
from asrsd._core.model.event import Problem
from asrsd._daemon.control import causes, goods, views
from asrsd._daemon.control.spelling import respelt
from asrsd._journal.engine import DAY_S, Engine
from asrsd._messages.events import ControlMessage, control_from, reply_json
from asrsd._messages.fields import MAX_NAME, BadMessage, bad_field, decode, encode, iso, unknown

_ANSWERS_KEPT = 256

Send = Callable[[bytes], None]
Finish = Callable[[object, Problem | None], None]


@dataclasses.dataclass(frozen=True)
class Op:
    """`arguments` is a dataclass or a model. `now` carries an op out at once, and `later` slowly."""

    arguments: type
    changes: bool
    """Whether it is journalled, and so refused when the disk is full."""
    now: Callable[[Engine, Any], object] | None = None
    later: Callable[[Any, Finish], None] | None = None


def _order(engine: Engine, order: inputs.Order) -> object:
    effects = engine.feed(order)
    if effects and effects.refusal:
        raise effects.refusal
    return (effects and effects.result) or {}


def _locate(engine: Engine, located: goods.LocateMessage) -> object:
    return _order(engine, located.order())


OPS = {
    "status": Op(views.Status, False, views.status),
    "inventory": Op(views.Inventory, False, views.inventory),
    "requests": Op(views.Requests, False, views.requests),
    "alarms": Op(views.Alarms, False, views.alarms),
    "blocked": Op(views.Blocked, False, views.blocked),
    "blocks": Op(causes.Blocks, False, causes.blocks),
    "holds": Op(causes.Holds, False, causes.holds),
    "events": Op(views.Events, False, views.events),
    "stock_changes": Op(views.StockChanges, False, views.stock_changes),
    "history": Op(views.History, False, views.history),
    "explain": Op(views.Explain, False, views.explain),
    "pause": Op(inputs.Pause, True, _order),
    "resume": Op(inputs.Resume, True, _order),
    "drain": Op(inputs.Drain, True, _order),
    "withdraw": Op(inputs.Withdraw, True, _order),
    "confirm": Op(inputs.Confirm, True, _order),
    "block": Op(inputs.BlockSlots, True, _order),
    "unblock": Op(inputs.UnblockSlots, True, _order),
    "close": Op(inputs.CloseWay, True, _order),
    "open": Op(inputs.OpenWay, True, _order),
    "clear": Op(inputs.ClearAlarm, True, _order),
    "cancel": Op(inputs.CancelRequest, True, _order),
    "locate": Op(goods.LocateMessage, True, _locate),
    "undo": Op(inputs.Undo, True, _order),
    "hold": Op(inputs.Hold, True, _order),
    "release": Op(inputs.Release, True, _order),
    "priority": Op(inputs.Prioritise, True, _order),
    "skip": Op(inputs.Skip, True, _order),
}


class Control:
    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self.ops = OPS | {"reconcile": Op(goods.ReconcilePart, True, self._reconcile)}
        self._uploads = goods.Uploads()
        self._running: set[str] = set()
        self._answers: OrderedDict[str, bytes] = OrderedDict()
        """Recent replies to questions. Those to orders are in the journal."""

    def handle(
        self, payload: bytes, send: Send, user: str | None = None, check: Callable[[], None] = lambda: None
    ) -> None:
        """Carry out an order. `send` gets the reply once all that it tells of is on disk.

        `user` is who has signed in to give it. Over MQTT, only the broker knows that.
        `check` may raise a Refusal. Nothing can change between it and the order.
        """
        try:
            message = control_from(decode(payload))
        except BadMessage as bad:
            self._reply(bad.id, reply_json(bad.id, error=Problem(bad.code, bad.message)), send)
            return
        if message.id in self._running:
            return
        if earlier := self._earlier_reply(message.id):
            self._reply(message.id, earlier, send)
            return
        try:
            op, arguments = self._understand(message, user)
        except (BadMessage, Refusal) as refusal:
            self._reply(
                message.id, reply_json(message.id, error=Problem(refusal.code, refusal.message)), send
            )
            return

        signature = {"op": message.op} | ({"user": user} if user else {})

        def finish(result: object, error: Problem | None) -> None:
            self._running.discard(message.id)
            self._finish(message, signature, op, reply_json(message.id, result, error), send)

        def ask_again() -> None:
            self._answers.pop(message.id, None)
            self.handle(payload, send, user, check)

        if op.now and not op.changes:
            self._engine.batch.questions[message.id] = ask_again
        self._running.add(message.id)
        try:
            check()
            if op.later:
                op.later(arguments, finish)
            elif op.now:
                self._engine.batch.signature = signature
                finish(op.now(self._engine, arguments), None)
        except Refusal as refusal:
            finish(None, Problem(refusal.code, refusal.message))
        finally:
            self._engine.batch.signature = {}

    def ask(self, name: str) -> Any:
        """The answer to a question that has no arguments and is answered at once."""
        op = self.ops[name]
        assert op.now
        assert not op.changes
        return op.now(self._engine, op.arguments())

    def _reconcile(self, engine: Engine, part: goods.ReconcilePart) -> object:
        order = self._uploads.add(part)
        return _order(engine, order) if order else {}

    def _understand(self, message: ControlMessage, user: str | None) -> tuple[Op, object]:
        engine, op = self._engine, self.ops.get(message.op)
        if op is None:
            raise Refusal("unknown_op", unknown("op", message.op, self.ops))
        if message.expires is not None and message.expires < (now := engine.clock.time()):
            raise Refusal(
                "expired", f"the order expired at {iso(message.expires)}, and it is {iso(now)} here"
            )
        if op.changes and engine.disk_alarm:
            raise Refusal("try_later", engine.disk_alarm.message)
        signed = {"author": user} if user and "author" in inspect.signature(op.arguments).parameters else {}
        return op, _arguments(op.arguments, self._given(message) | signed)

    def _given(self, message: ControlMessage) -> dict[str, Any]:
        """`expires` is the order's own, unless no order would wait so long. Then it is that of the goods."""
        given, expires = respelt(self._engine.site, message.model_extra or {}), message.expires
        if message.op == "locate" and expires and expires > self._engine.clock.time() + DAY_S:
            return given | {"expires": iso(expires)}
        return given

    def _earlier_reply(self, id: str) -> bytes | None:
        unsaved = (
            row[3] for batch in self._engine.unsaved_batches() for row in batch.rows.orders if row[1] == id
        )
        text = next(unsaved, None) or self._engine.journal.reply(id)
        return text.encode() if text else self._answers.get(id)

    def _finish(
        self, message: ControlMessage, signature: dict[str, str], op: Op, reply: bytes, send: Send
    ) -> None:
        engine = self._engine
        if op.changes:
            order = encode({"time": iso(engine.clock.time())} | signature | self._given(message))
            engine.batch.rows.orders.append((engine.steady_s, message.id, order.decode(), reply.decode()))
        else:
            self._answers[message.id] = reply
            if len(self._answers) > _ANSWERS_KEPT:
                self._answers.popitem(last=False)
        self._reply(message.id, reply, send)

    def _reply(self, id: str | None, reply: bytes, send: Send) -> None:
        self._engine.batch.replies.append((id, reply, send))
        self._engine.on_work()


@cache
def _adapter(arguments: type) -> TypeAdapter[Any]:
    return TypeAdapter(arguments)


def _arguments(kind: type, given: dict[str, Any]) -> object:
    known = list(inspect.signature(kind).parameters)
    for name, value in given.items():
        if name not in known:
            raise BadMessage("bad_field", unknown("field", name, known))
        for text in value if isinstance(value, list) else [value]:
            if isinstance(text, str) and (len(text) > MAX_NAME or any(c < " " or c == "\x7f" for c in text)):
                raise BadMessage("bad_field", f"{name}: should be one line of at most {MAX_NAME} characters")
        if value == "" and name != "after":
            raise BadMessage("bad_field", f"{name}: should not be empty")
    try:
        return _adapter(kind).validate_python(given)
    except ValidationError as error:
        raise bad_field(error, known, None) from None
