"""Telling whoever waits for an answer that kernels are being compiled, and keeping their time."""

import logging
import math
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

log = logging.getLogger("ppmstream")

_QUIET_SECONDS = 1.0  # with the imports before it, nobody then waits over two seconds untold
_SECONDS_PER_LINE = 5.0  # of the log; often enough to show life
_REASON = "compiling the solver, once for each install"


class _Delays(threading.local):
    stood_still = 0.0  # in all, for machine code to be loaded or compiled
    held_up = 0.0  # since the last answer, by waits and by plain calls


class _Display:
    """One for all threads, since they share the terminal."""

    lock = threading.Lock()
    bar: Any = None
    logged_at = -math.inf


_delays, _display = _Delays(), _Display()


def clock() -> float:
    """Seconds, without those in which this thread stood still for machine code."""
    return time.perf_counter() - _delays.stood_still


@contextmanager
def standing_still() -> Iterator[None]:
    began = time.monotonic()
    try:
        yield
    finally:
        _delays.stood_still += time.monotonic() - began


def note_delay(seconds: float, done: int, total: int) -> None:
    """The next answer was held up for so long, and so many kernels are compiled."""
    _delays.held_up += seconds
    if _delays.held_up < _QUIET_SECONDS:
        return
    now = time.monotonic()
    with _display.lock:
        if sys.stderr and sys.stderr.isatty():
            _draw(done, total)
        elif now - _display.logged_at >= _SECONDS_PER_LINE:
            _display.logged_at = now
            # A warning, since a program that has not set logging up shows nothing lower.
            log.warning("%s: %d of %d kernels", _REASON, done, total)


def note_answer() -> None:
    """The wait is over."""
    if _delays.held_up:
        _delays.held_up = 0.0
        hide()


def hide() -> None:
    with _display.lock:
        if _display.bar is not None:
            _display.bar.close()
            _display.bar = None


def _draw(done: int, total: int) -> None:
    if _display.bar is None:
        from tqdm import tqdm

        form = "{desc}: {n} of {total} kernels |{bar}|"
        _display.bar = tqdm(desc=_REASON, total=total, initial=done, leave=False, bar_format=form)
    _display.bar.update(done - _display.bar.n)
