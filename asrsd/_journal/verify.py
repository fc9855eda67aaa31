"""Does the journal's record follow from its inputs?

Each stretch between two checkpoints is rerun by itself. Another version of asrsd may have decided
otherwise, so a difference in a stretch that it wrote is reported, but is no sign of damage.
"""

import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import pairwise, takewhile
from pathlib import Path

from asrsd._core.controller.effects import Effects
from asrsd._core.controller.operator.stock import contradictions
from asrsd._core.controller.state.records import TABLES, Records
from asrsd._journal.codec import to_json
from asrsd._journal.reader import Reader
from asrsd._journal.rerun import Recorded, Rerun, recorded, still
from asrsd._journal.schema import damaged
from asrsd._journal.versions import VERSION, versions_between
from asrsd._messages.cranes import commands_json
from asrsd._messages.events import event_json
from asrsd._messages.fields import iso
from asrsd._messages.stock import stock_json

_PROGRESS_EVERY = 1000


@dataclass(frozen=True)
class Mismatch:
    input: int
    time: str
    what: str
    journal: object
    rerun: object


@dataclass(frozen=True)
class OtherVersion:
    """A stretch of inputs that another version wrote, and that this one reruns differently."""

    version: str
    first_input: int
    last_input: int
    difference: Mismatch


@dataclass
class Verification:
    inputs: int = 0
    commands: int = 0
    events: int = 0
    """How many of each were compared."""
    difference: Mismatch | None = None
    other_versions: list[OtherVersion] = field(default_factory=list)


def verify(path: Path, progress: Callable[[float], None] = lambda share: None) -> Verification:
    """Compare every command and event, and the state at each checkpoint and at the end."""
    with still(path) as journal:
        _check_soundness(journal)
        checkpoints = [number for (number,) in journal.rows("SELECT number FROM checkpoints ORDER BY number")]
        found, last = Verification(), journal.last_input()
        found.difference = _first_gap(journal, checkpoints[0])

        def count(entry: Recorded, effects: Effects) -> None:
            found.inputs += 1
            found.commands += len(effects.commands) + len(effects.routes)
            found.events += len(effects.events)
            if found.inputs % _PROGRESS_EVERY == 0:
                progress((entry.number - checkpoints[0]) / (last - checkpoints[0]))

        for start, end in [*pairwise(checkpoints), (checkpoints[-1], None)]:
            if found.difference:
                break
            difference = next(filter(None, _differences(journal, start, end, count)), None)
            others = [name for name in versions_between(journal, start, end or last) if name != VERSION]
            if difference and others:
                found.other_versions.append(OtherVersion(others[0], start + 1, end or last, difference))
            else:
                found.difference = difference
    return found


def _check_soundness(journal: Reader) -> None:
    """This must hold whichever version wrote the file."""
    if (health := journal.first("SELECT * FROM pragma_integrity_check")) != "ok":
        raise damaged(journal.path, " ".join(health.split()))
    if (records := journal.records()) and (contradiction := next(contradictions(records), None)):
        raise damaged(journal.path, contradiction)


def _first_gap(journal: Reader, expected: int) -> Mismatch | None:
    for number, now in journal.rows("SELECT number, now FROM inputs WHERE number > ? ORDER BY 1", expected):
        if number != (expected := expected + 1):
            return Mismatch(number, iso(now), "the next input", number, expected)
    return None


def _differences(
    journal: Reader, start: int, end: int | None, count: Callable[[Recorded, Effects], None]
) -> Iterator[Mismatch | None]:
    """From one checkpoint to the next, or to the present records."""
    rerun, oldest_event = Rerun(journal, start), journal.first("SELECT min(seq) FROM events") or 2**62
    for entry in takewhile(lambda entry: end is None or entry.number <= end, recorded(journal, start)):
        try:
            effects = rerun.take(entry)
        except Exception as error:
            yield Mismatch(entry.number, iso(entry.now), _cause(entry), "taken", repr(error))
            return
        count(entry, effects)
        yield _in_effects(journal, entry, effects, rerun.controller.state.header.epoch, oldest_event)
    yield _in_records(rerun, journal.records(end))


def _cause(entry: Recorded) -> str:
    return f"{type(entry.cause).__name__} {to_json(entry.cause)[:300]}"


def _in_effects(
    journal: Reader, entry: Recorded, effects: Effects, epoch: str, oldest_event: int
) -> Mismatch | None:
    pairs = [("the commands", entry.commands, commands_json(effects.commands, effects.routes))]
    for event in effects.events:
        if event.seq >= oldest_event:
            saved = journal.first("SELECT value FROM events WHERE seq = ?", event.seq)
            pairs.append((f"event {event.seq}", saved, event_json(event, epoch).decode()))
    for change in effects.stock:
        oldest = journal.stock_changes(epoch, 0, 1)
        if oldest and change.number >= oldest[0][0]:
            saved = next((text for *_, text in journal.stock_changes(epoch, change.number - 1, 1)), None)
            pairs.append((f"stock change {change.number}", saved, stock_json(change, epoch).decode()))
    for what, saved, again in pairs:
        if saved != again:
            cause = f"{what}, from {_cause(entry)}"
            return Mismatch(entry.number, iso(entry.now), cause, _shown(saved), _shown(again))
    return None


def _in_records(rerun: Rerun, saved: Records | None) -> Mismatch | None:
    again = rerun.controller.state.records
    pairs = [("the header", saved and saved.header, again.header)]
    for table in TABLES:
        theirs, ours = getattr(saved, table, {}), getattr(again, table)
        pairs += [
            (f"{table} {key}", theirs.get(key), ours.get(key)) for key in sorted(theirs.keys() | ours.keys())
        ]
    for what, one, other in pairs:
        if one != other:
            texts = (None if record is None else to_json(record) for record in (one, other))
            return Mismatch(rerun.number, iso(again.header.now), what, *map(_shown, texts))
    return None


def _shown(text: str | None) -> object:
    try:
        return text and json.loads(text)
    except ValueError:
        return text
