"""What the console answers, and the checks that every request passes first."""

import asyncio
import contextlib
import secrets
import time
from collections.abc import Awaitable, Callable
from importlib.resources import files
from itertools import pairwise
from typing import Annotated, Any, TypeVar

import structlog
from aiohttp import web
from aiohttp.typedefs import Handler
from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator

from asrsd._console import by_hand, metrics, past, previews, spreadsheet, tables
from asrsd._console.access import Access, role_for
from asrsd._console.board import Board
from asrsd._console.figures import Figures
from asrsd._console.health import problems
from asrsd._console.lists import lists
from asrsd._console.users import MAX_PASSWORD, Role
from asrsd._core.model.event import Problem
from asrsd._daemon.control.orders import Control
from asrsd._daemon.control.spelling import respelt
from asrsd._daemon.daemon import Daemon
from asrsd._http.access import Denied, bearer
from asrsd._messages.events import reply_json
from asrsd._messages.fields import MAX_MESSAGE_BYTES, BadMessage, bad_field, decode, encode

MAX_VIEWERS = 32
MAX_PERIODS = 100
_PATIENCE_S = 30.0
_RECHECK_S = 1.0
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
_Model = TypeVar("_Model", bound=BaseModel)


class _SignIn(BaseModel):
    model_config = ConfigDict(extra="forbid")

    name: str = Field(max_length=200)
    password: str = Field(max_length=MAX_PASSWORD)


class _Named(BaseModel):
    model_config = ConfigDict(extra="forbid")

    load: str = Field(max_length=200)


class _Periods(BaseModel):
    """The browser knows its time zone, so it says where hours, shifts and days begin."""

    model_config = ConfigDict(extra="forbid")

    edges: list[Annotated[int, Field(ge=0, lt=2**40)]] = Field(min_length=2, max_length=MAX_PERIODS + 1)

    @field_validator("edges", mode="before")
    @classmethod
    def _split(cls, edges: str) -> list[str]:
        return edges.split(",")

    @field_validator("edges")
    @classmethod
    def _rising(cls, edges: list[int]) -> list[int]:
        if any(start >= end for start, end in pairwise(edges)):
            raise ValueError("should be Unix times in rising order")
        return edges


class Routes:
    def __init__(
        self, daemon: Daemon, access: Access, board: Board, counts: metrics.Metrics, figures: Figures
    ) -> None:
        self._daemon, self._access, self._board, self._metrics = daemon, access, board, counts
        self._engine, self._figures, self._past = (
            daemon.engine,
            figures,
            past.Past(daemon.engine.journal.path),
        )
        self._lists = lists(daemon.engine, self._past)
        self._control = Control(daemon.engine)
        self._control.ops = daemon.control.ops | by_hand.OPS
        folder = files("asrsd._console") / "page"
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
                web.post("/api/preview", self._preview),
                web.get("/api/load", self._load),
                web.get("/api/stock.xlsx", self._workbook),
                *(web.get(f"/api/{path}", _listing(*each)) for path, each in self._lists.items()),
                web.get("/api/past/figures", self._periods),
                # These say nothing of the site, and are where a password or the token is asked for.
                web.get("/api/session", self._session, name="open.session"),
                web.post("/api/sign-in", self._sign_in, name="open.sign_in"),
                web.post("/api/sign-out", self._sign_out, name="open.sign_out"),
                web.get("/{file:[^/]*}", self._file, name="open.page"),
            ]
        )
        return app

    @web.middleware
    async def _guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        try:
            self._access.check_source(request.headers, request.get_extra_info("sockname", [""])[0])
            if not (request.match_info.route.name or "").startswith("open."):
                self._access.require(request.headers, Role.VIEWER)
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
        found, turn = problems(self._daemon), self._daemon.turn
        about = {"name": turn.name, "active": turn.name} if turn else {}
        return _json(encode({"ok": not found, "problems": found} | about), 503 if found else 200)

    async def _scrape(self, _: web.Request) -> web.Response:
        return web.Response(body=await self._metrics.text(), headers={"Content-Type": metrics.CONTENT_TYPE})

    # Signing in

    async def _session(self, _: web.Request) -> web.Response:
        return _result({"has_users": bool(self._access.sessions.users)})

    async def _sign_in(self, request: web.Request) -> web.Response:
        given = _checked(_SignIn, await _body(request))
        secret = await self._access.sessions.sign_in(given.name, given.password, request.remote or "")
        return _result({"secret": secret})

    async def _sign_out(self, request: web.Request) -> web.Response:
        await self._access.sessions.sign_out(bearer(request.headers))
        return _result({})

    # The site

    async def _order(self, request: web.Request) -> web.Response:
        order = await _body(request)
        op = self._control.ops.get(name := str(order.get("op")))
        who = self._access.require(request.headers, role_for(name, bool(op and op.changes)))
        user = who.name if who else None
        # The id tells the journal where the order came from, and can never claim another sender's reply.
        order["id"] = f"console-{secrets.token_hex(8)}"
        if op and op.changes:
            _log.info("order from the console", op=name, id=order["id"], user=user, peer=request.remote)
        replies: asyncio.Queue[bytes] = asyncio.Queue()
        shown = order.pop("shown", None)
        draft = None if shown is None else self._draft(order)

        def check() -> None:
            if draft:
                previews.check(self._daemon, draft, shown)

        self._control.handle(encode(order), replies.put_nowait, user, check)
        return _json(await replies.get())

    async def _preview(self, request: web.Request) -> web.Response:
        return _result(previews.preview(self._daemon, self._draft(await _body(request))).fields())

    def _draft(self, order: dict[str, Any]) -> previews.Draft:
        return _checked(previews.Draft, respelt(self._engine.site, order))

    async def _stream(self, request: web.Request) -> web.StreamResponse:
        if self._board.viewers >= MAX_VIEWERS:
            raise Denied(503, "too_many_viewers", f"{MAX_VIEWERS} pages are open already; close one")
        response = web.StreamResponse(
            headers={"Content-Type": "text/event-stream", "X-Accel-Buffering": "no"}
        )
        who, checked_s = self._access.identify(request.headers), time.monotonic()
        with self._board.viewer() as parts, contextlib.suppress(ConnectionError, TimeoutError):
            await response.prepare(request)
            await response.write(b"data: %b\n\n" % encode(["access", who]))
            async for part in parts:
                if time.monotonic() > checked_s + _RECHECK_S:
                    checked_s = time.monotonic()
                    if self._access.identify(request.headers) != who:
                        break  # The page connects again, and learns what it may still do.
                async with asyncio.timeout(_PATIENCE_S):
                    await response.write(part)
        if request.transport:
            request.transport.abort()
        return response

    async def _load(self, request: web.Request) -> web.Response:
        """As `history`, with the load as the stock list has it."""
        engine, name = self._engine, _query(_Named, request).load
        pallet = engine.state.index.pallet_of.get(name)
        now = tables.stock_row(engine, engine.state.load(name), pallet) if pallet else None
        return _result({"load": name, "now": now, "history": engine.journal.history(name)})

    async def _workbook(self, request: web.Request) -> web.Response:
        query = _query(tables.StockSearch, request)
        rows = tables.stock_rows(self._engine, await tables.find_stock(self._engine, query))
        body = await spreadsheet.workbook(rows, self._engine.config.timezone, query.clock.key)
        return web.Response(body=body, content_type=spreadsheet.CONTENT_TYPE)

    async def _periods(self, request: web.Request) -> web.Response:
        return _result(await self._figures.between(_query(_Periods, request).edges, self._past))


def _listing(model: type[BaseModel], answer: Callable[..., Awaitable[object]]) -> Handler:
    async def handle(request: web.Request) -> web.Response:
        return _result(await answer(_query(model, request)))

    return handle


async def _body(request: web.Request) -> dict[str, Any]:
    async with asyncio.timeout(_PATIENCE_S):
        return decode(await request.read())


def _query(model: type[_Model], request: web.Request) -> _Model:
    return _checked(model, dict(request.query))


def _checked(model: type[_Model], fields: dict[str, Any]) -> _Model:
    try:
        return model.model_validate(fields)
    except ValidationError as error:
        raise bad_field(error, list(model.model_fields), None) from None


async def _add_headers(_: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)
    if response.status == 401:
        response.headers["WWW-Authenticate"] = 'Bearer realm="asrsd"'


def _json(body: bytes, status: int = 200) -> web.Response:
    return web.Response(body=body, status=status, content_type="application/json")


def _result(result: object) -> web.Response:
    return _json(reply_json(None, result))


def _refusal(status: int, code: str, message: str) -> web.Response:
    return _json(reply_json(None, error=Problem(code, message)), status)
