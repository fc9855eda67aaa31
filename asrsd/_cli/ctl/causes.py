"""`asrsd ctl`: holds on goods, and blocks on slots."""

import getpass
from typing import Annotated

import typer

from asrsd._cli.common import ConfigOption, JsonOption, out
from asrsd._cli.ctl.goods import Lot, Sku
from asrsd._cli.ctl.views import TimeoutOption, print_table, show, talk
from asrsd._files.tables.table import counted
from asrsd._mqtt.client import Json

LoadOrMatch = Annotated[str | None, typer.Argument(metavar="LOAD", help="Or give --sku, --lot or both.")]
_SLOTS = "Such as A1-L-012-03, or 'A1-L-012-*' for a column."


def author() -> str | None:
    """The name that this computer knows the operator by."""
    try:
        return getpass.getuser()
    except (KeyError, OSError):
        return None


def hold(
    config: ConfigOption,
    reason: Annotated[str, typer.Option(help="Why. It shows in the inventory.")],
    load: LoadOrMatch = None,
    sku: Sku = None,
    lot: Lot = None,
    json: JsonOption = False,
    timeout: TimeoutOption = 10,
) -> None:
    """Keep a load, a lot or a product from every retrieval by product."""

    def as_text(found: Json) -> None:
        later = "" if load else " It also covers those that come later."
        if not found["loads"]:
            later = " No such load is here now, so check the spelling. It covers those that come later."
        out.print(f"Held {counted(found['loads'], 'load')}, by hold {found['hold']}.{later}")

    order = {"reason": reason, "load": load, "sku": sku, "lot": lot, "author": author()}
    show(talk(config, timeout, lambda daemon: daemon.order("hold", **order)), json, as_text)


def release(
    config: ConfigOption,
    load: LoadOrMatch = None,
    sku: Sku = None,
    lot: Lot = None,
    all: Annotated[
        bool, typer.Option("--all", help="End every hold in that scope, whoever gave it.")
    ] = False,
    hold: Annotated[str | None, typer.Option(metavar="ID", help="End this one of `asrsd ctl holds`.")] = None,
    json: JsonOption = False,
    timeout: TimeoutOption = 10,
) -> None:
    """End the hold on a load, a lot or a product, and say what is still held."""

    def as_text(found: Json) -> None:
        for each in found["ended"]:
            out.print(f"Ended {_hold(each)}.")
        for each in found["exempt_from"]:
            out.print(f"{load} is now exempt from {_hold(each)}.")
        if not (found["ended"] or found["exempt_from"]):
            out.print("No hold of that scope stood, so none ended.")
        out.print(f"Released {counted(found['released'], 'load')}.")
        if found["still_held"]:
            out.print(f"Still held: {counted(found['still_held'], 'load')}, by")
        for each in found["held_by"]:
            out.print(f"  {_hold(each)}")

    order = {"load": load, "sku": sku, "lot": lot, "all": all or None, "hold": hold}
    show(talk(config, timeout, lambda daemon: daemon.order("release", **order)), json, as_text)


def _hold(line: Json) -> str:
    more = f" and {line['holds'] - 1} like it" if line["holds"] > 1 else ""
    return f"hold {line['id']} on {line['scope']}{more}: {line['reason']} ({line['author']})"


def holds(config: ConfigOption, json: JsonOption = False, timeout: TimeoutOption = 10) -> None:
    """List the holds, each with its scope, reason, author and time."""
    found = talk(config, timeout, lambda daemon: daemon.listing("holds"))
    columns = ["id", "scope", "loads", "reason", "author", "since", "exempt"]
    show(found, json, lambda rows: print_table(rows, columns, "No holds."))


def block(
    slots: Annotated[list[str], typer.Argument(help=_SLOTS)],
    config: ConfigOption,
    reason: Annotated[str | None, typer.Option(help="For whoever reads the list later.")] = None,
    json: JsonOption = False,
    timeout: TimeoutOption = 10,
) -> None:
    """Put no load into these slots."""
    order = {"slots": slots, "reason": reason, "author": author()}
    found = talk(config, timeout, lambda daemon: daemon.order("block", **order))
    show(
        found,
        json,
        lambda _: out.print(f"Blocked {counted(found['slots'], 'slot')}, by block {found['block']}."),
    )


def unblock(
    config: ConfigOption,
    slots: Annotated[list[str] | None, typer.Argument(help=_SLOTS)] = None,
    block: Annotated[
        str | None, typer.Option(metavar="ID", help="End this one of `asrsd ctl blocks`.")
    ] = None,
    json: JsonOption = False,
    timeout: TimeoutOption = 10,
) -> None:
    """Put slots back into use, and say which are still blocked."""

    def as_text(found: Json) -> None:
        for each in found["ended"]:
            out.print(f"Unblocked {counted(each['slots'], 'slot')} of {_block(each)}.")
        if not found["ended"]:
            out.print("No operator's block stood there, so none ended.")
        if found["still_blocked"]:
            out.print(f"Still blocked: {counted(found['still_blocked'], 'slot')}, by")
        for each in found["blocked_by"]:
            out.print(f"  {_block(each)}")

    show(
        talk(config, timeout, lambda daemon: daemon.order("unblock", slots=slots, block=block)), json, as_text
    )


def _block(line: Json) -> str:
    return f"block {line['id']} on {line['scope']}: {line['reason']} ({line['author']})"


def blocks(config: ConfigOption, json: JsonOption = False, timeout: TimeoutOption = 10) -> None:
    """List the blocks, each with its scope, reason, author and time."""
    found = talk(config, timeout, lambda daemon: daemon.listing("blocks"))
    columns = ["id", "scope", "slots", "reason", "author", "since"]
    show(found, json, lambda rows: print_table(rows, columns, "No blocks."))
