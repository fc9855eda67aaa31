"""What the console answers, and the checks that every request passes first."""

import asyncio
import contextlib
import secrets
from importlib.resources import files

import structlog
from aiohttp import web
from aiohttp.typedefs import Handler

from asrsd._core.model.event import Problem
from asrsd._daemon.console import metrics
from asrsd._daemon.console.access import Access, Denied
from asrsd._daemon.console.board import Board
from asrsd._daemon.console.health import problems
from asrsd._daemon.daemon import Daemon
from asrsd._mqtt.messages.events import reply_json
from asrsd._mqtt.messages.fields import MAX_MESSAGE_BYTES, BadMessage, decode, encode

MAX_VIEWERS = 32
_PATIENCE_S = 30.0
_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": (
        "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
        "require-trusted-types-for 'script'"
    ),
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}

_log = structlog.get_logger()


class Routes:
    def __init__(self, daemon: Daemon, access: Access, board: Board, counts: metrics.Metrics) -> None:
        self._daemon, self._access, self._board, self._metrics = daemon, access, board, counts
        folder = files("asrsd._daemon.console") / "page"
        self._page = {
            file.name: (file.read_bytes(), kind)
            for file in folder.iterdir()
            if (kind := _TYPES.get(file.name.rpartition(".")[2]))
        }

    def application(self) -> web.Application:
        app = web.Application(middlewares=[self._guard], client_max_size=MAX_MESSAGE_BYTES)
        app.on_response_prepare.append(_add_headers)
        app.add_routes(
            [
                web.get("/healthz", self._health),
                web.get("/metrics", self._scrape),
                web.get("/api/board", self._stream, allow_head=False),
                web.post("/api/control", self._order),
                web.get("/{file:[^/]*}", self._file),
            ]
        )
        return app

    @web.middleware
    async def _guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        try:
            self._access.check_source(request.headers, request.get_extra_info("sockname", [""])[0])
            # The page holds nothing of the site, and is where the token is asked for.
            if "file" not in request.match_info:
                self._access.check_token(request.headers, changes=False)
            return await handler(request)
        except Denied as denied:
            return _refusal(denied.status, denied.code, denied.message)
        except BadMessage as bad:
            return _refusal(400, bad.code, bad.message)
        except web.HTTPException as error:
            return _refusal(error.status, "bad_request", error.text or error.reason)
        except TimeoutError:
            return _refusal(408, "bad_request", f"the request did not arrive within {_PATIENCE_S:g} s")
        except Exception:
            _log.exception("the console failed to answer", path=request.path[:200])
            return _refusal(500, "failed", "the console failed to answer; see the daemon's log")

    async def _file(self, request: web.Request) -> web.Response:
        if (found := self._page.get(request.match_info["file"] or "index.html")) is None:
            raise web.HTTPNotFound
        return web.Response(body=found[0], content_type=found[1], charset="utf-8")

    async def _health(self, _: web.Request) -> web.Response:
        found = problems(self._daemon)
        return _json(encode({"ok": not found, "problems": found}), 503 if found else 200)

    async def _scrape(self, _: web.Request) -> web.Response:
        return web.Response(body=await self._metrics.text(), headers={"Content-Type": metrics.CONTENT_TYPE})

    async def _order(self, request: web.Request) -> web.Response:
        async with asyncio.timeout(_PATIENCE_S):
            order = decode(await request.read())
        op = self._daemon.control.ops.get(str(order.get("op")))
        self._access.check_token(request.headers, changes=bool(op and op.changes))
        # The id tells the journal where the order came from, and can never claim another sender's reply.
        order["id"] = f"console-{secrets.token_hex(8)}"
        if op and op.changes:
            _log.info("order from the console", op=order["op"], id=order["id"], peer=request.remote)
        replies: asyncio.Queue[bytes] = asyncio.Queue()
        self._daemon.control.handle(encode(order), replies.put_nowait)
        return _json(await replies.get())

    async def _stream(self, request: web.Request) -> web.StreamResponse:
        if self._board.viewers >= MAX_VIEWERS:
            raise Denied(503, "too_many_viewers", f"{MAX_VIEWERS} pages are open already; close one")
        response = web.StreamResponse(
            headers={"Content-Type": "text/event-stream", "X-Accel-Buffering": "no"}
        )
        with self._board.viewer() as parts, contextlib.suppress(ConnectionError, TimeoutError):
            await response.prepare(request)
            await response.write(
                b"data: %b\n\n" % encode(["access", self._access.has_token(request.headers)])
            )
            async for part in parts:
                async with asyncio.timeout(_PATIENCE_S):
                    await response.write(part)
        if request.transport:
            request.transport.abort()
        return response


async def _add_headers(_: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)
    if response.status == 401:
        response.headers["WWW-Authenticate"] = 'Bearer realm="asrsd"'


def _json(body: bytes, status: int = 200) -> web.Response:
    return web.Response(body=body, status=status, content_type="application/json")


def _refusal(status: int, code: str, message: str) -> web.Response:
    return _json(reply_json(None, error=Problem(code, message)), status)
