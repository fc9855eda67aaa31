"""`asrsd simulate`: the site's cranes and conveyors, over MQTT."""

import asyncio
import itertools
import time
from pathlib import Path
from typing import Annotated, NoReturn

import typer

from asrsd._cli.common import ConfigOption, SpeedOption, out
from asrsd._cli.file_options import StockOption, reads_files
from asrsd._cli.live_stock import read_live_stock
from asrsd._cli.running import until_stopped
from asrsd._cli.simulated_plcs import KINDS, gateway_command
from asrsd._core.model.conveyor import Network
from asrsd._core.model.errors import InputError
from asrsd._core.model.request import StockItem
from asrsd._core.model.site import Site
from asrsd._daemon import logs, systemd
from asrsd._files.logs.write import write_stock
from asrsd._files.site.config import read_config
from asrsd._files.tables.options import ReadOptions
from asrsd._messages.fields import unknown
from asrsd._mqtt.link import check_credentials
from asrsd_sim._faults import Fault, lacks
from asrsd_sim._floor import Equipment, docks_of
from asrsd_sim._live import LiveFloor
from asrsd_sim._plc.kinds import PlcKind
from asrsd_sim._plc.live import PlcCrane, put_behind_plcs

_FAULTS = ", ".join(f"`{fault}`" for fault in Fault)


@reads_files
def simulate(
    config: ConfigOption,
    speed: SpeedOption = 1.0,
    stock: StockOption = None,
    rack: Annotated[
        Path | None,
        typer.Option(help="Keep the simulated rack in this stock file, and start from it if it exists."),
    ] = None,
    scan: Annotated[bool, typer.Option(help="Send `arrive` at stations that have a scanner.")] = True,
    label_reader: Annotated[
        list[str] | None,
        typer.Option(metavar="CRANE", help="Give this crane a label reader on its fork. May be repeated."),
    ] = None,
    scanner: Annotated[
        list[str] | None,
        typer.Option(
            metavar="POINT",
            help="Read labels at this point of a conveyor, as at every dock. May be repeated.",
        ),
    ] = None,
    pickers: Annotated[
        bool, typer.Option(help="Send `done` once a pallet has stood at a work station for `work_s`.")
    ] = False,
    conveyor_length: Annotated[
        int, typer.Option(min=1, max=100_000, help="How many pallets fit at a station that no segment meets.")
    ] = Equipment.conveyor_length,
    output_clears: Annotated[
        float, typer.Option(min=0, max=1e6, help="Simulated seconds that a pallet stays on an output.")
    ] = 0.0,
    fault: Annotated[
        list[Fault] | None,
        typer.Option(
            metavar="NAME", help=f"Inject this fault; give several to have them in turn. {_FAULTS}."
        ),
    ] = None,
    fault_every: Annotated[
        float, typer.Option(min=0.01, max=1e6, help="Real seconds between faults.")
    ] = 30.0,
    fault_lasts: Annotated[
        float, typer.Option(min=0, max=1e6, help="Real seconds until a fault that passes by itself is over.")
    ] = 10.0,
    plc: Annotated[
        PlcKind | None,
        typer.Option(metavar="KIND", help=f"Put each crane behind a PLC, for `asrsd gateway`. {KINDS}."),
    ] = None,
    plc_host: Annotated[
        str, typer.Option(help="Where the PLCs listen. They ask for no password.")
    ] = "127.0.0.1",
    plc_port: Annotated[
        int | None,
        typer.Option(
            min=1,
            max=65_000,
            help="The first crane's port; the others follow. 5020, 1102 or 4840 by default.",
        ),
    ] = None,
    *,
    files: ReadOptions,
) -> None:
    """Run simulated cranes and conveyors for a site, until SIGTERM or Ctrl-C."""
    site_file = read_config(config)
    check_credentials(site_file.broker)
    if plc and label_reader:
        raise InputError("--label-reader does not go with --plc: no reference PLC reads labels")
    if plc_port and not plc:
        raise InputError("--plc-port needs --plc")
    source = rack if rack and rack.exists() else stock
    items = read_live_stock(source, site_file, files) if source else []
    readers = _cranes(site_file.layout, label_reader or [])
    scanners = _scanners(site_file.layout.network, scanner or [])
    equipment = Equipment(conveyor_length, clear_s=output_clears, readers=readers, scanners=scanners)
    # Where loads share a slot, their pallet has the id of the first.
    site = LiveFloor(
        site_file, {item.slot or "": item.load for item in reversed(items)}, speed, scan, equipment, pickers
    )
    for each in fault or ():
        if need := lacks(each, site.floor):
            raise InputError(f"--fault {each} needs {need}; without one, asrsd could not detect it")
    logs.configure("info")
    cranes = put_behind_plcs(site, plc, plc_host, itertools.count(plc_port or plc.first_port)) if plc else []
    work = [site.run(), systemd.report(lambda: f"Simulating {len(site.cranes)} cranes")]
    if plc:
        work.append(_show_gateways(cranes, plc, config))
    if rack:
        work.append(_keep_written(site, rack))
    if fault:
        work.append(site.strike(fault, fault_every, fault_lasts))
    try:
        until_stopped(*work)
    finally:
        if rack:
            _write(site, rack)


def _cranes(layout: Site, names: list[str]) -> frozenset[str]:
    for name in names:
        if name not in layout.cranes:
            raise InputError(
                f"--label-reader: the site has no crane {name}; it has {', '.join(layout.cranes)}"
            )
    return frozenset(names)


def _scanners(network: Network, points: list[str]) -> frozenset[str]:
    for point in points:
        if point not in network.plc_of:
            raise InputError(f"--scanner: {unknown('point', point, network.plc_of)}")
    return docks_of(network) | frozenset(points)


async def _show_gateways(cranes: list[PlcCrane], kind: PlcKind, config: Path) -> None:
    for crane in cranes:
        await crane.listening.wait()
    out.print("The PLCs are listening. Start a gateway for each:")
    for crane in cranes:
        out.print(f"  {gateway_command(crane, kind, config)}")
    await asyncio.Event().wait()


async def _keep_written(site: LiveFloor, path: Path) -> NoReturn:
    written = None
    while True:
        began = time.process_time()
        if written != site.changes:
            written = site.changes
            _write(site, path)
        # The cranes stand still during a write, so a large rack is written less often.
        await asyncio.sleep(max(0.5, 30 * (time.process_time() - began)))


def _write(site: LiveFloor, path: Path) -> None:
    write_stock(path, [StockItem(pallet, slot=slot) for slot, pallet in site.rack().items()], absolute=True)
