"""What a kernel is made of: its helpers, and the types that its annotations declare.

An array is declared as `Annotated[..., dtype]` or `Annotated[..., dtype, dimensions]`, and is
contiguous. The other types are `int`, `float`, `bool`, and tuples of any of these.
"""

import inspect
from collections.abc import Callable
from enum import Enum, auto
from functools import cache
from operator import itemgetter
from typing import Annotated, Any, NamedTuple, TypeVar, get_args, get_origin

import numpy as np

Function = Callable[..., Any]
F = TypeVar("F", bound=Function)
Records = Any  # an array of records, or one of them


class Placement(Enum):
    INLINE = auto()  # copied into each place that calls it
    APART = auto()  # left to the compiler, which keeps a large function apart


HELPERS: dict[Function, Placement] = {}


def inline(function: F) -> F:
    """A small function that only kernels and other helpers call."""
    HELPERS[function] = Placement.INLINE
    return function


def helper(function: F) -> F:
    """A large function that only kernels and other helpers call."""
    HELPERS[function] = Placement.APART
    return function


def prefetch_line(values: Any, index: int) -> None:
    """In machine code, ask for the memory at an index, which may lie outside the array."""


class Record(np.void):  # type: ignore[misc]
    """An element whose fields are attributes, as in a kernel. `np.record` is ten times slower."""


def record(floats: str, ints: str, **lengths: int) -> np.dtype[Any]:
    """With fields of 64-bit floats and 32-bit integers. `lengths` names arrays of such integers."""
    fields: list[Any] = [(name, "f8") for name in floats.split()]
    fields += [(name, "i4") for name in ints.split()]
    fields += [(name, "i4", length) for name, length in lengths.items()]
    for name, *_ in fields:
        setattr(Record, name, _field(name))
    return np.dtype((Record, np.dtype(fields, align=True)), align=True)


def fields_of(records: Records) -> Any:
    """The first record, for Python to read and write. That is ten times faster than with numpy."""
    return _structure(records.dtype).from_buffer(records)


@cache
def _structure(dtype: np.dtype[Any]) -> Any:
    return np.ctypeslib.as_ctypes_type(dtype)


def _field(name: str) -> property:
    def write(element: Any, value: Any) -> None:
        element[name] = value

    return property(itemgetter(name), write)


class ArrayType(NamedTuple):
    dtype: np.dtype[Any]
    dimensions: int = 1


class TupleType(NamedTuple):
    named: Any  # the class of a named tuple, or None
    parts: "tuple[Declared, ...]"


Declared = ArrayType | TupleType | type[int] | type[float] | type[bool]


@cache
def declared(annotation: Any) -> Declared:
    if annotation in (int, float, bool):
        return annotation
    if get_origin(annotation) is Annotated:
        _, dtype, *dimensions = get_args(annotation)
        return ArrayType(np.dtype(dtype), *dimensions)
    if get_origin(annotation) is tuple:
        return TupleType(None, tuple(map(declared, get_args(annotation))))
    if hasattr(annotation, "_fields"):
        fields = inspect.get_annotations(annotation).values()
        return TupleType(annotation, tuple(map(declared, fields)))
    raise TypeError(f"a kernel cannot take {annotation}")


@cache
def parameters_of(function: Function) -> TupleType:
    annotations = inspect.get_annotations(function)
    del annotations["return"]
    return TupleType(None, tuple(map(declared, annotations.values())))


def helpers_of(function: Function) -> dict[str, Function]:
    """Those that it calls itself, by the names that it uses."""
    named = {name: function.__globals__.get(name) for name in function.__code__.co_names}
    return {name: value for name, value in named.items() if callable(value) and value in HELPERS}
