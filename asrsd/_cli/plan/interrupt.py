"""Ctrl-C during a search: it ends the search, and the command still gives its best plans."""

import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import typer


@contextmanager
def interruptible() -> Iterator[Callable[[], bool]]:
    """Gives a test of whether Ctrl-C was pressed. If so, the block ends with exit code 130."""
    pressed = threading.Event()

    def on_interrupt(*_: object) -> None:
        pressed.set()
        signal.signal(signal.SIGINT, usual)  # A second one ends the command at once.

    usual = signal.signal(signal.SIGINT, on_interrupt)
    try:
        yield pressed.is_set
    finally:
        signal.signal(signal.SIGINT, usual)
    if pressed.is_set():
        print("asrsd: interrupted; these are the best plans found so far", file=sys.stderr)
        raise typer.Exit(130)
