"""Takeovers, handovers, the cost of the log and catching up, on Mosquitto and a PostgreSQL that syncs.

    python -m benchmarks.standby takeovers [COUNT [LEASE_S]]
    python -m benchmarks.standby handovers [COUNT [large]]
    python -m benchmarks.standby waits [ROUNDS]
    python -m benchmarks.standby commits
    python -m benchmarks.standby catch-up [PAST_REQUESTS]

All but `commits` run the default policies under steady stores and retrievals, and are timed from the broker.
A takeover follows, in turn, a kill with the state folder deleted, a freeze, and a cut from the database.
`catch-up` needs about 9 GB in the temporary folder.
"""

import contextlib
import json
import signal
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from asrsd._daemon.standby.node import bulk_log
from asrsd._journal.standby.copy import JournalCopy
from asrsd._journal.standby.follower import seed
from asrsd._journal.standby.log import Claimant, LogProgress
from benchmarks import restart
from benchmarks.meters import CraneWaits, cpu_s, reporting_steal
from tests.support.engine_sim import EngineSim
from tests.support.live import wait_for
from tests.support.plugins import children
from tests.support.postgres import Cluster
from tests.support.sites import config
from tests.support.standby import StandbySite

SMALL = {"aisles": ["A1", "A2", "A3", "A4"], "columns": 30, "levels": 5}
POLICIES = {"storage": "dos-gbh", "routing": "milp"}
CRANE_SPEED = 200
WAITS_A_ROUND = 200


@contextlib.contextmanager
def opened(lease_s=5.0, is_large=False):
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.closing(Cluster(fsync=True)) as cluster,
        contextlib.closing(StandbySite(folder, cluster.start(), lease_s)) as site,
    ):
        site.write(**(restart.SITE if is_large else SMALL), **POLICIES)
        site.open(speed=CRANE_SPEED)
        site.waits, site.commands = CraneWaits(), []

        def hear(_client, _data, message):
            now, fields = time.perf_counter(), json.loads(message.payload)
            topic = message.topic.removeprefix(site.watcher.root)
            if topic == "status":
                site.commands.append((now, fields.get("active")))
            elif topic != "event" or "seq" in fields:
                site.waits.hear(now, topic, fields)
                if topic.endswith("command"):
                    site.commands.append((now, (topic, fields["seq"])))

        site.peer(["status", "event", "crane/#"]).client.on_message = hear
        yield site


def first_new_command(site, since, name):
    """When a crane first got a command, after this daemon had said that it is active. A repeat is none."""

    def found():
        is_active, known = False, set()
        for at, what in list(site.commands):
            if isinstance(what, tuple):
                if is_active and what not in known:
                    return at
                known.add(what)
            is_active |= at > since and what == name
        return None

    took_s = wait_for(found, "a command") - since
    del site.commands[:-100]
    return took_s


def spread(values, unit="s"):
    median, p99, most = np.percentile(values, [50, 99, 100])
    return f"median {median:.2f} {unit}, p99 {p99:.2f} {unit}, most {most:.2f} {unit}, of {len(values)}"


def takeovers(count=100, lease_s=5):
    with opened(float(lease_s)) as site:
        active, standby = (site.computer(name, cables=True) for name in ("pc-a", "pc-b"))
        site.wait_until_active(active.start())
        standby.start()
        wms, took_s = site.work(at_once=24, stock=200), {"kill": [], "freeze": [], "cut": []}
        for number in range(int(count)):
            site.wait_for_standby(standby)
            wms.wait_for_progress()
            how, began = list(took_s)[number % 3], time.perf_counter()
            if how == "kill":
                active.burn()
            elif how == "freeze":
                active.process.send_signal(signal.SIGSTOP)
            else:
                active.to_database.cut()
            took_s[how].append(first_new_command(site, began, standby.name))
            if how == "kill":
                active.start()
            active.process.send_signal(signal.SIGCONT)
            active.to_database.mend()
            active, standby = standby, active
        print(f"{site.check(active):,} requests, and none lost, repeated or misplaced.")
        for how, values in took_s.items():
            print(f"From a {how} to a new command, with a lease of {lease_s} s: {spread(values)}")


def large(site, computer, past_requests):
    journal, requests = restart.build(computer.state, past_requests)
    print(f"{restart.LOADS:,} loads and {requests:,} past requests, in {journal.stat().st_size / 1e6:.0f} MB")
    site.wait_until_active(computer.start())


def handovers(count=20, size=None):
    with opened(is_large=size == "large") as site:
        active, standby = site.computer("pc-a"), site.computer("pc-b")
        large(site, active, 0) if size == "large" else site.wait_until_active(active.start())
        standby.start()
        wms, online_s, took_s = site.work(at_once=24, stock=200), [], []
        for _ in range(int(count)):
            site.wait_for_standby(standby)
            wms.wait_for_progress()
            began = time.perf_counter()
            assert site.ask("handover")["to"] == standby.name
            site.wait_until_active(standby)
            online_s.append(time.perf_counter() - began)
            took_s.append(first_new_command(site, began, standby.name))
            active, standby = standby, active
        if size != "large":
            print(f"{site.check(active):,} requests, and none lost, repeated or misplaced.")
        print(f"From the order to the new status: {spread(online_s)}")
        print(f"From the order to a new command: {spread(took_s)}")


def waits_until(site, is_done):
    first = len(site.waits.waits_ms)
    while not is_done(len(site.waits.waits_ms) - first):
        time.sleep(0.2)
    return site.waits.waits_ms[first:]


def waits(rounds=3):
    """The two kinds take turns, so that other load on the computer falls on both."""
    found = {False: [], True: []}
    for has_standby in [False, True] * int(rounds):
        with opened() as site:
            site.computer("pc-a").write("" if has_standby else None).start()
            wait_for(lambda: site.status.get("online"), "the daemon")
            if has_standby:
                site.wait_for_standby(site.computer("pc-b").start())
            site.work(at_once=24, stock=200).wait_for_progress(50)
            found[has_standby] += waits_until(site, lambda count: count >= WAITS_A_ROUND)
    print(f"A crane's wait without a standby: {spread(found[False], 'ms')}")
    print(f"With the database and a standby:  {spread(found[True], 'ms')}")
    print(f"The ratio of the medians: {np.median(found[True]) / np.median(found[False]):.2f}")


def commits():
    """The same batches, by turns with the log and without. Medians hold even while the cores are busy."""
    with tempfile.TemporaryDirectory() as scratch, contextlib.closing(Cluster(fsync=True)) as cluster:
        folder, batches = Path(scratch), []
        with contextlib.closing(EngineSim(folder, **SMALL)) as sim:
            save = sim.writer.commit
            sim.writer.commit = lambda rows: batches.append(rows) or save(rows)
            for number in range(200):
                sim.send("store", f"P{number}")
                sim.run(2)
        table = f'[standby]\ndatabase = "{cluster.start().url()}"\npassword_file = "{cluster.password_file}"'
        with (
            contextlib.closing(bulk_log(config(tables=table))) as log,
            contextlib.closing(JournalCopy(folder / "plain")) as plain,
            contextlib.closing(JournalCopy(folder / "copy")) as copy,
        ):
            leader = seed(log, copy, Claimant("a", "pc-a", "1", 5.0), None, LogProgress())
            took_ms = {plain.writer.commit: [], leader.commit: []}
            for rows in batches:
                for commit, times in took_ms.items():
                    time.sleep(0.002)
                    began = time.perf_counter()
                    commit(rows)
                    times.append(1000 * (time.perf_counter() - began))
    for what, times in zip(("without", "with"), took_ms.values(), strict=True):
        print(f"A commit {what} the log: {spread(times, 'ms')}")


def peak_mb(pid):
    status = Path(f"/proc/{pid}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) / 1024


def catch_up(past_requests=1_000_000):
    with opened(is_large=True) as site:
        active, standby = site.computer("pc-a"), site.computer("pc-b")
        large(site, active, int(past_requests))
        site.work(at_once=24, stock=200).wait_for_progress()
        began = time.monotonic()
        during = waits_until(site, lambda _: "snapshot stored" in active.log())
        (stored,) = site.cluster.sql("SELECT bytes FROM asrsd_snapshots")[0]
        print(f"The first snapshot, of {stored / 1e6:.0f} MB, took another {time.monotonic() - began:.0f} s")
        if during:
            print(f"A crane's wait meanwhile: {spread(during, 'ms')}")
        after = waits_until(site, lambda count: count >= WAITS_A_ROUND)
        print(f"A crane's wait after it: {spread(after, 'ms')}")

        began = time.monotonic()
        standby.start()
        during = waits_until(
            site, lambda _: [s["state"] for s in site.ask("status")["standbys"]] == ["ready"]
        )
        took_s, pid = time.monotonic() - began, standby.process.pid
        workers = sum(map(peak_mb, children(pid)))
        print(f"A standby caught up in {took_s:.0f} s, in {peak_mb(pid):.0f} MB + {workers:.0f} in workers")
        print(f"It used {cpu_s(pid):.1f} s of CPU. A crane's wait meanwhile: {spread(during, 'ms')}")
        began = time.perf_counter()
        active.burn()
        print(f"It took over in {first_new_command(site, began, standby.name):.2f} s, with a lease of 5 s")
        assert site.ask("status")["loads"] >= restart.LOADS


if __name__ == "__main__":
    kinds = {
        each.__name__.replace("_", "-"): each for each in (takeovers, handovers, waits, commits, catch_up)
    }
    with reporting_steal():
        kinds[sys.argv[1]](*sys.argv[2:])
