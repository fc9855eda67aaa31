"""The part of the public surface that shows only in use: JSON keys, HTTP routes and metrics."""

import json
import signal

from prometheus_client.parser import text_string_to_metric_families
from typer.testing import CliRunner

from asrsd._cli.main import _app
from tests.release.mid_work import PASSWORD
from tests.release.plant import Plant, unpack
from tests.support.console import Console

_KEYED_BY_DATA = ("counts", "left_out", "options", "available")
_LISTS = ("status", "alarms", "inventory", "requests", "blocked", "events")


def keys(owner, value):
    yield owner
    if isinstance(value, list):
        for item in value:
            yield from keys(f"{owner}[]", item)
    elif isinstance(value, dict) and not owner.endswith(_KEYED_BY_DATA):
        for key, item in value.items():
            yield from keys(f"{owner}.{'*' if owner.endswith('.cranes') else key}", item)


def _command(name, *arguments):
    """In this process, which saves a start for each."""
    words = [*name.split(), *map(str, arguments), "--json"]
    done = CliRunner().invoke(_app(words), words, catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return set(keys(f"json of asrsd {name}: $", json.loads(done.stdout.splitlines()[-1])))


def of_everything(live, release):
    """All that the release had. It includes the tour of each earlier one."""
    return _live_site(live, release) | _offline_commands(live.folder, release)


def _live_site(live, release):
    plant, site = Plant.as_released(live, release), ("--config", live.path)
    live.run()
    lines = _queries(plant.peer, site) | _console(Console.of(live.folder, plant.console_port))

    plant.await_cranes()
    plant.end_of("store-third")
    if release != "0.1.0":
        lines |= _added_in_0_2(plant, site)
    for order in (
        ["store", "new", "--sku", "S", "--station", "A1-IN", "--no-wait"],
        ["retrieve", "A5c", "--no-wait", "--id", "unwanted"],
        ["cancel", "unwanted"],
        ["block", "A5-R-004-02"],
        ["unblock", "A5-R-004-02"],
        ["locate", "A2a", "gone"],
        ["pause"],
        ["backup"],
    ):
        lines |= _command(f"ctl {order[0]}", *order[1:], *site)
    lines |= _command("ctl policy list", *site) | _command("ctl policy set", "routing", "fcfs", *site)
    lines |= _command("ctl shadow start", "--routing", "single", *site) | _command("ctl shadow stop", *site)
    lines |= _command("console", *site) | _command("journal verify", *site)
    lines |= _command("export", "-o", live.folder / "exported.csv", *site)
    live.kill_daemon(signal.SIGTERM)
    backup = unpack("backup.sqlite3", live.folder / "backup", release)
    return lines | _command("journal restore", backup, *site)


def _added_in_0_2(plant, site):
    peer, lines = plant.peer, _command("user list", *site)
    (count := plant.live.folder / "count.csv").write_text("load,slot\ncounted,B3-R-008-01\n")
    plant.floor["rack"]["B3-R-008-01"] = "counted"
    for order in (
        ["reconcile", count, "--slots", "B3-R-*"],
        ["reconcile", count, "--slots", "B3-R-*", "--apply"],
        ["amend", "counted", "--sku", "C", "--lot", "C1"],
        ["hold", "--lot", "C1", "--reason", "a test"],
        ["release", "--lot", "C1"],
        ["move", "counted", "B3-R-008-02", "--no-wait"],
        ["priority", "retrieve-A5b", 3],
    ):
        lines |= _command(f"ctl {order[0]}", *order[1:], *site)
    for op, fields in (("hold", {"reason": "a test"}), ("release", {})):
        lines.update(keys(f"json of op {op}: $", peer.order(op, load="counted", **fields)))
    peer.publish("query", {"id": "changes", "op": "stock_changes"})
    lines.update(keys("json of query stock_changes: $", peer.expect("answer", id="changes")))
    signed_in = Console.of(plant.live.folder, plant.console_port).sign_in("shift", PASSWORD)
    assert "Authorization" in signed_in
    return lines


def _queries(peer, site):
    """No crane has reported yet, so the answers tell of the fixture as it was saved."""
    lines = set()
    for op in _LISTS:
        lines |= _command(f"ctl {op}", *site) | set(keys(f"json of op {op}: $", peer.order(op)))
    for op, field, name in (("history", "load", "A2a"), ("explain", "request", "store-cold")):
        lines |= _command(f"ctl {op}", name, *site)
        lines.update(keys(f"json of op {op}: $", peer.order(op, **{field: name})))
    lines.update(keys("json of a refused op: $", peer.order("history", load="nothing")))
    for op in ("events", "inventory", "requests"):
        peer.publish("query", {"id": op, "op": op})
        lines.update(keys(f"json of query {op}: $", peer.expect("answer", id=op)))
    return lines


def _console(console):
    lines = set()
    for path in ("/", "/healthz", "/metrics", "/api/board"):
        with console.open(path) as response:
            assert response.status in (200, 503), path
            lines.add(f"route GET {path} gives {response.headers.get_content_type()}")
    lines.update(keys("route GET /healthz: $", json.loads(console.fetch("/healthz")[1])))
    for op, headers in (("alarms", console.bearer), ("pause", None)):
        status, reply = console.order(op, headers)
        lines.update(keys(f"route POST /api/control, status {status}: $", reply))
    for family in text_string_to_metric_families(console.fetch("/metrics")[1]):
        for sample in family.samples:
            lines.add(f"metric {sample.name} is a {family.type}")
            lines.update(f"metric {sample.name} has the label {label}" for label in sample.labels)
            if sample.name in ("asrsd_alarms", "asrsd_crane_state"):
                lines.add(
                    f"metric {sample.name} tells of {sample.labels.get('code') or sample.labels['state']}"
                )
    return lines


def _offline_commands(folder, release):
    site, stream, batch, stays = (folder / name for name in ("new.toml", "s.csv", "b.jsonl", "l.jsonl"))
    CliRunner().invoke(_app(["init"]), ["init", "--config", str(site)], catch_exceptions=False)
    ends = {"input": [0, 0], "output": [0, 0], "dwell": "input"}
    batch.write_text(json.dumps(ends | {"stores": 1, "retrievals": [[1, 2]], "openings": [[2, 1]]}))
    stays.write_text(json.dumps({"slots": [1, 2], "loads": [[0, 2], [1, 3]]}))
    plain = ("--config", site, "--storage", "closest-open", "--routing", "fcfs")
    commands = [
        ("generate", "-o", stream, "--days", 1, "--per-hour", 5, "--loads", 40),
        ("check", "--config", site),
        ("replay", stream, *plain),
        ("compare", stream, *plain, "--jobs", 1),
        ("plan route", batch),
        ("plan storage", stays),
        ("plan cycle-time", "--shape", 0.5),
        ("plan cycle-time", "--config", site, "--policy", "2-class"),
        ("plan zones", stream, "--config", site, "--classes", 2),
        ("plugin new", "mine", "--kind", "storage", "--dir", folder),
        ("soak", "--seeds", 1, "--requests", 10),
    ]
    if release != "0.1.0":
        commands.append(("compare", stream, *plain, "--jobs", 1, "--staging", "off,full", "--wait-limit", 15))
    return set().union(*(_command(*words) for words in commands))
