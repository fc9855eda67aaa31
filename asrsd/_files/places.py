"""Slots and stations as people type them: `a1-l-12-3` is `A1-L-012-03`."""

import re
from functools import lru_cache

from asrsd._core.model.site import Site
from asrsd._files.table import Table, cells

_SLOT = re.compile(r"(.+)-([LR])-(\d{1,9})-(\d{1,9})", re.IGNORECASE)


def respell_places(table: Table, site: Site) -> None:
    """Gives each place the site's own spelling. What the site does not have is left as it is."""
    bare = [station.name.removeprefix(f"{station.aisle}-") for station in site.stations.values()]
    exact = {*site.aisles, *site.stations, *bare}
    spellings = {name.casefold(): name for name in sorted(exact)}

    @lru_cache(maxsize=4096)
    def spell(name: str) -> str:
        return name if name in exact else spellings.get(name.casefold(), name)

    def spell_slot(name: str) -> str:
        match = _SLOT.fullmatch(name)
        return (
            f"{spell(match[1])}-{match[2].upper()}-{int(match[3]):03}-{int(match[4]):02}" if match else name
        )

    for field, speller in (("station", spell), ("slot", spell_slot)):
        if field in table.columns:
            for row, cell in enumerate(cells(table.columns[field])):
                if cell and (proper := speller(cell)) != cell:
                    table.columns[field][row] = proper
