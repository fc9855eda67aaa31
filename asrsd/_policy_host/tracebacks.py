"""Saying where in a plugin's own code something went wrong."""

import os
import re
import sysconfig
import traceback
from collections.abc import Iterable
from pathlib import Path

_OURS = f"{Path(__file__).parents[1]}{os.sep}"
_STANDARD = sysconfig.get_path("stdlib")
_DUMPED_FRAME = re.compile(r'^  File "(.*)", line (\d+) in ', re.MULTILINE)


def explain(error: BaseException) -> str:
    """A plugin's own error, with the line that raised it."""
    try:
        text = str(error)
    except Exception:
        text = ""
    frames = [(frame.f_code.co_filename, line) for frame, line in traceback.walk_tb(error.__traceback__)]
    return plain(f"{type(error).__name__}: {text}".removesuffix(": "), 1000) + _place(frames)


def dumped_place(printed: str) -> str:
    """The plugin's line in the last stack that `faulthandler` printed, if there is one."""
    _, found, stack = printed.rpartition("(most recent call first):")
    frames = [(file, int(line)) for file, line in _DUMPED_FRAME.findall(stack)] if found else []
    return _place(reversed(frames))


def plain(text: object, limit: int) -> str:
    """A plugin's words, made fit for the journal."""
    return str(text)[:limit].encode(errors="replace").decode()


def _place(outermost_first: Iterable[tuple[str, int]]) -> str:
    """The innermost line of the plugin itself, and not of a library that it called."""
    frames = [(Path(file), line) for file, line in outermost_first if _is_foreign(file)]
    own = [(file, line) for file, line in frames if file.is_relative_to(frames[0][0].parent)]
    return plain(f" ({own[-1][0].name}, line {own[-1][1]})", 300) if own else ""


def _is_foreign(file: str) -> bool:
    is_standard = file.startswith(_STANDARD) and "-packages" not in file
    return not (is_standard or file.startswith((_OURS, "<")))
