"""Which inputs share a commit, and how few bytes a commit writes."""

import asyncio
import contextlib
import json
import sqlite3
from pathlib import Path

import pytest

from asrsd._daemon.saver import Saver
from asrsd._journal import backup, schema
from asrsd._journal.commit_loop import CommitLoop
from asrsd._journal.verify import verify
from tests.support.engine_sim import EngineSim
from tests.support.live import PATIENCE_S

STOCK = [("P1", "S", "A1-L-001-01")]
RETRIEVAL = json.dumps({"id": "r", "type": "retrieve", "load": "P1"}).encode()


@contextlib.asynccontextmanager
async def saving(sim, commits=None):
    saver = Saver(sim.engine, commits or sim.commits)
    sim.engine.on_work = saver.wake
    try:
        async with asyncio.timeout(PATIENCE_S), asyncio.TaskGroup() as group:
            running = group.create_task(saver.run())
            yield
            running.cancel()
    finally:
        saver.close()


async def until(condition):
    while not condition():
        await asyncio.sleep(0.001)


def recorded_commits(sim, monkeypatch):
    """A list that gets the kinds of inputs in each commit."""
    commits, real = [], sim.writer.commit

    def commit(rows):
        more = real(rows)
        commits.append([row[3] for row in rows.inputs])
        return more

    monkeypatch.setattr(sim.writer, "commit", commit)
    return commits


async def test_a_retrieval_takes_three_commits_and_each_step_is_saved_unasked(build, monkeypatch):
    monkeypatch.setattr("asrsd._daemon.saver.WAIT_FOR_COMMAND_S", PATIENCE_S)
    sim, heard = build(stock=STOCK), []
    commits = recorded_commits(sim, monkeypatch)
    sim.commits.listeners.append(lambda cause, _: heard.append(type(cause).__name__))
    async with saving(sim):
        sim.submit(RETRIEVAL)
        await asyncio.sleep(0.01)
        sim.engine.feed(sim.advise(sim.engine.questions.pop()))
        await until(lambda: "Heard" in heard)  # The console sees the crane set off, although that is unsaved.
        assert commits == [["Submit", "CycleAnswer"]]
        for count in (2, 3):
            sim.crane.finish_step()
            sim.hear(sim.state())
            await until(lambda count=count: len(commits) == count)
        await until(lambda: sim.end("r") == "completed")
    assert commits[1:] == [["Heard", "Heard"], ["Heard"]]
    assert heard == [kind for commit in commits for kind in commit]
    assert verify(sim.path).difference is None


async def test_a_request_is_accepted_although_the_policies_are_slow(build):
    sim = build(stock=STOCK)
    async with saving(sim):
        sim.submit(RETRIEVAL)
        await until(lambda: sim.events)
    assert (sim.end("r"), sim.commands) == ("accepted", [])


@pytest.mark.parametrize("crane_reboots", [False, True])
def test_losing_a_batch_that_can_wait_changes_no_outcome(tmp_path_factory, crane_reboots):
    def outcome(is_saved):
        with contextlib.closing(EngineSim(tmp_path_factory.mktemp("site"), stock=STOCK)) as sim:
            sim.submit(RETRIEVAL)
            sim.engine.feed(sim.advise(sim.engine.questions.pop()))
            sim.commits.write(batch := sim.commits.take())
            sim.commits.finish(batch)
            assert sim.crane.busy and sim.engine.batch and sim.engine.batch_can_wait
            if is_saved:
                sim.settle()
            if crane_reboots:
                sim.crane.reboot(2)
            sim.restart()
            sim.run(5)
            return sim.end("r"), sim.alarms(), sim.record(), sim.rack()

    assert outcome(is_saved=False) == outcome(is_saved=True)


async def test_a_damaged_journal_stops_the_daemon(build):
    sim = build(stock=STOCK)

    def commit(rows):
        raise schema.damaged(sim.path, "a page is wrong")

    with pytest.raises(ExceptionGroup) as raised:
        async with saving(sim, CommitLoop(sim.engine, commit, sim.events.append)):
            sim.submit(RETRIEVAL)
            await asyncio.Event().wait()
    assert raised.group_contains(schema.JournalError) and not sim.events


def test_a_retrieval_adds_under_half_of_the_released_133_kb_to_the_log(build):
    sim = build(stock=STOCK)
    log = Path(f"{sim.path}-wal")
    before = log.stat().st_size
    sim.send("retrieve", "P1", id="r")
    sim.run(3)
    assert sim.end("r") == "completed"
    assert 0 < log.stat().st_size - before < 133_000 / 2


def test_a_backup_of_a_journal_with_large_pages_has_small_ones(tmp_path, monkeypatch):
    with monkeypatch.context() as released:
        released.setattr(schema, "PAGE_BYTES", 4096)
        schema.create(tmp_path / "journal")
    with contextlib.closing(sqlite3.connect(backup.copy(tmp_path / "journal", tmp_path / "copy"))) as db:
        assert db.execute("PRAGMA page_size").fetchone() == (1024,)
