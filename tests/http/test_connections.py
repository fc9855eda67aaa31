"""The limits on connections, which the console and the API share."""

import asyncio
import contextlib
import ssl

import pytest
from aiohttp import web

from asrsd._core.model.errors import OperationError
from asrsd._http import connections
from asrsd._http.endpoint import HttpEndpoint
from asrsd._http.server import listen
from tests.support.live import PATIENCE_S, free_port, is_listening, wait_for
from tests.support.secure import certify


class Server:
    def __init__(self, folder, secure):
        self.port, self.tls, self._writers, files = free_port(), None, [], ()
        if secure:
            certify(folder, "server", "IP:127.0.0.1")
            self.tls = ssl.create_default_context(cafile=folder / "ca.crt")
            files = folder / "server.crt", folder / "server.key"
        self.endpoint = HttpEndpoint("api", "localhost", self.port, *files)

    async def connect(self, tls=None):
        reader, writer = await asyncio.open_connection("127.0.0.1", self.port, ssl=tls)
        self._writers.append(writer)
        return reader, writer

    async def ask(self, headers=b""):
        """The answer's head. The connection stays open."""
        reader, writer = await self.connect(self.tls)
        writer.write(b"GET / HTTP/1.1\r\nHost: here\r\n%b\r\n" % headers)
        return await reader.readuntil(b"\r\n\r\n")

    def leave(self):
        while self._writers:
            self._writers.pop().transport.abort()


@pytest.fixture(params=[False, True], ids=["plain", "tls"])
async def server(request, tmp_path, monkeypatch):
    monkeypatch.setattr(connections, "MAX_CONNECTIONS", 4)
    server = Server(tmp_path, request.param)
    serving = asyncio.create_task(listen(web.Application(), server.endpoint, [], ""))
    await asyncio.to_thread(wait_for, lambda: is_listening(server.port))
    await asyncio.sleep(0.05)
    yield server
    server.leave()
    serving.cancel()
    with contextlib.suppress(asyncio.CancelledError):
        await serving


async def test_past_the_limit_a_client_is_told_to_try_later_until_others_leave(server):
    async with asyncio.timeout(PATIENCE_S):
        heads = [await server.ask() for _ in range(5)]
        assert [head.split()[1] for head in heads] == [b"404"] * 4 + [b"503"]
        assert b"Retry-After" in heads[4]
        server.leave()
        while b" 503 " in await server.ask():
            await asyncio.sleep(0.05)


async def test_silent_connections_give_way_even_before_their_handshake(server, monkeypatch):
    monkeypatch.setattr(connections, "GIVES_WAY_AFTER_S", 0)
    monkeypatch.setattr(connections, "FIRST_REQUEST_WITHIN_S", 2 * PATIENCE_S)
    async with asyncio.timeout(PATIENCE_S / 2):
        silent = [await server.connect() for _ in range(4)]
        assert b" 404 " in await server.ask()
        assert await silent[0][0].read() == b""
        assert not silent[3][0].at_eof()


async def test_a_connection_that_never_finishes_its_first_request_is_closed(server, monkeypatch):
    monkeypatch.setattr(connections, "FIRST_REQUEST_WITHIN_S", 0.05)
    async with asyncio.timeout(PATIENCE_S / 2):
        reader, writer = await server.connect()
        writer.write(b"\x16\x03" if server.tls else b"GET / HTTP/1.1\r\nHost:")
        assert await reader.read() == b""


async def test_an_expectation_that_is_not_text_is_no_error_of_the_server(server):
    assert b" 417 " in await server.ask(b"Expect: \xff\r\n")


async def test_a_port_that_is_taken_is_named(server):
    with pytest.raises(OperationError, match=r"another program has that port.*api\.port"):
        await listen(web.Application(), server.endpoint, [], "")
