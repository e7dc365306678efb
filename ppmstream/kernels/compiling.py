"""Compiling, beside the program, every kernel that the cache lacks."""

import logging
import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from enum import Enum, auto
from pathlib import Path
from typing import NamedTuple

from ppmstream.kernels import waiting
from ppmstream.kernels.builder import Builder
from ppmstream.kernels.cache import cache_in, usual_cache
from ppmstream.kernels.catalogue import KERNELS, Kernel

log = logging.getLogger("ppmstream")

CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1

# Each builder's kernels, by the start of their names, with those of a first linear solve first.
# Kernels that share large helpers share a builder, which then compiles those once. There are two
# builders, since each takes as much memory as a daemon.
_FIRST_LANE = (
    "ppm.sweep.screen ppm.records result.flow._list_entries ppm.sweep.bands result.moves "
    "ppm.guessing._sample_changes ppm.penalty compute ppm.sweep result ppm rules nonlinear classic"
)
_SECOND_LANE = (
    "problem.values.copy problem.values._sample problem.rounding ppm.paths ppm.tally "
    "ppm.guessing._is ppm.guessing._sample_changes ppm.penalty compute problem whole live"
)
_POLL_SECONDS = 0.1  # between looks at the cache, and at the clock
# Another process that has the turn to compile, and stores no kernel for this long, may be frozen.
_PATIENCE_SECONDS = 30.0


class Progress(NamedTuple):
    done: int
    total: int


class _Phase(Enum):
    IDLE = auto()
    RUNNING = auto()
    STOPPED = auto()
    FAILED = auto()


class _Compilation:
    def __init__(self) -> None:
        self.phase = _Phase.IDLE
        self._changed = threading.Condition()
        self._urgent: list[Kernel] = []  # someone waits for them
        self._taken: set[Kernel] = set()
        self._builders: list[Builder] = []
        self._error: Exception | None = None
        self._store_error: OSError | None = None

    def start(self) -> None:
        with self._changed:
            if self.phase is _Phase.IDLE:
                self.phase = _Phase.RUNNING
                _spawn(self._run)

    def stop(self) -> None:
        """Whoever still waits gets an error."""
        with self._changed:
            self.phase = _Phase.STOPPED
            self._changed.notify_all()
        for builder in self._builders:
            builder.kill()

    def hurry(self, kernel: Kernel) -> None:
        self._urgent.append(kernel)

    def wait_for(self, kernels: list[Kernel]) -> None:
        self.start()
        try:
            while any(kernel.code is None for kernel in kernels):
                began = time.monotonic()
                with self._changed:
                    self._changed.wait(_POLL_SECONDS)
                if self.phase in (_Phase.STOPPED, _Phase.FAILED):
                    raise RuntimeError("the solver's kernels were not compiled") from self._error
                waiting.note_delay(time.monotonic() - began, *count())
        finally:
            waiting.hide()

    def _run(self) -> None:
        try:
            with self._turn():
                for thread in [_spawn(self._work, lane) for lane in _lanes()]:
                    thread.join()
        except Exception as error:
            self._fail(error)
        with self._changed:
            if self.phase is _Phase.RUNNING:
                self.phase = _Phase.IDLE
            self._changed.notify_all()
        waiting.hide()

    @contextmanager
    def _turn(self) -> Iterator[None]:
        """Of the processes that share a cache, one compiles, and the others read what it stores."""
        from filelock import FileLock, Timeout

        folder = usual_cache().writable
        missing, since = len(KERNELS), time.monotonic()
        with ExitStack() as stack:
            while folder and missing and self.phase is _Phase.RUNNING:
                try:
                    stack.enter_context(FileLock(folder / "lock", timeout=0))
                    break
                except Timeout:
                    time.sleep(_POLL_SECONDS)
                except (OSError, NotImplementedError):  # then each process compiles for itself
                    break
                if (left := len(_missing())) < missing:
                    missing, since = left, time.monotonic()
                elif time.monotonic() - since > _PATIENCE_SECONDS:
                    break
            yield

    def _work(self, lane: list[Kernel]) -> None:
        try:
            self._work_apart(lane)
            while kernel := self._take(lane):
                from ppmstream.kernels import native

                self._keep(kernel, native.build(kernel.function))
        except Exception as error:
            self._fail(error)

    def _work_apart(self, lane: list[Kernel]) -> None:
        """In a process of its own, for as long as that works."""
        kernel = None
        try:
            with closing(Builder()) as builder:
                self._builders.append(builder)
                while kernel := self._take(lane):
                    self._keep(kernel, builder.build(kernel))
        except OSError as error:
            self._taken -= {kernel}
            if self.phase is _Phase.RUNNING:
                log.warning("compiling in this process, since another one could not: %s", error)

    def _take(self, lane: list[Kernel]) -> Kernel | None:
        with self._changed:
            for kernel in self._urgent + lane if self.phase is _Phase.RUNNING else ():
                if kernel.code is None and kernel not in self._taken:
                    self._taken.add(kernel)
                    return kernel
        return None

    def _keep(self, kernel: Kernel, code: bytes) -> None:
        try:
            usual_cache().write(kernel.file_name, code)
        except OSError as error:
            if self._store_error is None:
                log.warning("each start will compile the kernels again: %s", error)
            self._store_error = error
        with self._changed:
            kernel.code = code
            self._changed.notify_all()

    def _fail(self, error: Exception) -> None:
        log.error("compiling failed", exc_info=error)
        self.phase, self._error = _Phase.FAILED, error


_compilation = _Compilation()


def _start_afresh() -> None:
    global _compilation  # noqa: PLW0603
    _compilation = _Compilation()


with suppress(AttributeError):  # Windows has no fork
    os.register_at_fork(after_in_child=_start_afresh)  # threads do not survive it


def _spawn(job: Callable[..., None], *arguments: object) -> threading.Thread:
    thread = threading.Thread(target=job, args=arguments, name="ppmstream-compile", daemon=True)
    thread.start()
    return thread


def _lanes() -> list[list[Kernel]]:
    missing = _missing()

    def named(starts: list[str]) -> list[Kernel]:
        return [own for start in starts for own in missing if own.name.startswith(start)]

    first = named(_FIRST_LANE.split())
    second = named(_SECOND_LANE.split()) + missing
    lanes = [first, second] if CORES > 1 else [first + second]
    return [lane for lane in lanes if lane]


def _missing() -> list[Kernel]:
    return [kernel for kernel in KERNELS.values() if not kernel.find_code()]


def count() -> Progress:
    return Progress(sum(kernel.code is not None for kernel in KERNELS.values()), len(KERNELS))


def start() -> None:
    _compilation.start()


def start_for_service() -> None:
    """Start on all that is missing, and say so."""
    if missing := _missing():
        log.info(
            "compiling %d kernels, once for each install; until then small networks are solved "
            "slowly, and large ones wait",
            len(missing),
        )
        _compilation.start()


def wait_for(kernel: Kernel) -> None:
    _compilation.hurry(kernel)
    _compilation.wait_for([kernel])


def progress() -> Progress | None:
    """None unless kernels are being compiled."""
    return count() if _compilation.phase is _Phase.RUNNING else None


@contextmanager
def in_background() -> Iterator[None]:
    """For a service. On leaving, no thread goes on waiting for a kernel, so the process can end."""
    start_for_service()
    try:
        yield
    finally:
        _compilation.stop()


def compile_all() -> None:
    """Wait until every kernel has machine code."""
    if missing := _missing():
        _compilation.wait_for(missing)
        waiting.note_answer()


def store_all(root: Path | None = None) -> list[Path]:
    """Compile all into the cache under `root`, or the usual one. Returns its folders.

    Raises OSError unless a later process will find every kernel there.
    """
    cache = usual_cache() if root is None else cache_in(root)
    if not (cache.writable or cache.readable):
        raise OSError(f"compiled kernels cannot be written to {root or 'any of the usual folders'}")
    compile_all()
    for kernel in KERNELS.values():
        assert kernel.code is not None
        if cache.read(kernel.file_name) is None:
            cache.write(kernel.file_name, kernel.code)
    return list(cache.readable)
