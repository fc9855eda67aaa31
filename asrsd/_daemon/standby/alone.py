"""The two deliberate steps: carrying on without the database, and making a journal the database's."""

import asyncio
import contextlib
import importlib
import secrets
from pathlib import Path
from typing import NoReturn

import structlog

from asrsd._core.model.alarms import AlarmCode
from asrsd._core.model.errors import InputError, OperationError
from asrsd._daemon.presence import ANSWER_WITHIN_S
from asrsd._daemon.standby.peers import MAX_BEAT_S, NO_ECHO, Peers
from asrsd._daemon.standby.standbys import keep_alarms
from asrsd._files.site.config import Config
from asrsd._journal import restore, state_folder
from asrsd._journal.engine import Engine
from asrsd._journal.reader import Reader
from asrsd._journal.schema import FILE_NAME
from asrsd._journal.standby import snapshots
from asrsd._journal.standby.copy import Bookmark, JournalCopy, bookmark_of, folder_id
from asrsd._journal.standby.files import SharedFiles
from asrsd._journal.standby.follower import seed
from asrsd._journal.standby.log import Claimant, DatabaseAway, Lease, LogProgress
from asrsd._journal.writer import CannotSave
from asrsd._mqtt.tasks import first_of

_ROLL_CALL_S = max(ANSWER_WITHIN_S, 2 * MAX_BEAT_S) + 0.2
_MARK_EVERY_S = 0.5

_log = structlog.get_logger()


def check_standby(config: Config) -> None:
    """What can be known without the database."""
    if config.standby:
        try:
            connection = importlib.import_module("asrsd._journal.standby.connection")
        except ImportError:
            raise InputError(
                "[standby] needs psycopg. In asrsd's folder, run: pip install -c constraints.txt '.[standby]'"
            ) from None
        connection.options_of(config)


async def _roll_call(config: Config) -> Peers:
    """Listen for as long as any daemon takes to speak."""
    me = Claimant("", "a roll call", secrets.token_hex(8), 60.0)
    peers = Peers(config.broker, me, lambda: (LogProgress(), False))

    async def listen() -> None:
        while not peers.has_broker:
            await asyncio.sleep(0.01)
        await asyncio.sleep(_ROLL_CALL_S)

    await first_of(peers.session(_ROLL_CALL_S / 5), listen())
    if not peers.hears_itself:
        raise OperationError(f"there is no telling whether another daemon runs, since {NO_ECHO}")
    if peers.lone_host:
        raise OperationError(f"a daemon on {peers.lone_host} is running site {config.site}. Stop it first.")
    return peers


def _hold_unless_latest(config: Config, journal: Path, mark: Bookmark, heard: LogProgress) -> str | None:
    """A copy that may lack the last moves is as good as a backup. Gives the epoch that it then begins."""
    if mark.has_all_that_was_said(folder_id(journal.parent), heard):
        return None
    return restore.begin_epoch(journal, config)


async def leave_the_log(config: Config) -> None:
    """Before a daemon runs without a database, on a journal that may have been a copy of a shared log."""
    journal = config.path(config.state_dir) / FILE_NAME
    mark, last_input = None, 0
    if journal.exists():
        with contextlib.closing(Reader(journal, check=False)) as reader:
            mark, last_input = bookmark_of(reader), reader.last_input()
    if config.standby and not last_input:
        raise InputError(f"standby.alone is set, but {journal.parent} has no journal to carry on from")
    if mark is None or mark.input != last_input:
        return
    peers = await _roll_call(config)
    if peers.others:
        raise OperationError(
            f"this daemon will not run without the database while {', '.join(sorted(peers.others))} answers "
            f"on the broker. Stop every other daemon of site {config.site} first, and keep it from starting."
        )
    Reader(journal).close()
    if epoch := _hold_unless_latest(config, journal, mark, peers.heard):
        why = "this daemon was not the last to be active, so its journal may lack the last moves"
        _log.warning("a new epoch begins, with every crane held", epoch=epoch, why=why)


async def stay_alone(engine: Engine) -> NoReturn:
    """Keep the alarm up, and tell the database as soon as it is back that its log is out of date."""
    from asrsd._daemon.standby.node import bulk_log, claimant

    me, log, is_marked = claimant(engine.config), bulk_log(engine.config), False
    with contextlib.closing(log):
        while True:
            message = f"{me.name} runs without the database, and no standby can take over"
            keep_alarms(engine, {(AlarmCode.RUNNING_ALONE, me.name): message})
            if not is_marked:
                with contextlib.suppress(DatabaseAway):
                    await asyncio.to_thread(log.mark_out_of_date, me)
                    _log.info("the database is back; to join again, remove standby.alone and restart")
                    is_marked = True
            await asyncio.sleep(_MARK_EVERY_S)


async def seed_database(config: Config, force: bool) -> str | None:
    """Replace the database's log by this journal. Gives the new epoch, if one had to begin."""
    from asrsd._daemon.standby.node import bulk_log, claimant

    folder = config.path(config.state_dir)
    try:
        with state_folder.open_for_daemon(folder), contextlib.closing(bulk_log(config)) as log:
            peers, me = await _roll_call(config), claimant(config)
            if active := [name for name, beat in peers.others.items() if beat.active]:
                raise OperationError(f"{active[0]} is active. Stop it first.")
            with contextlib.closing(JournalCopy(folder / FILE_NAME)) as copy:
                _check_seed(config, copy, lease := log.lease(), force)
                epoch = None
                if copy.mark and not copy.has_left:
                    epoch = _hold_unless_latest(config, copy.path, copy.mark, peers.heard)
                    copy.read_again()
                if not (leader := seed(log, copy, me, lease, peers.heard)):
                    raise OperationError("a daemon holds the lease, or has just taken it. Stop it first.")
                SharedFiles(folder).exchange(log, overrule=True)
                snapshots.upload(log, copy.path, me, 0)
                leader.release(log, None)
    except CannotSave as error:
        raise OperationError(f"{error.what}: {error}") from None
    return epoch


def _check_seed(config: Config, copy: JournalCopy, lease: Lease | None, force: bool) -> None:
    with copy.reading() as journal:
        if (owner := journal.setting("site")) not in (None, config.site):
            raise InputError(f"the journal {copy.path} is that of site {owner}")
    if lease and not lease.released and 0 < lease.left_s <= lease.holder.lease_s:
        raise OperationError(f"{lease.holder.name} holds the lease. Stop it first.")
    if force:
        return
    if not copy.has_history:
        raise InputError(f"the journal {copy.path} is empty. To begin the site anew, add --force.")
    if lease and not (copy.mark and copy.mark.origin == lease.origin and lease.progress <= copy.progress):
        raise InputError(
            f"the database has batches that this journal lacks; {lease.holder.name} was active last. "
            "To give them up, add --force."
        )
