"""Array types, and the sizes of rounding."""

from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from ppmstream.kernels import inline, prefetch_line

Ints = NDArray[Any]  # of any width, and so not for a kernel's parameters
Floats = Annotated[NDArray[np.float64], np.float64]
Int32s = Annotated[Ints, np.int32]
Int64s = Annotated[Ints, np.int64]
Flags = Annotated[Ints, np.bool_]
FloatTable = Annotated[NDArray[np.float64], np.float64, 2]
Int32Table = Annotated[Ints, np.int32, 2]
Int64Table = Annotated[Ints, np.int64, 2]

NO_FLOATS = np.empty(0)

EPSILON = 2.0**-52
DUST = 8 * EPSILON  # what is left of an amount, relative to it, after subtracting all of it
TIE = 64 * EPSILON  # priced costs this close, relative to their terms, count as equal
_PER_LINE = 8  # floats in a cache line


@inline
def prefetch(values: Floats, begin: int, size: int) -> None:
    """Ask for memory ahead of its use. Only a hint, so the range may run past the array's end."""
    for at in range(begin, begin + size, _PER_LINE):
        prefetch_line(values, at)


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
