"""Racing coroutines, in a way that cannot lose a stop."""

import asyncio
from collections.abc import Coroutine
from typing import Any


async def first_of(*work: Coroutine[Any, Any, object]) -> None:
    """Wait for one to end, and cancel the others. A cancelled caller stays so, however they end."""
    tasks = [asyncio.create_task(each) for each in work]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks)
        for task in tasks:
            if not task.cancelled():
                task.exception()  # Only one is raised, and asyncio would log the others as never retrieved.
    for task in done:
        task.result()
