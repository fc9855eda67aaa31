"""`asrsd ctl`: requests by hand."""

import secrets
from pathlib import Path
from typing import Annotated

import typer

from asrsd._cli.common import ConfigOption, JsonOption, out, print_json
from asrsd._cli.ctl.goods import Lot, Sku, takes_goods, time_option
from asrsd._cli.ctl.views import TimeoutOption, talk
from asrsd._cli.times import takes_times
from asrsd._core.model.errors import InputError, OperationError
from asrsd._core.model.event import FINAL
from asrsd._core.model.request import GOODS_FIELDS
from asrsd._messages.fields import BadMessage
from asrsd._messages.requests import request_from
from asrsd._mqtt.client import Client, Json

Load = Annotated[str, typer.Argument(help="The load's id.")]
Station = Annotated[str | None, typer.Option(help="Such as A1-IO.")]
Priority = Annotated[int | None, typer.Option(help="Higher goes first.")]
Deadline = Annotated[str | None, time_option("When it should be complete")]
Id = Annotated[str | None, typer.Option("--id", help="The request's id, if not a new random one.")]
Wait = Annotated[bool, typer.Option(help="Wait until the request has ended.")]


@takes_goods
def store(
    load: Load,
    config: ConfigOption,
    station: Station = None,
    priority: Priority = None,
    deadline: Deadline = None,
    id: Id = None,
    wait: Wait = True,
    json: JsonOption = False,
    timeout: TimeoutOption = 10,
    *,
    goods: Json,
) -> None:
    """Store a load."""
    job = {"id": id, "type": "store", "station": station, "priority": priority, "deadline": deadline}
    _send(config, job | {"load": load} | goods, wait, json, timeout)


@takes_goods
def amend(
    load: Load,
    config: ConfigOption,
    clear: Annotated[
        list[str] | None, typer.Option(metavar="FIELD", help="Remove this field, such as expires.")
    ] = None,
    id: Id = None,
    json: JsonOption = False,
    timeout: TimeoutOption = 10,
    *,
    goods: Json,
) -> None:
    """Change what is known of a load."""
    for name in clear or ():
        if name not in GOODS_FIELDS or name in goods:
            raise InputError(f"--clear {name}: name one of {', '.join(GOODS_FIELDS)}, and give it no value")
        goods[name] = False
    _send(config, {"id": id, "type": "amend", "load": load, "by_operator": True} | goods, True, json, timeout)


@takes_times
def retrieve(
    config: ConfigOption,
    load: Annotated[str | None, typer.Argument(metavar="LOAD", help="Or give --sku.")] = None,
    sku: Sku = None,
    lot: Lot = None,
    min_life_s: Annotated[
        float | None, typer.Option(help="Take only a load with this many seconds until it expires.")
    ] = None,
    group: Annotated[str | None, typer.Option(help="The sequence that it is part of.")] = None,
    position: Annotated[int | None, typer.Option(help="Its turn in the group, from 1.")] = None,
    station: Station = None,
    priority: Priority = None,
    deadline: Deadline = None,
    id: Id = None,
    wait: Wait = True,
    json: JsonOption = False,
    timeout: TimeoutOption = 10,
) -> None:
    """Retrieve a load, or the first load in order of a product."""
    job = {"id": id, "type": "retrieve", "station": station, "priority": priority, "deadline": deadline}
    wanted = {
        "load": load,
        "sku": sku,
        "lot": lot,
        "min_life_s": min_life_s,
        "group": group,
        "position": position,
    }
    _send(config, job | wanted, wait, json, timeout)


def move(
    load: Load,
    slot: Annotated[
        str, typer.Argument(help="A free slot in the load's aisle, or one that a conveyor reaches.")
    ],
    config: ConfigOption,
    id: Id = None,
    wait: Wait = True,
    json: JsonOption = False,
    timeout: TimeoutOption = 10,
) -> None:
    """Move a load to another slot."""
    job = {"id": id, "type": "move", "load": load, "slot": slot, "by_operator": True}
    _send(config, job, wait, json, timeout)


def done(
    load: Load, config: ConfigOption, id: Id = None, json: JsonOption = False, timeout: TimeoutOption = 10
) -> None:
    """Say that the picker has finished with a load, which then leaves its work station."""
    _send(config, {"id": id, "type": "done", "load": load}, True, json, timeout)


def remove(
    load: Load, config: ConfigOption, id: Id = None, json: JsonOption = False, timeout: TimeoutOption = 10
) -> None:
    """Say that a load is taken off at its work station. It leaves the record."""
    _send(config, {"id": id, "type": "remove", "load": load}, True, json, timeout)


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
