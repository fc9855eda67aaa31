"""The shapes of the API's answers, for the OpenAPI document. An answer may have further fields."""

from typing import Any, Literal

from pydantic import BaseModel, Field

from asrsd._core.model.request import RequestType
from asrsd._messages.events import EventMessage
from asrsd._messages.fields import Time
from asrsd._messages.stock import StockMessage


class _Page(BaseModel):
    next: int | None = Field(description="Where the following page starts, or null if this is the last.")


class EventPage(_Page):
    epoch: str = Field(description="New for each new or restored journal.")
    items: list[EventMessage]


class StockChangePage(_Page):
    epoch: str = Field(description="New for each new or restored journal.")
    items: list[StockMessage]


class LoadItem(BaseModel):
    """A load, and where it is."""

    load: str
    sku: str | None
    slot: str | None = Field(description="Null unless the load is in a slot.")
    where: str = Field(description="The kind of place, such as `slot`, `fork` or `station`.")
    place: str | None = Field(description="The name of the slot, crane or station.")
    pallet: str | None = Field(None, description="Under mixed loading, the pallet that the load shares.")
    fill: float | None = None
    due: Time | None = None
    height_m: float | None = None
    weight_kg: float | None = None
    tags: list[str] | None = None
    lot: str | None = None
    expires: Time | None = None
    hold: str | None = Field(None, description="Why the load is held. Left out if it is not.")
    received: Time | None = None
    reserved_by: str | None = Field(None, description="The request that will take it.")


class InventoryPage(_Page):
    items: list[LoadItem]


class OpenRequest(BaseModel):
    request: str
    type: RequestType
    status: Literal["accepted", "started"]
    accepted_seq: int
    accepted: Time
    load: str | None
    station: str | None
    priority: int
    deadline: Time | None
    group: str | None = None
    position: int | None = None


class OpenRequestPage(_Page):
    items: list[OpenRequest]


class LoadHistory(BaseModel):
    load: str
    now: LoadItem | None = Field(description="Null once the load has left.")
    history: list[dict[str, Any]] = Field(description="Its last hundred events and notes, oldest first.")


class CraneStatus(BaseModel):
    state: str = Field(description="Such as `idle`, `busy`, `paused`, `held` or `offline`.")
    online: bool
    waiting: int = Field(description="Its jobs that have not started.")
    free_slots: int
    slots: int


class StandingAlarm(BaseModel):
    id: str
    code: str
    subject: str
    message: str
    remedy: str
    since: Time


class SiteStatus(BaseModel):
    site: str
    version: str
    epoch: str
    seq: int = Field(description="The last event. Give it as `since` to hear only of what comes next.")
    stock_number: int = Field(description="The last stock change.")
    time: Time
    draining: bool
    loads: int
    open_requests: int
    cranes: dict[str, CraneStatus]
    alarm_count: int
    alarms: list[StandingAlarm] = Field(description="The newest 30.")


class WebhookMessage(BaseModel):
    events: list[EventMessage]
    stock_changes: list[StockMessage]
