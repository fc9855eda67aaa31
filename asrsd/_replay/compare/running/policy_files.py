"""The code and the files that a study's results depend on, beside its log and its site file."""

import ast
import hashlib
import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any

from asrsd._core.model.errors import InputError
from asrsd._files.site.config import Config
from asrsd._policy_host.loader import Loaded

MAX_BYTES = 256 << 20


@cache
def code_digest() -> str:
    """Of asrsd itself. Its version would not show an edit, or another commit."""
    digest = hashlib.sha256()
    for package in ("asrsd", "asrsd_policies", "asrsd_sim"):
        for path in sorted(Path(str(files(package))).rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()


class PolicyFiles:
    """A plugin folder's modules and packages, and each file that a policy's options or code name.

    The folder is not taken whole, since it may be the site's own, with its passwords and its journal.
    """

    def __init__(self) -> None:
        self._paths: set[Path] = set()
        self._labels: set[str] = set()  # They show a change to an installed policy.

    def add(self, policy: Loaded) -> None:
        site, plugins = policy.folders.site, policy.folders.plugins
        self._paths.update(_named(list(_texts(policy.options.model_dump())), site))
        if policy.label not in self._labels and policy.source is not None and plugins:
            for module in _modules(plugins):
                names = _literals(module)
                self._paths.update([module], _named(names, site), _named(names, module.parent))
        self._labels.add(policy.label)

    def digest(self) -> str:
        digest = hashlib.sha256(repr((code_digest(), sorted(self._labels))).encode())
        for path in sorted(self._paths):
            with suppress(OSError), path.open("rb") as file:
                digest.update(os.fsencode(path) + hashlib.file_digest(file, "sha256").digest())
        return digest.hexdigest()

    def read(self) -> "PackedFiles":
        if sum(path.stat().st_size for path in self._paths) > MAX_BYTES:
            largest = max(self._paths, key=lambda path: path.stat().st_size)
            raise InputError(
                f"--cluster sends at most {MAX_BYTES >> 20} MiB of policies' files; the largest is {largest}"
            )
        return PackedFiles({path: path.read_bytes() for path in self._paths})


@dataclass(frozen=True)
class PackedFiles:
    contents: Mapping[Path, bytes]

    def unpack(self, root: Path, config: Config) -> Config:
        """Lays the files out under `root` as they lay at home, and gives a site whose paths lead there."""

        def moved(path: Path) -> Path:
            return root / os.path.normpath(path).lstrip("/")

        def rooted(value: Any) -> Any:
            if isinstance(value, dict):
                return {key: rooted(each) for key, each in value.items()}
            if isinstance(value, list):
                return list(map(rooted, value))
            return (
                str(moved(Path(value))) if isinstance(value, str) and Path(value) in self.contents else value
            )

        moved(config.path()).mkdir(parents=True)
        for path, content in self.contents.items():
            moved(path).parent.mkdir(parents=True, exist_ok=True)
            moved(path).write_bytes(content)
        plugins = config.policy.plugin_dir and moved(config.path(config.policy.plugin_dir))
        policy = config.policy.model_copy(
            update={"plugin_dir": plugins, "options": rooted(config.policy.options)}
        )
        return config.model_copy(update={"policy": policy}).in_folder(moved(config.path()))


def _modules(folder: Path) -> Iterator[Path]:
    yield from filter(Path.is_file, folder.glob("*.py"))
    for marker in folder.glob("*/__init__.py"):
        yield from filter(Path.is_file, marker.parent.rglob("*.py"))


def _literals(module: Path) -> list[str]:
    try:
        nodes = ast.walk(ast.parse(module.read_bytes()))
    except (OSError, SyntaxError, ValueError, RecursionError):
        return []  # If it is ever imported, that will say what is wrong.
    texts = (node.value for node in nodes if isinstance(node, ast.Constant) and isinstance(node.value, str))
    return [text for text in texts if not text.startswith("/")]  # Such a path cannot be moved.


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str | Path):
        yield str(value)
    elif isinstance(value, dict | list | tuple):
        for each in value.values() if isinstance(value, dict) else value:
            yield from _texts(each)


def _named(names: list[str], folder: Path) -> Iterator[Path]:
    return (folder / name for name in names if os.path.isfile(folder / name))
