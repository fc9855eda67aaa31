"""Who may lead, and with which journal: real journals and PostgreSQL, on a clock that the test turns."""

import contextlib
import json
import shutil
import time

import pytest

from asrsd._core.model.errors import InputError, OperationError
from asrsd._daemon.payloads import screen
from asrsd._daemon.standby import alone
from asrsd._journal import backup
from asrsd._journal.commit_loop import CommitLoop
from asrsd._journal.engine import Engine
from asrsd._journal.reader import Reader
from asrsd._journal.schema import FILE_NAME
from asrsd._journal.standby import snapshots
from asrsd._journal.standby.copy import SET_ASIDE, JournalCopy
from asrsd._journal.standby.files import SharedFiles
from asrsd._journal.standby.follower import Follower, TwoHistories
from asrsd._journal.standby.log import Claimant, DatabaseAway, Deposed, LogProgress
from asrsd._journal.state_folder import TOKENS
from asrsd._messages.outgoing import Sender
from tests.support.cli import invoke
from tests.support.sites import config

LEASE_S = 600.0
NOTHING = LogProgress()


class Pc:
    def __init__(self, folder, log, rack=""):
        folder.mkdir(exist_ok=True)
        self.folder, self.log, self.rack, self.now_s, self.said = folder, log, rack, 0.0, []
        self._stack = contextlib.ExitStack()
        self.restart()

    def monotonic(self):
        return self.now_s

    def restart(self):
        self.close()
        self.me = Claimant(self.folder.name, self.folder.name, str(time.monotonic()), LEASE_S, self.rack)
        self.copy = self._stack.enter_context(
            contextlib.closing(JournalCopy(self.folder / FILE_NAME, sync=False))
        )
        self.follower = Follower(self.log, self.copy, self.me, self)
        return self

    def close(self):
        self._stack.close()

    def follow(self, heard=NOTHING):
        """Gives whether it has taken the lease."""
        while not (leader := self.follower.step(heard, True)) and self.follower.has_more:
            pass
        if leader:
            self.leader = leader
            self.run(leader.commit)
            if not self.log.snapshot():
                self.snapshot()
        return bool(leader)

    def outwait(self, heard=NOTHING):
        """By the database's clock the lease has long to run, as if that had been set back."""
        assert not self.follow(heard)
        self.now_s += LEASE_S + 1
        return self.follow(heard)

    def run(self, commit):
        self.engine = Engine(config(), self._stack.enter_context(self.copy.reading()), time)
        self.commits = CommitLoop(self.engine, commit, self.said.append)
        self.commits.run()

    def run_alone(self, *loads):
        self.run(self.copy.writer.commit)
        self.store(*loads)
        return self.restart()

    def store(self, *loads):
        sender = Sender(self.said.append, hears_events=True)
        for load in loads:
            payload = json.dumps({"id": load, "type": "store", "load": load}).encode()
            if request := screen(self.engine, payload, sender):
                self.engine.submit(request, None, sender)
            self.commits.run()
        return json.loads(self.said[-1].payload)

    def snapshot(self):
        snapshots.upload(self.log, self.copy.path, self.me, 0)

    def loads(self):
        return loads_in(self.copy.path)


def loads_in(path):
    with contextlib.closing(Reader(path)) as journal:
        return [json.loads(text)["load"] for _, text in journal.events(0)]


@pytest.fixture
def pc(tmp_path, connect):
    made = []

    def make(name, rack=""):
        made.append(Pc(tmp_path / name, connect(), rack))
        return made[-1]

    yield make
    for each in made:
        each.close()


@pytest.fixture
def pair(pc):
    a, b = pc("a"), pc("b")
    assert a.follow() and a.store("P1")["status"] == "accepted" and not b.follow()
    return a, b


def test_a_standby_that_was_away_for_longer_than_the_log_is_kept_loads_a_snapshot(pair):
    a, b = pair
    a.store("P2", "P3")
    a.snapshot()
    a.store("P4")
    assert len(a.log.entries(0)) == 1
    assert b.outwait() and b.loads() == ["P1", "P2", "P3", "P4"]
    assert loads_in(b.folder / SET_ASIDE / FILE_NAME) == ["P1"]
    assert b.store("P2")["seq"] == 2 and b.store("P5")["seq"] == 5
    with pytest.raises(Deposed, match="b has taken the lease"):
        a.store("P6")


def test_an_append_that_arrives_after_it_was_given_up_is_taken_up(pair, monkeypatch):
    a, _ = pair
    delayed = []

    def delay(*arguments):
        delayed.extend(arguments)
        raise DatabaseAway("it does not answer")

    with monkeypatch.context() as patch:
        patch.setattr(a.log, "append", delay)
        assert a.store("P2")["error"]["code"] == "try_later"
    a.leader.renew(a.log)
    assert a.log.append(*delayed)
    with pytest.raises(Deposed, match="has reached the log"):
        a.leader.commit(a.engine.take_probe().rows)
    assert a.follow() and a.loads() == ["P1", "P2"] and a.store("P2")["seq"] == 2


@pytest.mark.parametrize("is_emptied", [False, True])
def test_only_the_last_active_daemon_goes_on_from_a_database_that_went_back(pair, pc, cluster, is_emptied):
    a, b = pair
    restore = cluster.empty if is_emptied else cluster.back_up()
    a.store("P2")
    b.follow()
    restore()
    heard, empty = a.copy.progress, pc("empty")
    # One knows it from its own journal, and the other only from the broker.
    assert not b.outwait() and "asrsd standby seed" in b.follower.obstacle
    assert not empty.outwait(heard) and "asrsd standby seed" in empty.follower.obstacle

    assert a.restart().follow(heard) and a.follower.went_back
    a.store("P3")
    for each in (b, empty):
        assert not each.follow(a.copy.progress) and each.follower.obstacle is None
        assert each.loads() == ["P1", "P2", "P3"]


def test_a_daemon_that_was_succeeded_does_not_seed_a_database_that_went_back(pair, cluster):
    a, b = pair
    restore = cluster.back_up()
    a.store("P2")
    assert b.outwait()
    b.store("P3")
    restore()
    assert not a.restart().follow(b.copy.progress)
    assert not a.restart().outwait()  # It remembers, although the broker has forgotten.
    assert b.restart().follow()


def test_a_daemon_that_ran_alone_joins_again_and_nobody_leads_meanwhile(pair):
    a, b = pair
    a.restart().run_alone("P2")
    a.log.mark_out_of_date(a.me)
    assert not b.outwait() and "a has carried on alone" in b.follower.obstacle
    assert a.follow() and not b.follow() and b.loads() == ["P1", "P2"]


def test_two_histories_are_both_left_as_they_are(pair, pc, tmp_path):
    a, b = pair
    (tmp_path / "restored").mkdir()
    backup.copy(a.copy.path, tmp_path / "restored" / FILE_NAME)
    assert b.outwait()
    b.store("P2")
    for other in (a.restart().run_alone("X"), pc("stranger").run_alone("X"), pc("restored").run_alone("X")):
        with pytest.raises(TwoHistories, match="asrsd standby seed"):
            other.follow()
        assert other.loads()[-1] == "X"
    assert b.store("P3")["seq"] == 3


def test_a_copy_of_the_active_daemons_folder_is_only_a_standby(pair, pc, tmp_path):
    a, _ = pair
    shutil.copytree(a.folder, tmp_path / "clone")
    a.store("P2")
    clone = pc("clone")
    assert not clone.follow() and clone.loads() == ["P1", "P2"] and clone.copy.mark.leader is None


def test_other_equipment_leads_only_when_it_is_meant_to(pair, pc):
    a, _ = pair
    other = pc("other", rack="longer")
    assert not other.outwait() and other.follower.needs_force
    a.leader.release(a.log, other.me.id)
    assert other.follow()


def test_seeding_by_hand_from_a_copy_that_is_behind_needs_force_and_holds_the_cranes(
    pair, pc, cluster, live, monkeypatch
):
    monkeypatch.setattr(alone, "_ROLL_CALL_S", 0.2)
    a, b = pair
    epoch = a.store("P2")["epoch"]
    b.close()
    table = f'[standby]\ndatabase = "{cluster.url()}"\npassword_file = "{cluster.password_file}"'
    live.write(tables=table).broker.start()
    live.path.write_text(live.path.read_text().replace('"state"', '"b"'))
    with pytest.raises(OperationError, match="a holds the lease"):
        invoke("standby", "seed", "--force", "--config", live.path)
    a.leader.release(a.log, None)
    with pytest.raises(InputError, match="has batches that this journal lacks"):
        invoke("standby", "seed", "--config", live.path)
    done = json.loads(invoke("standby", "seed", "--force", "--json", "--config", live.path).stdout)

    empty = pc("empty")
    assert empty.follow()
    assert empty.loads() == ["P1"] and empty.store("P3")["epoch"] == done["new_epoch"] != epoch
    assert list(empty.engine.state.records.alarms) == ["stock_unconfirmed:A1"]


class Tokens:
    def __init__(self, folder, log):
        folder.mkdir()
        self.path, self._log = folder / TOKENS, log

    def exchange(self, **changes):
        """None removes a token. Gives those that are here afterwards."""
        if changes:
            tokens = self._read() | changes
            self.path.write_text(json.dumps({name: value for name, value in tokens.items() if value}))
        SharedFiles(self.path.parent).exchange(self._log)
        return self._read()

    def _read(self):
        return json.loads(self.path.read_text()) if self.path.exists() else {}


def test_tokens_may_be_changed_on_either_computer_and_a_revoked_one_stays_so(tmp_path, connect, cluster):
    a, b = Tokens(tmp_path / "a", connect()), Tokens(tmp_path / "b", connect())
    a.exchange(wms=1, old=2)
    assert b.exchange(erp=3) == a.exchange() == {"wms": 1, "old": 2, "erp": 3}
    restore = cluster.back_up()
    b.exchange(old=None)
    assert a.exchange(wms=4) == b.exchange() == {"wms": 4, "erp": 3}
    restore()
    b.path.unlink()
    assert b.exchange() == a.exchange() == {"wms": 4, "erp": 3}
    assert b.path.stat().st_mode & 0o077 == 0
