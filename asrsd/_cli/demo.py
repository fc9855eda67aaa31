"""`asrsd demo`: a whole site in one command, on loopback, in a folder that is removed afterwards."""

import asyncio
import contextlib
import json
import math
import os
import socket
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, NoReturn

import typer

from asrsd._api.tokens import add_token, tokens_path
from asrsd._cli.common import SpeedOption, out
from asrsd._cli.demo_site import site_text, story
from asrsd._cli.running import stop_on_signal
from asrsd._cli.simulated_plcs import KINDS, gateway_command, gateway_for
from asrsd._console.access import ensure_token, link
from asrsd._core.model.errors import OperationError
from asrsd._daemon import logs
from asrsd._files.site.config import Config, read_config
from asrsd._http.endpoint import url_of
from asrsd._messages.fields import MAX_MESSAGE_BYTES
from asrsd._mqtt.client import Json, client
from asrsd._mqtt.tasks import first_of
from asrsd._serve import serve
from asrsd_sim._feed import Feed
from asrsd_sim._live import LiveFloor
from asrsd_sim._plc.kinds import PlcKind
from asrsd_sim._plc.live import put_behind_plcs

_PATIENCE_S = 300
_REPORT_EVERY_S = 3.0


def demo(
    duration: Annotated[
        float, typer.Option(min=0, help="Stop after this many seconds of work.", show_default=False)
    ] = math.inf,
    speed: SpeedOption = 15.0,
    plc: Annotated[
        PlcKind | None,
        typer.Option(
            metavar="KIND", help=f"Drive each crane through a gateway and a simulated PLC. {KINDS}."
        ),
    ] = None,
    port: Annotated[
        int | None, typer.Option(min=1, max=65535, help="The console's port. The default is any free one.")
    ] = None,
    conveyors: Annotated[
        bool,
        typer.Option(help="Join the aisles by a conveyor loop, with a dock, pickers and a shipping lane."),
    ] = False,
) -> None:
    """Run a broker, the daemon, simulated cranes, a generated stream and the console, until Ctrl-C."""
    logs.configure("error")
    with tempfile.TemporaryDirectory(prefix="asrsd-demo-") as folder, _broker() as mqtt_port:
        path = Path(folder) / "site.toml"
        ports = {"console_port": _free_port(port or 0), "api_port": _free_port()}
        path.write_text(site_text(conveyors, mqtt_port=mqtt_port, **ports))
        asyncio.run(_run(path, read_config(path), duration, speed, plc))


def _free_port(wanted: int = 0) -> int:
    try:
        with socket.create_server(("127.0.0.1", wanted)) as server:
            return int(server.getsockname()[1])
    except OSError as error:
        raise OperationError(f"the demo cannot use port {wanted}: {os.strerror(error.errno or 0)}") from None


@contextlib.contextmanager
def _broker() -> Iterator[int]:
    try:
        from iotcore import Broker
    except ImportError:
        raise OperationError(
            "the demo needs its broker; in asrsd's folder, run: pip install '.[demo]'"
        ) from None
    broker = Broker(port=_free_port(), listen="127.0.0.1", max_payload_size=2 * MAX_MESSAGE_BYTES)
    try:
        broker.start(timeout=_PATIENCE_S)
    except RuntimeError as error:
        raise OperationError(f"the demo's broker did not start: {error}") from None
    with broker:
        yield broker.port


async def _run(path: Path, config: Config, duration_s: float, speed: float, plc: PlcKind | None) -> None:
    stock, requests = story(config.layout, speed)
    token, curl = ensure_token(config), _curl_line(config)
    floor = LiveFloor(config, {item.slot or "": item.load for item in stock}, speed, pickers=True)
    feed, interrupted, stop = Feed(config, speed), stop_on_signal(), asyncio.Event()

    plcs = put_behind_plcs(floor, plc, "127.0.0.1", iter(_free_port, None)) if plc else []
    gateways = [gateway_for(crane, plc, config) for crane in plcs if plc]

    async def work() -> None:
        for crane in plcs:
            await crane.listening.wait()
        status = await _first_status(config)
        policies = " and ".join(status["policies"].values())
        out.print(f"Three cranes and {len(stock)} loads, with {policies}, at {speed:g} times real speed.\n")
        out.print(f"The console: {link(config.console, token)}\n", style="bold")
        out.print(f"In another terminal: asrsd ctl status --config {path}")
        out.print(f"As the WMS: {curl}", soft_wrap=True, markup=False)
        if plc:
            out.print(f"The signals of a PLC: {gateway_command(plcs[0], plc, path)} --watch")
        out.print("Ctrl-C stops the demo.\n")
        await first_of(feed.run(requests), _report(feed, floor), asyncio.sleep(duration_s))

    async def site() -> None:
        await first_of(interrupted.wait(), floor.run(), work(), *(each.run() for each in gateways))
        stop.set()

    async with asyncio.TaskGroup() as group:
        group.create_task(serve(path, config, stop, lambda: stock))
        group.create_task(site())
    out.print("\nDone: {completed} completed, {rejected} rejected, {failed} failed.".format_map(feed.counts))


def _curl_line(config: Config) -> str:
    assert config.api
    token = add_token(tokens_path(config), "demo")
    dock = {"station": "DOCK"} if config.layout.network.segments else {}
    store = json.dumps({"id": "mine-1", "type": "store", "load": "MINE-1"} | dock)
    return f"curl -H 'Authorization: Bearer {token}' {url_of(config.api)}v1/requests -d '{store}'"


async def _first_status(config: Config) -> Json:
    """On a busy computer, the broker may drop a connection that is slow to introduce itself."""
    try:
        async with asyncio.timeout(_PATIENCE_S):
            while True:
                with contextlib.suppress(OperationError):
                    async with client(config.broker) as daemon:
                        status: Json = await daemon.order("status")
                        return status
                await asyncio.sleep(0.2)
    except TimeoutError:
        raise OperationError(f"the demo's own daemon gave no answer in {_PATIENCE_S} s") from None


async def _report(feed: Feed, floor: LiveFloor) -> NoReturn:
    while True:
        await asyncio.sleep(_REPORT_EVERY_S)
        at_work = [name for name, live in floor.cranes.items() if live.crane.busy]
        out.print(f"{feed.counts['completed']:6} completed; at work: {' '.join(at_work) or 'none'}")
