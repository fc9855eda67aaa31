"""The tutorials run as they are written, on the worked example. Only the ports and the broker differ."""

import contextlib
import csv
import json
import os
import re
import runpy
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.live import free_port

ROOT = Path(__file__).parents[2]
EXAMPLE = "config/food-warehouse"


@pytest.fixture
def follow(live):
    """Runs a tutorial's commands in a copy of the clone's `config`, and gives what each block printed."""
    shutil.copytree(ROOT / "config", live.folder / "config", ignore=shutil.ignore_patterns("state"))
    while (first := free_port()) + 1 != free_port():
        pass
    ports = {"18831": live.broker.port, "5020": first, "5021": first + 1}
    ports |= {"18081": free_port(), "18082": free_port()}

    def on_free_ports(text):
        return re.sub("|".join(ports), lambda found: str(ports[found[0]]), text)

    site = live.folder / EXAMPLE / "site.toml"
    site.write_text(on_free_ports(site.read_text()))

    def follow(name):
        blocks = re.findall(r"^```sh\n(.*?)^```", (ROOT / "docs/tutorials" / name).read_text(), re.M | re.S)
        script, brokers = re.subn(r"(?m)^mosquitto .*\n", "", on_free_ports("echo '<>'\n".join(blocks)))
        if brokers:
            live.broker.start()
        path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
        with (output := live.folder / "output").open("w") as file:
            shell = subprocess.Popen(
                ["bash", "-ec", script],
                stdout=file,
                stderr=file,
                cwd=live.folder,
                env=os.environ | {"PATH": path, "COLUMNS": "200"},
                start_new_session=True,
            )
        try:
            assert shell.wait(600) == 0, output.read_text()
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(shell.pid, signal.SIGKILL)
        return output.read_text().split("<>\n")

    return follow


def rows(name):
    with (ROOT / EXAMPLE / name).open() as file:
        return list(csv.DictReader(file, delimiter=";"))


def test_the_example_s_files_are_what_its_script_writes(tmp_path):
    runpy.run_path(shutil.copy(ROOT / EXAMPLE / "invent.py", tmp_path), run_name="__main__")
    written = {path.name: path.read_text() for path in tmp_path.glob("*.csv")}
    assert len(written) == 4
    assert written == {name: (ROOT / EXAMPLE / name).read_text() for name in written}


def test_an_engineer_compares_policies_on_last_month_s_export(follow, live):
    _, check, replay, compare, _ = follow("try-a-log.md")
    assert "222222222.2222222222" in check
    count = len(rows("february.csv"))
    assert f"{count:,}: {count:,} completed\n" in replay
    savings = dict(re.findall(r"^([\w-]+) +milp +[\d.]+ h +(-?[\d.]+)%", compare, re.MULTILINE))
    assert float(savings["closest-open"]) > 10
    assert "dos-gbh" in (live.folder / EXAMPLE / "report.html").read_text()
    assert "choose 3 aisles" in (live.folder / EXAMPLE / "sizing.html").read_text()


def test_an_integrator_runs_it_live_through_simulated_plcs(follow):
    *_, status, link, _, store, back, truck, _ = follow("connect-a-site.md")
    assert f"{len(rows('stock-march.csv'))} loads" in status
    assert "#token=" in link
    store, back, truck = ([json.loads(line) for line in said.splitlines()] for said in (store, back, truck))
    assert [event["status"] for event in store] == ["accepted", "completed"]
    assert re.fullmatch(r"[12][LR]-\d\d-[AB][12]", store[1]["slot"])
    assert [back[1][key] for key in ("status", "station", "slot")] == ["completed", "C1-OUT", "1L-11-B2"]
    (moved,) = back[2]["items"]
    assert moved["load"] == "00406438" and re.match("(?!1L-11-B1)1[LR]-", moved["slot"])
    done = [event["request"] for event in truck[2]["items"] if event["status"] == "completed"]
    assert done == ["out-1", "out-2", "out-3"]


def test_an_operator_deals_with_a_missing_pallet_a_recall_and_a_repair(follow):
    _, missing, mended, recall, repair, *_ = follow("run-a-shift.md")
    assert {"load_missing:00406438", "slot_empty:1L-11-B1"} <= set(re.findall(r"ALARM (\S+),", missing))
    assert "No alarms." in mended
    batch_of = {row["Pallet"]: row["Batch"] for row in rows("stock-march.csv")}
    assert batch_of[re.search(r"completed: load (\d+)", recall)[1]] == "B0502"
    assert re.search("waits for .*pause", repair)
