"""Asking the processor for memory ahead of its use. numba has no name for this."""

from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from ppmstream.solver.compute.arrays import Floats
from ppmstream.solver.compute.jit import inline

_PER_LINE = 8  # floats in a cache line


@intrinsic  # type: ignore[untyped-decorator]
def _prefetch(_: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [address.type, *[cgutils.int32_t] * 3])
        function = builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
        builder.call(function, [address, *map(cgutils.int32_t, (0, 2, 1))])  # read, to L2, data
        return context.get_dummy_value()

    return numba.void(array, index), generate


@inline
def prefetch(values: Floats, begin: int, size: int) -> None:
    """Only a hint, so the range may run past the end of the array."""
    for at in range(begin, begin + size, _PER_LINE):
        _prefetch(values, at)
