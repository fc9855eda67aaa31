"""Orders that describe goods: `locate`, and `reconcile`, which may take several messages."""

from collections import OrderedDict
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from asrsd._core.controller import inputs
from asrsd._core.controller.effects import Refusal
from asrsd._core.model.request import GOODS_FIELDS, Goods, StockItem
from asrsd._messages.fields import Name
from asrsd._messages.requests import GoodsFields

MAX_PARTS = 2_000
MAX_UPLOADS = 4


class GivenGoods(GoodsFields):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    def given(self) -> dict[str, Any]:
        fields = {name: getattr(self, name) for name in GOODS_FIELDS if name in self.model_fields_set}
        return {name: "" if value is False else value for name, value in fields.items() if value is not None}


class LocateMessage(GivenGoods):
    """Say where a load is, and what else is known of it."""

    model_config = ConfigDict(title="Locate")

    load: Name = Field(description="A load, or the id that an alarm gives an unnamed pallet.")
    place: Name = Field(description="A slot, a station, a crane's name for its fork, `gone` or `missing`.")
    goods: GivenGoods | None = Field(
        None, description="The same fields again. Here `expires` cannot be taken for the order's own."
    )

    author: Name = Field("operator", description="Who gives it, for the record of its `hold`.")

    def order(self) -> inputs.Locate:
        given = self.given() | (self.goods.given() if self.goods else {})
        sku = given.pop("sku", None)
        return inputs.Locate(self.load, self.place, sku, Goods(**given) if given else None, self.author)


class Counted(GivenGoods):
    """A load as it was counted."""

    load: Name
    slot: Name


class ReconcilePart(BaseModel):
    """Correct the record from a count: all of it, or none."""

    model_config = ConfigDict(extra="forbid", title="Reconcile")

    counted: list[Counted] = Field([], description="Loads that the record lacks, or has otherwise.")
    missing: list[Name] = Field([], description="Loads that were not found, and are still looked for.")
    gone: list[Name] = Field([], description="Loads to write off.")
    recorded: dict[Name, Name] = Field(
        {}, description="Where the record had each load. If one has moved since, the order is refused."
    )
    upload: Name | None = Field(None, description="A name that the parts of one long order share.")
    part: int = Field(1, ge=1, description="Parts are sent in order. The last carries the order out.")
    parts: int = Field(1, ge=1, le=MAX_PARTS, description="How many there are.")

    @model_validator(mode="after")
    def _is_one_of_its_parts(self) -> Self:
        if self.part > self.parts:
            raise ValueError("part: should be at most parts")
        if self.parts > 1 and self.upload is None:
            raise ValueError("upload: an order of several parts needs one")
        return self


class Uploads:
    """The parts of `reconcile` orders that have not come whole. They are lost at a restart."""

    def __init__(self) -> None:
        self._parts: OrderedDict[str, list[ReconcilePart]] = OrderedDict()

    def add(self, part: ReconcilePart) -> inputs.Reconcile | None:
        """The whole order, once this is its last part."""
        name = part.upload or ""
        earlier = self._parts.pop(name, [])
        parts = [*(earlier if part.part > 1 else ()), part]
        if len(parts) != part.part or parts[0].parts != part.parts:
            message = f"part {part.part} of {name} came without all those before it; send the order again"
            raise Refusal("part_missing", message)
        if part.part == part.parts:
            return _joined(parts)
        self._parts[name] = parts
        if len(self._parts) > MAX_UPLOADS:
            self._parts.popitem(last=False)
        return None


def _joined(parts: list[ReconcilePart]) -> inputs.Reconcile:
    order = inputs.Reconcile()
    for part in parts:
        for item in part.counted:
            given = item.given()
            if given.get("hold") == "":
                order.released.append(item.load)
                del given["hold"]
            order.counted.append(StockItem(item.load, slot=item.slot, **given))
        order.missing += part.missing
        order.gone += part.gone
        order.recorded |= part.recorded
    return order
