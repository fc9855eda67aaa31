"""Retrievals and moves that an operator asks for. They are orders, so that the journal has the name."""

import json
import secrets
from dataclasses import asdict, dataclass

from asrsd._core.controller.effects import Refusal
from asrsd._daemon.control.orders import Op
from asrsd._journal.engine import Engine
from asrsd._messages.fields import BadMessage
from asrsd._messages.requests import request_from


@dataclass(slots=True)
class RetrieveByHand:
    load: str
    station: str | None = None
    priority: int | None = None


@dataclass(slots=True)
class MoveByHand:
    load: str
    slot: str


def _submit(engine: Engine, order: RetrieveByHand | MoveByHand) -> object:
    """The WMS hears of it on `event`, as of its own requests, and of a move on `stock` too."""
    kind = "move" if isinstance(order, MoveByHand) else "retrieve"
    fields: dict[str, object] = {"id": f"console-{secrets.token_hex(6)}", "type": kind}
    fields |= {"by_operator": True} if kind == "move" else {}
    try:
        request = request_from(fields | {k: v for k, v in asdict(order).items() if v is not None})
    except BadMessage as bad:
        raise Refusal(bad.code, bad.message) from None
    if why := engine.controller.postponement(request):
        raise Refusal("try_later", why)
    engine.submit(request)
    event = json.loads(engine.batch.rows.requests[request.id].event)
    if "error" in event:
        raise Refusal(event["error"]["code"], event["error"]["message"])
    return {"request": request.id}


OPS = {"retrieve": Op(RetrieveByHand, True, _submit), "move": Op(MoveByHand, True, _submit)}
