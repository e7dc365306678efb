"""From a kernel to machine code, and from that to something to call. Importing this is slow."""

import pickle
import sys
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any

import llvmlite
import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils, serialize
from numba.core.caching import CompileResultCacheImpl
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher, cpu_target
from numba.core.targetconfig import TargetConfig
from numba.extending import intrinsic

from ppmstream.kernels import references
from ppmstream.kernels.declaring import (
    HELPERS,
    ArrayType,
    Declared,
    Function,
    Placement,
    TupleType,
    helpers_of,
    parameters_of,
    prefetch_line,
)

# Kernels never allocate. Without numba's runtime they also skip all reference counting.
_OPTIONS = {
    "nopython": True,
    "nogil": True,
    "_nrt": False,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}
_SCALARS = {int: types.int64, float: types.float64, bool: types.boolean}
_SETTINGS = ("OPT", "BOUNDSCHECK", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO_DEFAULT")
_OWN_SOURCE = Path(__file__).read_bytes() + Path(references.__file__).read_bytes()
# Only its two conversions are used, and they need none of what the constructor looks for.
_CONVERTER = CompileResultCacheImpl.__new__(CompileResultCacheImpl)


@cache
def compiler() -> str:
    """All that machine code depends on beside its kernel, the processor's features included."""
    versions = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, np.__version__
    settings = [getattr(numba.config, name) for name in _SETTINGS]
    with global_compiler_lock:
        processor = cpu_target.target_context.codegen().magic_tuple()
    return repr((versions, settings, processor, _OWN_SOURCE))


def build(kernel: Function) -> bytes:
    dispatcher = CPUDispatcher(_with_compiled_helpers(kernel), targetoptions=dict(_OPTIONS))
    signature = tuple(map(_numba_type, parameters_of(kernel).parts))
    dispatcher.compile(signature)
    with global_compiler_lock:
        return bytes(serialize.dumps(_CONVERTER.reduce(dispatcher.overloads[signature])))


def load(code: bytes) -> Function:
    """The result checks no types."""
    with global_compiler_lock:
        return _CONVERTER.rebuild(cpu_target.target_context, pickle.loads(code)).entry_point


def hasten() -> None:
    """For a process that only builds kernels.

    numba keys its caches by sets of options, and spends a sixth of its time reading them again.
    """
    known: dict[int, tuple[Any, str]] = {}  # holding the options keeps their id their own

    def key(options: Any) -> str:
        if id(options) not in known:
            known[id(options)] = options, repr(options.values())
        return known[id(options)][1]

    TargetConfig.__hash__ = lambda own: hash(key(own))
    TargetConfig.__eq__ = lambda own, other: type(own) is type(other) and key(own) == key(other)


class _Helper(CPUDispatcher):  # type: ignore[misc]
    """numba would compile it anew for each constant argument, and each width of an integer."""

    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        return super().get_call_template(tuple(map(_widened, arguments)), keywords)


def _widened(kind: Any) -> Any:
    kind = types.unliteral(kind)
    return types.int64 if kind in (types.int32, types.uint32) else kind


@cache
def _compiled_helper(function: Function) -> Any:
    is_inline = HELPERS[function] is Placement.INLINE
    options = _OPTIONS | {"no_cpython_wrapper": True, "forceinline": is_inline}
    return _Helper(_with_compiled_helpers(function), targetoptions=options)


def _with_compiled_helpers(function: Function) -> Function:
    """A twin. The function itself goes on calling the plain ones."""
    helpers = {name: _compiled_helper(own) for name, own in helpers_of(function).items()}
    scope = function.__globals__ | helpers | {prefetch_line.__name__: _prefetch_line}
    return FunctionType(function.__code__, scope)


def _numba_type(kind: Declared) -> Any:
    if isinstance(kind, ArrayType):
        fields = kind.dtype.fields
        dtype = np.dtype((np.void, kind.dtype), align=True) if fields else kind.dtype
        return types.Array(numba.from_dtype(dtype), kind.dimensions, "C")
    if not isinstance(kind, TupleType):
        return _SCALARS[kind]
    parts = list(map(_numba_type, kind.parts))
    if kind.named and not all(part in _SCALARS for part in kind.parts):
        name = f"{kind.named.__module__}.{kind.named.__name__}"
        return references.Reference(name, dict(zip(kind.named._fields, parts, strict=True)))
    return types.BaseTuple.from_types(parts, kind.named)


@intrinsic  # type: ignore[untyped-decorator]
def _prefetch_line(_: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [address.type, *[cgutils.int32_t] * 3])
        function = builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
        builder.call(function, [address, *map(cgutils.int32_t, (0, 2, 1))])  # read, to L2, data
        return context.get_dummy_value()

    return numba.void(array, index), generate
