"""Write docs/reference, the API documents and the marked parts of other pages from the code: make docs

A setting or a field is described by its `description`, or by the docstring below it.
"""

import inspect
import json
import re
from enum import EnumType
from importlib.metadata import entry_points
from pathlib import Path
from typing import get_args

import typer
from pydantic import BaseModel

from asrsd._api import openapi
from asrsd._cli.main import COMMANDS, _app
from asrsd._console.metrics import SERIES
from asrsd._files.site.config import Config
from asrsd._messages.requests import GoodsFields
from asrsd._plc.check import commanding, listening
from asrsd._plc.gateway.maps.map_file import MapFile
from asrsd._plc.gateway.maps.telegram_file import FieldTable, ReceiveTable, SendTable
from docs import api_members, asyncapi, from_tables
from docs.api_members import attribute_docs

DOCS = Path(__file__).parent
_NOTICE = "<!-- Written by `make docs`. Change the descriptions in the code, and run it again. -->\n"
_TYPES = {"string": "text", "boolean": "true or false", "object": "object", "array": "list"}
_FORMATS = {"date-time": "time", "path": "path"}
_ROUND_NUMBERS = {10**9: "10⁹", 10**6: "10⁶", 2**31: "2³¹", 2**31 - 1: "2³¹ − 1"}


def table(headings, rows):
    lines = [headings, ["---"] * len(headings), *rows]
    return "\n".join(f"| {' | '.join(map(_cell, line))} |" for line in lines)


def _cell(text):
    return " ".join(str(text or "").split()).replace("|", "\\|")


# JSON Schema in words


def values(schema, shared):
    if "$ref" in schema:
        return values(shared[schema["$ref"].rpartition("/")[2]], shared)
    if variants := schema.get("anyOf") or schema.get("allOf"):
        return " or ".join(values(each, shared) for each in variants if each.get("type") != "null")
    if choices := schema.get("enum", [schema["const"]] if "const" in schema else None):
        return ", ".join(f"`{each if isinstance(each, str) else json.dumps(each)}`" for each in choices)
    kind = schema.get("type")
    if "prefixItems" in schema:
        return "pair"
    if kind == "array":
        most = f"up to {schema['maxItems']:,} " if "maxItems" in schema else ""
        return f"list of {most}{_plural(values(schema.get('items', {}), shared))}"
    if kind == "object" and "properties" in schema and len(schema["properties"]) <= 3:
        return "{" + ", ".join(f"`{name}`" for name in schema["properties"]) + "}"
    if schema.get("pattern", "").startswith(r"^\w"):
        return "label"
    return _FORMATS.get(schema.get("format")) or _TYPES.get(kind) or f"{kind or 'anything'}{_range(schema)}"


def _plural(words):
    return words if "`" in words else re.sub(r"^\w+", r"\g<0>s", words)


def _range(schema):
    words = {
        "minimum": "from",
        "exclusiveMinimum": "above",
        "maximum": "up to",
        "exclusiveMaximum": "under",
    }
    if schema.get("exclusiveMinimum") == 0 and schema.get("maximum") == 10**9:
        return " above 0"
    return "".join(f" {word} {_number(schema[key])}" for key, word in words.items() if key in schema)


def _number(value):
    size = abs(value)
    return "−" * (value < 0) + _ROUND_NUMBERS.get(size, f"{size:,.12g}")


def field_rows(schema, shared, meanings=None, leave_out=()):
    for name, field in schema.get("properties", {}).items():
        if name not in leave_out:
            default = "" if field.get("default") in (None, [], {}) else f"`{json.dumps(field['default'])}`"
            default = "required" if name in schema.get("required", ()) else default
            meaning = field.get("description") or (meanings or {}).get(name)
            yield f"`{name}`", values(field, shared), default, meaning


# Settings


def _inner_table(annotation):
    kinds = (annotation, *get_args(annotation))
    return next((kind for kind in kinds if isinstance(kind, type) and issubclass(kind, BaseModel)), None)


def _keys(model, leave_out=()):
    schema, meanings = model.model_json_schema(), dict(attribute_docs(model))
    meanings |= {field.alias: meanings.get(name) for name, field in model.model_fields.items() if field.alias}
    rows = list(field_rows(schema, schema.get("$defs", {}), meanings, leave_out))
    return table(["Key", "Values", "Default", "Meaning"], rows) if rows else None


def _tables(model, prefix=""):
    inner = {name: kind for name, f in model.model_fields.items() if (kind := _inner_table(f.annotation))}
    yield _keys(model, leave_out=inner)
    for name, kind in inner.items():
        yield f"## {prefix}{name}"
        yield model.model_fields[name].description or attribute_docs(model).get(name)
        yield from _tables(kind, f"{prefix}{name}.")


def settings():
    yield """\
# Settings

These are the keys of [the site file](../site-file.md). A *label* has up to 64 letters, digits, `_`, `.`
and `-`, and does not begin with `.` or `-`. A number "above 0" is at most 10⁹."""
    yield from _tables(Config)
    yield "## The shipped policies"
    yield "A policy's options go in the table `[policy.options.NAME]`."
    for kind in ("storage", "routing"):
        policies = {p.name: p.load() for p in entry_points(group=f"asrsd.{kind}") if p.dist.name == "asrsd"}
        rows = [(f"`{name}`", inspect.getdoc(policies[name]).split("\n\n")[0]) for name in sorted(policies)]
        yield table([f"{kind.title()} policy", "What it does"], rows)
        sharing = {}
        for name in sorted(policies):
            sharing.setdefault(_keys(policies[name].options_model), []).append(name)
        for keys, names in sharing.items():
            yield from (f"### Options of {' and '.join(names)}", keys) if keys else ()


_TELEGRAM_TABLES = {"telegrams.send": SendTable, "telegrams.receive": ReceiveTable, "A field": FieldTable}


def maps():
    yield """\
# PLC maps

A map is a TOML file that tells [the gateway](../plc.md) where a PLC's signals live and what their values
mean. [config/plc](../../config/plc) has seven whole examples."""
    meanings = attribute_docs(MapFile)
    for name, field in MapFile.model_fields.items():
        yield from (f"## {name}", inspect.cleandoc(meanings.get(name, "")))
        if name not in ("from_plc", "other_plcs") and (kind := _inner_table(field.annotation)):
            yield _keys(kind)
        if name == "telegrams":
            for heading, kind in _TELEGRAM_TABLES.items():
                yield from (f"### {heading}", _keys(kind))


# Commands

_COMMON = {
    "--config": "The site file. The variable `ASRSD_CONFIG` can name it instead.",
    "--json": "Print one JSON value and nothing else.",
}


def _command(path):
    command = typer.main.get_command(_app(path.split()))
    for word in path.split():
        command = command.commands[word]
    return command


def _parameter_row(parameter):
    kinds = list(_kinds(parameter.type_descriptor.annotation))
    choices = [choice.value for kind in kinds if isinstance(kind, EnumType) for choice in kind]
    if parameter.param_type_name == "argument":
        name = f"`{(parameter.metavar or parameter.name).upper()}`"
    else:
        value = "" if parameter.is_flag else f" {parameter.metavar or _metavar(kinds)}"
        name = ", ".join(f"`{flag}`" for flag in (*parameter.opts[1:], *parameter.secondary_opts))
        name = ", ".join(filter(None, (f"`{parameter.opts[0]}{value}`", name)))
    meaning = parameter.help or ""
    if not all(choice in meaning for choice in choices):
        meaning += f" One of {', '.join(f'`{choice}`' for choice in choices)}."
    return name, _default(parameter), meaning


def _default(parameter):
    if parameter.required:
        return "required"
    if isinstance(parameter.show_default, str):
        return parameter.show_default
    if not parameter.show_default or parameter.default is None or parameter.default is False:
        return ""
    return "on" if parameter.default is True else f"`{parameter.default}`"


def _kinds(annotation):
    yield annotation
    for inner in get_args(annotation):
        yield from _kinds(inner)


def _metavar(kinds):
    return "PATH" if Path in kinds else "N" if int in kinds or float in kinds else "TEXT"


def _usage(path, command):
    names = [
        (each.metavar or each.name).upper().join(("", "") if each.required else ("[", "]"))
        for each in command.params
        if each.param_type_name == "argument"
    ]
    common = [
        flag if each.required else f"[{flag}]" for each in command.params if (flag := each.opts[0]) in _COMMON
    ]
    return " ".join(["asrsd", path, *names, *common]).replace("--config", "--config FILE")


def commands():
    yield """\
# Commands

A command exits with 0 if it did its work, with 2 if its arguments or files are wrong, and with 1 if it
failed for another reason. An option that has no effect gets a note on standard error."""
    yield table(["Common option", "Meaning"], [(f"`{flag}`", text) for flag, text in _COMMON.items()])
    headings, panels = ["Argument", "Default", "Meaning"], {}
    for path in COMMANDS:
        command, own, used = _command(path), [], {}
        for each in command.params:
            if getattr(each, "hidden", False) or each.opts[0] in _COMMON:
                continue
            if panel := each.rich_help_panel:
                used[panel] = None
                panels.setdefault(panel, {})[each.opts[0]] = _parameter_row(each)
            else:
                own.append(_parameter_row(each))
        yield f"## {path}"
        yield f"`{_usage(path, command)}`"
        links = " and ".join(f"[{panel}](#{panel.lower().replace(' ', '-')})" for panel in used)
        yield inspect.cleandoc(command.help) + (f"\nIt also takes the options of {links}." if links else "")
        yield table(headings, own) if own else None
    for panel, rows in panels.items():
        yield from (f"## {panel}", table(headings, rows.values()))


# Messages

_HEADINGS = ["Field", "Values", "Default", "Meaning"]
# These mean the same in every message, so their models do not repeat it.
_FIELDS = {
    "after": "For a further page, the `next` of the page before.",
    "column": "Along the aisle.",
    "crane": "A crane, by the name of its aisle.",
    "error": "Act on the code, and show the message to people.",
    "group": "The name of a group of retrievals.",
    "height_m": "The load's height. Without it, the load fits any slot.",
    "level": "Up the rack, from 1.",
    "load": "A load's id.",
    "lot": "The production lot.",
    "point": "A conveyor's station, or the point where a segment begins.",
    "request": "A request's id.",
    "sku": "The product.",
    "slot": "A slot's name.",
    "slots": "Slots' names. `*` stands for any text, as in `A1-L-012-*` for a column.",
    "station": "A station's name.",
    "to": "The point where that segment ends.",
    "weight_kg": "The load's weight. Without it, the load fits any slot.",
}


def _message(schema, shared, leave_out=()):
    yield schema.get("description")
    goods = GoodsFields.model_fields if GoodsFields.model_fields.keys() <= schema["properties"].keys() else ()
    rows = list(field_rows(schema, shared, _FIELDS, {*leave_out, *goods}))
    rows += [("[The goods](#the-goods)", "", "", "Any of their fields.")] if goods else []
    yield table(_HEADINGS, rows) if rows else None


def messages():
    document = asyncapi.document()
    shared, channels = document["components"]["schemas"], document["channels"]
    yield """\
# Messages

Every topic is under `asrs/v1/SITE/`. Payloads are UTF-8 JSON objects at QoS 1, and times are ISO 8601 with
an offset. [The WMS interface](../wms.md) and [the crane interface](../cranes.md) give the rules, and
[asyncapi.json](../asyncapi.json) has these tables as JSON Schemas."""
    seen = set()
    for name, channel in channels.items():
        sends = f"send_{name}" in document["operations"]
        topic = channel["address"].removeprefix("asrs/v1/{site}/")
        yield "## " + re.sub(r"\{(\w+)\}", lambda found: found[1].upper(), topic)
        kinds = {kind: shared[kind] for kind in channel["messages"]}
        if name == "query":
            ops = ", ".join(f"[`{kind[3:]}`](#op-{kind[3:]})" for kind in kinds)
            yield f"asrsd receives these ops of `control` here too, and replies on `answer`: {ops}."
            continue
        yield f"asrsd {'sends' if sends else 'receives'} these."
        envelope = {"request": ("id", "meta"), "control": ("id", "expires")}.get(name, ())
        if envelope:
            first = next(iter(kinds.values()))
            others = first["properties"].keys() - set(envelope)
            yield f"Each has its name in `{'type' if name == 'request' else 'op'}`, and these fields."
            yield table(_HEADINGS, field_rows(first, shared, leave_out=others))
        for kind, schema in kinds.items():
            if kind in seen:
                yield "They have the same fields as those on [`answer`](#answer)."
                continue
            seen.add(kind)
            yield f"### {kind.replace('op_', 'op ', 1)}" if len(kinds) > 1 else None
            yield from _message(schema, shared, (*envelope, "type", "op") if envelope else ())
        if name == "command":
            yield from ("Each step has these fields.", *_message(shared["StepMessage"], shared))
        if name == "conveyor_state":
            yield from ("### A point", *_message(shared["PointMessage"], shared))
    yield "## The goods"
    yield table(_HEADINGS, field_rows(asyncapi.schema_of(GoodsFields, shared), shared, _FIELDS))


def plugin_api():
    yield """\
# The plugin API

Import these from `asrsd.plugin`. [Plugins](../plugins.md) explains how they work together. `Ints`, `Floats`
and `Bools` are numpy arrays."""
    for heading, kind in api_members.classes():
        yield f"## {heading}"
        if kind.__doc__ and not kind.__doc__.startswith(f"{kind.__name__}("):
            yield inspect.getdoc(kind)
        if kind.__base__.__name__ == "Place":
            yield "It is a [`Place`](#place), and also has these."
        rows = list(api_members.members(kind))
        yield table(["Member", "Meaning"], rows) if rows else None


def crane_check():
    yield "# The rules that `check-crane` tries"
    yield "[The crane interface](../cranes.md#checking-a-gateway) says how to run the check."
    groups = {
        "": (*commanding.EMPTY_HANDED, *listening.RULES),
        "several forks": (*commanding.WITH_FORKS, *listening.WITH_FORKS),
        "several aisles": commanding.WITH_AISLES,
        "`--slot`": commanding.WITH_SLOT,
        "`--slot` with a back slot": commanding.WITH_BACK_SLOT,
        "`--hands-on`": commanding.HANDS_ON,
    }
    needs = {}
    for option, rules in groups.items():
        for rule in rules:
            needs.setdefault(rule, option)
    yield table(["Rule", "Needs", "Kept if"], [(f"`{r.__name__}`", needs[r], r.__doc__) for r in needs])


def metrics():
    yield "# Metrics"
    yield (
        "[The console](../console.md#health-and-alerts) serves these at `/metrics`. Counters start at 0 "
        "with the daemon. There are also the usual series of a process, without the policies' workers."
    )
    rows = [
        (f"`asrsd_{name}`", ", ".join(f"`{label}`" for label in labels.split()), text)
        for name, (labels, text) in SERIES.items()
    ]
    yield table(("Series", "Labels", "Meaning"), rows)


def pages():
    """The text of each generated file, by its path below docs."""
    made = {
        f"reference/{page.__name__.replace('_', '-')}.md": _NOTICE + "\n\n".join(filter(None, page())) + "\n"
        for page in (settings, maps, commands, messages, metrics, plugin_api, crane_check)
    }
    made |= {path.name: text for path, text in from_tables.pages().items()}
    documents = {"asyncapi.json": asyncapi.document(), "openapi.json": openapi.document()}
    return made | {
        name: json.dumps(each, indent=2, ensure_ascii=False) + "\n" for name, each in documents.items()
    }


if __name__ == "__main__":
    for name, text in pages().items():
        (DOCS / name).write_text(text, "utf-8")
