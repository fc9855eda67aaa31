"""What to do about a comparison, in sentences for someone who will read no table. None goes beyond a run."""

import json
from collections.abc import Iterator

from asrsd._files.tables.table import counted
from asrsd._replay.compare import holdout
from asrsd._replay.compare.comparison import Comparison
from asrsd._replay.compare.headroom import BOTTLENECKS, turned_away
from asrsd._replay.compare.runs import AS_LOGGED, Business
from asrsd._replay.compare.summary import NOTICEABLE, Row, at_first_business, best, duration
from asrsd._replay.recorded import AS_RECORDED


def is_sizing(comparison: Comparison) -> bool:
    """Whether the designs differ in their equipment, and there is a limit to judge them by."""
    return bool(comparison.wait_limit_s) and len(set(comparison.sizes.values())) > 1


def recommended(comparison: Comparison) -> Row | None:
    """In sizing, for the most business that any design coped with."""
    rows, evidence = comparison.rows, comparison.evidence
    if is_sizing(comparison):
        return next(filter(None, map(comparison.smallest, reversed(comparison.businesses))), None)
    winner = best(rows)
    if evidence.has_false_queues or winner.result.policy_fault:
        return None
    baseline = next((row for row in at_first_business(rows) if row.is_baseline), winner)
    saving = winner.part_saving("earlier") if comparison.held_out else winner.saving
    is_better = baseline.falls_short or baseline.result.policy_fault or (saving or 0) >= NOTICEABLE
    chosen = winner if is_better and holdout.lead_holds(rows) else baseline
    return None if chosen.result.policy_fault else chosen


def headline(comparison: Comparison) -> str:
    row, evidence = recommended(comparison), comparison.evidence
    if evidence.has_false_queues or evidence.is_short:
        return f"The log is too {'coarse' if evidence.has_false_queues else 'short'} for a recommendation."
    if row is None:
        return (
            "No design that was run meets the wait limit."
            if is_sizing(comparison)
            else "No policy can be recommended."
        )
    if is_sizing(comparison):
        return f"For {amount(row.setup.business)}, choose {row.setup.design}."
    if len(at_first_business(comparison.rows)) == 1:
        return f"Only {row.setup.name} was run, so there is no choice to make."
    return f"{'Stay with' if row.is_baseline else 'Use'} {row.setup.name}."


def on_the_limit(comparison: Comparison) -> Iterator[str]:
    """For each business, what meets the wait limit."""
    row = recommended(comparison) or best(comparison.rows)
    for business in comparison.businesses if comparison.wait_limit_s else ():
        smallest, picks = comparison.smallest(business), comparison.picks(business)
        start = f"With {amount(business)}, "
        same = (r for r in comparison.rows if r.setup.name == row.setup.name and r.setup.business == business)
        own = next(same, None)
        if is_sizing(comparison) and smallest:
            size = comparison.sizes[smallest.setup.design]
            yield (
                f"{start}the smallest design that meets the wait limit has {smallest.setup.design} "
                f"({counted(size.slots, 'slot')}). Under {smallest.setup.policies}, {_service(smallest)}."
            )
        elif is_sizing(comparison) or own is None:
            nearest = min(picks.values(), key=_distance, default=None)
            if smallest:
                yield f"{start}{smallest.setup.name} meets the wait limit: {_service(smallest)}."
            else:
                closest = nearest and f" The nearest is {nearest.setup.name}, where {_service(nearest)}."
                yield f"{start}nothing that was run meets the wait limit.{closest or ''}"
        elif comparison.meets_limit(own):
            yield f"{start}{own.setup.name} meets the wait limit: {_service(own)}."
        else:
            other = f" {smallest.setup.name} meets it." if smallest else ""
            yield f"{start}{own.setup.name} does not meet the wait limit: {_service(own)}.{other}"


def on_headroom(comparison: Comparison) -> Iterator[str]:
    """For what is recommended, and for the baseline."""
    if comparison.evidence.rounded_to:
        return
    chosen = (recommended(comparison) or best(comparison.rows)).setup
    rows = [row for row in comparison.rows if row.headroom]
    ours = [row for row in rows if row.setup.name == chosen.name]
    ours = ours or [row for row in rows if row is comparison.picks(comparison.home).get(chosen.design)]
    baseline = [row for row in rows if row.is_baseline and not is_sizing(comparison)]
    for row in {row.setup: row for row in ours + baseline}.values():
        yield _room(row, comparison.evidence.per_hour * row.setup.rate)


def _room(row: Row, per_hour: float) -> str:
    growth, limited_by = (row.headroom.growth, row.headroom.limited_by) if row.headroom else (0, None)
    start = f"Under {row.setup.name}{f' at rate {row.setup.rate:g}' * (row.setup.rate != 1)}, the site"
    event = BOTTLENECKS[limited_by].event if limited_by else ""
    if not growth:
        return f"{start} misses the limit even with far less business, because {event}."
    if growth < 1:
        return f"{start} can take only {growth:.0%} of the log's business before {event}."
    if growth == 1:
        return (
            f"{start} can take no more than the log's business before {event}."
            if event
            else (f"{start} was not run with more than the log's business.")
        )
    flows = f"{per_hour * growth:,.0f} pallets an hour in place of {per_hour:,.0f}"
    end = f" before {event}" if event else ", and was not run with more"
    return f"{start} can take {amount(Business(growth=growth))} ({flows}){end}."


def amount(business: Business) -> str:
    rate, growth = business
    if business == AS_LOGGED:
        return "the log's business"
    if growth == 1 or growth >= 2:
        size = f"{growth:g} times " * (growth != 1) + "the log's business"
    else:
        size = f"{100 * abs(growth - 1):.3g}% {'more' if growth > 1 else 'less'} business"
    return size + f" at {rate:g} times the pace" * (rate != 1)


def limit_text(limit_s: float) -> str:
    return duration(limit_s).replace(".0 ", " ")


def _service(row: Row) -> str:
    waits = f"19 requests in 20 are done within {duration(row.result.wait_s['p95'])}"
    if away := turned_away(row.result):
        return f"there is no room for {counted(away, 'store')}"
    if row.result.policy_fault:
        return "a policy failed"
    return waits + ", but some are not done at all" * row.falls_short


def _distance(row: Row) -> tuple[int, float]:
    return turned_away(row.result), row.result.wait_s["p95"]


def site_lines(comparison: Comparison) -> str:
    tables = _policy_lines(comparison), comparison.file_lines
    return "\n\n".join("\n".join(lines) for lines in tables if lines)


def _policy_lines(comparison: Comparison) -> list[str]:
    """For the recommended run. A change outside `[policy]` cannot be pasted, so it is a comment."""
    row = recommended(comparison)
    if row is None or row.does_less:
        return []
    setup = row.setup
    chosen = {"storage": setup.storage, "routing": setup.routing}
    if any(row.setup.staging != "off" for row in comparison.rows):
        chosen["staging"] = setup.staging
    if setup.storage == AS_RECORDED or not comparison.evidence.stores:
        chosen = {"routing": setup.routing}
    lines = ["[policy]", *(f"{key} = {json.dumps(name)}" for key, name in chosen.items())]
    for change in setup.design.changes:
        value = (
            json.dumps(change.value) if isinstance(change.value, str) else " ".join(change.text.splitlines())
        )
        if change.key.startswith("policy."):
            lines.append(f"{change.key.removeprefix('policy.')} = {value}")
        else:
            lines.insert(lines.index("[policy]"), f"# Also set {change.key} = {value}")
    return lines
