"""Write a release's fixtures with that release: RELEASE/.venv/bin/python tests/release/record.py

RELEASE is a checkout, installed with `make test`: 6657bea for 0.1.0, and 344e419 for 0.2.0. Mosquitto is
needed. For a new release, first give it a folder `fixtures/VERSION/site`, and its work in `mid_work.py`.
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

# Last, so that asrsd and tests.support are the release's own.
sys.path.append(str(Path(__file__).absolute().parents[2]))

from tests.release import surface, tour
from tests.release.mid_work import WORK
from tests.release.plant import FIXTURES, Plant, install
from tests.support.live import LiveSite

RELEASE = version("asrsd")
FOLDER = FIXTURES / RELEASE


def pack(path, name):
    (FOLDER / name).parent.mkdir(exist_ok=True)
    (FOLDER / f"{name}.gz").write_bytes(gzip.compress(Path(path).read_bytes(), mtime=0))


def record_the_site(live):
    install(RELEASE, live.folder)
    WORK[RELEASE](plant := Plant(live))
    pack(plant.peer.ask("backup")["path"], "backup.sqlite3")
    answers = {op: plant.listed(op) for op in ("inventory", "requests", "blocked", "alarms")}
    answers["events"] = plant.peer.ask("events", since=plant.peer.ask("status")["seq"] - 3)["items"]
    assert live.kill_daemon(signal.SIGTERM) == 0
    for name in ("state/journal.sqlite3", "state/console-users.json"):
        if (live.folder / name).exists():
            pack(live.folder / name, name)
    for name, value in (("floor", plant.floor), ("answers", answers)):
        (FOLDER / f"{name}.json").write_text(json.dumps(value, indent=1) + "\n")


def record_the_surface(live):
    lines = surface.declared() | tour.of_everything(live, RELEASE)
    (FOLDER / "surface.txt").write_text("".join(f"{line}\n" for line in sorted(lines)))


if __name__ == "__main__":
    if RELEASE not in WORK:
        sys.exit(__doc__)
    for record in (record_the_site, record_the_surface):
        with tempfile.TemporaryDirectory() as folder, contextlib.closing(LiveSite(folder)) as live:
            os.chdir(folder)  # Or `python -m asrsd` could find the present source.
            record(live)
