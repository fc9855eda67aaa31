"""What a `GET` may ask. Both the routes and the OpenAPI document are made from this table."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Annotated, Any

from annotated_types import Interval
from pydantic import BaseModel, ConfigDict, Field

from asrsd._api import results
from asrsd._api.reading import Readers
from asrsd._daemon.control import views
from asrsd._messages.events import EventMessage
from asrsd._messages.fields import Name

MAX_WAIT_S = 300

_Number = Annotated[int, Interval(ge=0, le=2**53)]
_Wait = Annotated[float, Interval(ge=0, le=MAX_WAIT_S)]
_AFTER = "For a further page, the `next` of the page before."


class Parameters(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class OneRequest(Parameters):
    id: Name = Field(description="The request's id.")
    wait_s: _Wait = Field(0, description="How long to wait for the request to end.")


class OneLoad(Parameters):
    id: Name = Field(description="The load's id.")


class Since(Parameters):
    since: _Number = Field(
        0, description="The last `seq` of an event, or `number` of a change, that you have."
    )
    wait_s: _Wait = Field(0, description="How long to wait while there is nothing new.")


class OpenRequests(Parameters):
    after: _Number = Field(0, description=_AFTER)


class InventoryFilter(Parameters):
    after: _Number = Field(0, description=_AFTER)
    sku: Name | None = Field(None, description="Only this product.")
    lot: Name | None = Field(None, description="Only this lot.")
    load: Name | None = Field(None, description="Only this load.")
    held: bool = Field(False, description="Only the loads that are on hold.")
    missing: bool = Field(False, description="The missing loads instead.")


@dataclass(frozen=True)
class Question:
    path: str
    name: str
    """What a generated client calls it."""
    summary: str
    parameters: type[Parameters]
    result: type[BaseModel]
    answer: Callable[[Readers, Any], Awaitable[bytes]]


QUESTIONS = (
    Question(
        "/v1/requests/{id}",
        "get_request",
        "A request's latest event, as soon as it has ended or the time is up",
        OneRequest,
        EventMessage,
        lambda reading, given: reading.request(given.id, given.wait_s),
    ),
    Question(
        "/v1/requests",
        "list_open_requests",
        "The open requests, oldest first",
        OpenRequests,
        results.OpenRequestPage,
        lambda reading, given: reading.view("requests", views.Requests(given.after)),
    ),
    Question(
        "/v1/events",
        "list_events",
        "The events whose `seq` is above `since`",
        Since,
        results.EventPage,
        lambda reading, given: reading.page("events", given.since, given.wait_s),
    ),
    Question(
        "/v1/stock-changes",
        "list_stock_changes",
        "The changes that no request asked for, whose `number` is above `since`",
        Since,
        results.StockChangePage,
        lambda reading, given: reading.page("stock_changes", given.since, given.wait_s),
    ),
    Question(
        "/v1/inventory",
        "list_inventory",
        "The loads, oldest first",
        InventoryFilter,
        results.InventoryPage,
        lambda reading, given: reading.view("inventory", views.Inventory(**dict(given))),
    ),
    Question(
        "/v1/loads/{id}",
        "get_load",
        "Where a load is, and what has happened to it",
        OneLoad,
        results.LoadHistory,
        lambda reading, given: reading.view("history", views.History(given.id)),
    ),
    Question(
        "/v1/status",
        "get_status",
        "The cranes, the open work and the newest alarms",
        Parameters,
        results.SiteStatus,
        lambda reading, _: reading.view("status", views.Status()),
    ),
)
