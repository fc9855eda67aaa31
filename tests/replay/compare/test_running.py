"""A study that is interrupted, and one on a real Dask cluster that loses a worker."""

import json
import os
import signal
import subprocess
import sys
from contextlib import ExitStack

import psutil
import pytest

from asrsd._core.model.errors import InputError, OperationError
from tests.support.cli import invoke
from tests.support.live import PATIENCE_S, free_port, wait_for
from tests.support.small_site import SITE

# It needs a module and two files. It tells of each start, and waits there while a file says so.
PLUGIN = """
import os, time
from pathlib import Path
import numpy as np
from _helper import nth
from asrsd.plugin import Offer, Options, StoragePolicy

class NthOptions(Options):
    n: int = 0
    step: Path
    signs: str

class Nth(StoragePolicy):
    options_model = NthOptions

    def start(self, saved):
        step = int((self.site_dir / self.options.step).read_text())
        first = int((Path(__file__).parent / "first.txt").read_text())
        self.n, signs = first + self.options.n * step, Path(self.options.signs)
        who = os.environ.get("WORKER", "local")
        with (signs / "starts").open("a") as starts:
            print(self.options.n, who, os.getpid(), self.site_dir, file=starts)
        while (signs / f"hold {self.options.n}").exists() or (signs / f"hold {who}").exists():
            time.sleep(0.02)

    def offer(self, store):
        return Offer(nth(store.free, self.n), np.zeros(1))
"""


@pytest.fixture
def study(tmp_path):
    """The words of a command with four runs."""
    options = f'plugin_dir = "plugins"\noptions.nth = {{ step = "../step.txt", signs = "{tmp_path}" }}'
    (tmp_path / "site/plugins").mkdir(parents=True)
    for name, text in {
        "site/site.toml": SITE.replace("[policy]", f"[policy]\n{options}"),
        "site/plugins/nth.py": PLUGIN,
        "site/plugins/_helper.py": "def nth(free, n):\n    return free[n : n + 1]",
        "site/plugins/first.txt": "0",
        "step.txt": "4",
        "log.csv": "time,type,load\n0,store,a\n100,retrieve,a",
        "starts": "",
    }.items():
        (tmp_path / name).write_text(text)
    files = tmp_path / "log.csv", "-c", tmp_path / "site/site.toml"
    return [
        "compare",
        *map(str, files),
        "--storage",
        "nth",
        "--vary",
        "policy.options.nth.n=0,1,2,3",
        "--json",
    ]


@pytest.fixture
def start(tmp_path):
    with ExitStack() as stack:

        def start(*words, **env):
            process = subprocess.Popen(
                [sys.executable, "-m", *map(str, words)],
                cwd=tmp_path,
                env=os.environ | env | {"DASK_TEMPORARY_DIRECTORY": str(tmp_path)},
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE if words[0] == "asrsd" else subprocess.DEVNULL,
                text=True,
                start_new_session=True,
            )
            stack.enter_context(process)
            stack.callback(lambda: process.poll() is None and os.killpg(process.pid, signal.SIGKILL))
            return process

        yield start


def starts(folder):
    return [line.split() for line in (folder / "starts").read_text().splitlines()]


def has_ended(pid):
    try:
        return psutil.Process(int(pid)).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def travels(output):
    return [row["travel_s"] for row in json.loads(output)]


def test_an_interrupted_study_keeps_its_runs_until_it_is_whole(study, start, tmp_path, cache):
    (tmp_path / "hold 2").touch()
    first = start("asrsd", *study, "--jobs", 1)
    wait_for(lambda: len(starts(tmp_path)) == 3 and len(list(cache.glob("*"))) == 2, "the third run")
    os.killpg(first.pid, signal.SIGINT)
    _, said = first.communicate(timeout=PATIENCE_S)
    assert first.returncode == 130
    assert "s left" in said
    assert "Kept 2 finished runs" in said
    assert "Traceback" not in said
    assert has_ended(starts(tmp_path)[2][2])
    (tmp_path / "hold 2").unlink()
    kept = {path: path.read_bytes() for path in cache.iterdir()}

    def runs_made(changed_files):
        (tmp_path / "starts").write_text("")
        for path, content in (kept | changed_files).items():
            path.write_bytes(content)
        return travels(invoke(*study).stdout), len(starts(tmp_path))

    # Four slots make a column, and the crane goes there and back.
    assert runs_made({}) == ([2, 4, 6, 8], 2)
    assert list(cache.iterdir()) == []
    assert runs_made({min(kept): kept[min(kept)][:-9]}) == ([2, 4, 6, 8], 3)
    assert runs_made({tmp_path / "site/plugins/first.txt": b"4"}) == ([4, 6, 8, 10], 4)


def test_a_cluster_that_loses_a_worker_gives_the_results_of_one_machine(study, start, tmp_path):
    port = free_port()
    address, local = f"tcp://127.0.0.1:{port}", ("--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0")
    start("distributed.cli.dask_scheduler", "--port", port, "--no-dashboard", *local)
    worker = "distributed.cli.dask_worker", address, "--nthreads", 1, "--no-dashboard", *local
    doomed = start(*worker, "--no-nanny", WORKER="doomed")
    start(*worker, WORKER="survivor")
    for name in ("doomed", "survivor"):
        (tmp_path / f"hold {name}").touch()
    client = start("asrsd", *study, "--cluster", address, "--jobs", 4)
    wait_for(lambda: len(starts(tmp_path)) == 2, "a run on each worker")
    [(lost, _, pid, _)] = (each for each in starts(tmp_path) if each[1] == "doomed")
    doomed.kill()
    (tmp_path / "hold survivor").unlink()
    output, said = client.communicate(timeout=2 * PATIENCE_S)
    assert client.returncode == 0, said
    assert [who for n, who, *_ in starts(tmp_path) if n == lost] == ["doomed", "survivor"]
    assert str(tmp_path / "site") not in {folder for *_, folder in starts(tmp_path)}
    wait_for(lambda: has_ended(pid), "the end of the killed worker's run")
    assert travels(output) == [2, 4, 6, 8]
    assert json.loads(output) == json.loads(invoke(*study).stdout)


def test_a_worker_with_other_code_makes_no_run():
    from asrsd._replay.compare.running.cluster import replay_on_worker

    with pytest.raises(OperationError, match="other code"):
        replay_on_worker("the digest of another commit", b"", "study", 0)


@pytest.mark.parametrize("address", ["", "foo://127.0.0.1:1", "tcp://127.0.0.1:x", "127.0.0.1"])
def test_what_is_no_address_is_refused(study, address):
    with pytest.raises(InputError, match="expected an address"):
        invoke(*study, "--cluster", address)
