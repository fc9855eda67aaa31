"""The other files that a site file names, and which of them are secret."""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from pydantic import BaseModel

from asrsd._files.site.config import Config

_SECRET_KEY = re.compile(r"password|secret|token|(^|_)key(_|$)")


@dataclass(frozen=True)
class NamedFile:
    name: Path
    """As the site file has it: absolute, or from the site file's folder."""
    is_secret: bool


def named_files(config: Config) -> list[NamedFile]:
    """Every path of every table, so that a new key needs nothing here. A folder stands for its files."""
    found: dict[Path, bool] = {}
    for key, name in _paths(config, "", config):
        if key != "state_dir":
            for each in _within(config, name) if os.path.isdir(config.path(name)) else [name]:
                found[each] = found.get(each, False) or bool(_SECRET_KEY.search(key))
    # A secret is one under any of its names.
    secrets = {os.path.realpath(config.path(name)) for name, is_secret in found.items() if is_secret}
    return [NamedFile(name, os.path.realpath(config.path(name)) in secrets) for name in found]


def _paths(config: Config, key: str, value: object, in_options: bool = False) -> Iterator[tuple[str, Path]]:
    """Only a policy knows the types of its options, so there any text that leads to a file counts."""
    if isinstance(value, Path):
        yield key, value
    elif isinstance(value, str) and in_options and os.path.isfile(config.path(Path(value))):
        yield key, Path(value)
    elif isinstance(value, list):
        for item in value:
            yield from _paths(config, key, item, in_options)
    elif isinstance(value, BaseModel):
        yield from _paths(config, key, {name: getattr(value, name) for name in type(value).model_fields})
    elif isinstance(value, dict):
        for inner, item in value.items():
            yield from _paths(config, inner.lower(), item, in_options or value is config.policy.options)


def _within(config: Config, name: Path) -> Iterator[Path]:
    """A folder that holds the site file too may hold other users' passwords, so only its code counts."""
    top, state = config.path(name), os.path.realpath(config.path(config.state_dir))
    is_shared = Path(os.path.realpath(config.path())).is_relative_to(os.path.realpath(top))
    for folder, folders, files in os.walk(top):
        folders[:] = sorted(
            each
            for each in folders
            if not each.startswith((".", "__pycache__")) and os.path.realpath(Path(folder, each)) != state
        )
        for file in sorted(files):
            if not file.startswith(".") and (file.endswith(".py") or not is_shared):
                yield name / Path(folder, file).relative_to(top)
