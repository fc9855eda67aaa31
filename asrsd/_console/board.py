"""The board: the latest picture of the site, in parts, for any number of browsers.

Nothing is queued. Each browser is sent the parts that differ from those it last got, so a slow one
skips pictures and costs no memory. With no browser, the board is empty and nothing is drawn.
"""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator, Iterator
from typing import NoReturn

import structlog

from asrsd._console import conveyors, layout, pictures
from asrsd._console.activity import Activity
from asrsd._core.controller import inputs
from asrsd._core.controller.effects import Effects
from asrsd._core.model.site import Aisle
from asrsd._daemon.daemon import Daemon
from asrsd._messages.fields import encode
from asrsd._policy_host.process import CallFailed, WorkerEnded
from asrsd._policy_host.service import Shading
from asrsd._policy_host.supervisor import ActivePolicy

SLOTS_A_PART = 128
_FRAME_S = 0.1
_STATUS_EVERY_S = 0.5
_SWEEP_EVERY_S = 10.0
_SHADE_EVERY_S = 1.0
_RESHADE_EVERY_S = 60.0
_REST = 20
"""Redrawing racks, and asking the policy for shading, each rest this many times as long as they work."""

_log = structlog.get_logger()


class Board:
    def __init__(self, daemon: Daemon, activity: Activity) -> None:
        self._daemon, self._activity, self._engine = daemon, activity, daemon.engine
        self._aisles = daemon.engine.site.aisles
        self._motions = {name: pictures.Motion(aisle) for name, aisle in self._aisles.items()}
        self.viewers = 0
        self._coordinates: asyncio.Future[dict[str, tuple[float, float]]] | None = None
        self._parts: dict[tuple[object, ...], bytes] = {}
        self._posted = asyncio.Event()
        self._drawing: asyncio.Task[None] | None = None
        self._changed: set[str] = set()
        self._unshaded: set[str] = set()
        self._moved: set[str] = set()
        """The aisles whose rack, shading and crane are to be drawn again."""

    @contextlib.contextmanager
    def viewer(self) -> Iterator[AsyncIterator[bytes]]:
        """Gives server-sent events: the whole board, and then each part that changes."""
        self.viewers += 1
        try:
            if self._drawing is None or self._drawing.done():
                # Parts go out in the order of their first posting, and the page needs this one first.
                self._post("site", pictures.site(self._engine))
                self._drawing = asyncio.create_task(self._draw())
            yield self._follow()
        finally:
            self.viewers -= 1
            if self._drawing and not self.viewers:
                self._drawing.cancel()
                self._drawing = None
                self._parts.clear()

    async def _follow(self) -> AsyncIterator[bytes]:
        sent: dict[tuple[object, ...], bytes] = {}
        while True:
            posted = self._posted
            for key in [key for key, part in self._parts.items() if sent.get(key) is not part]:
                sent[key] = self._parts[key]
                yield sent[key]
                await asyncio.sleep(0)
            await posted.wait()

    def hear(self, cause: inputs.Input, effects: Effects) -> None:
        """Note which aisles may look different."""
        if not self.viewers:
            return
        cranes = self._engine.site.cranes
        if isinstance(cause, inputs.Order):
            self._changed.update(self._aisles)
        elif isinstance(cause, inputs.Heard):
            self._changed.update(aisle.name for aisle in cranes[cause.crane])
            self._moved.update(aisle.name for aisle in cranes[cause.crane])
        self._changed.update(aisle.name for command in effects.commands for aisle in cranes[command.crane])
        for load in [event.load for event in effects.events] + [change.load for change in effects.stock]:
            if pallet := self._engine.state.index.pallet_of.get(load or ""):
                self._changed.add(pallet.aisle)

    def _post(self, kind: str, picture: object, *where: object) -> bool:
        """Says whether the part has changed."""
        key = (kind, *where)
        part = b"data: %b\n\n" % encode([kind, picture, *where])
        # A drawing that is cancelled runs on for a turn, and must leave nothing for the next browser.
        if not self.viewers or self._parts.get(key) == part:
            return False
        self._parts[key] = part
        return True

    async def _draw(self) -> None:
        try:
            async with asyncio.TaskGroup() as group:
                for work in (self._draw_frames(), self._draw_racks(), self._draw_shading()):
                    group.create_task(work)
                if self._engine.site.network.segments:
                    group.create_task(self._draw_layout())
                    group.create_task(self._draw_traffic())
        except Exception:
            # The pages go stale and connect again, which starts the drawing afresh.
            _log.exception("the console could not draw the site")

    async def _draw_frames(self) -> NoReturn:
        status_at_s = 0.0
        while True:
            if status_at_s <= time.monotonic():
                status_at_s = time.monotonic() + _STATUS_EVERY_S
                self._post("status", pictures.status(self._daemon, self._activity))
                self._post("trend", self._activity.trend())
                await asyncio.sleep(0)
                self._post("alarms", pictures.alarms(self._daemon))
                self._moved.update(self._aisles)
            while self._moved:
                name = self._moved.pop()
                self._post("crane", self._motions[name].picture(self._engine), name)
                await asyncio.sleep(0)
            self._posted.set()
            self._posted = asyncio.Event()
            await asyncio.sleep(_FRAME_S)

    async def _draw_layout(self) -> None:
        """It is worked out once, off the control loop, even if the page that first asked has gone."""
        if self._coordinates is None:
            work = asyncio.to_thread(layout.coordinates, self._engine.site.network)
            self._coordinates = asyncio.ensure_future(work)
        self._post("coordinates", await asyncio.shield(self._coordinates))

    async def _draw_traffic(self) -> NoReturn:
        while True:
            began_s = time.thread_time()
            self._post("traffic", conveyors.traffic(self._engine.state))
            await asyncio.sleep(max(2 * _FRAME_S, _REST * (time.thread_time() - began_s)))

    async def _draw_racks(self) -> NoReturn:
        sweep_at_s = 0.0
        while True:
            # The sweep catches what no input points to, such as a state read back from the journal.
            if sweep_at_s <= time.monotonic():
                sweep_at_s = time.monotonic() + _SWEEP_EVERY_S
                self._changed.update(self._aisles)
            stirred, self._changed, spent_s = self._changed, set(), 0.0
            for name, aisle in self._aisles.items():
                if name in stirred:
                    spent_s += await self._draw_rack(aisle)
            await asyncio.sleep(max(_FRAME_S, _REST * spent_s))

    async def _draw_rack(self, aisle: Aisle) -> float:
        """Gives the processor time that it took."""
        spent_s = 0.0
        for start in range(0, len(aisle.slots), SLOTS_A_PART):
            began_s = time.thread_time()
            cells = pictures.slots(self._engine.state, aisle, start, start + SLOTS_A_PART)
            if self._post("slots", cells, aisle.name, start):
                self._unshaded.add(aisle.name)
            spent_s += time.thread_time() - began_s
            await asyncio.sleep(0)
        return spent_s

    async def _draw_shading(self) -> NoReturn:
        shaded_by, reshade_at_s = None, 0.0
        while True:
            active, began_s = self._daemon.policies.supervisors["storage"].active, time.monotonic()
            if active is not shaded_by or reshade_at_s <= began_s:
                shaded_by, reshade_at_s = active, began_s + _RESHADE_EVERY_S
                self._unshaded.update(self._aisles)
            unshaded, self._unshaded = self._unshaded, set()
            for name, aisle in self._aisles.items():
                if name in unshaded:
                    # The policy's view may be a second behind the rack, and this answer stands for a minute.
                    self._daemon.policies.send_news()
                    self._post_shading(aisle, await _shading(active, name))
            rest_s = _REST * (time.monotonic() - began_s)
            await asyncio.sleep(min(max(_SHADE_EVERY_S, rest_s), _SWEEP_EVERY_S))

    def _post_shading(self, aisle: Aisle, shading: Shading) -> None:
        times = pictures.departures(aisle, shading.departures, self._engine.clock.time())
        self._post("departures", times, aisle.name)
        fits = shading.zones is not None and len(shading.zones) == len(aisle.slots)
        self._post("zones", shading.zones if fits else None, aisle.name)


async def _shading(active: ActivePolicy | None, aisle: str) -> Shading:
    """A policy that cannot say leaves the rack unshaded. That is no fault of its real work."""
    if active:
        with contextlib.suppress(WorkerEnded, CallFailed):
            shading: Shading = await active.worker.call("shading", aisle, deadline_s=None)
            return shading
    return Shading({}, None)
