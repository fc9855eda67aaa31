"""Requests: which fields go with which type, and what each may hold."""

from collections.abc import Callable
from dataclasses import fields as dataclass_fields
from typing import Annotated, Any, Literal, Self

from annotated_types import Interval
from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    GetJsonSchemaHandler,
    ValidationError,
    field_validator,
    model_validator,
)

from asrsd._core.model.request import GOODS_FIELDS, Request
from asrsd._messages.fields import BadMessage, Name, Time, bad_field, decode, id_of, iso, unknown

TIME_FIELDS = ("deadline", "due", "eta", "expires", "received")
MAX_POSITION = 10_000
_CLEARED = {"hold": False, "tags": (), "priority": 0} | {
    name: False for name in GOODS_FIELDS if name not in ("hold", "tags")
}
"""What an `amend` says to set a field back to its default."""


_Life = Annotated[float, Interval(ge=0, le=1e10)]


class _Message(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)

    id: Name = Field(description="Unique in the site. Repeat the request, unchanged, until it is answered.")
    meta: Any = Field(None, description="Free for the sender's own data.")


class _Job(_Message):
    priority: int = Field(0, ge=-(2**31), lt=2**31, description="Higher goes first.")
    deadline: Time | None = Field(None, description="When it should be complete.")


class _ByOperator(BaseModel):
    by_operator: bool = Field(
        False, description="The WMS did not send it, so tell the change on `stock` too."
    )


class _Measures(BaseModel):
    height_m: float | None = Field(None, ge=0, le=1e3)
    weight_kg: float | None = Field(None, ge=0, le=1e9)


class GoodsFields(_Measures):
    """What is known of a load. Requests and operators' orders share these fields."""

    sku: Name | None = Field(None, description="The product.")
    due: Time | None = Field(None, description="When the load is expected to leave.")
    tags: Annotated[tuple[Name, ...], Field(strict=False, max_length=32)] = Field(
        (), description="The load goes only to a slot that has each of these tags."
    )
    fill: float | None = Field(None, gt=0, le=1, description="The share of a pallet that it takes.")
    lot: Name | None = None
    expires: Time | None = Field(None, description="From then on, no retrieval by product takes it.")
    hold: Name | Literal[False] | None = Field(
        None, description="Why no retrieval by product may take it, or false for no hold."
    )
    received: Time | None = Field(None, description="When the goods first came. Their age counts from then.")

    @field_validator("hold", mode="before")
    @classmethod
    def _is_a_reason(cls, hold: object) -> object:
        if not (hold is None or hold is False or isinstance(hold, str)):
            raise ValueError("should be the reason for the hold, or false")
        return hold


class ChangedGoods(GoodsFields):
    """Changes to those fields. False clears one."""

    @model_validator(mode="before")
    @classmethod
    def _false_clears(cls, given: Any) -> Any:
        """A cleared field reads as one that was given, with its default."""
        if not isinstance(given, dict):
            return given
        blanks = {name: () if name == "tags" else None for name in GOODS_FIELDS if given.get(name) is False}
        return given | blanks | ({"hold": False} if "hold" in blanks else {})

    @classmethod
    def __get_pydantic_json_schema__(cls, core: Any, handler: GetJsonSchemaHandler) -> dict[str, Any]:
        schema = handler(core)
        properties = handler.resolve_ref_schema(schema)["properties"]
        for name in set(GOODS_FIELDS) - {"hold", "tags"}:
            properties[name]["anyOf"].insert(-1, {"const": False, "type": "boolean"})
        return schema


class _Goods(_Message, GoodsFields):
    load: Name


class Store(_Goods, _Job):
    """Put a load into the rack."""

    type: Literal["store"]
    station: Name | None = Field(None, description="Where it comes in. Without it, asrsd chooses.")
    aisle: Name | None = Field(None, description="The aisle that it is to go into.")
    slot: Name | None = Field(None, description="The slot that it is to go into.")


class Retrieve(_Job):
    """Bring out a load, or the first load in order of a product."""

    type: Literal["retrieve"]
    load: Name | None = None
    sku: Name | None = None
    station: Name | None = Field(None, description="Where it goes out. Without it, the nearest.")
    lot: Name | None = Field(None, description="Take a load of this lot only.")
    min_life_s: _Life | None = Field(None, description="Take only a load with this long until it expires.")
    group: Name | None = Field(None, description="The loads of a group come out in the order of `position`.")
    position: int | None = Field(None, ge=1, le=MAX_POSITION, description="Its turn in the group.")

    @model_validator(mode="after")
    def _names_something(self) -> Self:
        if self.load is None and self.sku is None:
            raise ValueError("a retrieval needs a load or a sku")
        if self.min_life_s and self.load is not None:
            raise ValueError("min_life_s: is for a retrieval by product, and a named load goes as it is")
        if (self.group is None) != (self.position is None):
            raise ValueError("group and position are given together")
        return self


class Move(_Job, _ByOperator):
    """Take a load to another slot of its aisle, or of one that a conveyor leads to."""

    type: Literal["move"]
    load: Name
    slot: Name


class Cancel(_Message):
    """Withdraw a request whose load has not been moved. A store's load must be off the conveyor."""

    type: Literal["cancel"]
    request: Name


class Announce(_Goods):
    """Tell the policies of a load to come."""

    type: Literal["announce"]
    eta: Time | None = Field(None, description="When it should come.")


class Arrive(_Message, _Measures):
    """A scanner has seen a pallet at a station. What was measured replaces what was declared."""

    type: Literal["arrive"]
    load: Name | None = Field(None, description="Without it, the label could not be read.")
    station: Name


class Amend(_Job, ChangedGoods, _ByOperator):
    """Change what is known of a load, or a request that has not started. False clears a goods' field."""

    type: Literal["amend"]
    load: Name | None = None
    request: Name | None = None
    station: Name | None = Field(None, description="Another output for a retrieval.")
    min_life_s: _Life | None = Field(None, description="Another shelf life for a retrieval by product.")

    @model_validator(mode="after")
    def _changes_one_thing(self) -> Self:
        if (self.load is None) == (self.request is None):
            raise ValueError("an amend needs either a load or a request")
        changes = self.model_fields_set - {"id", "type", "meta", "load", "request", "by_operator"}
        if not changes:
            raise ValueError("an amend needs a field to change")
        if self.load is not None and (wrong := sorted(changes - set(GOODS_FIELDS))):
            raise ValueError(f"{wrong[0]}: belongs to a request, and not to a load")
        return self


class Done(_Message):
    """The picker has finished. The pallet goes to its next retrieval's station, or back to the rack."""

    type: Literal["done"]
    load: Name


class Remove(_Message):
    """The pallet is taken off at its work station, and leaves the record."""

    type: Literal["remove"]
    load: Name


MODELS: dict[str, type[_Message]] = {
    "store": Store,
    "retrieve": Retrieve,
    "move": Move,
    "cancel": Cancel,
    "announce": Announce,
    "arrive": Arrive,
    "amend": Amend,
    "done": Done,
    "remove": Remove,
}
_DEFAULTS = {item.name: item.default for item in dataclass_fields(Request) if item.name != "cleared"}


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
    values = checked.__dict__
    if kind == "amend":
        values["cleared"] = tuple(n for n in _CLEARED if n in given and _is_blank(n, values[n]))
    if values.get("hold") is False:
        values["hold"] = None
    return Request(**values)


def _is_blank(name: str, value: object) -> bool:
    return value is None or (name in ("hold", "tags", "priority") and not value)


def request_fields(request: Request, time: Callable[[float], object] = iso) -> dict[str, Any]:
    """A request as its sender would write it."""
    found = {
        name: value for name, default in _DEFAULTS.items() if (value := getattr(request, name)) != default
    }
    for name in TIME_FIELDS:
        if name in found:
            found[name] = time(found[name])
    for name in request.cleared:
        found[name] = _CLEARED[name]
    return found
