"""Copies of the state must not drift: what a restart would read, and what the policies have been told."""

from collections import Counter
from dataclasses import fields
from enum import Enum
from typing import Any

from asrsd._core.controller.controller import Controller
from asrsd._core.controller.state.reading import SiteState
from asrsd._journal.reader import Reader
from asrsd._soak.world import Violation
from asrsd.plugin import View

_NOT_COMPARED = (
    "news",
    "bookmarks",
    "_site",
    "_records",
    "_pallets",
    "_footprints",
    "_entries",
    "_cache",
    "_group_keys",
    "_unsorted",
)
"""Caches, and what is kept by the objects' identity."""
_CONTROLLER = Controller.__module__.rpartition(".")[0]


def check_restart(state: SiteState, journal: Reader) -> None:
    records = journal.records()
    if records is None:
        raise Violation("the journal has no records")
    for part in fields(records):
        _compare(f"the saved {part.name}", getattr(records, part.name), getattr(state.records, part.name))
    restarted = Controller(state.site, records).state
    for each in (state, restarted):
        each.index.shelves.sought("")  # It sorts its orders only when asked.
    _compare("the holds after a restart", restarted.holds, state.holds)
    for name, value in vars(restarted.index).items():
        if name not in _NOT_COMPARED:
            _compare(f"index.{name} after a restart", _plain(value), _plain(getattr(state.index, name)))


def check_view(state: SiteState, kept: View) -> None:
    fresh = View(state.site.aisles.values(), state.snapshot())
    for name in ("loads", "announced"):
        _compare(f"the policies' {name}", getattr(kept, name), getattr(fresh, name))
    for aisle, rack in fresh.racks.items():
        for name in ("_free", "free_count", "slot_of", "incoming", "requested"):
            _compare(
                f"the policies' {name} of {aisle}", getattr(kept.racks[aisle], name), getattr(rack, name)
            )


def _plain(value: Any) -> Any:
    """The value in a form that `==` looks into."""
    if (
        type(value).__module__.startswith(_CONTROLLER)
        and hasattr(value, "__dict__")
        and not isinstance(value, Enum)
    ):
        return _plain({name: item for name, item in vars(value).items() if name not in _NOT_COMPARED})
    if isinstance(value, dict) and not isinstance(value, Counter):
        return {key: _plain(item) for key, item in value.items()}
    return value


def _compare(what: str, copy: Any, truth: Any) -> None:
    if copy == truth:
        return
    if isinstance(copy, dict) and isinstance(truth, dict):
        for key in [*copy, *truth]:
            _compare(f"{what}, at {key}", copy.get(key), truth.get(key))
    raise Violation(f"{what}: {copy}, where the running controller has {truth}")
