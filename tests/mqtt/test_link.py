"""One connection to a real broker."""

import asyncio
import itertools
import random
import time
from functools import partial

import pytest

from asrsd._files.site.config import read_config
from asrsd._messages.fields import MAX_MESSAGE_BYTES
from asrsd._mqtt.link import LinkError, connect, keep_connected
from tests.support.live import PATIENCE_S


async def test_a_message_sent_just_as_the_broker_dies_leaves_no_error_in_the_loop(live):
    live.write().broker.start()
    errors = []
    asyncio.get_running_loop().set_exception_handler(lambda _, context: errors.append(context))
    with pytest.raises(LinkError):
        async with connect(read_config(live.path).broker, "test", ["event"]) as link:
            live.broker.kill()
            await asyncio.sleep(0)  # This turn of the loop goes on to read the end of the connection.
            link.publish("request", b"{}")
            await anext(link)
    assert errors == []


async def stops(task):
    task.cancel()
    await asyncio.wait([task], timeout=10)
    return task.cancelled()


async def test_a_stop_is_obeyed_at_every_turn_of_connecting_and_disconnecting(live):
    live.write().broker.start()
    config, closed = read_config(live.path), asyncio.Event()

    async def visit():
        async with connect(config.broker, "test", ["event"]):
            pass
        closed.set()
        await asyncio.Future()

    for turns in itertools.count(1):
        task = asyncio.create_task(visit())
        for _ in range(turns):
            time.sleep(0.003)  # The broker answers between two turns, so each round takes the same course.
            await asyncio.sleep(0)
        was_closed = closed.is_set()
        assert await stops(task), f"the stop after {turns} turns was lost"
        await asyncio.sleep(0.01)
        assert asyncio.all_tasks() == {asyncio.current_task()}, f"a connection is left after {turns} turns"
        if was_closed:
            break


async def test_a_stop_is_obeyed_when_the_broker_goes_down_with_it(live):
    live.write().broker.start()
    connected = asyncio.Event()

    async def session():
        async with connect(read_config(live.path).broker, "test", ["event"]) as link:
            try:
                connected.set()
                await anext(link)
            finally:
                live.broker.kill()
                await anext(link)

    task = asyncio.create_task(keep_connected(session))
    await connected.wait()
    assert await stops(task)


async def test_messages_of_any_size_come_whole_and_in_order_from_another_client(live):
    live.write().broker.start()
    sizes = [0, 1, 100, 127, 128, 16_383, 16_384, MAX_MESSAGE_BYTES] * 10
    sent = [(f"in/{size}/é", random.Random(n).randbytes(size)) for n, size in enumerate(sizes)]
    peer = live.peer(["out"])
    async with asyncio.timeout(PATIENCE_S), connect(read_config(live.path).broker, "x", ["in/#"]) as link:
        for topic, payload in sent:
            peer.publish(topic, payload)
        got = [await anext(link) for _ in sent]
        assert [(message.topic, message.payload) for message in got] == sent

        link._paho._last_mid, acknowledged = 65_500, []  # Packet ids wrap at 65,535.
        for n in range(200):
            link.publish("out", b'{"n": %d}' % n, sent=partial(acknowledged.append, n))
        await link.flush()
    peer.expect("out", n=199)
    assert acknowledged == [message["n"] for message in peer.on("out")] == list(range(200))
