"""A daemon without the lease: it keeps its journal up with the log, and takes the lease when it may.

The database is not trusted to know the whole history, since it may have been restored from a backup.
So a daemon compares it with its own journal, and with the furthest progress that any daemon has told the
broker of. If either is ahead, only the daemon that was last active goes on, by seeding the log afresh.
"""

import math
from collections.abc import Generator

from asrsd._core.model.errors import InputError
from asrsd._journal.engine import Clock
from asrsd._journal.migrations import FORMAT
from asrsd._journal.standby import snapshots
from asrsd._journal.standby.copy import Bookmark, JournalCopy
from asrsd._journal.standby.leader import Leader
from asrsd._journal.standby.log import Claimant, DatabaseAway, Lease, LogProgress, SharedLog, chained

HOLDER_GOES_FIRST_S = 1.5
"""When the database comes back, its lease has run out through no fault of the holder."""
_SEED = "stop the daemon that has the best journal, and run there: asrsd standby seed"


class TwoHistories(InputError):
    """The journal and the log each have what the other lacks. A person must choose."""


class Follower:
    def __init__(self, log: SharedLog, copy: JournalCopy, me: Claimant, clock: Clock) -> None:
        self._log, self._copy, self._me, self._clock = log, copy, me, clock
        self.lease: Lease | None = None
        """As it was last seen."""
        self.obstacle: str | None = None
        """What would keep this daemon from taking over, if the lease were free."""
        self.has_more = False
        """Whether the next step should follow at once."""
        self.is_following = False
        """Whether the journal is a copy of the log, as far as it goes."""
        self.is_loading = False
        self.needs_force = False
        """Its site file has other equipment than the holder's, so it leads only if it is told to."""
        self.went_back: str | None = None
        """Set once this daemon has had to seed a log that had lost some of its history."""
        self._first: Lease | None = None
        self._unchanged_since_s, self._failed_s = clock.monotonic(), -math.inf
        self._download: Generator[str, None, None] | None = None

    def close(self) -> None:
        if self._download:
            self._download.close()

    def forget(self) -> None:
        """After a term as the leader, what it saw before is stale."""
        self.lease, self.obstacle, self.is_following = None, None, False

    def step(self, heard: LogProgress, may_lead: bool) -> Leader | None:
        """Do a little. `heard` is the furthest progress on the broker, from before this call.

        It raises CannotSave if the database or the disk fails, and can then be called again.
        """
        self.has_more = False
        if heard.term > self._copy.progress.term:
            self._copy.disown()
        try:
            return self._step(heard, may_lead)
        except DatabaseAway:
            self._failed_s = self._clock.monotonic()
            raise

    def _step(self, heard: LogProgress, may_lead: bool) -> Leader | None:
        if self._download and self._load():
            return None
        lease, mark, self.is_loading = self._look(), self._copy.mark, False
        if lease is None:
            if (mark is None and heard == LogProgress()) or (mark and self._has_latest(mark, heard)):
                return self._seed(lease, heard) if may_lead else self._wait(None)
            return self._wait(f"the database has no log of this site, although there has been one; {_SEED}")
        if lease.digest == self._copy.seed_digest(self._me.id):
            return self._seed(lease, heard) if may_lead else self._wait(None)
        if mark is None or mark.origin != lease.origin:
            if self._copy.has_history:
                raise self._two_histories("does not come from")
            return self._begin_download(lease)
        if self._copy.has_left:
            if not self._may_join_again(mark, lease, heard):
                raise self._two_histories("has been run alone or restored, and lacks some of")
            return self._seed(lease, heard) if may_lead else self._wait(None)
        if mark.term < lease.seeded:
            return self._begin_download(lease)
        return self._follow(mark, lease, heard, may_lead)

    def _follow(self, mark: Bookmark, lease: Lease, heard: LogProgress, may_lead: bool) -> Leader | None:
        if mark.number < lease.head and mark.term <= lease.term:
            if lease.format != FORMAT:
                return self._wait(_other_format(lease))
            entries = self._log.entries(mark.number)
            if not entries or entries[0].number > mark.number + 1:
                return self._begin_download(lease)
            if entries[0].digest == chained(mark.digest, entries[0].data):
                is_own = lease.holder.id == self._me.id and lease.term == mark.term
                self._copy.apply(entries, mark.leader if is_own else None)
                self.is_following = True
                # The lease was seen before the entries, so it is looked at again before it is taken.
                self.has_more = entries[-1].number < lease.head or self._is_free(lease)
                self.obstacle = self._obstacle(lease, heard)
                return None
        elif mark.digest == lease.digest and mark.term <= lease.term:
            if heard > lease.progress and self._has_latest(mark, heard) and self._is_behind(lease, mark):
                return self._seed(lease, heard) if may_lead else self._wait(None)
            if lease.term > mark.term and lease.holder.id != self._me.id:
                self._copy.disown()
            self.is_following, self.obstacle = True, self._obstacle(lease, heard)
            self.needs_force = lease.holder.rack != self._me.rack and not self._is_meant(lease)
            if self.obstacle or self.needs_force or not (may_lead and self._is_free(lease)):
                return None
            return self._take(lease) if lease.format == FORMAT else self._seed(lease, heard)
        if self._has_latest(mark, heard) and self._is_behind(lease, mark):
            return self._seed(lease, heard) if may_lead else self._wait(None)
        return self._wait(
            f"the database has gone back in time: it lacks batch {mark.number} of term {mark.term}, which "
            f"this journal has. The daemon that was last active mends that. If it is gone, {_SEED}"
        )

    def _look(self) -> Lease | None:
        before, lease = self.lease, self._log.lease()
        if not (before and lease and (before.term, before.expires) == (lease.term, lease.expires)):
            self._unchanged_since_s = self._clock.monotonic()
        self.lease, self._first = lease, self._first or lease
        return lease

    def _wait(self, obstacle: str | None) -> Leader | None:
        self.is_following, self.obstacle = False, obstacle
        return None

    # Whether it may lead

    def _obstacle(self, lease: Lease, heard: LogProgress) -> str | None:
        if lease.alone:
            return f"{lease.alone.name} has carried on alone, so the log is out of date until it joins again"
        if heard > lease.progress:
            return (
                f"the database has gone back in time: the broker has heard of batch {heard.number} in "
                f"term {heard.term}. The daemon that was last active mends that. If it is gone, {_SEED}"
            )
        return _other_format(lease) if lease.format > FORMAT else None

    def _is_meant(self, lease: Lease) -> bool:
        """By a handover, by a restart of the holder, or by a start after all daemons were stopped."""
        first = self._first
        was_stopped = first is not None and first.released and first.term == lease.term
        return was_stopped or self._me.id in (lease.holder.id, lease.successor)

    def _is_free(self, lease: Lease) -> bool:
        me, now_s = self._me, self._clock.monotonic()
        if lease.released and lease.successor == me.id:
            return True
        # This process holds the folder's lock, so an earlier one on the folder is dead.
        is_from_before = self._first is not None and self._first.term == lease.term
        if not lease.released and lease.holder.id == me.id and (is_from_before or lease.holder == me):
            return True
        # If the database's clock has been set back, the lease would seem to last for that much longer.
        is_abandoned = now_s - self._unchanged_since_s > lease.holder.lease_s
        is_holders_turn = now_s - self._failed_s < HOLDER_GOES_FIRST_S and not lease.released
        return (lease.left_s <= 0 or is_abandoned) and not is_holders_turn

    def _has_latest(self, mark: Bookmark, heard: LogProgress) -> bool:
        """A journal that left without being the latest has begun a new epoch, with its cranes held."""
        is_own_epoch = self._copy.has_left and heard <= mark.progress
        return is_own_epoch or mark.has_all_that_was_said(self._me.id, heard)

    def _is_behind(self, lease: Lease, mark: Bookmark) -> bool:
        is_same_term = lease.term == mark.term and lease.holder.id == self._me.id
        return lease.term < mark.term or (is_same_term and lease.head <= mark.number)

    def _may_join_again(self, mark: Bookmark, lease: Lease, heard: LogProgress) -> bool:
        if lease.alone:
            return lease.alone.id == self._me.id
        # Its own last append may have gone through unanswered. It never spoke of that batch.
        if lease.holder.id == self._me.id and lease.head <= mark.number + 1:
            return heard <= max(lease.progress, mark.progress)
        return lease.digest == mark.digest or (self._is_behind(lease, mark) and self._has_latest(mark, heard))

    def _two_histories(self, how: str) -> TwoHistories:
        return TwoHistories(
            f"the journal {self._copy.path} {how} the log that the database has for this site. Both are "
            "left as they are. If the database is right, move the journal away and start again. "
            "If this journal is right, stop the other daemons and run: asrsd standby seed"
        )

    # Taking the lease

    def _take(self, lease: Lease) -> Leader | None:
        if not self._log.take(lease, self._me):
            return None
        return Leader(self._log, self._copy, self._me, lease.term + 1)

    def _seed(self, lease: Lease | None, heard: LogProgress) -> Leader | None:
        mark = self._copy.mark
        if mark and not self._copy.has_left and (lease is None or lease.progress < mark.progress):
            had = f"only up to batch {lease.head}" if lease else "none"
            self.went_back = f"of {mark.number} batches, the database had {had}"
        return seed(self._log, self._copy, self._me, lease, heard)

    # Loading a snapshot

    def _begin_download(self, lease: Lease) -> Leader | None:
        if lease.format != FORMAT:
            return self._wait(_other_format(lease))
        self.is_loading = True
        if (snapshot := self._log.snapshot()) is None:
            return self._wait(f"it waits for {lease.holder.name} to put a snapshot into the database")
        self._download, self.has_more = snapshots.download(self._log, snapshot, self._copy), True
        return self._wait("it is loading a snapshot")

    def _load(self) -> bool:
        """Whether there is more to load. A failure begins it again."""
        download, self._download = self._download, None
        if download and (doing := next(download, None)):
            self._download, self.obstacle, self.has_more = download, doing, True
        return self.has_more


def seed(
    log: SharedLog, copy: JournalCopy, me: Claimant, seen: Lease | None, heard: LogProgress
) -> Leader | None:
    """Make this journal the start of the log, in a term that outranks all that is known of."""
    known = [copy.progress, heard, seen.progress if seen else LogProgress()]
    term, head = (max(values) + 1 for values in zip(*known, strict=True))
    digest = copy.seed_digest(me.id)
    new = Lease(copy.mark.origin if copy.mark else digest, FORMAT, term, term, me, head, digest, 0.0)
    if not log.seed(seen, new):
        return None
    copy.begin(new)
    return Leader(log, copy, me, term)


def _other_format(lease: Lease) -> str:
    return f"the log has journal format {lease.format}, and this version of asrsd has format {FORMAT}"
