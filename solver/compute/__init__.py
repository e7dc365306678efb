"""Running loops fast. Kernels trust their indices: callers check input first."""

from ppmstream.solver.compute import parallel
from ppmstream.solver.compute.arrays import (
    DUST,
    EPSILON,
    TIE,
    Floats,
    Ints,
    Records,
    dot,
    read_only,
    record,
    wide,
)
from ppmstream.solver.compute.jit import inline, kernel, steady
from ppmstream.solver.compute.prefetching import prefetch
from ppmstream.solver.compute.queue import QUEUED, drop_first, push

__all__ = [
    "DUST",
    "EPSILON",
    "QUEUED",
    "TIE",
    "Floats",
    "Ints",
    "Records",
    "dot",
    "drop_first",
    "inline",
    "kernel",
    "parallel",
    "prefetch",
    "push",
    "read_only",
    "record",
    "steady",
    "wide",
]
