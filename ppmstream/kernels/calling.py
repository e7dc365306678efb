"""A call of a kernel: to its machine code if there is any, and else plain or after a wait."""

import functools
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, cast

from ppmstream.kernels import compiling, waiting
from ppmstream.kernels.catalogue import KERNELS, Kernel
from ppmstream.kernels.declaring import F, Function, parameters_of
from ppmstream.kernels.plain import largest_array, run_plain

# A plain call cannot be broken off. With larger arrays, one could outlast its kernel's compiling.
_MOST_PLAIN_VALUES = 40_000
# After a plain call this long, the next one waits, which leaves the processor to the compiler.
_LONGEST_PLAIN_SECONDS = 0.5
# Compiling starts once plain calls have taken this long in all. A short script never needs it.
_FREE_PLAIN_SECONDS = 0.2

_IS_DISABLED = os.environ.get("NUMBA_DISABLE_JIT") == "1"  # numba's own switch, for debugging

_plain_seconds = 0.0


def kernel(function: F) -> F:
    """A loop that Python calls, with the types that it is annotated with. It releases the GIL."""
    own = Kernel(function)
    own.run = _plain(own) if _IS_DISABLED else _undecided(own)
    KERNELS[own.name] = own

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        return own.run(*arguments)

    return cast(F, call)


def load_all() -> None:
    """For measurements: afterwards no call waits, loads or runs plain."""
    if _IS_DISABLED:
        return
    compiling.compile_all()
    for own in KERNELS.values():
        own.run = own.compiled


@contextmanager
def plain_only() -> Iterator[None]:
    """For tests and debuggers."""
    before = {own: own.run for own in KERNELS.values()}
    try:
        for own in before:
            own.run = _plain(own)
        yield
    finally:
        for own, run in before.items():
            own.run = run


def _plain(own: Kernel) -> Function:
    return functools.partial(run_plain, own.function)


def _undecided(own: Kernel) -> Function:
    return functools.partial(_call_undecided, own)


def _call_undecided(own: Kernel, *arguments: Any) -> Any:
    size = largest_array(arguments, parameters_of(own.function))
    may_run_plain = size <= _MOST_PLAIN_VALUES and own.plain_seconds <= _LONGEST_PLAIN_SECONDS
    with waiting.standing_still():
        if not (own.find_code() or may_run_plain):
            compiling.wait_for(own)
        if own.code is not None:
            own.run = own.compiled
            run = own.compiled
        else:
            run = functools.partial(_call_plain, own)
    return run(*arguments)


def _call_plain(own: Kernel, *arguments: Any) -> Any:
    global _plain_seconds  # noqa: PLW0603
    began = time.monotonic()
    result = run_plain(own.function, *arguments)
    own.plain_seconds = time.monotonic() - began
    _plain_seconds += own.plain_seconds
    if _plain_seconds > _FREE_PLAIN_SECONDS:
        compiling.start()
        waiting.note_delay(own.plain_seconds, *compiling.count())
    return result
