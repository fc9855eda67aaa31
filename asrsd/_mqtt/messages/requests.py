"""Requests: which fields go with which type, and what each may hold."""

from collections.abc import Callable
from dataclasses import fields as dataclass_fields
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from asrsd._core.model.request import Request
from asrsd._mqtt.messages.fields import BadMessage, Name, Time, bad_field, decode, id_of, iso, unknown

TIME_FIELDS = ("deadline", "due", "eta")


class _Message(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)

    id: Name = Field(description="Unique in the site. Repeat the request, unchanged, until it is answered.")
    meta: Any = Field(None, description="Free for the sender's own data.")


class _Job(_Message):
    priority: int = Field(0, ge=-(2**31), lt=2**31, description="Higher goes first.")
    deadline: Time | None = Field(None, description="When it should be complete.")


class _Goods(_Message):
    load: Name
    sku: Name | None = Field(None, description="The product.")
    due: Time | None = Field(None, description="When the load is expected to leave.")
    height_m: float | None = Field(None, ge=0, le=1e3)
    weight_kg: float | None = Field(None, ge=0, le=1e9)
    tags: Annotated[tuple[Name, ...], Field(strict=False, max_length=32)] = Field(
        (), description="The load goes only to a slot that has each of these tags."
    )
    fill: float | None = Field(None, gt=0, le=1, description="The share of a pallet that it takes.")


class Store(_Goods, _Job):
    """Put a load into the rack."""

    type: Literal["store"]
    station: Name | None = Field(None, description="Where it comes in. Without it, asrsd chooses.")


class Retrieve(_Job):
    """Bring out a load, or the oldest load of a product."""

    type: Literal["retrieve"]
    load: Name | None = None
    sku: Name | None = None
    station: Name | None = Field(None, description="Where it goes out. Without it, the nearest.")

    @model_validator(mode="after")
    def _names_something(self) -> Self:
        if self.load is None and self.sku is None:
            raise ValueError("a retrieval needs a load or a sku")
        return self


class Move(_Job):
    """Take a load to another slot of its aisle."""

    type: Literal["move"]
    load: Name
    slot: Name


class Cancel(_Message):
    """Withdraw a request that has not started. A cancelled store's load must be off the conveyor."""

    type: Literal["cancel"]
    request: Name


class Announce(_Goods):
    """Tell the policies of a load to come."""

    type: Literal["announce"]
    eta: Time | None = Field(None, description="When it should come.")


class Arrive(_Message):
    """A scanner has seen a load at a station."""

    type: Literal["arrive"]
    load: Name
    station: Name


MODELS: dict[str, type[_Message]] = {
    "store": Store,
    "retrieve": Retrieve,
    "move": Move,
    "cancel": Cancel,
    "announce": Announce,
    "arrive": Arrive,
}
_DEFAULTS = {item.name: item.default for item in dataclass_fields(Request)}


def parse_request(payload: bytes) -> Request:
    return request_from(decode(payload))


def request_from(fields: dict[str, Any], *, seconds: bool = False) -> Request:
    """Check a request's fields, or raise BadMessage. With `seconds`, times may be numbers, as from a file."""
    kind = fields.get("type")
    model = MODELS.get(kind) if isinstance(kind, str) else None
    if model is None:
        text = "type: Field required" if kind is None else unknown("type", kind, MODELS)
        raise BadMessage("bad_field", text, id_of(fields), "type")
    # Many serialisers write null for what they do not have.
    given = {name: value for name, value in fields.items() if value is not None or name not in _DEFAULTS}
    try:
        checked = model.model_validate(given, context="seconds" if seconds else None)
    except ValidationError as error:
        raise bad_field(error, model.model_fields, id_of(fields)) from None
    return Request(**checked.__dict__)


def request_fields(request: Request, time: Callable[[float], object] = iso) -> dict[str, Any]:
    """A request as its sender would write it."""
    found = {
        name: value for name, default in _DEFAULTS.items() if (value := getattr(request, name)) != default
    }
    for name in TIME_FIELDS:
        if name in found:
            found[name] = time(found[name])
    return found
