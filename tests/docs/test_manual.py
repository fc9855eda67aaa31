"""The pages for integrators say what the code does."""

import json
import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import jsonschema
import pytest

from tests.support.live import free_port, wait_for

ROOT = Path(__file__).parents[2]
API = json.loads((ROOT / "docs/asyncapi.json").read_text("utf-8"))


def page(name):
    return (ROOT / "docs" / name).read_text("utf-8")


def blocks(text):
    return re.findall(r"^```(\w+)\n(.*?)^```", text, re.MULTILINE | re.DOTALL)


def fits(channel, message):
    kinds = [each["payload"] for each in API["channels"][channel]["messages"].values()]
    return jsonschema.Draft7Validator({"oneOf": kinds, "components": API["components"]}).is_valid(message)


def test_the_schemas_are_well_formed():
    for schema in API["components"]["schemas"].values():
        jsonschema.Draft7Validator.check_schema(schema)


@pytest.mark.parametrize(
    ("channel", "message"),
    [
        ("request", {"id": "r", "type": "store", "lod": "P1"}),
        ("request", {"id": "r", "type": "store", "load": "P1", "fill": 2}),
        ("control", {"id": "o", "op": "locate", "load": "P1"}),
        ("query", {"id": "q", "op": "pause"}),
        ("state", {"online": True}),
    ],
)
def test_the_schemas_refuse_what_the_daemon_refuses(channel, message):
    assert not fits(channel, message)


def test_the_examples_fit_the_schemas():
    def examples(name):
        return [text for language, text in blocks(page(name)) if language == "json"]

    *_, query, order = examples("wms.md")
    channels = ["query", "control", "command", "state", "command"]
    shown = zip(channels, [query, order, *examples("cranes.md")], strict=True)
    for channel, text in shown:
        assert fits(channel, json.loads(text)), text


def test_the_walk_through_runs_as_written(live):
    """Only the ports differ. All that passes the broker meanwhile must fit its schema."""
    live.name = "main"
    port = live.broker.start().port
    peer, heard = live.peer(), live.folder / "heard"
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    with heard.open("w") as output:
        shell = subprocess.Popen(
            ["bash", "-e"],
            stdin=subprocess.PIPE,
            stdout=output,
            text=True,
            bufsize=1,
            cwd=live.folder,
            env=os.environ | {"PATH": path},
            start_new_session=True,
        )

    def events():
        return [json.loads(line) for line in re.findall(r"^\{.*\n", heard.read_text(), re.MULTILINE)]

    def gist(event):
        return {key: None if key in ("epoch", "time", "station", "slot") else event[key] for key in event}

    expected = []
    try:
        for language, text in blocks(page("wms.md").split("## Topics")[0]):
            if language == "json":
                expected.extend(map(json.loads, text.splitlines()))
                wait_for(lambda: len(events()) >= len(expected), "the events")
                continue
            shell.stdin.write(re.sub(r"(mosquitto_[ps]ub)", rf"\1 -p {port}", text))
            if "asrsd init" in text:
                ports = f"s/^port = 1883/port = {port}/; s/^#port = 8080/port = {free_port()}/"
                shell.stdin.write(f"sed -i '{ports}' site.toml\n")
            elif "mosquitto_sub" in text:
                # A person takes longer to type the next command than the listener to subscribe.
                wait_for(lambda: "Site main" in heard.read_text(), "the daemon")
                wait_for(lambda: peer.publish("event", b"listening?") and "listening?" in heard.read_text())
        assert list(map(gist, events())) == list(map(gist, expected))
        peer.publish("request", {"id": "r3"})
        peer.expect("event", status="invalid")
    finally:
        os.killpg(shell.pid, signal.SIGKILL)
        shell.communicate()
    passed = [(topic.rpartition("/")[2], message) for topic, message in peer.messages if message]
    assert {channel for channel, _ in passed} >= {"event", "status", "reply", "command", "state"}
    assert [message for channel, message in passed if not fits(channel, message)] == []


def test_the_wms_page_has_every_error_code_of_a_request():
    sources = [
        "_core/controller/requests/*.py",
        "_core/controller/reports/outcomes.py",
        "_messages/fields.py",
    ]
    text = "".join(path.read_text() for source in sources for path in (ROOT / "asrsd").glob(source))
    codes = set(re.findall(r'(?:Refusal|Problem|BadMessage)\(\s*"(\w+)"', text))
    codes -= {"not_waiting", "unknown_crane"}  # These answer an operator's orders.
    assert len(codes) > 20
    assert {code for code in codes if f"`{code}`" not in page("wms.md")} == set()
