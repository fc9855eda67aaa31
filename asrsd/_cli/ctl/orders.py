"""`asrsd ctl`: an operator's orders. Each is journalled."""

from pathlib import Path
from typing import Annotated

import typer

from asrsd._cli.common import ConfigOption, JsonOption, err, out
from asrsd._cli.ctl.causes import author
from asrsd._cli.ctl.goods import takes_goods
from asrsd._cli.ctl.views import TimeoutOption, show, talk
from asrsd._files.tables.table import counted
from asrsd._mqtt.client import Json

Crane = Annotated[str, typer.Argument(help="Its aisle's name.")]
RequestId = Annotated[str, typer.Argument(help="The request's id.")]
CraneOrAll = Annotated[str | None, typer.Argument(metavar="CRANE", help="All cranes, if none is named.")]


def _order(config: Path, json: bool, timeout_s: float, done: str, op: str, **arguments: object) -> None:
    show(
        talk(config, timeout_s, lambda daemon: daemon.order(op, **arguments)), json, lambda _: out.print(done)
    )


_Fork = Annotated[int | None, typer.Option(help="Only this fork of the crane, from 1.", metavar="N")]


def pause(
    config: ConfigOption,
    crane: CraneOrAll = None,
    json: JsonOption = False,
    timeout: TimeoutOption = 10,
    fork: _Fork = None,
) -> None:
    """Send a crane no further command, or take one fork out of service. A running cycle finishes."""
    done = f"Paused {crane or 'all cranes'}." if fork is None else f"Paused fork {fork} of {crane}."
    _order(config, json, timeout, done, "pause", crane=crane, fork=fork)


def resume(
    config: ConfigOption,
    crane: CraneOrAll = None,
    json: JsonOption = False,
    timeout: TimeoutOption = 10,
    fork: _Fork = None,
) -> None:
    """Undo a pause. With no crane named, also end a drain. A paused fork is resumed only by `--fork`."""
    done = f"Resumed {crane or 'the site'}." if fork is None else f"Resumed fork {fork} of {crane}."
    _order(config, json, timeout, done, "resume", crane=crane, fork=fork)


def drain(config: ConfigOption, json: JsonOption = False, timeout: TimeoutOption = 10) -> None:
    """Finish the accepted work, and answer new work with try_later until `resume`."""
    _order(config, json, timeout, "Draining. `asrsd ctl status` says when it is drained.", "drain")


def withdraw(
    crane: Crane, config: ConfigOption, json: JsonOption = False, timeout: TimeoutOption = 10
) -> None:
    """Take back a command that a crane has not answered, and pause the crane."""
    done = f"Paused {crane}. Its work is free once it has answered the withdrawal."
    _order(config, json, timeout, done, "withdraw", crane=crane)


def confirm(
    config: ConfigOption, crane: CraneOrAll = None, json: JsonOption = False, timeout: TimeoutOption = 10
) -> None:
    """Release a held crane, by saying that the record of its aisle is right as it stands."""
    _order(config, json, timeout, f"Released {crane or 'the held cranes'}.", "confirm", crane=crane)


_Point = Annotated[str, typer.Argument(help="A conveyor's station, or the point where a segment begins.")]
_To = Annotated[str | None, typer.Argument(metavar="TO", help="The point where that segment ends.")]


def _way(point: str, to: str | None) -> str:
    return point if to is None else f"the segment from {point} to {to}"


def close_way(
    point: _Point, config: ConfigOption, to: _To = None, json: JsonOption = False, timeout: TimeoutOption = 10
) -> None:
    """Take a conveyor's station, or a segment, out of service. asrsd sends no more pallets there."""
    _order(config, json, timeout, f"Closed {_way(point, to)}.", "close", point=point, to=to)


def open_way(
    point: _Point, config: ConfigOption, to: _To = None, json: JsonOption = False, timeout: TimeoutOption = 10
) -> None:
    """Put a conveyor's station, or a segment, back into service."""
    _order(config, json, timeout, f"Opened {_way(point, to)}.", "open", point=point, to=to)


def clear(
    alarm: Annotated[str, typer.Argument(help="An alarm's id, or a code for all of that kind.")],
    config: ConfigOption,
    json: JsonOption = False,
    timeout: TimeoutOption = 10,
) -> None:
    """Clear an alarm."""
    _order(config, json, timeout, "Cleared.", "clear", alarm=alarm)


def cancel(
    request: RequestId, config: ConfigOption, json: JsonOption = False, timeout: TimeoutOption = 10
) -> None:
    """Cancel a request. For a store, this asserts that its load is off the conveyor."""
    _order(config, json, timeout, f"Request {request} has ended.", "cancel", request=request)


@takes_goods
def locate(
    load: Annotated[str, typer.Argument(help="A load, or the id that an alarm gives an unnamed pallet.")],
    place: Annotated[
        str, typer.Argument(help="A slot, a station, a crane's name for its fork, gone or missing.")
    ],
    config: ConfigOption,
    json: JsonOption = False,
    timeout: TimeoutOption = 10,
    *,
    goods: Json,
) -> None:
    """Correct the record of where a load is, and of what it is."""
    done = (
        f"Recorded: {load} is {place}."
        if place in ("gone", "missing")
        else f"Recorded: {load} is at {place}."
    )
    _order(
        config, json, timeout, done, "locate", load=load, place=place, goods=goods or None, author=author()
    )


def undo(crane: Crane, config: ConfigOption, json: JsonOption = False, timeout: TimeoutOption = 10) -> None:
    """Take back what a faulty sensor wrote into the record, and release the crane."""
    found = talk(config, timeout, lambda daemon: daemon.order("undo", crane=crane))
    show(found, json, lambda _: out.print(f"Restored {counted(found['slots'], 'slot')}."))


def priority(
    request: RequestId,
    priority: Annotated[int, typer.Argument(help="Higher goes first.")],
    config: ConfigOption,
    json: JsonOption = False,
    timeout: TimeoutOption = 10,
) -> None:
    """Give an open request another priority."""
    done = f"Request {request} has priority {priority}."
    _order(config, json, timeout, done, "priority", request=request, priority=priority)


def skip(
    group: Annotated[str, typer.Argument(help="The group's name.")],
    config: ConfigOption,
    json: JsonOption = False,
    timeout: TimeoutOption = 10,
) -> None:
    """Pass over the position that a group waits for, since no request will come for it."""
    found = talk(config, timeout, lambda daemon: daemon.order("skip", group=group))
    show(found, json, lambda _: out.print(f"Passed over position {found['position']} of group {group}."))


def backup(config: ConfigOption, json: JsonOption = False, timeout: TimeoutOption = 600) -> None:
    """Have the daemon copy its journal, its users and the site's files into one file, in `backups`."""
    found = talk(config, timeout, lambda daemon: daemon.order("backup"))
    for warning in found.get("warnings", ()):
        err.print(f"warning: {warning}")
    show(found, json, lambda _: out.print(f"Wrote {found['path']} ({found['bytes'] / 1e6:.1f} MB)."))
