"""A Numba value of 16 floats, with arithmetic. Kernels written with it read like scalar code.

The compiler will not vectorise a loop over matrices that has a sum inside it, and loops inside one
small matrix are too short. LLVM maps this type onto whatever vector unit the machine has.
"""

from __future__ import annotations

import operator
from collections.abc import Iterable
from functools import reduce
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from qpass_cli.runtime.primitives import items_of

LANES = 16
ROW = 8  # The floats that `load_rows` takes for each lane.

_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_FUSABLE = ("contract",)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


_lanes = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array_type, index_type = signature.args[:2]
    array = context.make_array(array_type)(context, builder, arguments[0])
    pairs = zip(items_of(builder, arguments[1]), index_type, strict=True)
    index = [context.cast(builder, value, kind, types.intp) for value, kind in pairs]
    shape, zero = items_of(builder, array.shape), index[0].type(0)
    steps = [reduce(builder.mul, shape[axis + 1 :], zero.type(1)) for axis in range(len(shape))]
    pointer = builder.gep(array.data, [reduce(builder.add, map(builder.mul, index, steps), zero)])
    return builder.bitcast(pointer, _VECTOR.as_pointer())


def _holds_lanes(array: Any, index: Any) -> bool:
    return bool(array.dtype == types.float32 and array.layout == "C" and len(index) == array.ndim)


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """Load 16 floats, starting at `array[index]`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=4)

    return (_lanes(array, index), generate) if _holds_lanes(array, index) else None


@intrinsic
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=4)

    return (types.void(array, index, _lanes), generate) if _holds_lanes(array, index) else None


@intrinsic
def splat(typing: Any, number: Any) -> Any:
    """Return a vector with this number in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value = context.cast(builder, arguments[0], signature.args[0], types.float32)
        first = builder.insert_element(_VECTOR(ir.Undefined), value, ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))

    return _lanes(number), generate


@intrinsic
def sqrt(typing: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        return builder.call(builder.module.declare_intrinsic(f"llvm.sqrt.v{LANES}f32", fnty=kind), arguments)

    return _lanes(_lanes), generate


@intrinsic
def if_greater(typing: Any, first: Any, second: Any, then: Any, otherwise: Any) -> Any:
    """Choose in each lane: `then` where first > second, and `otherwise` elsewhere."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *arguments[:2]), *arguments[2:])

    return _lanes(_lanes, _lanes, _lanes, _lanes), generate


@intrinsic
def any_greater(typing: Any, first: Any, second: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered(">", *arguments), ir.IntType(LANES))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(_lanes, _lanes), generate


@intrinsic
def where_greater(typing: Any, first: Any, second: Any) -> Any:
    """Return a whole number whose bit k is set if first > second in lane k."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.zext(builder.bitcast(builder.fcmp_ordered(">", *arguments), ir.IntType(LANES)), ir.IntType(64))

    return types.int64(_lanes, _lanes), generate


@intrinsic
def lowest_bit(typing: Any, bits: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], ir.IntType(1)(1))

    return types.int64(types.int64), generate


def _folded(builder: Any, value: Any, distances: Iterable[int]) -> Any:
    for distance in distances:
        value = builder.fadd(
            value, builder.shuffle_vector(value, value, _picks(lane ^ distance for lane in range(LANES)))
        )
    return value


@intrinsic
def sum_of_quarters(typing: Any, value: Any) -> Any:
    """Sum a vector of four pixels with four channels each. Every lane gets the sum of its own channel."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _folded(builder, arguments[0], (8, 4))

    return _lanes(_lanes), generate


@intrinsic
def sum_of_lanes(typing: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.extract_element(_folded(builder, arguments[0], (8, 4, 2, 1)), ir.IntType(32)(0))

    return types.float32(_lanes), generate


def _transposed(builder: Any, rows: list[Any]) -> list[Any]:
    """Transpose two 8 x 8 matrices, of which each of eight vectors holds a row in each half."""
    for distance in (1, 2, 4):
        turned = list(rows)
        for first in (index for index in range(ROW) if not index & distance):
            pair = rows[first], rows[first + distance]
            for side in (0, distance):
                picks = [(lane & ~distance | side) + LANES * bool(lane & distance) for lane in range(LANES)]
                turned[first + side] = builder.shuffle_vector(*pair, _picks(picks))
        rows = turned
    return rows


def _picks(lanes: Iterable[int]) -> Any:
    lanes = list(lanes)
    return ir.VectorType(ir.IntType(32), len(lanes))(lanes)


def _row_addresses(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    flat, starts = (context.make_array(signature.args[i])(context, builder, arguments[i]) for i in (0, 1))
    line, offset = (context.cast(builder, arguments[i], signature.args[i], types.intp) for i in (2, 3))
    first, base = builder.gep(starts.data, [builder.mul(line, line.type(LANES))]), builder.gep(flat.data, [offset])
    places = [builder.load(builder.gep(first, [line.type(lane)])) for lane in range(LANES)]
    kind = ir.VectorType(ir.FloatType(), ROW).as_pointer()
    return [builder.bitcast(builder.gep(base, [place]), kind) for place in places]


@intrinsic
def load_rows(typing: Any, flat: Any, starts: Any, line: Any, offset: Any) -> Any:
    """Load eight vectors. Their lanes k hold the eight floats that start at `flat[starts[line, k] + offset]`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        rows = [builder.load(place, align=4) for place in _row_addresses(context, builder, signature, arguments)]
        joined = [builder.shuffle_vector(rows[i], rows[i + ROW], _picks(range(LANES))) for i in range(ROW)]
        return context.make_tuple(builder, signature.return_type, _transposed(builder, joined))

    return types.UniTuple(_lanes, ROW)(flat, starts, line, offset), generate


@intrinsic
def add_rows(typing: Any, flat: Any, starts: Any, line: Any, offset: Any, values: Any) -> Any:
    """Add eight vectors to the places from which `load_rows` would read them. The rows may overlap."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        joined = _transposed(builder, items_of(builder, arguments[4]))
        for lane, place in enumerate(_row_addresses(context, builder, signature, arguments)):
            both, start = joined[lane % ROW], lane // ROW * ROW
            row = builder.shuffle_vector(both, both, _picks(range(start, start + ROW)))
            builder.store(builder.fadd(builder.load(place, align=4), row), place, align=4)

    return types.void(flat, starts, line, offset, values), generate


def _define(function: Any, instruction: str) -> None:
    """Define an operator on lanes as one LLVM instruction. An overload would be compiled anew for each kernel."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(*arguments, flags=_FUSABLE)

    type_callable(function)(lambda context: lambda first, second: _lanes if first == second == _lanes else None)
    lower_builtin(function, _LanesType, _LanesType)(generate)


for _name, _instruction in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    _define(getattr(operator, _name), _instruction)
    _define(getattr(operator, f"i{_name}"), _instruction)
