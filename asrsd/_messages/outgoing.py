"""What the engine has to say, and to whom. How it travels is each entrance's own affair."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

Kind = Literal["event", "stock", "command", "route"]


@dataclass(slots=True)
class Outgoing:
    kind: Kind
    payload: bytes
    seq: int | None = None
    """The number of a new event or stock change. Tell `Engine.published` once a consumer has it."""
    to: str | None = None
    """The crane that a command is for, or the conveyor of a route."""
    refusal: str | None = None
    """The code of an `invalid` event."""
    sender: "Sender | None" = None
    """Set on an answer, which goes to this sender and to no consumer."""


@dataclass(frozen=True, slots=True)
class Sender:
    """Where a request came from, and the way back."""

    reply: Callable[[Outgoing], None]
    """Gets the request's latest event once that is on disk, or an `invalid` event. It must be quick."""
    hears_events: bool = False
    """It gets every new event anyway, so only a repeat or an invalid request needs an answer."""
    name: str | None = None
    """For the journal: the token that it showed. Over MQTT, only the broker knows who sent a request."""
