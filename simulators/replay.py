"""Sending a recorded trace through a daemon."""

from collections.abc import AsyncIterator, Mapping
from typing import Any

from simulators.remote import Remote
from solver.problem import Problem
from stream.codec import Fields
from stream.published import PublishedAllocation


async def replay(
    remote: Remote, problem: Problem, trace: Mapping[int, Fields], **options: Any
) -> AsyncIterator[tuple[int, PublishedAllocation]]:
    """Each step's k and allocation. Step 0 is the problem, with any rows that have k = 0."""
    allocation = await remote.start(problem, **options)
    if 0 not in trace:
        yield 0, allocation
    for k, update in trace.items():
        yield k, await remote.step(**update)
