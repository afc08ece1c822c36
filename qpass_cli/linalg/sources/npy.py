"""A .npy file or pipe as a source, read in blocks into two buffers that take turns."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from io import RawIOBase
from itertools import cycle
from pathlib import Path
from typing import BinaryIO, cast

import numpy as np

from qpass_cli.arrays import Array
from qpass_cli.errors import FormatError, QpassError
from qpass_cli.linalg.products import Blocks, multiply_adjoint_blocks, multiply_blocks
from qpass_cli.linalg.quaternion import conjugate
from qpass_cli.linalg.sources.arrangement import arrange
from qpass_cli.linalg.sources.blocks import BlockSource
from qpass_cli.linalg.sources.memory import read_ahead, rows_per_block

MAGIC = b"\x93NUMPY"
_NUMBA_BYTES = 100 * 10**6  # What loading it for the tiled kernel adds to a process. The blocks give that up.


@dataclass(frozen=True)
class NpyHeader:
    """What the header of a .npy file says of its array."""

    shape: tuple[int, ...]
    fortran: bool
    dtype: np.dtype
    interleaved: bool = False  # Whether an entry's components lie together, even in Fortran order.

    def arranged(self, values: Array) -> Array:
        """Return the file's values, which come as one flat run, in the shape of its array."""
        if self.fortran and self.interleaved:
            return np.moveaxis(values.reshape(4, *self.shape[:-1], order="F"), 0, -1)
        return values.reshape(self.shape, order="F" if self.fortran else "C")

    @property
    def data_bytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize

    def cut_short(self, found: int) -> FormatError:
        """Return the error for a file that ends after this many bytes of data."""
        together = math.prod(self.shape[2:]) if self.interleaved or not self.fortran else 1
        entry, (rows, columns) = found // self.dtype.itemsize // together, self.shape[:2]
        place = np.unravel_index(entry % (rows * columns), (rows, columns), order="F" if self.fortran else "C")
        return FormatError(
            f"the data ends at row {place[0]} of {self.shape[0]}, column {place[1]} ({found:,} of "
            f"{self.data_bytes:,} bytes); get a whole copy"
        )


def read_header(stream: BinaryIO, *, after_magic: bool = False) -> NpyHeader:
    """Read the header, and leave the stream at the data. It is parsed as a literal, and nothing is unpickled."""
    formats = np.lib.format
    try:
        major, _ = stream.read(2) if after_magic else formats.read_magic(stream)
        header = NpyHeader(*(formats.read_array_header_1_0 if major == 1 else formats.read_array_header_2_0)(stream))
    except Exception as error:  # The parser lets through whatever its tokeniser raises.
        raise FormatError("not a .npy file, or its header is damaged; write it with numpy.save") from error
    if header.dtype.hasobject:
        raise FormatError("it holds pickled objects, which qpass never loads; save a numeric array")
    if header.dtype == np.dtype("V32"):  # What numpy.save makes of numpy-quaternion's type.
        header = NpyHeader((*header.shape, 4), header.fortran, np.dtype(np.float64), interleaved=True)
    arrange(header.shape, header.dtype)
    if header.data_bytes >= 2**63:
        raise FormatError(f"its header claims the shape {header.shape}; write it again with numpy.save")
    return header


def locate_data(path: Path) -> tuple[NpyHeader, int]:
    """Return the header and the offset of the data, after checking that the file holds all of it."""
    with open(path, "rb", buffering=0) as stream:
        header, offset = read_header(stream), stream.tell()
        if (found := os.fstat(stream.fileno()).st_size - offset) < header.data_bytes:
            raise header.cut_short(found)
    return header, offset


class NpySource(BlockSource):
    """A file in C order, or a pipe that stands at the data."""

    def __init__(self, origin: Path | BinaryIO, header: NpyHeader, offset: int, memory: int) -> None:
        super().__init__(header.shape, header.dtype)
        self._origin, self._header, self._offset, self._memory = origin, header, offset, memory
        self.is_read_once = not isinstance(origin, Path)

    def _open(self) -> AbstractContextManager[BinaryIO]:
        if isinstance(self._origin, Path):
            return open(self._origin, "rb", buffering=0)
        if self.passes > 1:
            raise QpassError("a pipe can be read only once; use 1 pass, or save the matrix to a file")
        return nullcontext(self._origin)

    def _fill(self, stream: BinaryIO, buffer: Array, first_item: int) -> None:
        place = first_item * self._header.dtype.itemsize
        if not self.is_read_once:
            stream.seek(self._offset + place)
        view = buffer.reshape(-1).view(np.uint8).data
        while len(view):
            if not (count := cast(RawIOBase, stream).readinto(view)):
                raise self._header.cut_short(place)
            view, place = view[count:], place + count

    def _buffers(self, lines: int) -> Iterator[tuple[int, Array]]:
        """Divide the file's rows, or its columns, into blocks. Yield each block's first line, and a flat buffer."""
        values = math.prod(self._header.shape) // lines
        line_bytes = max(self.arrangement.row_bytes * self.shape[0] // lines, values * self._header.dtype.itemsize)
        memory = max(self._memory - _NUMBA_BYTES, self._memory // 2) if self._is_compiled else self._memory
        step = min(lines, rows_per_block(memory, line_bytes))
        turns = cycle([np.empty(step * values, self._header.dtype) for _ in range(2)])
        return ((start, next(turns)[: min(step, lines - start) * values]) for start in range(0, lines, step))

    def _row_blocks(self) -> Iterator[Array]:
        row_shape = self._header.shape[1:]
        with self._open() as stream:
            for start, buffer in self._buffers(self.shape[0]):
                self._fill(stream, buffer, start * math.prod(row_shape))
                yield buffer.reshape(-1, *row_shape)

    def _read(self) -> Iterable[Array]:
        # A thread that waits on a pipe cannot be interrupted, and the pipe's writer runs ahead anyway.
        return self._row_blocks() if self.is_read_once else read_ahead(self._row_blocks())


class FortranSource(NpySource):
    """A file in Fortran order. It holds one component after another, each by columns, so it is read as X^H."""

    @property
    def _has_whole_columns(self) -> bool:
        """Whether the file has the columns in their order. It does not if further axes are flattened into the row."""
        return self.shape[1] == self._header.shape[1]

    def _column_blocks(self) -> Iterator[Array]:
        (rows, columns), entry = self.shape, self._header.shape[2:]
        with self._open() as stream:
            for start, buffer in self._buffers(columns):
                if self._header.interleaved:
                    self._fill(stream, buffer, start * rows * self.components)
                    yield buffer.reshape(-1, rows, self.components)
                    continue
                parts = buffer.reshape(math.prod(entry), -1, rows)
                for component, part in enumerate(parts):
                    self._fill(stream, part, (component * columns + start) * rows)
                yield parts.transpose(1, 2, 0)

    def _conjugated(self, blocks: Blocks) -> Blocks:
        signs = conjugate(np.ones(self.components, self.dtype))
        return ((start, np.multiply(block, signs, out=block) if signs.min() < 0 else block) for start, block in blocks)

    def apply(self, thin: Array) -> Array:
        if not self._has_whole_columns:
            return super().apply(thin)
        with self._pass_over(read_ahead(self._column_blocks()), transposed=True) as (blocks, reading):
            return multiply_adjoint_blocks(self._conjugated(blocks), thin, self.components, reading)

    def apply_adjoint(self, thin: Array) -> Array:
        if not self._has_whole_columns:
            return super().apply_adjoint(thin)
        with self._pass_over(read_ahead(self._column_blocks()), transposed=True) as (blocks, reading):
            return multiply_blocks(self._conjugated(blocks), thin, self.shape[1], self.components, reading)

    def _row_blocks(self) -> Iterator[Array]:
        """Yield whole rows, as `fused` needs. Each byte is still read once, but in short runs."""
        row_shape, together = self._header.shape[1:], 4 if self._header.interleaved else 1
        with self._open() as stream:
            for start, buffer in self._buffers(self.shape[0]):
                runs = buffer.reshape(math.prod(row_shape) // together, -1)
                for index, run in enumerate(runs):
                    self._fill(stream, run, (index * self.shape[0] + start) * together)
                yield replace(self._header, shape=(runs.shape[1] // together, *row_shape)).arranged(buffer)


@dataclass(frozen=True)
class NpySlices:
    """A .npy file as a sliceable array that is cheap to send to another machine."""

    path: Path
    header: NpyHeader
    offset: int

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.header.shape

    @property
    def dtype(self) -> np.dtype:
        return self.header.dtype

    def __getitem__(self, index: slice | tuple[slice, ...]) -> Array:
        mapped = np.memmap(self.path, self.dtype, "r", self.offset, math.prod(self.shape))
        return np.array(self.header.arranged(mapped)[index], order="C")
