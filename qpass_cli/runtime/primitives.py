"""`min`, `max` and `ravel` for kernels, as a few instructions. Numba compiles its own anew for each set of types."""

from __future__ import annotations

from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic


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
        view = context.make_array(kind)(context, builder)
        view.data, view.nitems, view.itemsize = given.data, given.nitems, given.itemsize
        view.shape, view.strides = (cgutils.pack_array(builder, [value]) for value in (given.nitems, given.itemsize))
        return view._getvalue()

    return (kind(array), generate) if array.layout == "C" else None


flattened: Any = intrinsic(_flattened)
