"""Running coroutines from a command."""

import asyncio
import signal
from collections.abc import Coroutine
from typing import Any

from asrsd._mqtt.tasks import first_of


def until_stopped(*work: Coroutine[Any, Any, object]) -> bool:
    """Run until one of these ends, or until SIGTERM or Ctrl-C. Says whether it was a signal."""

    async def main() -> bool:
        stop = stop_on_signal()
        await first_of(stop.wait(), *work)
        return stop.is_set()

    return asyncio.run(main())


def stop_on_signal() -> asyncio.Event:
    stop = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    return stop
