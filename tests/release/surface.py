"""The public surface as lines of text, one fact a line, and the rule for comparing two such lists.

This runs under each release too, so it imports only what all versions have.
"""

import ast
import contextlib
import dataclasses
import enum
import importlib
import inspect
import json
import re
import textwrap
import typing
from importlib.metadata import entry_points
from pathlib import Path

import typer

import asrsd
from asrsd import plugin
from asrsd._cli.main import COMMANDS, _app

_UPPER = ("maximum", "exclusiveMaximum", "maxLength", "maxItems")
_LOWER = ("minimum", "exclusiveMinimum", "minLength", "minItems")
_BOUND = re.compile(rf"(.* (?:{'|'.join(_UPPER + _LOWER)})) (\S+)")
_SENT = ("event", "invalid", "reply", "status", "command", "stock_change")
_FILES = {
    "site.toml": ("Config", "asrsd._files.site.config", "asrsd._files.site"),
    "map.toml": ("MapFile", "asrsd._plc.gateway.maps.map_file", "asrsd._cranes.gateway.map_file"),
}
"""The model of each file that users write, and the modules where it has been."""


def broken(released, today):
    """What a program written for the release could trip over.

    A fact must stay, but for two kinds. What the user `needs` to give may only shrink, and a bound may widen.
    """
    bounds = {match[1]: float(match[2]) for match in map(_BOUND.fullmatch, today) if match}
    found = []
    for line in released - today:
        if bound := _BOUND.fullmatch(line):
            old, new = float(bound[2]), bounds.get(bound[1])
            if new is not None and (new < old if bound[1].endswith(_UPPER) else new > old):
                found.append(f"narrowed to {new:g}: {line}")
        elif " needs " not in line:
            found.append(f"gone or changed: {line}")
    for line in today - released:
        if " needs " in line and line.partition(" needs ")[0] in released:
            found.append(f"newly required: {line}")
    return sorted(found)


def declared():
    """All that can be read without running a command."""
    return {*_plugin_api(), *_commands(), *_settings(), *_messages()}


def _plugin_api():
    for name in plugin.__all__:
        yield (owner := f"plugin {name}")
        kind = getattr(plugin, name)
        if not (inspect.isclass(kind) and kind.__module__.startswith("asrsd")):
            continue
        for base in kind.__mro__:
            if base.__module__.startswith("asrsd"):
                yield from _members(owner, base)
            if base is not kind and base.__name__ in plugin.__all__:
                yield f"{owner} is a {base.__name__}"
        yield from (f"{owner} needs {method}" for method in getattr(kind, "__abstractmethods__", ()))
        if dataclasses.is_dataclass(kind):
            yield from _signature(f"{owner}()", kind)
            yield from [f"{owner} is hashable"] if kind.__hash__ else []
        if issubclass(kind, enum.Enum):
            yield from (f"{owner}.{member.name} = {member.value}" for member in kind)


def _members(owner, kind):
    """Types are read from the source, where they do not vary with numpy's version or a module's path."""
    source = textwrap.dedent(inspect.getsource(kind))
    yield from (f"{owner}.{name}" for name in re.findall(r"self\.([a-z]\w*)(?:: .*)? = ", source))
    for node in ast.parse(source).body[0].body:
        if isinstance(node, ast.AnnAssign) and not node.target.id.startswith("_"):
            yield f"{owner}.{node.target.id}: {ast.unparse(node.annotation)}"
        elif isinstance(node, ast.FunctionDef) and not node.name.startswith("_"):
            name, member = f"{owner}.{node.name}", getattr(kind, node.name)
            if not callable(member):
                yield from (name, f"{name}: {ast.unparse(node.returns)}")
                continue
            yield f"{name}() gives {ast.unparse(node.returns)}"
            yield from _signature(f"{name}()", member)
            typed = [each for each in node.args.args if each.annotation]
            yield from (f"{name}() {each.arg}: {ast.unparse(each.annotation)}" for each in typed)


def _signature(owner, function):
    yield owner
    for place, (name, each) in enumerate(inspect.signature(function).parameters.items()):
        if not name.startswith("_") and name != "self":
            yield f"{owner} takes {name} " + ("by name" if each.kind is each.KEYWORD_ONLY else f"at {place}")
            required = each.default is each.empty
            yield f"{owner} needs {name}" if required else f"{owner} {name} defaults to {each.default!r}"


def _commands():
    root = typer.main.get_command(_app([]))
    for path in ("", *COMMANDS):
        command = root
        for word in path.split():
            command = command.commands[word]
        yield (owner := f"command asrsd {path}".strip())
        arguments = [each for each in command.params if each.param_type_name == "argument"]
        for each in command.params:
            names = [f"argument {arguments.index(each) + 1}"] if each in arguments else each.opts
            yield from _parameter(owner, names, each)


def _parameter(owner, names, parameter):
    name = f"{owner} {names[0]}"
    yield from (f"{owner} {spelling}" for spelling in (*names, *parameter.secondary_opts))
    yield f"{name} is a switch" if getattr(parameter, "is_flag", False) else f"{name} takes a value"
    given = parameter.type_descriptor.annotation
    for kind in (given, *typing.get_args(given)):
        if isinstance(kind, enum.EnumType):
            yield from (f"{name} may be {choice.value}" for choice in kind)
    # An option that has been widened to take any text lists its words in its help.
    if words := re.match(r"(?:[\w-]+, )+(?=or )", parameter.help or ""):
        yield from (f"{name} may be {word}" for word in words[0].split(", ")[:-1])
    for bound, value in (("minimum", parameter.min), ("maximum", parameter.max)):
        if value is not None:
            yield f"{name} {bound} {value}"
    if parameter.multiple or parameter.nargs == -1:
        yield f"{name} may repeat"
    if parameter.envvar:
        yield f"{name} reads {parameter.envvar}"
    if parameter.required:
        yield f"{owner} needs {names[0]}"
    elif parameter.default is not None:
        yield f"{name} defaults to {parameter.default}"


def _settings():
    for file, (model, *modules) in _FILES.items():
        for module in modules:
            with contextlib.suppress(ModuleNotFoundError):
                schema = getattr(importlib.import_module(module), model).model_json_schema()
                yield from _schema(f"setting {file}", schema, schema["$defs"])
                break
    for kind in ("storage", "routing"):
        for point in entry_points(group=f"asrsd.{kind}"):
            if point.dist.name == "asrsd":
                schema = point.load().options_model.model_json_schema()
                lines = _schema(f"policy {kind} {point.name}", schema, schema.get("$defs", {}))
                # A policy may be tuned.
                yield from (line for line in lines if " defaults to " not in line)


def _messages():
    document = json.loads((Path(asrsd.__file__).parents[1] / "docs/asyncapi.json").read_text("utf-8"))
    schemas = document["components"]["schemas"]
    for channel in document["channels"].values():
        for name in channel["messages"]:
            yield f"topic {channel['address']} carries {name}"
            for line in _schema(f"message {name}", schemas[name], schemas):
                yield line.replace(" needs ", " always has ") if name in _SENT else line


def _schema(owner, schema, shared):
    yield owner
    if "$ref" in schema:
        yield from _schema(owner, shared[schema["$ref"].rpartition("/")[2]], shared)
    for variant in schema.get("anyOf", []) + schema.get("allOf", []):
        yield from _schema(owner, variant, shared)
    if "type" in schema:
        yield f"{owner} may be of type {schema['type']}"
    for value in schema.get("enum", [schema["const"]] if "const" in schema else []):
        yield f"{owner} may be {json.dumps(value)}"
    if schema.get("default") is not None and not isinstance(schema["default"], dict):
        yield f"{owner} defaults to {json.dumps(schema['default'])}"
    yield from (f"{owner} {key} {float(schema[key])}" for key in _UPPER + _LOWER if key in schema)
    yield from (f"{owner} needs {name}" for name in schema.get("required", ()))
    for name, inner in schema.get("properties", {}).items():
        yield from _schema(f"{owner}.{name}", inner, shared)
    if "items" in schema:
        yield from _schema(f"{owner}[]", schema["items"], shared)
