"""Running a kernel as plain Python, which checks its types and every index."""

from numbers import Integral, Real
from typing import Any

import numpy as np

from ppmstream.kernels.declaring import ArrayType, Declared, Function, TupleType, parameters_of

_SCALARS = {bool: (bool, np.bool_), int: (Integral,), float: (Real,)}


def largest_array(value: Any, kind: Declared) -> int:
    """The size of the largest array in a value. Raises TypeError unless it is as declared.

    Machine code checks none of this, and would read the wrong memory.
    """
    if isinstance(kind, TupleType):
        return max(largest_array(*part) for part in zip(value, kind.parts, strict=True))
    if isinstance(kind, ArrayType):
        if (value.dtype, value.ndim) != kind or not value.flags.c_contiguous:
            raise TypeError(f"a kernel got {value!r} for a contiguous {kind}")
        return int(value.size)
    if not isinstance(value, _SCALARS[kind]):
        raise TypeError(f"a kernel got {value!r} for {kind}")
    return 0


def run_plain(function: Function, *arguments: Any) -> Any:
    """As in machine code, floats raise no errors, and the results are Python's own numbers."""
    parameters = parameters_of(function)
    largest_array(arguments, parameters)
    with np.errstate(all="ignore"):
        result = function(*_with_quiet_floats(arguments, parameters))
    return tuple(map(_as_python, result)) if isinstance(result, tuple) else _as_python(result)


def _with_quiet_floats(value: Any, kind: Declared) -> Any:
    """Python's own floats raise an error on a division by zero."""
    if isinstance(kind, TupleType):
        parts = map(_with_quiet_floats, value, kind.parts)
        return kind.named(*parts) if kind.named else tuple(parts)
    return np.float64(value) if kind is float else value


def _as_python(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value
