"""Times that are rounded to days or hours. Replayed as they are, they make queues that never were."""

from datetime import datetime

import numpy as np

from asrsd._core.model.site import Bools
from asrsd._files.tables.option_text import shifts_text
from asrsd._files.tables.options import ReadOptions, Shifts
from asrsd._files.tables.table import counted
from asrsd._files.values.wall_clock import DAY_S, Seconds

_STEPS = {DAY_S: "day", 3600: "hour", 1800: "half hour", 900: "quarter of an hour"}
_LEAST_ROWS = 20  # Fewer may well have round times by chance.


def refine(source: str, times_s: Seconds, absolute: bool, options: ReadOptions) -> tuple[Seconds, str | None]:
    """The times, spread out if shifts are given, and the step to which the log rounds them, if it does."""
    step_s, rounded, of_day_s = _rounding(times_s, absolute, options)
    if not step_s:
        return times_s, None
    step, rows = _STEPS[step_s], counted(int(rounded.sum()), "row")
    what = "a date but no time of day" if step_s == DAY_S else f"a time that is rounded to the {step}"
    if not options.shifts:
        options.note(
            f"{source}: found {what} in {rows}, so each {step}'s work comes in one instant. The queues that "
            "this makes are false, and so are the waits and the savings. Export the true times, or spread "
            "the rows over the working hours with --shifts 6-22"
        )
        return times_s, step
    _, first, instant, counts = np.unique(
        times_s[rounded], return_index=True, return_inverse=True, return_counts=True
    )
    share = (np.arange(len(instant)) - first[instant]) / counts[instant]
    spread_s = times_s.copy()
    spread_s[rounded] += (
        _within(options.shifts, share) - of_day_s[rounded] if step_s == DAY_S else share * step_s
    )
    over = f"the hours {shifts_text(options.shifts)}" if step_s == DAY_S else f"their {step}"
    options.note(
        f"{source}: found {what} in {rows}, and spread them evenly over {over}, in the file's order. "
        "Real work comes in bursts, so real waits are longer"
    )
    return np.round(spread_s, 3), step


def _rounding(times_s: Seconds, absolute: bool, options: ReadOptions) -> tuple[int, Bools, Seconds]:
    """The step or 0, the rows that are rounded to it, and each row's seconds since midnight."""
    of_day_s = times_s % DAY_S
    if absolute:
        hours, hour = np.unique(times_s // 3600, return_inverse=True)
        offsets = (datetime.fromtimestamp(each * 3600, options.zone).utcoffset() for each in hours.tolist())
        of_day_s = (
            times_s + np.array([each.total_seconds() if each else 0 for each in offsets])[hour]
        ) % DAY_S
    everything = np.ones(len(times_s), dtype=np.bool_)
    midnight, instants = of_day_s == 0, np.unique(times_s)
    # Some exports have times for one kind of movement and only dates for the other.
    if absolute and (midnight.all() or (midnight.sum() >= _LEAST_ROWS and midnight.mean() > 0.1)):
        return DAY_S, midnight, of_day_s
    if len(times_s) >= max(_LEAST_ROWS, 2 * len(instants)) and len(instants) > 1:
        if np.ptp(of_day_s) == 0 or np.ptp(times_s % DAY_S) == 0:
            return DAY_S, everything, of_day_s
        for step_s in list(_STEPS)[1:] if len(instants) > 4 else ():
            if not (of_day_s % step_s).any():
                return step_s, everything, of_day_s
    return 0, everything, of_day_s


def _within(shifts: Shifts, share: Seconds) -> Seconds:
    """The second of the day by which each share of the working time has passed."""
    starts_s, ends_s = np.array(shifts).T * 3600
    before_s = np.r_[0, np.cumsum(ends_s - starts_s)]
    worked_s = share * before_s[-1]
    shift = before_s.searchsorted(worked_s, side="right") - 1
    seconds: Seconds = starts_s[shift] + worked_s - before_s[shift]
    return seconds
