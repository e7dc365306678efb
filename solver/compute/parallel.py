"""Sharing one large pass between the cores."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache
from itertools import pairwise
from typing import TypeVar

from ppmstream.kernels import CORES

T = TypeVar("T")
R = TypeVar("R")

_LINKS_PER_PART = 125_000  # below this, waking a thread costs more than it saves
_MOST_PARTS = 16
_pools: dict[int, ThreadPoolExecutor] = {}  # by process, since threads do not survive a fork


@lru_cache
def split(size: int, links: int) -> list[tuple[int, int]]:
    """Ranges that cover `size`. They depend on the problem alone, and so does the rounding."""
    parts = max(1, min(links // _LINKS_PER_PART, _MOST_PARTS))
    return list(pairwise(size * k // parts for k in range(parts + 1)))


def run_all(job: Callable[[T], R], parts: Sequence[T]) -> list[R]:
    """Run a job that releases the GIL on each part.

    The caller works too and never waits for a helper to start, so solves that run at the same
    time cannot hold each other up.
    """
    helpers = min(CORES, len(parts)) - 1
    if helpers <= 0:
        return [job(part) for part in parts]
    if os.getpid() not in _pools:
        _pools[os.getpid()] = ThreadPoolExecutor(_MOST_PARTS - 1, "ppmstream-sweep")
    waiting, results = iter(list(enumerate(parts))), {}

    def work() -> None:
        for index, part in waiting:
            results[index] = job(part)

    futures = [_pools[os.getpid()].submit(work) for _ in range(helpers)]
    try:
        work()
    finally:
        for future in futures:
            if not future.cancel():
                future.result()
    return [results[index] for index in range(len(parts))]
