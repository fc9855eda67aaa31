"""The operator's orders, sent as control messages."""

from itertools import count

from pydantic_core import from_json

from asrsd._messages.fields import encode
from asrsd._soak.daemon import SimDaemon
from asrsd._soak.record import Json
from asrsd._soak.world import Waits, World, require

_PATIENCE_S = 4.0


class Terminal:
    def __init__(self, world: World, daemon: SimDaemon, name: str = "o") -> None:
        self._world, self._daemon, self._ids = world, daemon, (f"{name}{n}" for n in count(1))

    def order(self, op: str, id: str | None = None, **arguments: object) -> Waits[Json | None]:
        """The reply; None if there was none, or it said to try later."""
        replies: list[bytes] = []
        fields = {"id": id or next(self._ids), "op": op} | arguments
        self._daemon.order(payload := encode(fields), replies.append, fields)
        until_s = self._world.now_s + _PATIENCE_S
        while not replies and self._world.now_s < until_s:
            yield 0.1
        reply: Json = from_json(replies[0]) if replies else {}
        code = reply.get("error", {}).get("code")
        self._world.happened(f"order {op}", f"{arguments} {reply.get('error', '') if reply else 'no reply'}")
        require(code not in ("unknown_op", "bad_field"), f"{payload!r} was answered with {reply}")
        return reply if reply and code != "try_later" else None

    def listing(self, op: str, cursor: str = "after", **arguments: object) -> Waits[list[Json] | None]:
        reply = yield from self.order(op, None, **arguments)
        if reply is None:
            return None
        page, loads = reply["result"], arguments.get("loads")
        if isinstance(loads, list) and page["done"] < len(loads):
            rest = yield from self.listing(op, loads=loads[page["done"] :])
        else:
            rest = (
                (yield from self.listing(op, cursor, **arguments | {cursor: page["next"]}))
                if page.get("next")
                else []
            )
        return None if rest is None else page["items"] + rest

    def insist(self, op: str, **arguments: object) -> Waits[bool]:
        """Repeat an order until it is answered, and sometimes once more."""
        id = next(self._ids)
        while (reply := (yield from self.order(op, id, **arguments))) is None:
            yield 0.5
        if self._world.chance(0.2):
            again = yield from self.order(op, id, **arguments)
            require(again in (None, reply), f"order {id} got the reply {reply}, and then {again}")
        return bool(reply["ok"])
