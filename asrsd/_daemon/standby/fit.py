"""Whether two daemons would run the site alike. Each puts digests into its report, and no file's text."""

import contextlib
import hashlib
import json
from importlib.metadata import entry_points
from pathlib import Path

from asrsd._files.site.config import Config
from asrsd._files.site.named_files import named_files
from asrsd._journal.versions import VERSION
from asrsd._policy_host.loader import KINDS

_OF_THE_COMPUTER = {"state_dir", "mqtt", "console", "gateways"}
_EQUIPMENT = ("aisles", "conveyors", "locations")

Fingerprint = dict[str, str]
"""A digest for each thing that should be the same, by the words for it in an alarm."""


def _digest(value: object) -> str:
    data = value if isinstance(value, bytes) else json.dumps(value, sort_keys=True, default=str).encode()
    return hashlib.blake2b(data, digest_size=8).hexdigest()


def _tables(config: Config) -> dict[str, object]:
    tables = config.model_dump(mode="json", exclude=_OF_THE_COMPUTER)
    del tables["policy"]["plugin_dir"]
    for group in tables["aisles"]:
        del group["locations"]
    api = config.api and [config.api.webhook and config.api.webhook.url]
    return tables | {"locations": config.locations, "api": api}


def rack_digest(config: Config) -> str:
    tables = _tables(config)
    return _digest([tables.get(key) for key in _EQUIPMENT])


def of_site(config: Config) -> Fingerprint:
    """All that stays as it is while a daemon runs."""
    points = [point for kind in KINDS for point in entry_points(group=f"asrsd.{kind}")]
    packages = {(point.dist.name, point.dist.version) for point in points if point.dist}
    installed = {f"the package {name}": version for name, version in packages if name != "asrsd"}
    tables = {f"the site file's {key}": _digest(value) for key, value in _tables(config).items()}
    return {"asrsd's version": VERSION} | installed | tables


def of_plugins(config: Config) -> Fingerprint:
    found: Fingerprint = {}
    if folder := config.policy.plugin_dir:
        for file in named_files(config):
            if file.name.suffix == ".py" and file.name.is_relative_to(folder):
                with contextlib.suppress(OSError):
                    name = ascii(str(Path(file.name).relative_to(folder)))[1:-1]
                    found[f"the plugin {name}"] = _digest(config.path(file.name).read_bytes())
    return found


def differences(ours: Fingerprint, theirs: Fingerprint) -> list[str]:
    return sorted(what for what in ours.keys() | theirs.keys() if ours.get(what) != theirs.get(what))
