"""Slots and stations as people type them: `a1-l-12-3` is `A1-L-012-03`."""

import re
from collections.abc import Callable
from functools import cache, lru_cache

from asrsd._core.model.site import Site
from asrsd._files.tables.table import Table, cells

_LEADING_ZEROS = re.compile(r"(?<!\d)0+(?=\d)")


def respell_places(table: Table, site: Site) -> None:
    """Gives each place the site's own spelling. What the site does not have is left as it is."""
    bare = [station.name.removeprefix(f"{station.aisle}-") for station in site.stations.values()]
    exact = {*site.aisles, *site.stations, *site.network.stops, *bare}
    spellings = {name.casefold(): name for name in sorted(exact)}

    @lru_cache(maxsize=4096)
    def spell(name: str) -> str:
        return name if name in exact else spellings.get(name.casefold(), name)

    spell_slot = slot_speller(site)
    for field in ("station", "slot", "from", "to"):
        speller: Callable[[str], str] = spell if field == "station" else spell_slot
        if field in table.columns:
            for row, cell in enumerate(cells(table.columns[field])):
                if cell and (proper := speller(cell)) != cell:
                    table.columns[field][row] = proper


def slot_speller(site: Site) -> Callable[[str], str]:
    @cache
    def slot_spellings() -> dict[str, str | None]:
        """None where a spelling could mean two slots."""
        found: dict[str, str | None] = {}
        for name in site.slots:
            loose = _loose(name)
            found[loose] = None if loose in found else name
        return found

    def spell_slot(name: str) -> str:
        return name if name in site.slots else slot_spellings().get(_loose(name)) or name

    return spell_slot


def _loose(name: str) -> str:
    return _LEADING_ZEROS.sub("", name.casefold())
