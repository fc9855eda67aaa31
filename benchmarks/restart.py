"""How soon a daemon with 20,000 loads and a million past requests is online again.

    python -m benchmarks.restart [PAST_REQUESTS]

The history is the rows of one real store and one real retrieval, copied under new ids. A journal with
the same stock and no history is started beside it. Each start follows a SIGKILL, with the journal
dropped from the page cache. It needs Mosquitto, and about 2 GB in the temporary folder.
"""

import contextlib
import os
import sqlite3
import statistics
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.meters import cpu_s
from tests.support.engine_sim import EngineSim
from tests.support.live import LiveSite, free_port
from tests.support.plugins import children
from tests.support.sites import config

LOADS, STARTS = 20_000, 3
SITE = {"aisles": [f"A{n}" for n in range(1, 11)], "columns": 100, "levels": 11}

# For each table, the columns of copy number i. `step` is how many rows one copy has.
COPIES = {
    "events": "seq + i * :step, steady_s, printf('L%07d', i), value",
    "inputs": "number + i * :step, now, steady_s, kind, value, commands",
    "requests": "printf('%07d-%s', i, id), digest, entry, event, ended_s, sender",
    "decisions": "steady_s, printf('%07d-%s', i, request), value",
}


def build(folder, past_requests):
    folder.mkdir()
    slots = list(config(**SITE).layout.slots)
    sim = EngineSim(
        folder, **SITE, stock=[(f"P{n}", f"S{n % 500}", slots[n * 11 // 10]) for n in range(LOADS)]
    )
    first_input = sim.journal.last_input()
    sim.send("store", "new", sku="S1")
    sim.send("retrieve", "new")
    sim.run(5)
    copies = max(past_requests // 2 - 1, 0)
    sim.engine.state.header.event_seq *= copies + 1
    sim.engine.published(sim.engine.state.header.event_seq)
    sim.engine.save_published()
    sim.settle()
    sim.close()
    with contextlib.closing(sqlite3.connect(sim.path)) as db:
        db.executescript("PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF")
        for table, columns in COPIES.items() if copies else ():
            sample = f"number > {first_input}" if table == "inputs" else "true"
            db.execute(f"CREATE TEMP TABLE sample AS SELECT * FROM {table} WHERE {sample}")
            db.execute(
                "WITH RECURSIVE copy(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM copy WHERE i < :copies) "
                f"INSERT INTO {table} SELECT {columns} FROM copy CROSS JOIN sample",
                {"copies": copies, "step": db.execute("SELECT count(*) FROM sample").fetchone()[0]},
            )
            db.execute("DROP TABLE sample")
        db.commit()
        db.execute("PRAGMA journal_mode = WAL")
        return sim.path, db.execute("SELECT count(*) FROM requests").fetchone()[0]


def evict(path):
    with path.open("rb") as file:
        os.fsync(file.fileno())
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def start(site, journal):
    """Seconds until `status` is online; and by then, CPU seconds of the daemon and of its workers."""
    evict(journal)
    began = time.monotonic()
    pid = site.run().pid
    took_s = time.monotonic() - began
    used = cpu_s(pid), sum(map(cpu_s, children(pid)))
    assert site.peer(["reply"]).ask("status")["loads"] == LOADS
    site.kill_daemon()
    return took_s, *used


def main(past_requests=1_000_000):
    for count in (0, int(past_requests)):
        with tempfile.TemporaryDirectory() as folder, contextlib.closing(LiveSite(folder)) as site:
            site.write(**SITE, storage="dos-gbh", routing="milp", console=f"port = {free_port()}")
            journal, requests = build(Path(folder) / "state", count)
            site.broker.start()
            runs = [start(site, journal) for _ in range(STARTS)]
            online_s, daemon_s, workers_s = map(statistics.median, zip(*runs, strict=True))
            print(
                f"{requests:>9,} past requests, {journal.stat().st_size / 1e6:5.0f} MB: online in "
                f"{online_s:.2f} s; CPU {daemon_s:.2f} s in the daemon, {workers_s:.2f} s in its workers"
            )


if __name__ == "__main__":
    main(*sys.argv[1:])
