"""Makes a log that was recorded on one rack fit another. Only what cannot stay is changed."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from asrsd._core.model.request import StockItem, new_load
from asrsd._core.model.site import Site, grading
from asrsd._files.logs.requests import Stream
from asrsd._files.logs.workload import Workload
from asrsd._files.tables.table import TEXT


def refitted(workload: Workload, site: Site, recorded_aisles: Collection[str]) -> Workload:
    stream, stock, notes = workload.stream, _stock_that_fits(workload.stock, site), list(workload.notes)
    if stock != workload.stock:
        notes.append("opening stock whose slot a design lacks, or does not suit it, got a random slot there")
    if site.aisles.keys() - set(recorded_aisles) and any(item.slot for item in stock):
        notes.append("opening stock stays in its slots, so added aisles start empty")
    if site.aisles.keys() != set(recorded_aisles) and (freed := _in_any_aisle(stream, recorded_aisles)):
        stream = freed
        notes.append(
            "where a design has other aisles than the site, a request for one aisle's station may use that "
            "station in any aisle, and loads need no scan"
        )
    return Workload(stream, stock, tuple(notes))


def has_recorded_slots(site: Site, stream: Stream) -> bool:
    return all(slot in site.slots for row in stream.rows("from", "to") for slot in row if slot)


def _stock_that_fits(stock: list[StockItem], site: Site) -> list[StockItem]:
    taken: set[str] = set()

    def fits(item: StockItem) -> bool:
        slot = site.slots.get(item.slot or "")
        if slot is None or (slot.name in taken and not site.mixed_loading):
            return False
        taken.add(slot.name)
        limits, grade = grading(site.aisles[slot.aisle])
        return not limits[grade[slot.index]].objection([new_load(item, 0)])

    return [item if fits(item) else replace(item, slot=None) for item in stock]


def _in_any_aisle(stream: Stream, aisles: Collection[str]) -> Stream | None:
    """`A1-IO` becomes `IO`. Otherwise an added aisle would get no work. None if no row names an aisle."""
    stations = [station or "" for (station,) in stream.rows("station")]
    bare = {
        station: station.removeprefix(f"{aisle}-")
        for station in set(stations)
        for aisle in sorted(aisles, key=len)
        if station.startswith(f"{aisle}-")
    }
    rows = np.flatnonzero(~stream.of_type("arrive"))
    if not bare or not len(rows):
        return None
    ids = np.array([id for (id,) in stream.rows("id")], dtype=TEXT)
    stations = [bare.get(station, station) for station in stations]
    return stream.take(rows, id=ids[rows], station=np.array(stations, dtype=TEXT)[rows])
