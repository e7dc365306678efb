"""A numba type that passes a named tuple of arrays by its address.

numba's own passes each of its hundred or so words on every call, which takes long to compile.
"""

from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate

_WORDS = 9  # of 8 bytes, for each field: what numba needs for an array of two dimensions


class Reference(types.Type):  # type: ignore[misc]
    def __init__(self, name: str, fields: dict[str, Any]) -> None:
        self.fields = fields
        super().__init__(name)


extending.register_model(Reference)(extending.models.OpaqueModel)


@extending.infer_getattr
class _Fields(AttributeTemplate):  # type: ignore[misc]
    key = Reference

    def generic_resolve(self, kind: Reference, name: str) -> Any:
        return kind.fields.get(name)


def _address(context: Any, builder: Any, kind: Reference, base: Any, name: str) -> Any:
    offset = cgutils.intp_t(8 * _WORDS * list(kind.fields).index(name))
    pointer = context.get_value_type(kind.fields[name]).as_pointer()
    return builder.bitcast(builder.gep(base, [offset], inbounds=True), pointer)


@extending.lower_getattr_generic(Reference)  # type: ignore[untyped-decorator]
def _read(context: Any, builder: Any, kind: Reference, base: Any, name: str) -> Any:
    return _load(builder, _address(context, builder, kind, base, name))


def _load(builder: Any, address: Any) -> Any:
    """A tuple never changes. Saying so of each word lets the compiler move it out of loops."""
    kind = address.type.pointee
    if not isinstance(kind, ir.Aggregate):
        word = builder.load(address)
        word.set_metadata("invariant.load", builder.module.add_metadata([]))
        return word
    value = kind(ir.Undefined)
    for place in range(len(kind)):
        part = _load(builder, cgutils.gep_inbounds(builder, address, 0, place))
        value = builder.insert_value(value, part, place)
    return value


@extending.unbox(Reference)  # type: ignore[untyped-decorator]
def _unbox(kind: Reference, given: Any, call: Any) -> Any:
    builder = call.builder
    words = cgutils.alloca_once(builder, ir.IntType(64), size=_WORDS * len(kind.fields))
    base = builder.bitcast(words, cgutils.voidptr_t)
    has_failed = cgutils.false_bit
    for place, (name, field) in enumerate(kind.fields.items()):
        item = call.pyapi.tuple_getitem(given, place)
        address = _address(call.context, builder, kind, base, name)
        if isinstance(field, types.Array):
            code = call.pyapi.numba_array_adaptor(item, builder.bitcast(address, base.type))
            is_error = cgutils.is_not_null(builder, code)
        else:
            native = call.unbox(field, item)
            builder.store(native.value, address)
            is_error = native.is_error
        has_failed = builder.or_(has_failed, is_error)
    # An empty instruction that returns the address. No read can move above it, and the writes.
    fence = ir.FunctionType(base.type, [base.type])
    filled = builder.asm(fence, "", "=r,0,~{memory}", [base], side_effect=True)
    return extending.NativeValue(filled, is_error=has_failed)
