"""Running coroutines side by side."""

import asyncio
from collections.abc import Awaitable
from typing import Any


async def first_of(*jobs: Awaitable[Any]) -> Any:
    """The result or the exception of the first job to end. The others are cancelled, and have ended on return."""
    tasks = [asyncio.ensure_future(job) for job in jobs]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        return next(task for task in tasks if task in done).result()
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)


async def wait_or_time_out(event: asyncio.Event, seconds: float) -> None:
    """Sleeps until the event is set, or for so long, and clears it."""
    timer = asyncio.get_running_loop().call_later(seconds, event.set)
    try:
        await event.wait()
    finally:
        timer.cancel()
    event.clear()
