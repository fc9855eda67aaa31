"""From what a site's clocks showed to Unix time, across the nights on which the clocks change."""

from datetime import datetime, timedelta, tzinfo

import numpy as np
from numpy.typing import NDArray

from asrsd._files.tables.options import ReadOptions, RepeatedHour
from asrsd._files.tables.table import Table, shown

Seconds = NDArray[np.float64]  # NaN where a cell is empty.

DAY_S = 86_400
EPOCH = datetime(1970, 1, 1)
UNIX_S = (946_684_800, 4_102_444_800)  # The years 2000 to 2099.
UNIX_UNITS = {"milliseconds": 1e3, "microseconds": 1e6, "nanoseconds": 1e9}
EARLIEST_S, LATEST_S = -62_135_337_600, 253_402_041_600  # Three days inside what `datetime` can hold.
_ZONE_STEP_S = 900  # Clocks change on a quarter of an hour.


def unix_seconds(number: float) -> float | None:
    """If the number is a Unix time of this century, in any of the usual units."""
    scaled = (number / scale for scale in (1, *UNIX_UNITS.values()))
    return next((seconds for seconds in scaled if UNIX_S[0] <= seconds < UNIX_S[1]), None)


def localise(table: Table, name: str, wall: Seconds, options: ReadOptions) -> Seconds:
    """From what the site's wall clock showed to Unix seconds."""
    rows = np.flatnonzero(~np.isnan(wall))
    steps, step_of_row = np.unique(wall[rows] // _ZONE_STEP_S, return_inverse=True)
    before, after = (
        np.array([_offset_s(options.zone, step * _ZONE_STEP_S, fold) for step in steps.tolist()])[step_of_row]
        for fold in (0, 1)
    )
    # A due date that was worked out by adding days may well fall in the skipped hour. A logged time cannot.
    if name == "time" and (skipped := rows[before < after]).size:
        raise table.error(
            skipped[0],
            name,
            f"{shown(table.columns[name][skipped[0]])} does not exist in {options.zone}, where the clocks "
            "went forward; name the file's own time zone with --timezone",
        )
    if (repeated := np.flatnonzero(before > after)).size:
        second_pass = repeated[_in_second_pass(table, name, wall, rows[repeated], options)]
        before[second_pass] = after[second_pass]
    seconds = wall.copy()
    seconds[rows] -= before
    return seconds


def _offset_s(zone: tzinfo, wall_s: float, fold: int) -> float:
    offset = zone.utcoffset((EPOCH + timedelta(seconds=wall_s)).replace(fold=fold))
    return offset.total_seconds() if offset else 0.0


def _in_second_pass(
    table: Table, name: str, wall: Seconds, rows: NDArray[np.intp], options: ReadOptions
) -> NDArray[np.bool_]:
    """For the rows in an hour that the clocks went through twice: which are from the second time."""
    if options.repeated_hour is None:
        raise table.error(
            rows[0],
            name,
            f"{shown(table.columns[name][rows[0]])} is ambiguous: it came twice in {options.zone}, where the "
            "clocks went back; give --repeated-hour first, second or row-order (the second pass starts where "
            "the times step back)",
        )
    second = np.full(len(rows), options.repeated_hour is RepeatedHour.SECOND)
    if options.repeated_hour is RepeatedHour.ROW_ORDER and name == "time":
        nights = np.round((wall[rows] - wall[rows[0]]) / (30 * DAY_S))
        # The rows outside the repeated hour show which way the file runs.
        forward = np.nansum(np.sign(np.diff(np.delete(wall, rows)))) >= 0
        for night in np.unique(nights):
            members = np.flatnonzero(nights == night)[:: 1 if forward else -1]
            back = np.flatnonzero(np.diff(wall[rows[members]]) < 0) + 1
            if len(back) > 1:
                raise table.error(
                    rows[members[back[1]]],
                    name,
                    "the times step back more than once in the repeated hour, so the order of rows cannot "
                    "settle it; give --repeated-hour first or second",
                )
            if len(back):
                second[members[back[0] :]] = True
    return second
