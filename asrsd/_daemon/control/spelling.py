"""People type places in any letter case. An order gets them as the site spells them."""

import sys
from bisect import bisect_left, bisect_right
from typing import Any

from asrsd._core.model.site import Site

_NOWHERE = ("gone", "missing")


def respelt(site: Site, given: dict[str, Any]) -> dict[str, Any]:
    """The fields of an order. A name that matches no place, or several, stays as it was typed."""
    keys = ("point", "to") if "point" in given else ("place", "slot")
    places = {key: _place(site, given[key]) for key in keys if isinstance(given.get(key), str)}
    if isinstance(slots := given.get("slots"), list):
        return given | places | {"slots": [_slot(site, s) if isinstance(s, str) else s for s in slots]}
    return given | places


def slots_named(site: Site, name: str) -> list[str]:
    """A slot, or every slot that begins with what stands before a `*`."""
    if not name.endswith("*"):
        return [name] if name in site.slots else []
    names, start = site.slot_names, name[:-1]
    return names[bisect_left(names, start) : bisect_right(names, start + chr(sys.maxunicode))]


def _place(site: Site, typed: str) -> str:
    others = {*site.stations, *site.cranes, *site.network.plc_of, *_NOWHERE}
    if typed in others or typed in site.slots:
        return typed
    alike = [name for name in others if name.casefold() == typed.casefold()]
    return alike[0] if len(alike) == 1 else _slot(site, typed)


def _slot(site: Site, typed: str) -> str:
    """A slot's name, or the start of some and `*`."""
    star = "*" * typed.endswith("*")
    stem, end = typed.removesuffix("*"), len(typed) - 1 if star else None
    for guess in (typed, typed.upper(), typed.lower()):
        if slots_named(site, guess):
            return guess
    names = site.slot_names
    folded = stem.casefold()
    alike = {name[:end] for name in names if not name.isupper() and name[:end].casefold() == folded}
    return alike.pop() + star if len(alike) == 1 else typed
