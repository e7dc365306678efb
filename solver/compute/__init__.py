"""Running loops fast. Kernels trust their indices: callers check input first."""

from ppmstream.solver.compute import parallel
from ppmstream.solver.compute.arrays import (
    DUST,
    EPSILON,
    NO_FLOATS,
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
from ppmstream.solver.compute.laplacian import Laplacian, solve_laplacian
from ppmstream.solver.compute.queue import QUEUED, drop_first, push
