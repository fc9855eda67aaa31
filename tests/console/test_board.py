import asyncio
import base64
import contextlib
import json
import time
from types import SimpleNamespace

import numpy as np
import pytest

from asrsd._console.activity import Activity
from asrsd._console.board import Board
from asrsd._console.routes import MAX_VIEWERS
from asrsd._core.controller.inputs import BlockSlots, Locate
from asrsd._daemon.policies import LivePolicies
from asrsd._journal import schema
from asrsd._journal.engine import Engine
from asrsd._journal.reader import Reader
from tests.support.live import wait_for
from tests.support.sites import config


async def reasons_seen(stream, until):
    """Why the first slot is blocked, in each picture of it."""
    seen = []
    async for part in stream:
        kind, cells, *_ = json.loads(part.removeprefix(b"data: "))
        if kind == "slots":
            seen.append(cells[0] and cells[0][2])
            if seen[-1] == until:
                break
    return seen


@pytest.fixture
async def daemon(tmp_path):
    """The parts of a daemon that a board reads. No policy runs until the policies are opened."""
    schema.create(tmp_path / "journal")
    tasks = []
    with contextlib.closing(Reader(tmp_path / "journal")) as journal:
        engine = Engine(config(storage="dos-gbh"), journal, time)
        policies = LivePolicies(engine, lambda work: tasks.append(asyncio.create_task(work)))
        yield SimpleNamespace(
            engine=engine,
            policies=policies,
            ready=asyncio.Event(),
            started=asyncio.Event(),
            lag_s=0,
            turn=None,
        )
    for task in tasks:
        task.cancel()
    await asyncio.gather(*tasks, return_exceptions=True)
    policies.close()


@pytest.fixture
def board(daemon):
    return Board(daemon, Activity(daemon.engine))


@pytest.mark.parametrize("turns_between", [0, 10])
async def test_a_browser_gets_the_site_first_though_the_last_left_during_a_drawing(board, turns_between):
    for turns_open in range(8):
        with board.viewer():
            for _ in range(turns_open):
                await asyncio.sleep(0)
        for _ in range(turns_between):
            await asyncio.sleep(0)
        with board.viewer() as parts:
            assert (await anext(parts)).startswith(b'data: ["site"')


async def test_a_browser_that_stops_reading_holds_nobody_up_and_skips_to_the_present(board, daemon):
    tasks = asyncio.all_tasks()
    async with asyncio.timeout(60):
        with board.viewer() as quick, board.viewer() as slow:
            assert await reasons_seen(slow, until=0) == [0]
            for reason in ("1", "1; 2", "1; 2; 3"):
                order = BlockSlots(["A1-L-001-01"], reason[-1])
                board.hear(order, daemon.engine.feed(order))
                await reasons_seen(quick, until=reason)
            assert await reasons_seen(slow, until="1; 2; 3") == ["1; 2; 3"]
        # With no browser, all drawing ends.
        while asyncio.all_tasks() - tasks:
            await asyncio.sleep(0)


async def test_the_policy_hears_of_a_load_before_it_is_asked_for_the_shading(board, daemon):
    async with asyncio.timeout(60):
        await daemon.policies.open({}, is_takeover=False)
        while not daemon.policies.storage.active:
            await asyncio.sleep(0.01)
        daemon.engine.feed(Locate("NEW", "A1-L-001-01"))
        with board.viewer() as parts:
            async for part in parts:
                kind, picture, *_ = json.loads(part.removeprefix(b"data: "))
                if kind == "departures":
                    break
    ahead_s = np.frombuffer(base64.b64decode(picture["ahead_s"]), "<f4")
    assert np.flatnonzero(np.isfinite(ahead_s)).tolist() == [0]


def test_viewers_are_limited_and_a_closed_page_frees_its_place(site):
    def is_let_in():
        with site.console.open("/api/board") as response:
            return response.status == 200

    with contextlib.ExitStack() as pages:
        statuses = [
            pages.enter_context(site.console.open("/api/board")).status for _ in range(MAX_VIEWERS + 1)
        ]
        assert (statuses[0], statuses[-1]) == (200, 503)
        assert site.console.fetch("/healthz")[0] == 200
        assert site.peer.request(type="store", load="WATCHED")["status"] == "completed"
    wait_for(is_let_in, "a free place")
