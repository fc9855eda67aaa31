"""The AsyncAPI document, from the message models and the daemon's table of ops. `generate.py` calls this."""

import asyncio
import contextlib
import tempfile
import time
from importlib.resources import files
from pathlib import Path

from asrsd._daemon.control.queries import QUERIES
from asrsd._daemon.daemon import Daemon
from asrsd._files.site.config import parse_config
from asrsd._journal import schema
from asrsd._journal.engine import VERSION, Engine
from asrsd._journal.reader import Reader
from asrsd._journal.writer import Writer
from asrsd._messages import conveyors, cranes, events, requests, stock
from asrsd._messages.daemons import DaemonsMessage
from asrsd._messages.schemas import SCHEMAS, schema_of

ABOUT = (
    "Payloads are UTF-8 JSON objects at QoS 1, and MQTT 3.1.1 is enough. Times are ISO 8601 with an offset. "
    "Clients and cranes ignore fields that they do not know. wms.md and cranes.md give the rules."
)
PARAMETERS = {
    "site": "The site file's `site`.",
    "crane": "The name of the crane's aisle.",
    "conveyor": "The conveyor's `name`.",
}
WILL = {
    "type": "object",
    "description": "The will of a crane. It is offline until its next state.",
    "properties": {"online": {"const": False}},
    "required": ["online"],
}


async def daemon_ops():
    """The ops of a real daemon, whichever tables they come from. It is never started."""
    config = parse_config(files("asrsd._files.site").joinpath("new_site.toml").read_text("utf-8"))
    with tempfile.TemporaryDirectory() as folder:
        schema.create(path := Path(folder) / schema.FILE_NAME)
        with contextlib.closing(Writer(path)) as writer, contextlib.closing(Reader(path)) as reader:
            daemon = Daemon(Engine(config, reader, time), writer, lambda work: work.close())
            daemon.close()
            return daemon.control.ops


def order_schema(name, op, shared):
    envelope, own = schema_of(events.ControlMessage, shared), schema_of(op.arguments, shared)
    return own | {
        "properties": envelope["properties"] | {"op": {"const": name}} | own["properties"],
        "required": envelope["required"] + own.get("required", []),
        "additionalProperties": False,
    }


def topics(shared):
    """Each topic: whether asrsd sends or receives on it, and the schemas of its messages."""

    def of(**models):
        return {name: schema_of(model, shared) for name, model in models.items()}

    orders = {f"op_{name}": order_schema(name, op, shared) for name, op in asyncio.run(daemon_ops()).items()}
    return {
        "request": ("receive", of(**requests.MODELS)),
        "event": ("send", of(event=events.EventMessage, invalid=events.InvalidMessage)),
        "stock": ("send", of(stock_change=stock.StockMessage)),
        "query": ("receive", {f"op_{name}": orders[f"op_{name}"] for name in QUERIES}),
        "answer": ("send", of(reply=events.ReplyMessage)),
        "control": ("receive", orders),
        "reply": ("send", of(reply=events.ReplyMessage)),
        "status": ("send", of(status=events.StatusMessage)),
        "daemons": ("send", of(daemon=DaemonsMessage)),
        "crane/{crane}/command": ("send", of(command=cranes.CommandMessage)),
        "crane/{crane}/state": ("receive", of(state=cranes.StateMessage) | {"crane_will": WILL}),
        "conveyor/{conveyor}/route": ("send", of(route=conveyors.RouteMessage)),
        "conveyor/{conveyor}/state": (
            "receive",
            of(conveyor_state=conveyors.ConveyorMessage)
            | {"conveyor_will": WILL | {"description": WILL["description"].replace("crane", "conveyor")}},
        ),
    }


def document():
    channels, operations, schemas = {}, {}, {}
    for topic, (action, messages) in topics(schemas).items():
        name, address = topic.rpartition("/")[2], "asrs/v1/{site}/" + topic
        name = f"{topic.partition('/')[0]}_{name}" if name in channels else name
        schemas |= messages
        channels[name] = {
            "address": address,
            "parameters": {key: {"description": text} for key, text in PARAMETERS.items() if key in address},
            "messages": {key: {"payload": {"$ref": SCHEMAS + key}} for key in messages},
        }
        operations[f"{action}_{name}"] = {
            "action": action,
            "channel": {"$ref": f"#/channels/{name}"},
            "bindings": {
                "mqtt": {"qos": 1} | ({"retain": topic in ("status", "daemons")} if action == "send" else {})
            },
        }
    return {
        "asyncapi": "3.0.0",
        "info": {"title": "asrsd", "version": VERSION, "description": ABOUT},
        "defaultContentType": "application/json",
        "channels": channels,
        "operations": operations,
        "components": {"schemas": dict(sorted(schemas.items()))},
    }
