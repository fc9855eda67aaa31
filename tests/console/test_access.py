import json
import socket
import stat

import pytest

from asrsd._console.access import Access, ensure_token, link, read_token
from asrsd._console.sessions import Sessions
from asrsd._console.users import Role
from asrsd._core.model.errors import InputError
from asrsd._files.site.config import ConsoleTable, read_config
from asrsd._http.access import Denied
from tests.support.console import Console
from tests.support.live import free_port, wait_for
from tests.support.sites import site_text

TOKEN = "0123456789abcdef"
READING = (
    *("/metrics", "/healthz", "/api/board", "/api/stock", "/api/stock.xlsx", "/api/requests"),
    *("/api/past/requests", "/api/past/alarms", "/api/past/orders", "/api/past/figures"),
    *("/api/holds", "/api/blocks", "/api/alarms", "/api/load", "/api/past/loads"),
)


def test_a_change_needs_the_token_and_a_question_does_not(site):
    console = site.console
    for headers in ({}, {"Authorization": f"Bearer {console.token[:-1]}"}, {"Authorization": "Bearer é"}):
        status, reply = console.order("block", headers, slots=["A2-R-010-04"])
        assert (status, reply["error"]["code"]) == (401, "needs_token")
    assert "A2-R-010-04" not in str(site.peer.ask("blocked"))
    assert console.order("block", console.bearer, slots=["A2-R-010-04"])[1]["ok"]
    assert "A2-R-010-04" in str(console.order("blocked")[1]["result"])
    site.peer.ask("unblock", slots=["A2-R-010-04"])


@pytest.mark.parametrize(
    ("headers", "code"),
    [
        ({"Host": "wms.example"}, "wrong_host"),
        ({"Host": "127.0.0.1.example"}, "wrong_host"),
        ({"Origin": "http://wms.example"}, "wrong_origin"),
        ({"Origin": "http://127.0.0.1:1"}, "wrong_origin"),
        ({"Origin": "null"}, "wrong_origin"),
        ({"Sec-Fetch-Site": "cross-site"}, "wrong_origin"),
    ],
)
def test_another_origin_or_host_name_is_refused_even_with_the_token(site, headers, code):
    headers = headers | site.console.bearer
    for path in ("/", *READING):
        assert site.console.fetch(path, headers)[0] == 403
    assert site.console.order("pause", headers)[1]["error"]["code"] == code
    assert not site.peer.ask("status")["cranes"]["A1"]["paused"]


def test_a_tunnel_and_a_link_on_another_page_lead_in(site):
    assert site.console.fetch("/metrics", {"Host": "localhost:9", "Origin": "http://localhost:9"})[0] == 200
    assert site.console.fetch("/", {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document"})[0] == 200


def test_a_proxy_may_drop_the_port_from_the_host_but_not_change_the_name(site):
    def status(host, origin):
        return site.console.order("resume", site.console.bearer | {"Host": host, "Origin": origin})[0]

    assert status("localhost", "https://localhost:8443") == 200
    assert status("localhost", "https://localhost.example:8443") == 403
    assert status("localhost:8080", "https://localhost:8443") == 403


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "192.0.2.7", "plant-pc"])
def test_on_any_other_address_reading_needs_the_token(host, tmp_path):
    access = Access(ConsoleTable(host=host), TOKEN, Sessions(tmp_path / "users"))
    access.check_source({"Host": "192.0.2.7:8080"}, "192.0.2.7")
    access.require({"Authorization": f"Bearer {TOKEN}"}, Role.VIEWER)
    with pytest.raises(Denied, match="token"):
        access.require({}, Role.VIEWER)


@pytest.mark.parametrize(
    ("body", "status"), [(b"{", 400), (b"[]", 400), (b"\xff", 400), (b" " * 70_000, 413)], ids=range(4)
)
def test_a_bad_order_gets_an_error_that_can_be_read(site, body, status):
    found, text = site.console.fetch("/api/control", site.console.bearer, body)
    assert found == status
    assert json.loads(text)["error"]["message"]


def test_the_token_is_private_and_the_command_prints_its_link(site):
    assert stat.S_IMODE((site.live.folder / "state/console-token").stat().st_mode) == 0o600
    assert site.live.command("console").stdout.strip() == site.console.link


def test_the_token_reaches_no_log_even_from_a_malformed_request(site):
    console = site.console
    with socket.create_connection(("127.0.0.1", console.port)) as line:
        line.sendall(f"GET / HTTP/1.1\r\nAuthorization : Bearer {console.token}\r\n\r\n".encode())
        assert b" 400 " in line.recv(1000)
    id = console.order("resume", console.bearer)[1]["id"]
    wait_for(lambda: id in site.live.log(), "the order in the log")
    assert console.token not in site.live.log()


def test_a_token_lasts_and_a_weak_one_is_refused(tmp_path):
    path = tmp_path / "site.toml"
    path.write_text(site_text(console=""))
    with pytest.raises(InputError, match="makes it when it starts"):
        read_token(read_config(path))
    (tmp_path / "state").mkdir()
    assert ensure_token(read_config(path)) == ensure_token(read_config(path))
    path.write_text(site_text(console='token_file = "token"'))
    with pytest.raises(InputError, match="No such file"):
        ensure_token(read_config(path))
    for weak in ("", "secret"):
        (tmp_path / "token").write_text(weak)
        with pytest.raises(InputError, match="16 to 200"):
            ensure_token(read_config(path))
    (tmp_path / "token").write_bytes(b"\xef\xbb\xbf" + TOKEN.encode() + b"\r\n")
    assert ensure_token(read_config(path)) == TOKEN


def test_a_link_holds_any_address_and_token():
    assert link(ConsoleTable(host="::1"), "a+b") == "http://[::1]:8080/#token=a%2Bb"
    assert link(ConsoleTable(host="0.0.0.0", host_names=["pc"]), "t") == "http://pc:8080/#token=t"


def test_a_taken_port_stops_no_work_and_health_follows_the_broker(live):
    port = free_port()
    live.write(console=f'port = {port}\nhost_names = ["Plant-PC"]').broker.start()
    with socket.create_server(("127.0.0.1", port)):
        live.run()
        wait_for(lambda: "another program has that port" in live.log(), "the message")
        assert live.peer().request("accepted", type="store", load="P1")
    wait_for(lambda: "console ready" in live.log(), "the console")
    console = Console.of(live.folder, port)

    # A host name means readers from elsewhere.
    assert [console.fetch(path)[0] for path in READING] == [401] * len(READING)
    assert console.order("status")[0] == 401
    assert console.fetch("/healthz", console.bearer | {"Host": "plant-pc"})[0] == 200

    live.broker.kill()
    wait_for(lambda: console.fetch("/healthz", console.bearer)[0] == 503, "ill health")
    assert list(json.loads(console.fetch("/healthz", console.bearer)[1])["problems"]) == ["no_broker"]
    assert "asrsd_broker_connected 0" in console.fetch("/metrics", console.bearer)[1]
    with console.open("/api/board", console.bearer):
        live.daemon.terminate()
        assert live.daemon.wait(60) == 0
