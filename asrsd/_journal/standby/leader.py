"""The holder of the lease. A batch goes to the shared log, then to its journal, and only then out."""

import contextlib
from dataclasses import replace

from asrsd._journal.batch import Rows
from asrsd._journal.engine import PROBE
from asrsd._journal.standby.copy import JournalCopy
from asrsd._journal.standby.log import Claimant, DatabaseAway, Deposed, LogEntry, SharedLog, chained, pack


class Leader:
    """For one term. One thread may call `commit` while another calls the rest, each with its own `log`."""

    def __init__(self, log: SharedLog, copy: JournalCopy, me: Claimant, term: int) -> None:
        self._log, self._copy, self._me, self.term = log, copy, me, term
        self._away: str | None = None
        """Why the database failed. Until a renewal succeeds, a commit fails without waiting for it."""
        self._in_doubt: LogEntry | None = None
        """An entry that the log may have, although the journal and the controller have not."""
        self._ended: str | None = None

    def commit(self, rows: Rows) -> bool:
        """In place of `Writer.commit`. It may also raise Deposed."""
        if self._ended:
            raise Deposed(self._ended)
        if self._away:
            raise DatabaseAway(self._away)
        if PROBE in rows.settings:  # It tries this computer's disk, and is no concern of the others.
            self._copy.writer.commit(Rows(settings={PROBE: rows.settings[PROBE]}))
            rows = replace(rows, settings={key: text for key, text in rows.settings.items() if key != PROBE})
        mark, data = self._copy.mark, pack(rows)
        assert mark
        entry = LogEntry(mark.number + 1, self.term, chained(mark.digest, data), data)
        try:
            self._append(entry, mark.digest)
        except DatabaseAway as error:
            self._away = str(error)
            raise
        more_to_prune = self._copy.commit([rows], entry, self._me.id)
        self._in_doubt = None
        return more_to_prune

    def _append(self, entry: LogEntry, after: str) -> None:
        earlier, self._in_doubt = self._in_doubt, entry
        if self._log.append(entry, after, self._me):
            return
        lease = self._log.lease()
        if lease and lease.term > self.term:
            raise Deposed(f"{lease.holder.name} has taken the lease")
        if lease and lease.digest == entry.digest:
            return  # The first try went through, and its reply was lost.
        if lease and earlier and lease.digest == earlier.digest:
            raise Deposed("a batch that was given up has reached the log, so the journal is read again")
        raise Deposed("the log in the database is not as this daemon left it")

    def renew(self, log: SharedLog) -> None:
        """Call this several times in each `lease_s`. It raises Deposed or DatabaseAway."""
        progress = self._copy.progress
        try:
            lease = log.renew(self.term, self._me)
        except DatabaseAway as error:
            self._away = str(error)
            raise
        if lease is None:
            raise Deposed("the lease is no longer this daemon's")
        if lease.progress < progress:
            raise Deposed("the database has gone back in time")
        self._away = None

    def end(self, why: str) -> None:
        """Commit nothing more."""
        self._ended = why

    def release(self, log: SharedLog, successor: str | None) -> None:
        """Spare the next daemon the wait. If this fails, the lease runs out by itself."""
        self.end("the lease has been released")
        with contextlib.suppress(DatabaseAway):
            log.release(self.term, self._me, successor)
