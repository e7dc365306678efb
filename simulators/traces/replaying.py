"""Sending a recorded trace through a daemon."""

from collections.abc import AsyncIterator, Mapping
from typing import Any

from ppmstream.simulators.remote import Remote
from ppmstream.solver.problem import Problem
from ppmstream.stream.client import PublishedAllocation
from ppmstream.stream.protocol import Fields


async def replay(
    remote: Remote, problem: Problem, trace: Mapping[int, Fields], **options: Any
) -> AsyncIterator[tuple[int, PublishedAllocation]]:
    """Each step's k and allocation. Step 0 is the problem, with any rows that have k = 0."""
    allocation = await remote.start(problem, **options)
    if 0 not in trace:
        yield 0, allocation
    for k, update in trace.items():
        yield k, await remote.step(**update)
