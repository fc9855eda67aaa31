"""`asrsd ctl`: requests by hand."""

import secrets
from pathlib import Path
from typing import Annotated

import typer

from asrsd._cli.common import ConfigOption, JsonOption, out, print_json
from asrsd._cli.ctl.views import TimeoutOption, talk
from asrsd._core.model.errors import InputError, OperationError
from asrsd._core.model.event import FINAL
from asrsd._mqtt.client import Client, Json
from asrsd._mqtt.messages.fields import BadMessage
from asrsd._mqtt.messages.requests import request_from

Sku = Annotated[str | None, typer.Option(help="The product.")]
Station = Annotated[str | None, typer.Option(help="Such as A1-IO.")]
Priority = Annotated[int | None, typer.Option(help="Higher goes first.")]
Time = Annotated[str | None, typer.Option(metavar="TIME", help="Such as 2027-03-02T14:00:00Z.")]
Id = Annotated[str | None, typer.Option("--id", help="The request's id, if not a new random one.")]
Wait = Annotated[bool, typer.Option(help="Wait until the request has ended.")]


def store(
    load: str,
    config: ConfigOption,
    sku: Sku = None,
    station: Station = None,
    due: Time = None,
    height_m: float | None = None,
    weight_kg: float | None = None,
    tag: Annotated[list[str] | None, typer.Option(help="A tag that its slot must have.")] = None,
    fill: Annotated[float | None, typer.Option(help="The share of a pallet that it takes.")] = None,
    priority: Priority = None,
    deadline: Time = None,
    id: Id = None,
    wait: Wait = True,
    json: JsonOption = False,
    timeout: TimeoutOption = 10,
) -> None:
    """Store a load."""
    goods = {
        "load": load,
        "sku": sku,
        "due": due,
        "height_m": height_m,
        "weight_kg": weight_kg,
        "tags": tag,
        "fill": fill,
    }
    job = {"id": id, "type": "store", "station": station, "priority": priority, "deadline": deadline}
    _send(config, job | goods, wait, json, timeout)


def retrieve(
    config: ConfigOption,
    load: Annotated[str | None, typer.Argument(metavar="LOAD")] = None,
    sku: Sku = None,
    station: Station = None,
    priority: Priority = None,
    deadline: Time = None,
    id: Id = None,
    wait: Wait = True,
    json: JsonOption = False,
    timeout: TimeoutOption = 10,
) -> None:
    """Retrieve a load, or the oldest load of a product."""
    job = {"id": id, "type": "retrieve", "station": station, "priority": priority, "deadline": deadline}
    _send(config, job | {"load": load, "sku": sku}, wait, json, timeout)


def move(
    load: str,
    slot: str,
    config: ConfigOption,
    id: Id = None,
    wait: Wait = True,
    json: JsonOption = False,
    timeout: TimeoutOption = 10,
) -> None:
    """Move a load to another slot of its aisle."""
    _send(config, {"id": id, "type": "move", "load": load, "slot": slot}, wait, json, timeout)


def _send(config: Path, given: Json, wait: bool, json: bool, timeout_s: float) -> None:
    fields = {"id": f"ctl-{secrets.token_hex(6)}"} | {
        name: value for name, value in given.items() if value is not None
    }
    try:
        request_from(fields)
    except BadMessage as bad:
        raise InputError(bad.message) from None

    async def follow(daemon: Client) -> Json:
        events = daemon.request(fields)
        while True:
            event = await anext(events)
            if not json and "error" not in event:
                details = (
                    f"{name} {event[name]}" for name in ("load", "station", "slot", "pallet") if name in event
                )
                out.print(f"{fields['id']} {event['status']}: {', '.join(details)}")
            if not wait or event["status"] in (*FINAL, "invalid"):
                return event

    last = talk(config, timeout_s, follow, events=True)
    if json:
        print_json(last)
    if "error" in last:
        raise OperationError(f"{last['status']} ({last['error']['code']}): {last['error']['message']}")
    if last["status"] == "cancelled":
        raise OperationError("the request was cancelled")
