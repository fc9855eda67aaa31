"""The console's port while the daemon is a standby: `/healthz`, `/metrics`, and a page that says so."""

import asyncio
import html
from typing import TYPE_CHECKING, NoReturn

from aiohttp import web
from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import Metric
from prometheus_client.registry import Collector

from asrsd._console import metrics
from asrsd._console.access import Access, address_of, ensure_token
from asrsd._console.sessions import Sessions
from asrsd._console.users import Role, users_path
from asrsd._http.access import Denied
from asrsd._http.endpoint import HttpEndpoint
from asrsd._http.server import Reloads, keep_trying, listen
from asrsd._journal.versions import VERSION

if TYPE_CHECKING:
    from asrsd._daemon.standby.node import Node

_PAGE = """<!doctype html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="color-scheme" content="light dark"><meta http-equiv="refresh" content="2">
<title>asrsd: standby</title>
<body style="font: 1.1rem/1.5 system-ui, sans-serif; max-width: 36rem; margin: 15vh auto; padding: 0 1rem">
<h1>This daemon is a standby</h1><p>{}</p><p>This page becomes the console when this daemon takes over.</p>
"""
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'none'; style-src 'unsafe-inline'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
}


class _WaitingMetrics(Collector):
    def __init__(self, node: "Node") -> None:
        self._node = node

    def collect(self) -> list[Metric]:
        node = self._node
        return [
            metrics.family("info", [(node.config.site, VERSION, 1)]),
            metrics.family("broker_connected", [(node.peers.has_broker,)]),
            *metrics.of_node(node),
        ]


async def serve_waiting(node: "Node", reloads: Reloads) -> NoReturn:
    config, registry = node.config, CollectorRegistry()
    ProcessCollector(namespace="asrsd", registry=registry)
    registry.register(_WaitingMetrics(node))

    async def attempt() -> None:
        token = await asyncio.to_thread(ensure_token, config)
        access = Access(config.console, token, Sessions(users_path(config)))

        async def answer(request: web.Request) -> web.Response:
            response = _answer(node, access, registry, request)
            response.headers.update(_HEADERS)
            return response

        app = web.Application()
        app.router.add_route("*", "/{path:.*}", answer)
        await listen(app, HttpEndpoint.of(config, config.console), reloads, address_of(config.console))

    await keep_trying("console", attempt)


def _answer(node: "Node", access: Access, registry: CollectorRegistry, request: web.Request) -> web.Response:
    """A load balancer must not send anyone here, so nothing but the metrics is a success."""
    try:
        access.check_source(request.headers, request.get_extra_info("sockname", [""])[0])
        access.require(request.headers, Role.VIEWER)
    except Denied as denied:
        if request.path == "/" and denied.status == 401:
            return _page("Use the console of the active daemon.")
        return _refusal(denied.status, denied.code, denied.message)
    active = f"{node.active_name} is active" if node.active_name else "no daemon is known to be active"
    said = f"{node.me.name} is a standby, and {active}"
    if request.path == "/metrics":
        return web.Response(body=generate_latest(registry), headers={"Content-Type": metrics.CONTENT_TYPE})
    if request.path == "/healthz":
        problems = {"standby": said} | ({"cannot_take_over": why} if (why := node.why_unable) else {})
        about = {"name": node.me.name, "active": node.active_name}
        return web.json_response({"ok": False, "problems": problems} | about, status=503)
    if request.path == "/":
        return _page(f"{said}." + (f" It cannot take over: {why}." if (why := node.why_unable) else ""))
    return _refusal(503, "try_later", said)


def _page(text: str) -> web.Response:
    return web.Response(text=_PAGE.format(html.escape(text)), status=503, content_type="text/html")


def _refusal(status: int, code: str, message: str) -> web.Response:
    return web.json_response({"ok": False, "error": {"code": code, "message": message}}, status=status)
