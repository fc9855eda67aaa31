"""Write the fixtures with the released asrsd: RELEASE/.venv/bin/python tests/release/record.py

RELEASE is a checkout of commit 6657bea, installed with `make test`. Mosquitto is needed.
"""

import contextlib
import gzip
import json
import os
import signal
import sys
import tempfile
from importlib.metadata import version
from pathlib import Path

sys.path.append(str(Path(__file__).absolute().parents[2]))

from tests.release import surface, tour
from tests.release.plant import FIXTURES, SCANNER, Plant
from tests.support.live import LiveSite


def fill_the_rack(plant):
    """The default policies learn from this, and then hand over to the plugins."""
    plant.until(lambda: all(crane["online"] for crane in plant.peer.ask("status")["cranes"].values()))
    goods = {"due": "2027-03-01T09:00:00Z", "height_m": 1.2, "weight_kg": 400}
    for aisle in ("A1", "A2", "A4", "A5"):
        for letter in "abc":
            plant.end_of(plant.store(f"{aisle}{letter}", aisle, sku=f"S{letter}", **goods))
    plant.end_of(plant.send("retrieve", "A1c"))
    plant.peer.ask("policy_set", kind="storage", name="counting")
    plant.peer.ask("policy_set", kind="routing", name="pairing")
    plant.end_of(plant.store("cold", "A1", tags=["cold"]))
    for load, sku in (("host", "M"), ("other-host", "N")):
        request = plant.store(load, "A3", sku=sku, fill=0.5)
        plant.scan(load)
        plant.end_of(request)
    request = start_a_merge(plant, "guest", "host", "M")
    plant.scan("host")
    plant.end_of(request)


def start_a_merge(plant, load, partner, sku):
    request = plant.store(load, "A3", sku=sku, fill=0.25)
    plant.scan(load)
    plant.until(lambda: plant.peer.ask("history", load=partner)["now"]["where"] == "handling")
    plant.floor["stations"][SCANNER].remove(load)
    return request


def leave_work_in_flight(plant):
    ask = plant.peer.ask

    def stop_with_it_on_the_fork(crane, load, request):
        plant.steps_left[crane] = 1
        request()
        plant.until(lambda: ask("status")["cranes"][crane]["fork"] == load)

    # A1: a store on the fork, two on the conveyor, and a retrieval that waits.
    stop_with_it_on_the_fork("A1", "lifted", lambda: plant.store("lifted", "A1"))
    plant.store("second", "A1", meta={"order": 7})
    plant.store("third", "A1", priority=2, deadline="2027-03-01T09:00:00Z")
    plant.send("retrieve", "A1a")

    # A2: a missing load, a found one, blocked slots, a retrieval on the fork, and a move that waits.
    del plant.floor["rack"][plant.slot_of("A2a")]
    assert plant.end_of(plant.send("retrieve", "A2a"))["error"]["code"] == "load_missing"
    free = [name for n in range(1, 6) if (name := f"A2-L-00{n}-02") not in plant.floor["rack"]]
    plant.floor["rack"][free[-1]] = "found"
    ask("locate", load="found", place=free[-1], sku="F")
    ask("block", slots=[free[-2]], reason="a bent beam")
    stop_with_it_on_the_fork("A2", "A2b", lambda: plant.send("retrieve", "A2b"))
    plant.send("move", "A2c", slot=free[-3])

    # A3: a shared pallet in the rack, another out for a merge, and a load that is not yet scanned.
    start_a_merge(plant, "other-guest", "other-host", "N")
    plant.store("unscanned", "A3")

    # A4: held, since it lost its memory with a load on the fork.
    stop_with_it_on_the_fork("A4", "A4a", lambda: plant.send("retrieve", "A4a"))
    plant.reboot("A4")
    plant.until(lambda: ask("status")["cranes"]["A4"]["held"])
    del plant.steps_left["A4"]

    # A5: paused, with a command that it has not heard.
    plant.deaf.add("A5")
    plant.send("retrieve", "A5a")
    plant.until(lambda: ask("status")["cranes"]["A5"]["command"])
    ask("pause", crane="A5")
    plant.send("retrieve", "A5b")
    plant.peer.request(type="announce", load="coming", sku="Sa", eta="2027-03-01T09:00:00Z")


def record_the_site(live):
    def pack(path, name):
        (FIXTURES / f"{name}.gz").write_bytes(gzip.compress(Path(path).read_bytes(), mtime=0))

    plant = Plant(live)
    live.run()
    fill_the_rack(plant)
    leave_work_in_flight(plant)
    pack(plant.peer.ask("backup")["path"], "backup.sqlite3")
    answers = {op: plant.peer.ask(op)["items"] for op in ("inventory", "requests", "blocked", "alarms")}
    answers["events"] = plant.peer.ask("events")["items"][-3:]
    assert live.kill_daemon(signal.SIGTERM) == 0
    pack(live.folder / "state/journal.sqlite3", "journal.sqlite3")
    for name, value in (("floor", plant.floor), ("answers", answers)):
        (FIXTURES / f"{name}.json").write_text(json.dumps(value, indent=1) + "\n")


def record_the_surface(live):
    lines = surface.declared() | tour.of_a_live_site(live) | tour.of_offline_commands(live.folder)
    (FIXTURES / "surface.txt").write_text("".join(f"{line}\n" for line in sorted(lines)))


if __name__ == "__main__":
    if version("asrsd") != "0.1.0":
        sys.exit(__doc__)
    for record in (record_the_site, record_the_surface):
        with tempfile.TemporaryDirectory() as folder, contextlib.closing(LiveSite(folder)) as live:
            os.chdir(folder)  # Or `python -m asrsd` could find the present source.
            record(live)
