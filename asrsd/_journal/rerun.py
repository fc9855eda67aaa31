"""The journal's inputs, through the controller again. No plugin runs: their answers are among the inputs."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from asrsd._core.controller import inputs
from asrsd._core.controller.controller import Controller
from asrsd._core.controller.effects import Effects
from asrsd._files.site.config import Config
from asrsd._journal.codec import input_from
from asrsd._journal.reader import Reader
from asrsd._journal.schema import JournalError, damaged
from asrsd._journal.slot_names import adopt_names, listed_places


@dataclass(slots=True)
class Recorded:
    number: int
    now: float
    steady_s: float
    cause: inputs.Input
    commands: str | None


@contextlib.contextmanager
def still(path: Path) -> Iterator[Reader]:
    """The journal as it is at this moment, however a running daemon goes on."""
    with contextlib.closing(Reader(path, check=False)) as journal:
        journal.db.execute("BEGIN")
        if journal.last_checkpoint_s() is None:
            raise JournalError(f"the journal {path} is empty: its daemon has never run")
        yield journal


def recorded(journal: Reader, after: int, kind: str | None = None) -> Iterator[Recorded]:
    query = "SELECT * FROM inputs WHERE number > ?1 AND (?2 IS NULL OR kind = ?2) ORDER BY number"
    for number, now, steady_s, name, value, commands in journal.rows(query, after, kind):
        try:
            cause = input_from(name, value)
        except (ValueError, KeyError) as error:
            raise damaged(journal.path, f"input {number} cannot be read: {error}") from None
        yield Recorded(number, now, steady_s, cause, commands)


class Rerun:
    def __init__(self, journal: Reader, checkpoint: int) -> None:
        records = journal.records(checkpoint)
        if records is None:
            raise damaged(journal.path, f"the checkpoint after input {checkpoint} is empty")
        site = journal.first("SELECT site FROM checkpoints WHERE number = ?", checkpoint)
        self.controller = Controller(Config.from_json(site).layout, records)
        self.number = checkpoint
        """The last input taken."""

    def take(self, entry: Recorded) -> Effects:
        if isinstance(entry.cause, inputs.Start):
            site = Config.from_json(entry.cause.site).layout
            before = self.controller.state
            adopt_names(before.records, listed_places(before.site), site)
            self.controller = Controller(site, before.records)
        effects = self.controller.handle(entry.cause, entry.now, entry.steady_s)
        self.controller.take_news()
        self.controller.take_unsaved()
        self.number = entry.number
        return effects
