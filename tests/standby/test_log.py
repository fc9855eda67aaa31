"""What a shared log must do. PostgreSQL and the fault simulation's stand-in get the same tests."""

import contextlib
import time
from dataclasses import replace

import pytest

from asrsd._core.model.errors import InputError
from asrsd._files.site.config import parse_config
from asrsd._journal.batch import RequestRow, Rows
from asrsd._journal.standby.log import Claimant, DatabaseAway, Lease, LogEntry, pack, unpack
from asrsd._soak.standby.database import MemoryLog
from tests.support.postgres import Cable
from tests.support.sites import site_text

A, B = Claimant("a", "pc-a", "1", 60.0), Claimant("b", "pc-b", "2", 60.0)
FIRST = Lease("origin", 3, 1, 1, A, 1, "d1", 0.0)


@pytest.fixture(params=["postgres", "memory"])
def log(request):
    log = request.getfixturevalue("connect")() if request.param == "postgres" else MemoryLog(time.monotonic)
    assert log.lease() is None and log.seed(None, FIRST)
    return log


def append(log, number, holder=A, term=1, data=b"x" * 100):
    return log.append(LogEntry(number, term, f"d{number}", data), f"d{number - 1}", holder)


def test_a_deposed_daemon_can_append_nothing_even_before_its_successor_has(log):
    assert append(log, 2) and log.take(log.lease(), B)
    assert not append(log, 3) and not append(log, 3, term=2) and not append(log, 3, B)
    assert log.renew(1, A) is None
    log.release(1, A, None)
    assert append(log, 3, B, term=2)
    assert [(entry.number, entry.term) for entry in log.entries(0)] == [(2, 1), (3, 2)]


def test_the_same_daemon_cannot_append_in_its_earlier_term(log):
    assert log.take(log.lease(), A)
    assert not append(log, 2) and append(log, 2, term=2)


def test_an_append_that_is_sent_twice_is_made_once(log):
    assert append(log, 2) and not append(log, 2) and not append(log, 4)
    assert (log.lease().head, log.lease().digest) == (2, "d2")


@pytest.mark.parametrize("meanwhile", [lambda log: append(log, 2), lambda log: log.renew(1, A)])
def test_a_lease_is_taken_or_seeded_only_as_it_was_seen(log, meanwhile):
    seen = log.lease()
    assert 59 < seen.left_s <= 60 and meanwhile(log)
    assert not log.take(seen, B) and not log.seed(seen, replace(FIRST, holder=B))
    assert not log.seed(None, replace(FIRST, holder=B)) and log.lease().holder == A


def test_a_released_lease_is_kept_briefly_for_its_successor(log):
    log.release(1, A, "b")
    lease = log.lease()
    assert lease.released and lease.successor == "b" and 0 < lease.left_s <= 2
    assert not append(log, 2) and log.renew(1, A) is None


def store(log, id, number, keep_bytes, seeded=1):
    log.begin_snapshot(id, seeded, number, A)
    log.put_part(id, 0, id.encode())
    log.finish_snapshot(id, 1, keep_bytes)


def test_a_snapshot_replaces_the_one_before_and_cuts_the_log_short(log):
    assert all(append(log, number) for number in range(2, 9))
    store(log, "old", 3, 1000)
    assert log.entries(0)[0].number == 2
    log.begin_snapshot("unfinished", 1, 8, B)
    assert log.snapshot().id == "old"
    store(log, "new", 7, 200)
    assert [entry.number for entry in log.entries(0)] == [6, 7, 8]
    assert (log.snapshot().id, log.part("new", 0), log.part("old", 0)) == ("new", b"new", None)
    assert log.seed(log.lease(), replace(FIRST, seeded=2, term=2, head=9))
    assert log.snapshot() is None


def test_rows_come_back_as_they_went():
    odd = 'ü"\\\n\0\ud800'
    rows = Rows(
        events=[[1, 0.1 + 0.2, None, odd]],
        requests={odd: RequestRow("{}", 0.0, b"\0\xff", None, "wms"), "bare": RequestRow("{}")},
        records={("pallets", odd): None, ("header", ""): "{}"},
        prune_before_s=0.0,
    )
    assert unpack(pack(rows)) == rows


def test_two_sites_share_a_database(connect):
    assert connect().seed(None, FIRST)
    assert connect(site="other").lease() is None


def test_any_text_is_safe_in_a_database_without_an_encoding(cluster, connect):
    cluster.sql("CREATE DATABASE plain ENCODING 'SQL_ASCII' TEMPLATE template0")
    log, me = connect(name="plain", site="süd"), replace(A, name="büro")
    assert log.seed(None, replace(FIRST, holder=me)) and append(log, 2, me)
    assert (log.lease().holder, log.lease().digest) == (me, "d2")
    log.report(me, report := {"fault": "ü\0'%s"})
    assert [each[2] for each in log.report(B, {})] == [report]


def test_a_snapshot_is_due_when_the_log_has_outgrown_the_last(connect):
    log = connect()
    assert log.seed(None, FIRST) and log.size(A).needs_snapshot(10**6, 1)
    log.report(B, {})
    log.begin_snapshot("theirs", 1, 1, B)
    assert not log.size(A).needs_snapshot(10**6, 1)
    log.put_part("theirs", 0, b"x" * 250)
    log.finish_snapshot("theirs", 1, 0)
    due = [append(log, number) and log.size(A).needs_snapshot(150, 1) for number in (2, 3, 4)]
    assert due == [False, False, True] and not log.size(A).needs_snapshot(150, 2)


def test_a_silent_database_is_given_up_and_found_again(cluster, connect):
    with contextlib.closing(Cable(cluster.port)) as cable:
        log = connect(cable.port, timeout_s=0.1)
        assert log.seed(None, FIRST)
        cable.cut()
        with pytest.raises(DatabaseAway, match="does not answer"):
            log.lease()
        cable.mend()
        assert log.lease().holder == A


def test_commits_are_durable_whatever_the_server_would_do_by_default(cluster, connect):
    cluster.sql("ALTER ROLE asrsd SET synchronous_commit = off")
    try:
        assert connect()._connection.run("SHOW synchronous_commit") == [("on",)]
    finally:
        cluster.sql("ALTER ROLE asrsd RESET synchronous_commit")


def test_a_wrong_password_is_reported_and_not_quoted(connect, tmp_path):
    (file := tmp_path / "wrong").write_text("not-the-password\n")
    with pytest.raises(DatabaseAway, match="password authentication failed") as caught:
        connect(password_file=file).lease()
    assert "not-the-password" not in str(caught.value)


@pytest.mark.parametrize(
    "address", ["postgresql://me:hush@db/x", "postgresql://db/x?password=hush", "host=db password = hush"]
)
def test_a_password_in_the_site_file_is_refused_and_not_quoted(address):
    with pytest.raises(InputError, match=r"standby\.database: .*password_file") as caught:
        parse_config(site_text(tables=f'[standby]\ndatabase = "{address}"'))
    assert "hush" not in str(caught.value)
