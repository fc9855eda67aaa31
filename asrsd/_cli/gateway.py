"""`asrsd gateway`: drive one crane through its PLC, or only watch the PLC's signals."""

import contextlib
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Group
from rich.live import Live
from rich.table import Table
from rich.text import Text

from asrsd._cli.common import ConfigOption, out, print_json
from asrsd._cli.running import until_stopped
from asrsd._core.model.errors import InputError
from asrsd._daemon import logs, systemd
from asrsd._files.site.config import read_config
from asrsd._files.site.gateways import GatewayTable
from asrsd._messages.fields import unknown
from asrsd._mqtt.link import check_credentials
from asrsd._plc.gateway.loading import plcs_of
from asrsd._plc.gateway.maps.signals import shown
from asrsd._plc.gateway.port import Plcs
from asrsd._plc.gateway.service import Gateway
from asrsd._plc.gateway.store import MemoryStore
from asrsd._plc.gateway.watch import WatchedPlc, snapshots


def gateway(
    crane: Annotated[str, typer.Argument(help="The crane, which has its aisle's name.")],
    config: ConfigOption,
    map_file: Annotated[
        Path | None,
        typer.Option("--map", help="The map of the PLC's signals, unless the site file names it."),
    ] = None,
    plc: Annotated[
        str | None,
        typer.Option(
            help="`modbus://`, `s7://`, `opc.tcp://` or `tcp://` and `HOST:PORT`, unless the site has it."
        ),
    ] = None,
    watch: Annotated[
        bool, typer.Option("--watch", help="Only read, and show each signal's raw and decoded value.")
    ] = False,
    once: Annotated[bool, typer.Option("--once", help="With `--watch`: show one reading, and stop.")] = False,
    json: Annotated[
        bool, typer.Option("--json", help="With `--watch`: print one reading as JSON, and stop.")
    ] = False,
    answer: Annotated[
        bool,
        typer.Option(
            "--answer",
            help="With `--watch` on telegrams: synchronise and acknowledge, as the stopped gateway would.",
        ),
    ] = False,
    verbose: Annotated[
        bool, typer.Option("--verbose", help="Also log every write and every telegram.")
    ] = False,
) -> None:
    """Drive a crane through its PLC, on Modbus, S7, OPC UA or TCP telegrams, until SIGTERM or Ctrl-C."""
    site_file = read_config(config)
    if crane not in site_file.layout.cranes:
        raise InputError(unknown("crane", crane, site_file.layout.cranes))
    if (once or json or answer) and not watch:
        raise InputError("--once, --json and --answer go with --watch")
    settings = site_file.gateways.get(crane, GatewayTable()).within(site_file.path())
    map_file, plc = map_file or settings.map, plc or settings.plc
    if map_file is None or plc is None:
        key = "plc" if map_file else "map"
        raise InputError(f"give --{key}, or {key} in the table [gateways.{crane}] of {config}")
    plcs = plcs_of(map_file, site_file.layout, crane, plc, settings)
    if watch:
        if answer and plcs.map.link.protocol != "telegram":
            raise InputError("--answer is for a map of telegrams")
        logs.configure("debug" if verbose else "error")
        with (
            contextlib.closing(MemoryStore(site_file, crane)) if answer else contextlib.nullcontext() as kept
        ):
            until_stopped(_watch(plcs, kept, once, json))
        return
    check_credentials(site_file.broker)
    logs.configure("debug" if verbose else "info")
    with contextlib.closing(MemoryStore(site_file, crane)) as store:
        service = Gateway(site_file, plcs, store)
        until_stopped(service.run(), systemd.report(lambda: service.status))


async def _watch(plcs: Plcs, store: MemoryStore | None, once: bool, json: bool) -> None:
    async with contextlib.aclosing(snapshots(plcs, store)) as readings:
        last = await anext(readings)
        if json:
            print_json(asdict(last))
        elif once or not out.is_terminal:
            _print(_view(last))
        if once or json:
            return
        if out.is_terminal:
            with Live(_view(last), console=out, auto_refresh=False) as live:
                async for reading in readings:
                    live.update(_view(reading), refresh=True)
        async for reading in readings:
            if reading != last:
                _print(_view(reading, last))
            last = reading


def _print(view: Group) -> None:
    """In a file or a pipe, no cell is folded to fit a screen."""
    if not out.is_terminal:
        out.width = 1000
    with out.capture() as captured:
        out.print(view, soft_wrap=False)
    print("\n".join(line.rstrip() for line in captured.get().splitlines()), flush=True)


def _view(reading: WatchedPlc, before: WatchedPlc | None = None) -> Group:
    """With `before`, only what has changed."""
    table = Table(box=None, pad_edge=False, show_header=before is None)
    for heading in ("Signal", "Address", "Raw", "Value", "Means"):
        table.add_column(heading, overflow="fold")
    for each in reading.signals:
        if before is None or each not in before.signals:
            value = shown(each.value)
            value = value if value.isprintable() else ascii(each.value)
            table.add_row(*map(Text, (each.key, each.at, each.raw, value, each.meaning)))
    notes = [Text(note) for note in reading.notes if before is None or note not in before.notes]
    if before and reading.crane == before.crane:
        return Group(table, *notes)
    facts = (f"{name} {_words(value)}" for name, value in reading.crane.items())
    return Group(table, Text("\nThe crane: " + ", ".join(facts)), *notes)


def _words(value: object) -> str:
    if isinstance(value, list):
        return " ".join(value) or "none"
    return ascii(value)[1:-1] if isinstance(value, str) else str(value).lower()
