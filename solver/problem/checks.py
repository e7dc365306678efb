"""Turning what a caller gives into checked arrays."""

import inspect
import sys
import warnings
from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np

from ppmstream.solver.compute import Floats, Ints, parallel
from ppmstream.solver.problem.fields import FIELDS, LARGEST, Kind, public_name
from ppmstream.solver.problem.values import copy_checked


class InputError(ValueError):
    """Bad input. The message names the field and the place."""


_PLAIN = frozenset({float, int, np.float64})
_FEW = 64  # values, which Python's own sets and comparisons go through sooner than numpy's


def brief(value: object) -> str:
    """A value for an error message, however large it is."""
    if isinstance(value, list | dict | bytes) and len(value) > 8:
        return f"a {type(value).__name__} of {len(value)}"
    text = repr(value[:60] if isinstance(value, str) else value)
    return text if len(text) <= 62 else text[:59] + "..."


def _place(field: str, shape: tuple[int, ...], flat: int) -> str:
    index = ", ".join(str(k) for k in np.unravel_index(flat, shape)) if shape else ""
    return f"{public_name(field)}[{index}]" if index else public_name(field)


def is_pandas(values: Any) -> bool:
    """Whoever has a Series or a DataFrame has imported pandas."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(values, pandas.Series | pandas.DataFrame)


def counts_rows(index: Any) -> bool:
    """Whether an index of pandas is the default one."""
    return index.dtype.kind in "iu" and np.array_equal(index, np.arange(len(index)))


def warn(text: str) -> None:
    """Of a doubt about the input, at the line of the program that gave it."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("ppmstream."):
        frame, level = frame.f_back, level + 1
    warnings.warn(text, UserWarning, level)


_ANY_NUMBER = Kind.FINITE, Kind.MAY_BE_INFINITE
_as_numbers = np.frompyfunc(lambda x: float(x) if isinstance(x, bool | np.bool_) else x, 1, 1)


def _as_array(field: str, values: Any) -> np.ndarray[Any, Any]:
    if is_pandas(values):
        values = values.to_numpy()
    if field in FIELDS and FIELDS[field].kind is Kind.FLAG:
        values = _as_numbers(np.array(values, dtype=object))
    if isinstance(values, np.ndarray) and values.dtype.kind in "fiu":
        if isinstance(values, np.ma.MaskedArray):
            return np.where(np.ma.getmaskarray(values), np.array(None), values.data)
        return values
    try:
        # Through objects, since one long string among numbers would widen every element.
        array = np.array(values, dtype=object)
    except (ValueError, TypeError) as error:
        raise InputError(f"{field} is not a rectangular array of numbers") from error
    if array.ndim > 2:
        raise InputError(f"{field} has {array.ndim} dimensions; at most 2 are allowed")
    return array


def numbers(field: str, values: Any) -> np.ndarray[Any, Any]:
    """Real numbers in any shape, perhaps still the caller's own. None stands for infinity."""
    if field == "tiers":  # which have been read already
        return values
    array = _as_array(field, values)
    if array.dtype != object:
        return array
    flat = array.ravel()
    kinds = set(map(type, flat))
    for kind in kinds - {type(None)}:
        is_other = issubclass(kind, str | bytes | bool | complex | np.ndarray)
        if is_other or not hasattr(kind, "__float__"):
            at = next(k for k, value in enumerate(flat) if type(value) is kind)
            if issubclass(kind, list | tuple | np.ndarray):
                raise InputError(f"{field} is ragged: its rows differ in length")
            raise InputError(f"{_place(field, array.shape, at)} is {brief(flat[at])}, not a number")
    if type(None) in kinds:
        array = np.where(np.equal(array, np.array(None)), np.inf, array)
    try:
        return array.astype(np.float64)
    except (OverflowError, TypeError, ValueError) as error:
        fault = "holds a value that is not a real number of usable size"
        raise InputError(f"{field} {fault}") from error


def checked(
    name: str,
    array: np.ndarray[Any, Any],
    out: Floats | None = None,
    place: Callable[[int], str] | None = None,
) -> Floats:
    """A flat copy of `array`, into `out` if given, checked against the table of fields."""
    field = FIELDS[name]
    source = np.array(array, np.float64, copy=None if array.flags.aligned else True).ravel()
    target = np.empty(source.size) if out is None else out

    def copy(part: tuple[int, int]) -> bool:
        span = slice(*part)
        return copy_checked(source[span], target[span], field.lowest, field.highest)

    if not all(parallel.run_all(copy, parallel.split(source.size, source.size // 2))):
        is_good = (source >= field.lowest) & ((source <= LARGEST) | (source == field.highest))
    elif field.kind is Kind.FLAG:
        is_good = (source == 0) | (source == 1)
    elif field.kind is Kind.WHOLE:
        is_good = (source == np.floor(source)) & (np.abs(source) <= 2**53)
    else:
        return target
    if is_good.all():
        return target
    at = int(np.argmin(is_good))
    where = place(at) if place else _place(name, array.shape, at)
    raise InputError(f"{where} {_fault(float(source[at]), name)}")


def _fault(value: float, name: str) -> str:
    field = FIELDS[name]
    if field.kind is Kind.FLAG:
        return f"is {value:g}; expected true or false"
    may_be_infinite = field.kind is Kind.MAY_BE_INFINITE
    if np.isnan(value):
        meaning = "a link that is down" if name == "cost" else "no limit"
        return f"is NaN; write inf for {meaning}" if may_be_infinite else "is NaN"
    if value < 0 <= field.lowest:
        return f"is {value:g}; it cannot be negative"
    if np.isinf(value):
        return f"is {value}; it must be a finite number" + (" or +inf" if may_be_infinite else "")
    if abs(value) <= LARGEST:
        return f"is {value:g}; expected a whole number"
    cure = "; use +inf" if value > 0 and may_be_infinite else ""
    return f"is {value:g}, beyond {LARGEST:g} in size{cure}"


def shaped(
    field: str, values: Any, shape: tuple[int, ...], scalar: bool = False
) -> np.ndarray[Any, Any]:
    """Numbers in exactly this shape; with `scalar`, one number may stand for all."""
    array = numbers(field, values)
    if array.shape == shape:
        return array
    if scalar and array.ndim == 0:
        return np.broadcast_to(array, shape)
    if array.size == 0 and 0 in shape:
        return array.reshape(shape)
    raise InputError(f"{public_name(field)} has shape {array.shape}; expected {shape}")


def listed(name: str, values: Any, size: int, place: Callable[[int], str]) -> Floats:
    """So many checked values, or one for all. An event's few plain numbers take a short cut."""
    field = FIELDS[name]
    if type(values) is list and len(values) == size <= _FEW and field.kind in _ANY_NUMBER:
        lowest, highest = field.lowest, field.highest
        for value in values:
            if type(value) not in _PLAIN or not (lowest <= value <= LARGEST or value == highest):
                break
        else:
            return np.array(values, np.float64)
    return checked(name, shaped(name, values, (size,), scalar=True), place=place)


def vector(field: str, values: Any) -> Floats:
    array = numbers(field, values)
    if array.ndim != 1:
        raise InputError(f"{field} has shape {array.shape}; expected a flat list")
    return checked(field, array)


def indices(field: str, values: Any, size: int) -> Ints:
    """Whole numbers in 0..size-1, as a flat array of one's own."""
    array = numbers(field, values)
    if array.ndim != 1:
        raise InputError(f"{field} has shape {array.shape}; expected a flat list of indices")
    good = (array >= 0) & (array < np.int64(size))  # typed, or it would be cast to a narrow float
    if array.dtype.kind == "f":
        good &= array == np.floor(array)
    if not good.all():
        at = int(np.argmin(good))
        expected = f"a whole number from 0 to {size - 1}"
        raise InputError(f"{field}[{at}] is {array[at]:g}; expected {expected}")
    return array.astype(np.int64)


def first_repeat(keys: Ints) -> tuple[int, int] | None:
    """Two positions that hold the same key."""
    if keys.size <= _FEW and len(set(keys.tolist())) == keys.size:
        return None
    ordered = np.sort(keys)
    repeats = ordered[1:] == ordered[:-1]
    if not repeats.any():
        return None
    first, second = np.flatnonzero(keys == ordered[np.argmax(repeats)])[:2]
    return int(first), int(second)


def number(field: str, value: object, lowest: float, highest: float = LARGEST) -> float:
    """One option's value."""
    if isinstance(value, np.floating):
        value = float(value)  # a narrow one cannot be compared with the bounds
    if isinstance(value, bool) or not isinstance(value, Real) or not lowest <= value <= highest:  # type: ignore[operator]
        bounds = f"at least {lowest:g}" if highest >= LARGEST else f"from {lowest:g} to {highest:g}"
        raise InputError(f"{field} is {brief(value)}; expected a number {bounds}")
    return float(value)
