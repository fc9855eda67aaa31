"""Options and output that the commands share."""

import functools
import inspect
import json
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console


def _positive(value: float) -> float:
    if not value > 0:
        raise typer.BadParameter("should be above 0")
    return value


ConfigOption = Annotated[Path, typer.Option("--config", "-c", envvar="ASRSD_CONFIG", help="The site file.")]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON value and nothing else.")]
SpeedOption = Annotated[float, typer.Option(callback=_positive, help="How many times faster than real time.")]

# Markup and emoji codes are off, so that users' text prints as they wrote it.
out = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
err = Console(markup=False, highlight=False, emoji=False, soft_wrap=True, stderr=True)


def print_json(value: object) -> None:
    sys.stdout.write(json.dumps(value, allow_nan=False) + "\n")


def with_flags(command: Callable[..., None], name: str, gather: Callable[..., object]) -> Callable[..., None]:
    """Give a command the parameters of `gather` as flags. Its own parameter `name` gets what that returns."""
    flags = inspect.signature(gather).parameters
    own = [each for each in inspect.signature(command).parameters.values() if each.name != name]

    @functools.wraps(command)
    def wrapped(**given: Any) -> None:
        gathered = gather(**{flag: given.pop(flag) for flag in flags})
        command(**given, **{name: gathered})

    parameters = [*own, *flags.values()]
    wrapped.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapped.__annotations__ = {each.name: each.annotation for each in parameters}
    return wrapped
