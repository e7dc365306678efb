"""Background tasks that end with their owner."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Awaitable, Coroutine
from typing import Any

Work = Coroutine[Any, Any, Any]


class Tasks:
    """Unlike in a task group, one that fails does not cancel the others."""

    def __init__(self) -> None:
        self._running: set[asyncio.Task[Any]] = set()

    def spawn(self, work: Awaitable[Any]) -> asyncio.Task[Any]:
        task = asyncio.ensure_future(work)
        self._running.add(task)
        task.add_done_callback(self._running.discard)
        return task

    async def cancel_all(self) -> None:
        for task in self._running:
            task.cancel()
        await asyncio.gather(*self._running, return_exceptions=True)


@contextlib.asynccontextmanager
async def in_background(work: Work, ready: asyncio.Event) -> AsyncIterator[None]:
    """Enter once `work` has set `ready`, or raise what it raised before that."""
    tasks = Tasks()
    try:
        working = tasks.spawn(work)
        await asyncio.wait(
            [working, tasks.spawn(ready.wait())], return_when=asyncio.FIRST_COMPLETED
        )
        if working.done():
            working.result()
        yield
    finally:
        await tasks.cancel_all()
