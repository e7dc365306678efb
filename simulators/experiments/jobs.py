"""Running independent jobs on all cores, or on a Ray cluster."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TypeVar

import joblib
from tqdm import tqdm

from ppmstream import kernels
from ppmstream.stream.daemon import ray_session

T = TypeVar("T")
R = TypeVar("R")


def _run(job: Callable[[T], R], item: T) -> R:
    kernels.load_all()  # so that no job's time is that of plain Python
    return job(item)


def _on_ray(job: Callable[[T], R], items: Sequence[T], address: str) -> Iterator[R]:
    with ray_session(address) as ray:
        task = ray.remote(_run)
        for reference in [task.remote(job, item) for item in items]:
            yield ray.get(reference)


def progress_bar(items: Iterable[R] | None, total: int, shown: bool) -> tqdm:
    return tqdm(items, total=total, disable=not shown, unit="run", mininterval=1)


def run_all(job: Callable[[T], R], items: Sequence[T], ray: str | None, progress: bool) -> list[R]:
    """The results, in the order of `items`."""
    if ray:
        results = _on_ray(job, items, ray)
    else:
        results = joblib.Parallel(-1, return_as="generator")(
            joblib.delayed(_run)(job, item) for item in items
        )
    return list(progress_bar(results, len(items), progress))
