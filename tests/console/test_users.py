import asyncio
import json
import re
import stat
from pathlib import Path

import pytest

from asrsd._console.sessions import Sessions, SignedIn
from asrsd._core.model.errors import InputError
from asrsd._http.access import Denied
from tests.support.cli import invoke
from tests.support.console import PASSWORD, add_user
from tests.support.live import wait_for
from tests.support.sites import site_text

ROOT = Path(__file__).parents[2]
QUESTIONS = {
    "status",
    "inventory",
    "requests",
    "alarms",
    "blocked",
    "events",
    "stock_changes",
    "holds",
    "blocks",
}
QUESTIONS |= {"history", "explain", "policy_list", "shadow_status", "load_news", "stock_news"}
FLOOR = {"pause", "resume", "drain", "withdraw", "confirm", "undo", "clear", "block", "unblock", "locate"}
FLOOR |= {"hold", "release", "retrieve", "move", "cancel", "priority", "skip", "close", "open"}


class Office:
    """A site file with one operator, and a clock to turn."""

    def __init__(self, folder):
        self.path, self.file, self.now = folder / "site.toml", folder / "state/console-users.json", 1.8e9
        self.path.write_text(site_text(console=""))
        add_user(self.path, "Early-Shift", "operator")
        self.restart()

    def restart(self):
        self.sessions = Sessions(self.file, lambda: self.now)

    def user(self, *words, input=None):
        return invoke("user", *words, "--config", self.path, input=input).stdout

    async def sign_in(self, password=PASSWORD, name="early-shift", address="192.0.2.1"):
        """The secret, or the error's code."""
        try:
            return await self.sessions.sign_in(name, password, address)
        except Denied as denied:
            return denied.code


@pytest.fixture
def office(tmp_path):
    return Office(tmp_path)


def test_each_role_gets_its_own_orders_and_no_others(site):
    console = site.console
    known = set(re.findall(r'"op_(\w+)"', (ROOT / "docs/asyncapi.json").read_text())) | {"retrieve", "move"}
    assert {"pause", "policy_set", "reconcile", "backup"} <= known

    def let_in(headers):
        return {op for op in known if console.order(op, headers, no_such_field=1)[0] == 200}

    assert let_in({}) == let_in(console.sign_in("the-viewer")) == QUESTIONS
    assert let_in(console.sign_in("the-operator")) == QUESTIONS | FLOOR
    assert let_in(console.sign_in("the-engineer")) == let_in(console.bearer) == known
    for disguise in ("Pause", " pause", "pause\n", ["pause"]):
        assert not console.order(disguise)[1]["ok"]


def test_the_journal_names_who_gave_an_order_and_nobody_can_claim_a_name(site):
    console, operator = site.console, site.console.sign_in("The-Operator")
    assert console.order("unblock", operator, slots=["A1-R-007-04"])[1]["ok"]
    assert not console.order("unblock", operator, slots=["A1-R-007-04"], user="the-engineer")[1]["ok"]
    assert not site.peer.order("unblock", slots=["A1-R-007-04"], user="the-engineer")["ok"]
    site.peer.ask("unblock", slots=["A1-R-007-04"])
    orders = console.get("past/orders", search="unblock A1-R-007-04")["rows"]
    assert [order.get("user") for order in orders] == [None, "the-operator"]
    assert PASSWORD not in site.live.log()


def test_an_open_page_is_cut_off_when_its_user_is_removed(site):
    add_user(site.live.path, "leaver", "operator")
    headers = site.console.sign_in("leaver")
    with site.console.open("/api/board", headers) as stream:
        assert b'"name":"leaver"' in stream.readline()
        invoke("user", "remove", "leaver", "--config", site.live.path)
        assert site.console.order("resume", headers)[0] == 401
        wait_for(lambda: not stream.fp.readline(), "the end of the stream")


def test_users_are_kept_private_and_with_hashed_passwords(office):
    add_user(office.path, "wall", "viewer")
    hashes = [user["password_hash"] for user in json.loads(office.file.read_text()).values()]
    assert all(text.startswith("$argon2id$") for text in hashes)
    assert len(set(hashes)) == 2
    assert stat.S_IMODE(office.file.stat().st_mode) == 0o600
    listed = [{"name": "early-shift", "role": "operator"}, {"name": "wall", "role": "viewer"}]
    assert json.loads(office.user("list", "--json")) == listed


@pytest.mark.parametrize(
    ("words", "password", "complaint"),
    [
        (("add", "early-shift", "--role", "engineer"), PASSWORD, "already"),
        (("add", "new", "--role", "viewer"), "short", "8 to 200"),
        (("add", "Token", "--role", "viewer"), PASSWORD, "stands for"),
        (("add", "two words", "--role", "viewer"), PASSWORD, "letters, digits"),
        (("password", "nobody"), PASSWORD, "no user nobody"),
        (("remove", "nobody"), "", "no user nobody"),
    ],
)
def test_a_bad_command_says_why_and_changes_nothing(office, words, password, complaint):
    before = office.file.read_bytes()
    with pytest.raises(InputError, match=complaint):
        office.user(*words, input=password)
    assert office.file.read_bytes() == before


async def test_a_session_outlasts_a_restart_and_follows_the_role_until_the_password_changes(office):
    secret = await office.sign_in()
    office.restart()
    assert office.sessions.identify(secret) == SignedIn("early-shift", "operator")
    assert all(secret not in file.read_text() for file in office.file.parent.iterdir())
    office.user("role", "early-shift", "viewer")
    assert office.sessions.identify(secret).role == "viewer"
    office.user("password", "early-shift", input="another password\n")
    assert office.sessions.identify(secret) is None
    assert await office.sign_in() == "wrong_password"


async def test_a_session_ends_at_signing_out_or_after_fourteen_hours(office):
    left, kept = await office.sign_in(), await office.sign_in()
    await office.sessions.sign_out(left)
    office.restart()
    office.now += 14 * 3600 - 1
    assert [bool(office.sessions.identify(secret)) for secret in (left, kept)] == [False, True]
    office.now += 1
    assert office.sessions.identify(kept) is None


async def test_five_wrong_passwords_bar_a_name_for_five_minutes_even_if_sent_together(office):
    tries = await asyncio.gather(*(office.sign_in("a guess", address=f"192.0.2.{n}") for n in range(8)))
    assert tries == ["wrong_password"] * 5 + ["too_many_attempts"] * 3
    office.now += 299
    assert await office.sign_in() == "too_many_attempts"
    office.now += 1
    assert office.sessions.identify(await office.sign_in())


async def test_a_new_password_ends_a_lockout(office):
    assert [await office.sign_in("a guess") for _ in range(6)][-1] == "too_many_attempts"
    office.user("password", "early-shift", input="another password\n")
    assert office.sessions.identify(await office.sign_in("another password"))


async def test_one_address_cannot_try_name_after_name_and_others_still_get_in(office):
    tries = [await office.sign_in(name=f"user-{n}") for n in range(21)]
    assert tries == ["wrong_password"] * 20 + ["too_many_attempts"]
    assert office.sessions.identify(await office.sign_in(address="192.0.2.2"))


async def test_a_damaged_file_of_users_lets_nobody_in_and_is_not_overwritten(office):
    secret = await office.sign_in()
    office.file.write_text("{")
    assert office.sessions.identify(secret) is None
    with pytest.raises(InputError, match="damaged"):
        add_user(office.path, "new", "viewer")
