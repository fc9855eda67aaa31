"""Finding a policy by name, in the plugin folder or among the installed packages."""

import contextlib
import hashlib
import importlib.util
import inspect
import json
import re
import sys
import types
from dataclasses import dataclass, field
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import ValidationError
from pydantic_core import to_jsonable_python

from asrsd._core.model.errors import InputError
from asrsd._files.site.config import Config
from asrsd._messages.fields import bad_field, unknown
from asrsd._policy_host.tracebacks import explain, plain
from asrsd.plugin import API_VERSION, Options, RoutingPolicy, StoragePolicy, View
from asrsd.plugin._policy import Policy

Kind = Literal["storage", "routing"]
KINDS: dict[Kind, type[Policy]] = {"storage": StoragePolicy, "routing": RoutingPolicy}
POLICY_NAME = re.compile(r"[A-Za-z0-9][\w-]{0,63}", re.ASCII)
MAX_SOURCE_BYTES = 2**20


class PluginError(InputError):
    """A policy cannot be loaded or started."""


@dataclass(frozen=True)
class Choice:
    """A policy by name, with its options."""

    kind: Kind
    name: str
    options: dict[str, Any] = field(default_factory=dict)
    source: str | None = None
    """For a plugin file: the code as it once was, to be run in place of what the file holds now."""


@dataclass(frozen=True)
class Folders:
    site: Path
    plugins: Path | None


@dataclass(frozen=True)
class Loaded:
    policy: type[Policy]
    options: Options
    label: str
    """Its name and version, and the start of its source's hash, which shows an edit."""
    folders: Folders
    source: str | None
    memory: str | None = None
    """What the policy starts from: the JSON of an earlier `save`."""

    def start(self, view: View, seed: int | None) -> Any:
        try:
            policy = self.policy(view, self.options, np.random.default_rng(seed), self.folders.site)
            policy.start(json.loads(self.memory) if self.memory else None)
        except (Exception, SystemExit) as error:
            raise PluginError(f"policy {self.label} failed to start: {explain(error)}") from error
        return policy


def configured(config: Config, kind: Kind, name: str | None = None) -> Choice:
    name = name or getattr(config.policy, kind)
    return Choice(kind, name, as_json(config.policy.options.get(name, {})))


def as_json(options: dict[str, Any]) -> dict[str, Any]:
    """TOML has dates and times, and the journal has not. An options model reads them back from text."""
    converted: dict[str, Any] = to_jsonable_python(options)
    return converted


def folders_of(config: Config) -> Folders:
    return Folders(config.path(), config.path(config.policy.plugin_dir) if config.policy.plugin_dir else None)


def available(kind: Kind, folders: Folders) -> dict[str, str]:
    """Each name that might be a policy of this kind, with where it comes from. No plugin code runs."""
    found = {
        point.name: point.dist.name if point.dist else "" for point in entry_points(group=f"asrsd.{kind}")
    }
    for path in sorted(folders.plugins.glob("*.py")) if folders.plugins else ():
        other = "RoutingPolicy" if kind == "storage" else "StoragePolicy"
        source = b""
        with contextlib.suppress(OSError):  # Loading it will say what is wrong.
            source = _read(path) if path.is_file() else b""
        if POLICY_NAME.fullmatch(path.stem) and (
            KINDS[kind].__name__.encode() in source or other.encode() not in source
        ):
            found[path.stem] = str(path)
    return found


def origin(choice: Choice, folders: Folders) -> str:
    """The file or package that has the policy."""
    known = available(choice.kind, folders)
    if choice.name not in known:
        raise PluginError(unknown(f"{choice.kind} policy", choice.name, known))
    return known[choice.name]


def load(choice: Choice, folders: Folders) -> Loaded:
    """Run a policy's code and check its options. The plugin folder comes before installed packages."""
    title = f"{choice.kind} policy {choice.name}"
    source, path = choice.source, (folders.plugins or folders.site) / f"{choice.name}.py"
    try:
        if source is None and origin(choice, folders) == str(path):
            source = importlib.util.decode_source(_read(path))
        if source is None:
            policy = entry_points(group=f"asrsd.{choice.kind}")[choice.name].load()
        else:
            policy = _from_source(source, path, KINDS[choice.kind])
    except PluginError:
        raise
    except (Exception, SystemExit) as error:
        raise PluginError(f"{title} failed to load: {explain(error)}") from error
    if not (isinstance(policy, type) and issubclass(policy, KINDS[choice.kind])):
        raise PluginError(f"{title} is not a subclass of asrsd.plugin.{KINDS[choice.kind].__name__}")
    if policy.api_version != API_VERSION:
        raise PluginError(
            f"{title} is for plugin API {policy.api_version}, and this asrsd has API {API_VERSION}"
        )
    try:
        options = policy.options_model.model_validate(choice.options)
    except ValidationError as error:
        problem = bad_field(error, policy.options_model.model_fields, None).message
        raise PluginError(f"the options of {title}: {problem}") from None
    except Exception as error:
        raise PluginError(f"the options of {title}: {explain(error)}") from error
    label = f"{choice.name} {plain(policy.version, 40)} ({_digest(policy, source)})"
    return Loaded(policy, options, label, folders, source)


def is_on_disk(choice: Choice, folders: Folders) -> bool:
    """Whether the choice's code is what its file holds now."""
    if choice.source is None or folders.plugins is None:
        return choice.source is None
    try:
        return choice.source == importlib.util.decode_source(_read(folders.plugins / f"{choice.name}.py"))
    except (OSError, ValueError, SyntaxError):
        return False


def _read(path: Path) -> bytes:
    if path.stat().st_size > MAX_SOURCE_BYTES:
        raise OSError(f"{path} is over the limit of {MAX_SOURCE_BYTES >> 20} MiB")
    return path.read_bytes()


def _from_source(source: str, path: Path, base: type[Policy]) -> type[Policy]:
    # Compiled from the source each time: a cached .pyc can hide an edit made within the same second.
    # For the same reason none is written for the modules that it imports from its folder.
    sys.dont_write_bytecode = True
    module = types.ModuleType(f"asrsd_plugin_{path.stem.replace('-', '_')}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    exec(compile(source, path, "exec"), module.__dict__)
    own = [
        each
        for each in vars(module).values()
        if isinstance(each, type) and each.__module__ == module.__name__
    ]
    policies = [
        each
        for each in own
        if issubclass(each, base) and not any(o is not each and issubclass(o, each) for o in own)
    ]
    if len(policies) != 1:
        hint = "" if policies else " (the name of a file that is no policy should start with _)"
        raise PluginError(
            f"{path} should define one subclass of {base.__name__}, and it defines {len(policies)}{hint}"
        )
    return policies[0]


def _digest(policy: type, source: str | None) -> str:
    try:
        return hashlib.sha256(
            source.encode() if source else Path(inspect.getfile(policy)).read_bytes()
        ).hexdigest()[:8]
    except (OSError, TypeError):
        return "no source"
