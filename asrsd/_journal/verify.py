"""Does the journal's record follow from its inputs?"""

import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

from asrsd._core.controller.effects import Effects
from asrsd._core.controller.records import TABLES, Records
from asrsd._journal.codec import to_json
from asrsd._journal.reader import Reader
from asrsd._journal.rerun import Recorded, Rerun, recorded, still
from asrsd._journal.schema import damaged
from asrsd._mqtt.messages.events import event_json
from asrsd._mqtt.messages.fields import encode, iso

_PROGRESS_EVERY = 1000


@dataclass(frozen=True)
class Difference:
    input: int
    time: str
    what: str
    journal: object
    rerun: object


@dataclass
class Verdict:
    inputs: int = 0
    commands: int = 0
    events: int = 0
    difference: Difference | None = None


def verify(path: Path, progress: Callable[[float], None] = lambda share: None) -> Verdict:
    """Compare every command and event, and the state at each checkpoint and at the end."""
    with still(path) as journal:
        if (health := journal.first("SELECT * FROM pragma_integrity_check")) != "ok":
            raise damaged(path, " ".join(health.split()))
        first, *later = [
            number for (number,) in journal.rows("SELECT number FROM checkpoints ORDER BY number")
        ]
        rerun, verdict, last = Rerun(journal, first), Verdict(), journal.last_input()
        for difference in _differences(journal, rerun, set(later), verdict):
            if difference:
                verdict.difference = difference
                break
            if verdict.inputs % _PROGRESS_EVERY == 0:
                progress(verdict.inputs / max(last - first, 1))
    return verdict


def _differences(
    journal: Reader, rerun: Rerun, checkpoints: set[int], verdict: Verdict
) -> Iterator[Difference | None]:
    oldest_event = journal.first("SELECT min(seq) FROM events") or 2**62
    for entry in recorded(journal, rerun.number):
        if entry.number != rerun.number + 1:
            yield Difference(entry.number, iso(entry.now), "the next input", entry.number, rerun.number + 1)
        effects = rerun.take(entry)
        verdict.inputs += 1
        verdict.commands += len(effects.commands)
        verdict.events += len(effects.events)
        yield _in_effects(journal, entry, effects, rerun.controller.state.header.epoch, oldest_event)
        if entry.number in checkpoints:
            yield _in_records(rerun, journal.records(entry.number))
    yield _in_records(rerun, journal.records())


def _in_effects(
    journal: Reader, entry: Recorded, effects: Effects, epoch: str, oldest_event: int
) -> Difference | None:
    pairs = [
        ("the commands", entry.commands, encode(effects.commands).decode() if effects.commands else None)
    ]
    for event in effects.events:
        if event.seq >= oldest_event:
            saved = journal.first("SELECT value FROM events WHERE seq = ?", event.seq)
            pairs.append((f"event {event.seq}", saved, event_json(event, epoch).decode()))
    for what, saved, again in pairs:
        if saved != again:
            cause = f"{type(entry.cause).__name__} {to_json(entry.cause)[:300]}"
            return Difference(
                entry.number, iso(entry.now), f"{what}, from {cause}", _shown(saved), _shown(again)
            )
    return None


def _in_records(rerun: Rerun, saved: Records | None) -> Difference | None:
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
            return Difference(rerun.number, iso(again.header.now), what, *map(_shown, texts))
    return None


def _shown(text: str | None) -> object:
    try:
        return text and json.loads(text)
    except ValueError:
        return text
