"""The API's life. It serves, and the webhook posts, until the task is cancelled. It may then start again."""

import asyncio
import contextlib
from collections.abc import Iterator

from asrsd._api.access import Gate
from asrsd._api.reading import Readers
from asrsd._api.routes import ApiRoutes
from asrsd._api.sending import Sending
from asrsd._api.tokens import LiveTokens, tokens_path
from asrsd._api.webhook import CONSUMER, Webhook
from asrsd._daemon.daemon import Daemon
from asrsd._files.site.servers import ApiTable, WebhookTable
from asrsd._http.endpoint import HttpEndpoint, url_of
from asrsd._http.server import keep_trying, listen, on_reload
from asrsd._journal.commit_loop import Listener
from asrsd._mqtt.tasks import first_of


async def serve_api(daemon: Daemon, table: ApiTable) -> None:
    config, sending, reading = daemon.engine.config, Sending(daemon), Readers(daemon)
    routes = ApiRoutes(Gate(LiveTokens(tokens_path(config))), sending, reading)

    async def attempt() -> None:
        await listen(routes.application(), HttpEndpoint.of(config, table), daemon.reloads, url_of(table))

    with _listening(daemon, reading.hear):
        async with asyncio.TaskGroup() as group:
            group.create_task(keep_trying("API", attempt))
            if webhook := table.webhook:
                daemon.engine.cursors.join(CONSUMER, daemon.engine.state.header)
            await daemon.ready.wait()
            sending.in_command.set()
            if webhook:
                await keep_trying("webhook", lambda: _post(daemon, webhook))


async def _post(daemon: Daemon, table: WebhookTable) -> None:
    webhook = Webhook(daemon.engine, table)
    with _listening(daemon, webhook.hear), on_reload(daemon.reloads, "the webhook's secret", webhook.reload):
        await first_of(webhook.deliver(), webhook.watch())


@contextlib.contextmanager
def _listening(daemon: Daemon, listener: Listener) -> Iterator[None]:
    daemon.listeners.append(listener)
    try:
        yield
    finally:
        daemon.listeners.remove(listener)
