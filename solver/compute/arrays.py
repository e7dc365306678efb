"""Array types, and the sizes of rounding."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ppmstream.solver.compute.jit import inline

Floats = NDArray[np.float64]
Ints = NDArray[Any]
Records = Any

EPSILON = 2.0**-52
DUST = 8 * EPSILON  # what is left of an amount, relative to it, after subtracting all of it
TIE = 64 * EPSILON  # priced costs this close, relative to their terms, count as equal


def record(floats: str, ints: str) -> np.dtype[Any]:
    fields = [(name, "f8") for name in floats.split()] + [(name, "i4") for name in ints.split()]
    return np.dtype(fields, align=True)


@inline
def wide(index: Any) -> Any:
    """64 bits, so that one compiled version of a function serves every caller."""
    return np.int64(index)


def read_only(values: np.ndarray[Any, Any]) -> np.ndarray[Any, Any]:
    view = values.view()
    view.flags.writeable = False
    return view


def dot(a: Floats, b: Floats) -> float:
    """Not through BLAS, whose threads would make the last digits depend on the machine's load."""
    return float(np.einsum("i,i", a, b))
