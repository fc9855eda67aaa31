"""Tokens, the limit on wrong ones, and the settings that keep them secret."""

import pytest

from asrsd._api.access import Gate
from asrsd._api.settings import check_api
from asrsd._api.tokens import LiveTokens, add_token, read_tokens, revoke_token, tokens_path
from asrsd._core.model.errors import InputError
from asrsd._files.site.config import read_config
from asrsd._http.access import Denied
from asrsd._journal.backup import back_up
from tests.support.api import SECRET
from tests.support.cli import invoke
from tests.support.engine_sim import EngineSim
from tests.support.sites import config, site_text


def status(access, secret, address="a"):
    try:
        access.require(secret, address, to_send=True)
    except Denied as denied:
        return denied.status
    return 200


def test_wrong_tokens_are_limited_for_a_minute_and_never_lock_out_a_right_one(tmp_path):
    right, now = add_token(tmp_path / "tokens", "wms"), [0]
    access = Gate(LiveTokens(tmp_path / "tokens"), lambda: now[0])
    assert [status(access, "wrong") for _ in range(22)] == [401] * 20 + [429] * 2
    assert [status(access, "wrong", str(n)) for n in range(181)] == [401] * 180 + [429]
    assert status(access, right) == 200
    now[0] = 60
    assert status(access, "wrong") == 401


def test_a_damaged_file_lets_nobody_in_and_is_left_as_it_is(tmp_path):
    right = add_token(path := tmp_path / "tokens", "wms")
    access, whole = Gate(LiveTokens(path)), path.read_bytes()
    assert (status(access, right), path.stat().st_mode & 0o777) == (200, 0o600)
    path.write_bytes(whole[:-9])
    assert status(access, right) == status(access, right) == 503
    with pytest.raises(InputError, match="damaged"):
        add_token(path, "other")
    path.write_bytes(whole)
    assert status(access, right) == 200
    path.unlink()
    assert status(access, right) == 401


def test_a_mistaken_name_changes_nothing(tmp_path):
    add_token(path := tmp_path / "tokens", "wms")
    before = read_tokens(path)
    for change, name, says in [
        (add_token, "wms", "already"),
        (add_token, "a b", "letters"),
        (revoke_token, "x", "no"),
    ]:
        with pytest.raises(InputError, match=says):
            change(path, name)
    assert read_tokens(path) == before


@pytest.mark.parametrize(
    ("lines", "says"),
    [
        ('host = "0.0.0.0"', "tls_proxy"),
        ('host = "plant-pc"', "cert_file"),
        ('key_file = "k"', "needs cert_file"),
        ('cert_file = "none.crt"', "cannot read api.cert_file"),
        ('host = "plant-pc:80"\ntls_proxy = true', "leave out the port"),
        ("port = 1883", "api.port and mqtt.port"),
        ('webhook = { url = "wms.example/asrs", secret_file = "s" }', "such as https://"),
        ('webhook = { url = "http://wms.example:port", secret_file = "s" }', "url"),
        (
            'webhook = { url = "http://wms.example", secret_file = "none" }',
            "cannot read api.webhook.secret_file",
        ),
    ],
)
def test_settings_that_are_unsafe_or_cannot_work_are_refused(lines, says):
    with pytest.raises(InputError, match=says):
        check_api(config(tables=f"[api]\n{lines}"))


@pytest.mark.parametrize("lines", ["", 'host = "::1"', 'host = "0.0.0.0"\ntls_proxy = true'])
def test_loopback_or_a_proxy_needs_no_certificate_and_the_journal_keeps_no_such_setting(lines):
    check_api(site := config(tables=f"[api]\n{lines}"))
    assert site.as_json() == config().as_json()


def test_a_backup_brings_the_tokens_to_another_computer_and_holds_no_secret(tmp_path):
    old, new = tmp_path / "site.toml", tmp_path / "new/site.toml"
    old.write_text(site_text(tables='[api]\nwebhook = { url = "https://wms.example", secret_file = "s" }'))
    (tmp_path / "s").write_text(SECRET)
    token = invoke("token", "add", "wms", "--config", old).stdout.strip()
    EngineSim(tmp_path / "state").close()
    saved = back_up(read_config(old), 0).path
    invoke("journal", "restore", saved, "--config", new)
    assert status(Gate(LiveTokens(tokens_path(read_config(new)))), token) == 200
    assert token.encode() not in saved.read_bytes() and SECRET.encode() not in saved.read_bytes()
