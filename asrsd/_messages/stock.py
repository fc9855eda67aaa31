"""The `stock` topic: changes to the record that the WMS did not ask for."""

from pydantic import BaseModel, Field

from asrsd._core.model.event import StockChange, StockChangeKind
from asrsd._core.model.request import GOODS_FIELDS
from asrsd._messages.fields import Time, encode, iso
from asrsd._messages.requests import TIME_FIELDS


class StockMessage(BaseModel):
    """A change to the record that the WMS did not ask for. It may arrive twice.

    With `found` and `amended` come all the goods' fields that the load now has.
    """

    epoch: str = Field(description="New for each new or restored journal.")
    number: int = Field(description="Counts from 1 without gaps within an epoch, apart from `seq`.")
    after_seq: int = Field(description="The `seq` of the last event before this change.")
    time: Time = Field(description="When the record changed.")
    change: StockChangeKind = Field(description="What happened to the load.")
    load: str = Field(description="The load's id.")
    slot: str | None = Field(None, description="Where the load is now, if that is a slot.")
    place: str | None = Field(None, description="The station or the crane, if the load is in no slot.")
    sku: str | None = Field(None, description="The product.")
    due: Time | None = Field(None, description="When the load is expected to leave.")
    height_m: float | None = Field(None, description="The load's height.")
    weight_kg: float | None = Field(None, description="The load's weight.")
    tags: list[str] | None = Field(None, description="The tags that its slot must have.")
    fill: float | None = Field(None, description="The share of a pallet that it takes, if under 1.")
    lot: str | None = Field(None, description="The lot of the goods.")
    expires: Time | None = Field(None, description="When the goods expire.")
    hold: str | None = Field(None, description="Why the load is held. Left out if it is not.")
    received: Time | None = Field(None, description="When the goods first came to the site.")


def stock_json(change: StockChange, epoch: str) -> bytes:
    fields: dict[str, object] = {
        "epoch": epoch,
        "number": change.number,
        "after_seq": change.after_seq,
        "time": iso(change.time),
        "change": change.change,
        "load": change.load,
        "slot": change.slot,
        "place": change.place,
    }
    if goods := change.goods:
        for name in GOODS_FIELDS:
            value = getattr(goods, name)
            fields[name] = iso(value) if name in TIME_FIELDS and value is not None else value
        fields |= {"tags": goods.tags or None, "fill": goods.fill if goods.fill < 1 else None}
    return encode({name: value for name, value in fields.items() if value is not None})
