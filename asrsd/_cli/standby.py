"""`asrsd standby`: the daemons' shared database, from outside them."""

import asyncio
import contextlib
from pathlib import Path
from typing import Annotated

import typer

from asrsd._cli.common import ConfigOption, JsonOption, out, print_json
from asrsd._cli.ctl.views import print_table
from asrsd._core.model.errors import InputError, OperationError
from asrsd._daemon.standby.alone import check_standby, seed_database
from asrsd._files.site.config import Config, read_config
from asrsd._journal.standby.log import DatabaseAway


def _with_standby(path: Path) -> Config:
    config = read_config(path)
    if not config.standby:
        raise InputError(f"{path} has no [standby] table")
    check_standby(config)
    return config


def status(config: ConfigOption, json: JsonOption = False) -> None:
    """Ask the database who holds the lease, and how each daemon is. It works while none is active."""
    site_file = _with_standby(config)
    from asrsd._daemon.standby.node import bulk_log

    try:
        with contextlib.closing(bulk_log(site_file, 10)) as log:
            lease, snapshot, reports = log.lease(), log.snapshot(), log.reports()
    except DatabaseAway as error:
        raise OperationError(f"cannot read the standby's database: {error}") from None
    daemons = [
        {"name": report["name"], "version": report["version"], "batch": report["number"]}
        | {"heard_s_ago": round(age_s, 1), "obstacle": report["obstacle"]}
        for _, age_s, report in sorted(reports, key=lambda row: row[2]["name"])
    ]
    is_held = bool(lease and lease.left_s > 0 and not lease.released)
    if json:
        print_json(
            {
                "active": lease.holder.name if lease and is_held else None,
                "last_active": lease and lease.holder.name,
                "alone": lease and lease.alone and lease.alone.name,
                "term": lease and lease.term,
                "batch": lease and lease.head,
                "snapshot": snapshot and snapshot.number,
                "daemons": daemons,
            }
        )
        return
    if lease is None:
        out.print(f"The database has no log of site {site_file.site} yet.")
    else:
        role = "is active" if is_held else "was the last to be active"
        out.print(f"{lease.holder.name} {role}, in term {lease.term}. The log ends at batch {lease.head}.")
        out.print(f"The snapshot is of batch {snapshot.number}." if snapshot else "There is no snapshot yet.")
        if lease.alone:
            out.print(f"{lease.alone.name} has carried on alone since, so the log is out of date.")
    print_table(daemons, ["name", "version", "batch", "heard_s_ago", "obstacle"], "No daemon reports.")


def seed(
    config: ConfigOption,
    force: Annotated[
        bool, typer.Option("--force", help="Even if this journal is empty, or lacks what the database has.")
    ] = False,
    json: JsonOption = False,
) -> None:
    """Replace the database's log by this computer's journal. Stop this daemon and any active one first."""
    epoch = asyncio.run(seed_database(_with_standby(config), force))
    if json:
        print_json({"new_epoch": epoch})
        return
    out.print("The database now has this journal. Start the daemons.")
    if epoch:
        out.print(
            f"This daemon was not the last to be active, so epoch {epoch} begins with every crane held. "
            "Check the stock, then: asrsd ctl confirm"
        )
