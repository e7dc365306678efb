"""How kernels are compiled, and where the machine code is cached."""

import functools
import hashlib
import os
import re
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])

# Kernels never allocate. Without numba's runtime they also skip the reference counting that
# would otherwise dominate every call that passes a tuple of arrays.
_OPTIONS = {"nogil": True, "_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_HAS_KERNELS = re.compile(rb"^(@(kernel|steady|inline)$|import numba)", re.M)
_HAVE_CONSTANTS = ("tuning", "state")


def _cache_folder() -> str | None:
    """The first writable place, in a folder named after the source of all kernels.

    numba only notices changes to a function's own file, and kernels call across files. So a
    constant that a kernel reads must stand in one of the files that are read here.
    """
    here = Path(__file__).parent
    source = b"".join(
        text
        for path in sorted(here.parent.rglob("*.py"))
        if _HAS_KERNELS.search(text := path.read_bytes()) or path.stem in _HAVE_CONSTANTS
    )
    name = f"kernels-{hashlib.sha256(source).hexdigest()[:12]}"
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for root in (numba.config.CACHE_DIR, here / "__pycache__", Path(user_cache, "ppmstream")):
        if not root:
            continue
        folder = Path(root, name)
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return str(folder)
    return None


CACHE_FOLDER = _cache_folder()


def kernel(function: F) -> F:
    """Compile a function that Python calls: cached, and releasing the GIL."""
    setting = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = CACHE_FOLDER
    try:
        return cast(F, numba.njit(cache=CACHE_FOLDER is not None, **_OPTIONS)(function))
    finally:
        numba.config.CACHE_DIR = setting


def steady(function: F) -> F:
    """A kernel whose arguments always have the same types, so they are looked at only once.

    Working out the types of a few tuples of arrays takes longer than most of a small solve.
    """
    dispatcher: Any = kernel(function)
    compiled = None

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        nonlocal compiled
        if compiled is None:
            compiled = dispatcher.compile(tuple(map(numba.typeof, arguments)))
        return compiled(*arguments)

    return cast(F, call)


def inline(function: F) -> F:
    """Compile a helper into the kernels that call it."""
    return cast(F, numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function))
