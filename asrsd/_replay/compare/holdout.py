"""Whether the run that was best on the earlier part of a log keeps its lead on the rest.

Each run goes through the whole log once. No policy sees the future, so its earlier part is what a log that
ended there would have given, and it meets the holdout with the rack and the learning that it would have had.
"""

from collections.abc import Iterator, Sequence
from typing import Any

from asrsd._replay.compare.recorder import LogPart
from asrsd._replay.compare.summary import (
    NOTICEABLE,
    Row,
    at_first_business,
    best,
    less,
    percent,
    rounded,
)


def lead_holds(rows: Sequence[Row]) -> bool:
    """Over the baseline. True without a holdout, which leaves nothing to say otherwise."""
    winner = best(rows)
    rival = _rival(rows)
    return winner.run.detail.later is None or rival is None or _is_ahead(winner, rival)


def verdict(rows: Sequence[Row], share: float) -> Iterator[str]:
    winner, rival = best(rows), _rival(rows)
    if rival is None:
        return
    (earlier, later), (rival_earlier, rival_later) = _parts(winner), _parts(rival)
    beside = f"{'the baseline' if rival.is_baseline else 'the next best'}, {rival.setup.name}"
    yield (
        f"On the first {100 * (1 - share):.3g}% of the log, {winner.setup} is the best: beside {beside}, it "
        f"{_compared(earlier, rival_earlier)}."
    )
    holds = "holds" if _is_ahead(winner, rival) else "does not hold"
    yield (
        f"On the last {100 * share:.3g}%, which had no say in that choice, it "
        f"{_compared(later, rival_later)}, so its lead {holds}."
    )
    others = [row for row in at_first_business(rows) if row is not winner and not row.result.policy_fault]
    top = min(others, key=lambda row: (_parts(row)[1].undone, _parts(row)[1].travel_s), default=rival)
    if top is not rival and _is_ahead(top, winner):
        yield f"But {top.setup.name} does better there: it {_compared(_parts(top)[1], later)}."
    elif top is not rival:
        yield f"Beside the next best there, {top.setup.name}, it {_compared(later, _parts(top)[1])}."
    weeks = [each for each in _weekly(later, rival_later) if each is not None]
    if weeks[1:]:
        yield (
            f"In the {len(weeks)} weeks of that last part, its saving lies between {percent(min(weeks))} and "
            f"{percent(max(weeks))}."
        )
    else:
        yield "That last part is too short to show how the lead varies from week to week."


def as_json(row: Row, is_chosen: bool) -> dict[str, Any]:
    def figures(part: LogPart, saving: float | None) -> dict[str, Any]:
        return {name: getattr(part, name) for name in ("travel_s", "wait_p95_s", "undone")} | {
            "saving": rounded(saving)
        }

    earlier, later = _parts(row)
    base = row.baseline.detail.later if row.baseline and not row.has_false_queues else None
    weeks = list(map(rounded, _weekly(later, base))) if base and len(later.weekly_travel_s) > 1 else []
    return {
        "chosen": is_chosen,
        "earlier": figures(earlier, row.part_saving("earlier")),
        "later": figures(later, row.part_saving("later")) | {"weekly_savings": weeks},
    }


def _parts(row: Row) -> tuple[LogPart, LogPart]:
    earlier, later = row.run.detail.earlier, row.run.detail.later
    if earlier is None or later is None:
        raise ValueError("the study has no holdout")
    return earlier, later


def _rival(rows: Sequence[Row]) -> Row | None:
    """The baseline, or if that is the winner, the next best."""
    winner = best(rows)
    others = (row for row in at_first_business(rows) if row is not winner)
    return min(others, key=lambda row: (not row.is_baseline, row.rank), default=None)


def _is_ahead(row: Row, rival: Row) -> bool:
    ours, theirs = _parts(row)[1], _parts(rival)[1]
    if ours.undone != theirs.undone:
        return ours.undone < theirs.undone
    return (less(ours.travel_s, theirs.travel_s) or 0) >= NOTICEABLE


def _compared(ours: LogPart, theirs: LogPart) -> str:
    saving, undone = less(ours.travel_s, theirs.travel_s) or 0, ours.undone - theirs.undone
    travel = (
        "as much" if abs(saving) < NOTICEABLE else f"{abs(saving):.1%} {'less' if saving > 0 else 'more'}"
    )
    work = f" and completes {abs(undone):,} {'fewer' if undone > 0 else 'more'} of the requests" * bool(
        undone
    )
    return f"takes {travel} crane travel{work}"


def _weekly(ours: LogPart, theirs: LogPart) -> list[float | None]:
    return list(map(less, ours.weekly_travel_s.tolist(), theirs.weekly_travel_s.tolist()))
