"""Running loops fast. Kernels trust their indices: callers check input first."""

from ppmstream.kernels import Records, helper, inline, kernel, record
from ppmstream.solver.compute import parallel
from ppmstream.solver.compute.arrays import (
    DUST,
    EPSILON,
    TIE,
    Flags,
    Floats,
    FloatTable,
    Int32s,
    Int32Table,
    Int64s,
    Int64Table,
    Ints,
    dot,
    prefetch,
    read_only,
    wide,
)
from ppmstream.solver.compute.queue import QUEUED, drop_first, push

__all__ = [
    "DUST",
    "EPSILON",
    "QUEUED",
    "TIE",
    "Flags",
    "FloatTable",
    "Floats",
    "Int32Table",
    "Int32s",
    "Int64Table",
    "Int64s",
    "Ints",
    "Records",
    "dot",
    "drop_first",
    "helper",
    "inline",
    "kernel",
    "parallel",
    "prefetch",
    "push",
    "read_only",
    "record",
    "wide",
]
