"""The routes of a real daemon, with MQTT beside them. The tests share one site."""

import json
import os
import select
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from openapi_spec_validator import OpenAPIV31SpecValidator

from asrsd._messages.requests import MODELS, request_from
from tests.support.api import Api
from tests.support.cli import invoke
from tests.support.live import LiveSite

GENERATOR = Path(sys.prefix) / "generator/bin"


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    live, api = LiveSite(tmp_path_factory.mktemp("api")), Api()
    try:
        peer = live.start(["A1", "A2"], levels=4, tables=api.table())
        yield SimpleNamespace(live=live, peer=peer, api=api.with_new_token(live.path, "wms"))
        assert "failed to answer" not in live.log() and "Traceback" not in live.log()
    finally:
        live.close()


@pytest.fixture
def api(site):
    return site.api


def store(id, **fields):
    return {"id": id, "type": "store", "load": f"load {id}"} | fields


def nothing(id):
    """A request that is rejected."""
    return {"id": id, "type": "retrieve", "load": "none such"}


def test_a_store_is_answered_followed_and_heard_on_mqtt_too(site, api):
    id = "a/b %2F?#{é}"
    accepted = api.post(store(id, sku="S1"))
    assert (accepted.status, accepted.json) == (200, site.peer.expect("event", request=id, status="accepted"))
    done = api.get("requests", id, wait_s=30).json
    assert done == site.peer.expect("event", request=id, status="completed")
    events = api.get("events", since=accepted.json["seq"] - 1).json
    assert events == site.peer.ask("events", since=accepted.json["seq"] - 1)
    assert api.get("loads", f"load {id}").json["now"]["slot"] == done["slot"]
    assert api.get("inventory", sku="S1").json == site.peer.ask("inventory", sku="S1")
    assert api.get("requests").json == site.peer.ask("requests")
    assert api.get("status").json["cranes"].keys() == {"A1", "A2"}


def test_ids_are_shared_with_mqtt(site, api):
    first = site.peer.request(**store("by mqtt", meta={"b": 1, "a": 2.5}))
    assert api.post(store("by mqtt", meta={"a": 2.5, "b": 1})).json == first
    assert api.post([store("by mqtt", meta={"a": 2.5, "b": 1})]).json == [first]
    assert api.post(store("by mqtt")).refusal == (409, "id_conflict")
    done = api.finish(**store("by http"))
    site.peer.publish("request", store("by http", sku="other"))
    assert site.peer.expect("event", request="by http", status="invalid")["error"]["code"] == "id_conflict"
    assert api.post(store("by http")).json == done
    assert [site.peer.ask("explain", request=id)["token"] for id in ("by http", "by mqtt")] == ["wms", None]
    assert "with the token wms" in invoke("ctl", "explain", "by http", "--config", site.live.path).stdout
    assert not site.peer.on("event", request="by mqtt", status="invalid")


def test_a_store_may_name_its_aisle_or_its_slot(api):
    assert api.finish(**store("far", slot="A2-R-010-04"))["slot"] == "A2-R-010-04"
    for aisle in ("A1", "A2"):
        assert api.finish(**store(f"in {aisle}", aisle=aisle))["slot"].startswith(aisle)
    # The first of these has only been promised its slot when the second asks for it.
    slots = ["A1-L-010-04", "A1-L-010-04", "A2-R-010-04", "nowhere"]
    events = api.post([store(f"named {n}", slot=slot) for n, slot in enumerate(slots)]).json
    codes = [event.get("error", {}).get("code") for event in events]
    assert codes == [None, "slot_taken", "slot_taken", "unknown_slot"]
    assert api.get("requests", "named 0", wait_s=30).json["slot"] == slots[0]
    assert api.post(store("far", slot="A2-R-009-04")).refusal == (409, "id_conflict")


def test_a_final_event_carries_a_meta_of_under_1_kib(api):
    order = {"order": 4711, "lines": [None, "é"]}
    assert "meta" not in api.post(store("m", meta=order)).json
    assert api.finish(**store("m", meta=order))["meta"] == order
    # With its quotes, the text is two bytes longer.
    metas = [0, False, "x" * 1021, "x" * 1022, "é" * 511]
    events = api.post([nothing(f"m{n}") | {"meta": meta} for n, meta in enumerate(metas)]).json
    assert [event.get("meta") for event in events] == [*metas[:3], None, None]


def test_a_list_gets_an_answer_for_each_item_in_its_order(api):
    deep = json.loads("[" * 40 + "]" * 40)
    sent = [store("l1"), 7, store("l1"), store("l1", sku="x"), nothing("l2"), store("l3", skew=1)]
    sent += [store("l4", meta="x" * 70_000), store("l5", meta=deep)]
    answer = api.post(sent)
    assert answer.status == 200
    assert [(each["request"], each.get("error", {}).get("code")) for each in answer.json] == [
        *[("l1", None), (None, "bad_json"), ("l1", None), ("l1", "id_conflict"), ("l2", "unknown_load")],
        *[("l3", "bad_field"), ("l4", "too_large"), ("l5", "bad_json")],
    ]
    assert api.post([]).json == []


def test_a_list_is_of_one_instant(site, api):
    slots = [api.finish(**store(f"i{n}", station="A2-IO"))["slot"] for n in range(2)]
    filler = [nothing(f"filler {n}") for n in range(498)]
    first, urgent = (
        {"id": f"out {n}", "type": "retrieve", "load": f"load i{n}", "priority": n} for n in (0, 1)
    )
    assert len(api.post([first, *filler, urgent]).json) == 500
    ends = [api.get("requests", f"out {n}", wait_s=30).json for n in (0, 1)]
    assert [end["slot"] for end in ends] == slots and ends[1]["seq"] < ends[0]["seq"]
    pages = [api.get("events").json]
    while since := pages[-1]["next"]:
        pages.append(api.get("events", since=since).json)
    assert len(pages) > 1 and pages[0] == site.peer.ask("events")
    seqs = [event["seq"] for page in pages for event in page["items"]]
    assert seqs == list(range(1, ends[0]["seq"] + 1))


@pytest.mark.parametrize(
    ("body", "refusal"),
    [
        (b"", (400, "bad_json")),
        (b"[{]", (400, "bad_json")),
        (b"[" * 100_000, (400, "bad_json")),
        (b'"store"', (400, "bad_json")),
        (b'{"id": "\xff"}', (400, "bad_json")),
        ({"id": "x", "type": "pause"}, (400, "bad_field")),
        ({"id": "x", "op": "pause"}, (400, "bad_field")),
        (store("x", meta="x" * 66_000), (413, "too_large")),
        ([nothing("x")] * 501, (413, "too_large")),
        (b"[" + b" " * 2**21 + b"]", (413, "too_large")),
        (iter([b"[", b" " * 2**21, b"]"]), (413, "too_large")),
    ],
    ids=lambda value: repr(value)[:24].partition(" at")[0] if not hasattr(value, "__next__") else "chunked",
)
def test_a_bad_body_is_refused_and_its_id_is_not_recorded(api, body, refusal):
    answer = api.post(body)
    assert (answer.refusal, answer.json["status"]) == (refusal, "invalid")
    assert api.get("requests", "x").refusal == (404, "unknown_request")


@pytest.mark.parametrize(
    ("path", "status", "says"),
    [
        ("/v1/events?sinse=3", 400, "did you mean since"),
        ("/v1/events?since=1&since=2", 400, "twice"),
        ("/v1/events?since=" + "9" * 5000, 400, "since"),
        ("/v1/events?wait_s=nan", 400, "wait_s"),
        ("/v1/stock-changes?wait_s=301", 400, "300"),
        ("/v1/inventory?%ff=%00", 400, "unknown field"),
        ("/v1/requests/%00", 400, "control characters"),
        ("/v1/loads/%ff", 404, "nothing on load"),
        ("/v1/control", 404, "openapi.json"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_bad_url_is_refused_with_its_cause(api, path, status, says):
    answer = api.begin("GET", path)()
    assert answer.status == status and says in answer.json["error"]["message"]


def test_a_draining_site_says_when_to_try_again_and_still_answers_a_repeat(site, api):
    done = api.finish(**store("before"))
    site.peer.ask("drain")
    try:
        one, listed = api.post(store("during")), api.post([store("before"), store("during")])
    finally:
        site.peer.ask("resume")
    assert (one.refusal, one.json["request"], one.headers["Retry-After"]) == (
        (503, "try_later"),
        "during",
        "2",
    )
    assert (listed.json[0], listed.json[1]["status"], listed.headers["Retry-After"]) == (done, "invalid", "2")
    assert api.finish(**store("during"))["status"] == "completed"


def test_a_poll_waits_for_its_own_news_or_its_time(site, api):
    api.finish(**store("held"))
    status = api.get("status").json
    changes = api.ask("stock-changes", since=status["stock_number"], wait_s=50)
    empty = {"epoch": status["epoch"], "items": [], "next": None}
    assert api.get("events", since=status["seq"], wait_s=0.05).json == empty
    site.peer.ask("pause")
    try:
        api.post(store("waits"))
        assert api.get("requests", "waits", wait_s=0.05).json["status"] == "accepted"
        end = api.ask("requests", "waits", wait_s=50)
        assert not select.select([changes.socket, end.socket], [], [], 0.1)[0]
        site.peer.ask("hold", load="load held", reason="glass")
        assert [(each["load"], each["hold"]) for each in changes().json["items"]] == [("load held", "glass")]
    finally:
        site.peer.ask("resume")
    assert end().json["status"] == "completed"


def test_past_the_limit_on_polls_one_is_refused_and_requests_still_come_in(api):
    since = api.get("status").json["seq"]
    polls = [api.ask("events", since=since, wait_s=50) for _ in range(129)]
    (ready,) = select.select([poll.socket for poll in polls], [], [], 50)[0]
    refused = next(poll for poll in polls if poll.socket is ready)
    assert refused().refusal == (503, "try_later")
    event = api.post(nothing("wakes all")).json
    assert [poll().json["items"] for poll in polls if poll is not refused] == [[event]] * 128


def test_tokens_work_and_end_at_once_and_are_kept_only_as_hashes(site, api):
    path = site.live.path
    reader = api.with_new_token(path, "dashboard", "--read-only")
    assert reader.get("status").status == 200
    assert reader.post(nothing("by a reader")).refusal == (403, "read_only")
    listed = json.loads(invoke("token", "list", "--json", "--config", path).stdout)
    assert [(each["name"], each["read_only"]) for each in listed] == [("dashboard", True), ("wms", False)]
    poll = reader.ask("events", since=api.get("status").json["seq"], wait_s=50)
    invoke("token", "revoke", "dashboard", "--config", path)
    api.post(nothing("after the revocation"))
    assert poll().refusal == reader.get("status").refusal == (401, "wrong_token")
    nobody = Api(api.port)
    for route in ("events", "stock-changes", "inventory", "requests", "requests/x", "loads/x", "status"):
        assert nobody.get(route).refusal == (401, "needs_token")
    assert nobody.post(nothing("by nobody")).headers["WWW-Authenticate"].startswith("Bearer")
    kept = [file.read_bytes() for file in site.live.folder.rglob("*") if file.is_file()]
    assert not any(api.token.encode() in content for content in kept)


def test_the_document_is_valid_openapi_and_its_examples_are_valid_requests(api):
    document = Api(api.port).get("openapi.json").json
    OpenAPIV31SpecValidator(document).validate()
    examples = document["paths"]["/v1/requests"]["post"]["requestBody"]["content"]["application/json"][
        "examples"
    ]
    values = [*examples.pop("list")["value"], *(example["value"] for example in examples.values())]
    assert {request_from(value).type for value in values} == MODELS.keys()


_GENERATED_WMS = """
import sys
from client import AuthenticatedClient
from client.api.default import get_load, get_request, send_requests
from client.models import Store

wms = AuthenticatedClient(sys.argv[1], sys.argv[2])
accepted = send_requests.sync(client=wms, body=Store(id="generated", type_="store", load="G1", sku="S59"))
done = get_request.sync("generated", client=wms, wait_s=30)
print(accepted.status, done.status, done.slot, get_load.sync("G1", client=wms).now.slot)
"""


def test_a_client_generated_from_the_document_stores_a_pallet(site, api, tmp_path):
    if not GENERATOR.exists():
        (pytest.fail if os.environ.get("CI") else pytest.skip)("make test installs the client generator")
    url = f"http://127.0.0.1:{api.port}"
    (tmp_path / "settings.json").write_text('{"post_hooks": []}')
    generate = ["generate", "--url", f"{url}/v1/openapi.json", "--meta", "none", "--output-path", "client"]
    generate += ["--config", "settings.json", "--fail-on-warning"]
    subprocess.run([GENERATOR / "openapi-python-client", *generate], cwd=tmp_path, check=True)
    said = subprocess.check_output([GENERATOR / "python", "-c", _GENERATED_WMS, url, api.token], cwd=tmp_path)
    slot = site.peer.expect("event", request="generated", status="completed")["slot"]
    assert said.decode().split() == ["accepted", "completed", slot, slot]


def test_schemathesis_finds_no_answer_that_the_document_does_not_promise(live, tmp_path):
    """On a site of its own, since it leaves all sorts of work open."""
    api = Api()
    live.write(tables=api.table()).broker.start()
    live.run()
    api = api.with_new_token(live.path, "fuzzer")
    api.post(store("known", load="known", sku="S", lot="L", expires="2030-01-01T00:00:00Z"))
    (tmp_path / "schemathesis.toml").write_text(
        '[parameters]\n"query.wait_s" = 0\n'
        '[[operations]]\ninclude-operation-id = "get_load"\nparameters = { "path.id" = "known" }\n'
    )
    checks = "not_a_server_error,status_code_conformance,content_type_conformance,"
    checks += "response_headers_conformance,response_schema_conformance,ignored_auth,unsupported_method"
    words = ["run", f"http://127.0.0.1:{api.port}/v1/openapi.json", "--seed", "1", "--checks", checks]
    words += ["--header", f"Authorization: Bearer {api.token}", "--suppress-health-check", "all"]
    words += os.environ.get("ASRSD_SCHEMATHESIS", "--phases examples,fuzzing --max-examples 15").split()
    done = subprocess.run(
        [sys.executable, "-m", "schemathesis.cli", *words],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert api.get("status").json["seq"] > 10
