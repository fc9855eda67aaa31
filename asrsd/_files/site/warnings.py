"""What a site file may say, but its author should know of."""

from collections.abc import Iterator

from asrsd._core.model.site import Site, grading
from asrsd._core.model.ways import ways_of
from asrsd._files.site.locations import MAX_GRADES


def layout_warnings(site: Site) -> Iterator[str]:
    for start, ends in ways_of(site).out_of_reach().items() if site.network.segments else ():
        yield f"no conveyor leads from {start} to {', '.join(ends)}"
    for aisle in site.aisles.values():
        if (grades := len(grading(aisle)[0])) > MAX_GRADES:
            yield (
                f"aisle {aisle.name} has {grades:,} different sets of limits, and over {MAX_GRADES} may "
                "keep its crane waiting; round the limits down to fewer values"
            )
        for station in aisle.inputs if site.mixed_loading else ():
            if station.positions == 1:
                yield (
                    f"{station.name} has one position, so no pallet can be set down beside a part load "
                    "that waits there; each gets a slot of its own, or is turned away"
                )
