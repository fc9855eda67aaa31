"""What the console needs of the daemon, and the verdict on its health."""

import asyncio
from collections.abc import Callable
from typing import Protocol

from asrsd._core.controller.effects import Effects
from asrsd._core.controller.inputs import Input
from asrsd._daemon.control.orders import Control
from asrsd._journal.engine import Engine
from asrsd._policy_host.loader import Kind
from asrsd._policy_host.seat import Seat

MAX_LAG_S = 5.0


class Advisers(Protocol):
    seats: dict[Kind, Seat]

    def send_news(self) -> None: ...


class Daemon(Protocol):
    engine: Engine
    control: Control
    ready: asyncio.Event
    listeners: list[Callable[[Input, Effects], None]]

    @property
    def advisers(self) -> Advisers: ...
    @property
    def lag_s(self) -> float: ...


def problems(daemon: Daemon) -> dict[str, str]:
    """Why the daemon cannot take work. A crane or policy that is out is an alarm, not ill health."""
    found = {}
    if not daemon.ready.is_set():
        found["no_broker"] = "asrsd is not connected to the MQTT broker"
    if daemon.engine.disk_alarm:
        found["disk_full"] = daemon.engine.disk_alarm.message
    if daemon.lag_s >= MAX_LAG_S:
        found["stuck"] = f"the control loop or a write to the journal has been stuck for {daemon.lag_s:.0f} s"
    return found
