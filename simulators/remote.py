"""Driving a daemon one step at a time."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from typing import Any

from ppmstream.solver.problem import Problem
from ppmstream.stream.client import Client, PublishedAllocation


@dataclass
class Remote:
    """Waits for each answer, so that the daemon never merges two steps."""

    client: Client
    network: str
    timeout: float = 60.0
    latest: PublishedAllocation | None = None

    async def start(self, problem: Problem, **options: Any) -> PublishedAllocation:
        async with self._in_time():
            await self.client.publish_problem(self.network, problem, **options)
            self.latest = await self.client.allocation(self.network)
        return self.latest

    async def step(self, **update: Any) -> PublishedAllocation:
        async with self._in_time():
            k = await self.client.update(self.network, **update)
            self.latest = await self.client.allocation(self.network, k)
        return self.latest

    async def remove(self) -> None:
        """Tidy up, if the broker is still there."""
        with suppress(TimeoutError):
            await asyncio.wait_for(self.client.remove(self.network), 5)

    @asynccontextmanager
    async def _in_time(self) -> AsyncIterator[None]:
        try:
            async with asyncio.timeout(self.timeout):
                yield
        except TimeoutError:
            raise TimeoutError(
                f"no allocation for network {self.network!r} within {self.timeout:g} s; "
                "is `ppmstream serve` running on this broker, with the same prefix?"
            ) from None
