"""The two inner loops of the tiled kernel, written as LLVM instructions.

Compilers do not keep a tile of sums in registers by themselves. Each loop is generated in every variant that it has,
behind a switch, so that there is just one kernel to compile for each precision. Addresses are whole numbers, and every
stride is in bytes.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import product
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from qpass_cli.linalg.formulas import formula
from qpass_cli.linalg.tiled.processor import PITCHES, REGISTER_BYTES, TILE_ROWS
from qpass_cli.runtime.primitives import items_of

Value = Any  # A value of LLVM's.

UNROLL = 4  # The terms that one turn of the inner loop adds. The thin matrix is padded with zeros to match.

# For each working precision, the kinds of matrix that can be read in place: the stored type, and the components.
READERS = {
    "float64": tuple(product(["float64"], (1, 2, 3, 4))),
    "float32": (*product(["float32", "float64"], (1, 2, 3, 4)), *product(["uint8", "int16", "uint16"], (1, 3))),
}

_INT32, _INT64 = ir.IntType(32), ir.IntType(64)


class _Writer:
    """LLVM's builder, with loops, variables and vectors at whole-number addresses."""

    def __init__(self, builder: Any) -> None:
        self.builder = builder

    def variable(self, initial: Value) -> Value:
        with self.builder.goto_entry_block():
            slot = self.builder.alloca(initial.type)
        self.builder.store(initial, slot)
        return slot

    @contextmanager
    def loop(self, start: Value, stop: Value, step: int = 1) -> Iterator[Value]:
        builder, counter = self.builder, self.variable(start)
        test, body, end = (builder.append_basic_block() for _ in range(3))
        builder.branch(test)
        builder.position_at_end(test)
        index = builder.load(counter)
        builder.cbranch(builder.icmp_signed("<", index, stop), body, end)
        builder.position_at_end(body)
        yield index
        builder.store(builder.add(index, _INT64(step)), counter)
        builder.branch(test)
        builder.position_at_end(end)

    def when(self, value: Value, number: int) -> Any:
        return self.builder.if_then(self.builder.icmp_signed("==", value, _INT64(number)))

    def offset(self, address: Value, count: Value | int, stride: Value | int = 1) -> Value:
        count, stride = (_INT64(value) if isinstance(value, int) else value for value in (count, stride))
        return self.builder.add(address, self.builder.mul(count, stride))

    def load(self, address: Value, kind: Any) -> Value:
        return self.builder.load(self.builder.inttoptr(address, kind.as_pointer()), align=1)

    def store(self, address: Value, value: Value) -> None:
        self.builder.store(value, self.builder.inttoptr(address, value.type.as_pointer()), align=1)

    def pick(self, vector: Value, lanes: Sequence[int]) -> Value:
        return self.builder.shuffle_vector(vector, vector, ir.VectorType(_INT32, len(lanes))(list(lanes)))

    def multiply_add(self, first: Value, second: Value, total: Value) -> Value:
        fusable = ("contract",)
        return self.builder.fadd(self.builder.fmul(first, second, flags=fusable), total, flags=fusable)

    def convert(self, vector: Value, stored: np.dtype, wanted: np.dtype) -> Value:
        if stored == wanted:
            return vector
        casts = {"u": "uitofp", "i": "sitofp", "f": "fpext" if wanted.itemsize > stored.itemsize else "fptrunc"}
        return getattr(self.builder, casts[stored.kind])(vector, _vector(wanted, vector.type.count))

    def prefetch(self, address: Value) -> None:
        """Ask for a cache line in the second-level cache. A bad address is ignored."""
        pointer = self.builder.inttoptr(address, ir.IntType(8).as_pointer())
        kind = ir.FunctionType(ir.VoidType(), [pointer.type, _INT32, _INT32, _INT32])
        function = self.builder.module.declare_intrinsic("llvm.prefetch.p0", fnty=kind)
        self.builder.call(function, [pointer, _INT32(0), _INT32(2), _INT32(1)])


def _vector(dtype: np.dtype, lanes: int) -> Any:
    floats = {"float32": ir.FloatType(), "float64": ir.DoubleType()}
    return ir.VectorType(floats.get(dtype.name, ir.IntType(8 * dtype.itemsize)), lanes)


@intrinsic
def form_sums(typing: Any, like: Any, reader: Any, patch: Any, sums: Any, origin: Any) -> Any:
    """Write the left sums of the formula for a patch of the large matrix, and return the patch's sum of squares.

    `like` is an array of the working precision, and `reader` an index into its `READERS`. `patch` is (address, row
    stride, rows, columns), and `sums` is (address, row stride, stride from one sum to the next). Bytes are
    read less an `origin`: (address or 0, row stride, first row, rows), whose rows are subtracted in turn.
    """
    working = np.dtype(like.dtype.name)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Value:
        writer = _Writer(builder)
        squares = writer.variable(ir.DoubleType()(0))
        for number, (stored, components) in enumerate(READERS[working.name]):
            with writer.when(arguments[1], number):
                operands = [items_of(builder, values) for values in arguments[2:]]
                builder.store(_write_sums(writer, np.dtype(stored), working, components, operands), squares)
        return builder.load(squares)

    return types.float64(like, types.int64, patch, sums, origin), generate


def _write_sums(
    writer: _Writer, stored: np.dtype, working: np.dtype, components: int, operands: list[list[Value]]
) -> Value:
    builder, lanes, double = writer.builder, REGISTER_BYTES // working.itemsize, np.dtype(np.float64)
    (address, row_stride, rows, columns), (sums_address, sums_row_stride, sum_stride), origin = operands
    measured = double if stored == double else working  # Mixed precision still needs the norm in full.
    whole = builder.and_(columns, _INT64(-lanes))
    totals = {count: writer.variable(_vector(double, count)(None)) for count in (lanes, 1)}
    turn = writer.variable(origin[2])
    with writer.loop(_INT64(0), rows) as row:
        source, target = writer.offset(address, row, row_stride), writer.offset(sums_address, row, sums_row_stride)
        origin_row = writer.offset(origin[0], builder.load(turn), origin[1])
        next_turn = writer.offset(builder.load(turn), 1)
        builder.store(builder.select(builder.icmp_signed("<", next_turn, origin[3]), next_turn, _INT64(0)), turn)
        for count, start, stop in ((lanes, _INT64(0), whole), (1, whole, columns)):
            squares = writer.variable(_vector(measured, count)(None))
            with writer.loop(start, stop, count) as column:
                place = writer.offset(source, column, components * stored.itemsize)
                entries = writer.load(place, _vector(stored, count * components))
                values = writer.convert(entries, stored, measured)
                if stored == np.uint8:
                    shifted = writer.variable(values)
                    with builder.if_then(builder.icmp_signed("!=", origin[0], _INT64(0))):
                        place = writer.offset(origin_row, column, components * working.itemsize)
                        builder.store(builder.fsub(values, writer.load(place, values.type)), shifted)
                    values = builder.load(shifted)
                runs = [writer.pick(values, range(first, first + count)) for first in range(0, len(values.type), count)]
                partial = builder.fmul(runs[0], runs[0])
                for run in runs[1:]:
                    partial = writer.multiply_add(run, run, partial)
                builder.store(builder.fadd(builder.load(squares), partial), squares)
                values = writer.convert(values, measured, working)
                parts = [writer.pick(values, range(part, len(values.type), components)) for part in range(components)]
                for index, signs in enumerate(formula(components).left):
                    place = writer.offset(writer.offset(target, index, sum_stride), column, working.itemsize)
                    writer.store(place, _signed_sum(builder, signs.tolist(), parts))
            of_row = writer.convert(builder.load(squares), measured, double)
            builder.store(builder.fadd(builder.load(totals[count]), of_row), totals[count])
    total = builder.extract_element(builder.load(totals[1]), _INT32(0))
    for lane in range(lanes):
        total = builder.fadd(total, builder.extract_element(builder.load(totals[lanes]), _INT32(lane)))
    return total


def _signed_sum(builder: Any, signs: list[float], values: list[Value]) -> Value:
    (first_sign, total), *terms = [(sign, value) for sign, value in zip(signs, values, strict=True) if sign]
    total = total if first_sign > 0 else builder.fneg(total)
    for sign, value in terms:
        total = builder.fadd(total, value) if sign > 0 else builder.fsub(total, value)
    return total


@intrinsic
def multiply_tile(typing: Any, like: Any, adjoint: Any, vectors: Any, depth: Any, places: Any, ahead: Any) -> Any:
    """Add the product of some rows of a patch's sums and a panel of the thin matrix to the total, and prefetch.

    The tile is `vectors` wide, and has the rows that `TILE_ROWS` gives for that. `places` has the addresses of the
    sums, the panel and the total, then the total's row stride, and then the address and step for prefetching a panel.
    `ahead` is a cursor in the next patch of the large matrix: (row address, offset, step, bytes in a row, row stride).
    The first two of those are returned as they stand afterwards.
    """
    working = np.dtype(like.dtype.name)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Value:
        writer, places, ahead = _Writer(builder), items_of(builder, arguments[4]), items_of(builder, arguments[5])
        cursor = [writer.variable(value) for value in ahead[:2]]
        for turned, count in product((0, 1), range(1, len(TILE_ROWS) + 1)):
            # With constant strides, the addresses of a whole tile take two registers.
            pitch, item = PITCHES[turned] * working.itemsize, working.itemsize
            strides = (item, pitch) if turned else (pitch, item)
            tile_loop = _tile_loop(writer, working, count, strides, arguments[3], places)
            with writer.when(arguments[1], turned), writer.when(arguments[2], count), tile_loop as term:
                writer.prefetch(writer.offset(places[4], term, places[5]))
                _write_prefetch(writer, cursor, *ahead[2:])
        return context.make_tuple(builder, signature.return_type, [builder.load(slot) for slot in cursor])

    return types.UniTuple(types.int64, 2)(like, types.int64, types.int64, types.int64, places, ahead), generate


def _write_prefetch(writer: _Writer, cursor: list[Value], step: Value, row_bytes: Value, row_stride: Value) -> None:
    """Prefetch twice at the cursor, and move it on."""
    builder = writer.builder
    row, offset = (builder.load(slot) for slot in cursor)
    for _ in range(2):
        writer.prefetch(builder.add(row, offset))
        offset = builder.add(offset, step)
    row_ends = builder.icmp_signed(">=", offset, row_bytes)
    builder.store(builder.select(row_ends, builder.add(row, row_stride), row), cursor[0])
    builder.store(builder.select(row_ends, _INT64(0), offset), cursor[1])


@contextmanager
def _tile_loop(
    writer: _Writer, working: np.dtype, vectors: int, strides: tuple[int, int], depth: Value, places: list[Value]
) -> Iterator[Value]:
    """Write the loop over a tile's terms. Whatever is written within this context joins each turn of the loop."""
    builder, lanes, rows = writer.builder, REGISTER_BYTES // working.itemsize, TILE_ROWS[vectors - 1]
    (left, right, total, total_stride), (down, along) = places[:4], strides
    kind, tile = _vector(working, lanes), list(product(range(rows), range(vectors)))
    sums = {place: writer.variable(kind(None)) for place in tile}
    with writer.loop(_INT64(0), depth, UNROLL) as first:
        yield first
        for step in range(UNROLL):
            term = writer.offset(first, step)
            left_column = writer.offset(left, term, along)
            right_row = writer.offset(right, term, vectors * REGISTER_BYTES)
            # Whichever operand has fewer values stays in registers, and the other passes through one.
            numbers: dict[int, Value] = {}
            columns: dict[int, Value] = {}
            for i, j in tile if vectors <= rows else sorted(tile, key=lambda place: place[1]):
                if i not in numbers:
                    number = writer.load(writer.offset(left_column, i, down), _vector(working, 1))
                    numbers[i] = writer.pick(number, [0] * lanes)
                if j not in columns:
                    columns[j] = writer.load(writer.offset(right_row, j, REGISTER_BYTES), kind)
                builder.store(writer.multiply_add(numbers[i], columns[j], builder.load(sums[i, j])), sums[i, j])
    for i, j in tile:
        place = writer.offset(writer.offset(total, i, total_stride), j, REGISTER_BYTES)
        writer.store(place, builder.fadd(writer.load(place, kind), builder.load(sums[i, j])))


@intrinsic
def address_of(typing: Any, array: Any) -> Any:
    """Return the address of an array's first item."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Value:
        return builder.ptrtoint(context.make_array(array)(context, builder, arguments[0]).data, _INT64)

    return types.int64(array), generate
