"""`asrsd plugin`: writing and testing policies."""

import asyncio
import shlex
from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated

import typer

from asrsd._cli.common import JsonOption, err, out, print_json
from asrsd._cli.ctl.policy import OptionsOption, PolicyKind, parse_options
from asrsd._core.model.errors import InputError, OperationError
from asrsd._files.site.config import parse_config, read_config
from asrsd._messages.fields import unknown
from asrsd._policy_host.loader import KINDS, POLICY_NAME, Folders, Kind, available, configured, folders_of
from asrsd._replay.plugin_check.cases import SAMPLE_SITE
from asrsd._replay.plugin_check.runner import CheckResult, CheckRunner
from asrsd._replay.plugin_check.template import write_policy

_PRINTED_LINES = 40
_STYLES = {"passed": "green", "failed": "bold red", "skipped": "dim"}


def new(
    name: str,
    kind: Annotated[PolicyKind, typer.Option(help="Where loads go, or what a crane does next.")],
    dir: Annotated[Path, typer.Option(help="The site's plugin_dir.")] = Path(),
    json: JsonOption = False,
) -> None:
    """Write DIR/NAME.py, a short working policy to start from."""
    path = write_policy(name, kind.value, dir)
    if json:
        print_json({"name": name, "kind": kind, "path": str(path)})
        return
    out.print(f"Wrote {path}. Edit it, then:")
    out.print(f"  asrsd plugin test {shlex.quote(str(path))}")
    out.print(f"  asrsd ctl policy set {kind} {name} --config SITE.toml")


def test(
    policy: Annotated[str, typer.Argument(help="A policy's name, or its .py file.")],
    config: Annotated[
        Path | None,
        typer.Option(
            "--config", "-c", envvar="ASRSD_CONFIG", help="Use this site, and its plugins and options."
        ),
    ] = None,
    kind: Annotated[PolicyKind | None, typer.Option(help="Needed only if the name could be either.")] = None,
    dir: Annotated[Path | None, typer.Option(help="Look here, and not in the site's plugin_dir.")] = None,
    option: OptionsOption = None,
    json: JsonOption = False,
) -> None:
    """Check a policy's speed, legality and determinism, on usual work and at the edges."""
    site_file = read_config(config) if config else parse_config(SAMPLE_SITE)
    name, folders = _locate(policy, dir, folders_of(site_file))
    choice = configured(site_file, _kind_of(name, kind, folders), name)
    choice = replace(choice, options=choice.options | parse_options(option))
    printed: list[str] = []

    def on_print(line: str) -> None:
        if len(printed) < _PRINTED_LINES:
            printed.append(line)
            err.print(f"{name} printed: {line}")

    async def run() -> list[CheckResult]:
        results = []
        async for outcome in CheckRunner(choice, folders, site_file, on_print).results(
            any_rack=not choice.options
        ):
            results.append(outcome)
            if not json:
                out.print(f"{outcome.result:9}", style=_STYLES[outcome.result], end="")
                out.print(f"{outcome.check:16}{outcome.detail}")
        return results

    results = asyncio.run(run())
    failed = [outcome.check for outcome in results if outcome.result == "failed"]
    if json:
        checks = [asdict(outcome) for outcome in results]
        print_json({"name": name, "kind": choice.kind, "passed": not failed, "checks": checks})
    if failed:
        raise OperationError(f"{choice.kind} policy {name} failed: {', '.join(failed)}")


def _locate(policy: str, dir: Path | None, folders: Folders) -> tuple[str, Folders]:
    if policy.endswith(".py"):
        path = (dir or Path()) / policy
        if not path.is_file():
            raise InputError(f"there is no file {path}")
        if not POLICY_NAME.fullmatch(path.stem):
            raise InputError(
                f"{path}: a policy's name is its file's, and may hold only A-Z, a-z, 0-9, '-' and '_'"
            )
        policy, dir = path.stem, path.parent
    if dir and not dir.is_dir():
        raise InputError(f"--dir: there is no folder {dir}")
    return policy, replace(folders, plugins=dir.absolute()) if dir else folders


def _kind_of(name: str, given: PolicyKind | None, folders: Folders) -> Kind:
    known = {kind: available(kind, folders) for kind in KINDS if given in (None, kind)}
    kinds = [kind for kind, names in known.items() if name in names]
    if not kinds:
        raise InputError(unknown("policy", name, [each for names in known.values() for each in names]))
    if len(kinds) > 1:
        raise InputError(f"{name} could be of either kind; add --kind storage or --kind routing")
    return kinds[0]
