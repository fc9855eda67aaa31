"""The fault simulation passes with two daemons, and catches bugs that are planted in their protocol."""

import re
from collections import Counter

import pytest

from asrsd._journal.standby.follower import Follower
from asrsd._journal.standby.leader import Leader
from asrsd._soak.run import run_seed
from asrsd._soak.standby.database import MemoryLog

WANTED = ["takeover", "takeover from a living daemon", "lease taken again", "handover", "freeze", "disk lost"]
WANTED += ["database cut", "database crash", "database clock jump", "log seeded again", "reply lost"]
WANTED += [
    "batch given up, and in the log",
    "snapshot loaded",
    "said by a deposed daemon",
    "journals compared",
]


def test_some_seeds_pass_and_meet_every_fault():
    counts = Counter()
    for seed in range(1, 60):
        outcome = run_seed(seed, 80, standby=True)
        assert (seed, outcome.failure) == (seed, None)
        counts += outcome.counts
        if seed >= 6 and all(counts[kind] for kind in WANTED):
            break
    assert [kind for kind in WANTED if not counts[kind]] == []


def appends_without_checking_the_term(monkeypatch):
    real = MemoryLog.append

    def append(log, entry, after, holder):
        with monkeypatch.context() as patch:
            patch.setattr(log, "is_held", lambda term, holder: True)
            return real(log, entry, after, holder)

    monkeypatch.setattr(MemoryLog, "append", append)


def speaks_before_the_append(monkeypatch):
    real = Leader._append

    def append_with_the_next(leader, *arguments):
        if earlier := vars(leader).pop("earlier", None):
            real(leader, *earlier)
        leader.earlier = arguments

    monkeypatch.setattr(Leader, "_append", append_with_the_next)


def obeys_a_database_that_went_back(monkeypatch):
    real = Follower._follow

    def follow(follower, mark, lease, heard, may_lead):
        if lease.head < mark.number:
            return follower._begin_download(lease)
        return real(follower, mark, lease, lease.progress, may_lead)

    monkeypatch.setattr(Follower, "_follow", follow)


@pytest.mark.parametrize(
    ("plant", "told"),
    [
        (appends_without_checking_the_term, "has appended a batch, and is deposed"),
        (speaks_before_the_append, "spoken of before the log has it"),
        (obeys_a_database_that_went_back, "has taken over without a batch"),
    ],
)
def test_the_soak_catches(monkeypatch, plant, told):
    plant(monkeypatch)
    failures = (run_seed(seed, 80, standby=True).failure or "" for seed in range(1, 40))
    assert any(re.search(told, failure) and "Traceback" not in failure for failure in failures)
