"""No option is ignored in silence: one that has no effect, or that a later one replaces, gets a note.

It is a note and not an error, since scripts often give the same options to every call.
"""

import sys
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from typer.core import TyperCommand

READING_FILES = "Reading the files"
"""The help panel of the options that say how to read a stream or a stock file."""


@dataclass(frozen=True)
class Unused:
    options: tuple[str, ...]
    """Flags, or a whole help panel."""
    when: Callable[[Mapping[str, Any]], object]
    """It is given the command's parameters."""
    why: str


def _has_rack(given: Mapping[str, Any]) -> bool:
    return bool(given["rack"]) and Path(given["rack"]).exists()


UNUSED = {
    "run": [Unused((READING_FILES,), lambda given: not given["stock"], "without --stock")],
    "simulate": [
        Unused(("--stock",), _has_rack, "since the file of --rack exists"),
        Unused((READING_FILES,), lambda given: not (given["stock"] or _has_rack(given)), "without --stock"),
        Unused(("--fault-every", "--fault-lasts"), lambda given: not given["fault"], "without --fault"),
    ],
    "soak": [Unused(("--jobs",), lambda given: given["verbose"], "with --verbose")],
    "journal verify": [Unused(("--config",), lambda given: given["backup"], "when a backup is named")],
    "plan storage": [
        Unused(("--time-limit",), lambda given: given["method"] != "exact", "without --method exact")
    ],
    "plan cycle-time": [Unused((READING_FILES,), lambda given: not given["stream"], "without a stream")],
    "plan zones": [Unused(("--classes",), lambda given: given["evaluate"], "with --evaluate")],
}


class NotingCommand(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        *_, in_order = self.make_parser(ctx).parse_args(list(args))
        rest = super().parse_args(ctx, args)
        typed = Counter(each for each in in_order if each.param_type_name == "option")
        for note in _notes(typed, UNUSED.get(ctx.command_path.partition(" ")[2], []), ctx.params):
            print(f"note: {note}", file=sys.stderr)
        return rest


def _notes(typed: Counter[Any], rules: list[Unused], given: Mapping[str, Any]) -> Iterator[str]:
    for option, times in typed.items():
        flag = option.opts[0]
        if times > 1 and not option.multiple and (option.secondary_opts or not option.is_flag):
            yield f"{flag} is given {times} times, and only the last counts"
        for rule in rules:
            if {flag, option.rich_help_panel} & set(rule.options) and rule.when(given):
                yield f"{flag} has no effect {rule.why}"
