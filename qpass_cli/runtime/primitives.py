"""`min`, `max` and `ravel` for kernels, as a few instructions. Numba compiles its own anew for each set of types."""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic


def items_of(builder: Any, values: Any) -> list[Any]:
    """Return the LLVM values in a tuple that an intrinsic was given."""
    return [builder.extract_value(values, index) for index in range(len(values.type))]


def _choice(comparison: str, typing: Any, first: Any, second: Any) -> Any:
    """Generate code that returns `second` if `second <comparison> first`, and otherwise `first`."""
    kind = typing.unify_types(types.unliteral(first), types.unliteral(second))

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        a, b = (
            context.cast(builder, value, given, kind) for value, given in zip(arguments, signature.args, strict=True)
        )
        if isinstance(kind, types.Float):
            return builder.select(builder.fcmp_ordered(comparison, b, a), b, a)
        return builder.select((builder.icmp_signed if kind.signed else builder.icmp_unsigned)(comparison, b, a), b, a)

    return kind(first, second), generate


lesser: Any = intrinsic(lambda typing, first, second: _choice("<", typing, first, second))
greater: Any = intrinsic(lambda typing, first, second: _choice(">", typing, first, second))


def _flattened(typing: Any, array: Any) -> Any:
    """A view of a contiguous array, which does not keep it alive."""
    kind = array.copy(ndim=1)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        given = context.make_array(array)(context, builder, arguments[0])
        model, view = context.data_model_manager[kind], context.get_constant_null(kind)
        fields = {"data": given.data, "nitems": given.nitems, "itemsize": given.itemsize}
        for name, value in (("shape", given.nitems), ("strides", given.itemsize)):
            fields[name] = builder.insert_value(ir.ArrayType(value.type, 1)(None), value, 0)
        for name, value in fields.items():
            view = model.set(builder, view, value, name)
        return view

    return (kind(array), generate) if array.layout == "C" else None


flattened: Any = intrinsic(_flattened)
