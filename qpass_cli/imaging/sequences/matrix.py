"""A sequence as a quaternion matrix, with one frame a row. A pass is one decoding."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice

import numpy as np

from qpass_cli.arrays import Array
from qpass_cli.errors import QpassError, notify, spelled
from qpass_cli.imaging.picture import Picture
from qpass_cli.imaging.sequences.frames import Frames
from qpass_cli.linalg.sources.blocks import BlockSource
from qpass_cli.linalg.sources.memory import read_ahead, rows_per_block

_MOST_BLOCK_BYTES = 56 << 20  # Larger blocks are no quicker, and the first and last cannot overlap the decoding.


class FrameSource(BlockSource):
    """The matrix whose rows are frames. A pixel is R i + G j + B k, and grey is in all three."""

    def __init__(self, frames: Frames, memory: int) -> None:
        if frames.count < 2:
            raise QpassError(f"one picture is no sequence; give several frames, or compress it with {spelled('rank')}")
        first = frames.first()
        frames.notices.give()
        if first.alpha is not None:
            notify("the matrix holds the frames' colour, without their alpha")
        self._frames, self._kind = frames, (first.height, first.width, first.colour.dtype)
        super().__init__((frames.count, first.height * first.width, 3), first.colour.dtype)
        # A block is multiplied as floats, however few bytes its samples have.
        row_bytes, working_bytes = self.stored_bytes // frames.count, 3 * self.shape[1] * self.dtype.itemsize
        self._block_rows = min(rows_per_block(memory, working_bytes), 1 + _MOST_BLOCK_BYTES // row_bytes)

    def _read(self) -> Iterator[Array]:
        return read_ahead(self._blocks())

    def _blocks(self) -> Iterator[Array]:
        pictures = self._frames.pictures()
        # In planes, as a video is decoded and as long rows are multiplied. One is filled while the other is used.
        rooms = np.empty((2, min(self._block_rows, self.shape[0]), 3, *self._kind[:2]), self._kind[2])
        for number, start in enumerate(range(0, self.shape[0], self._block_rows)):
            block = rooms[number % 2, : self.shape[0] - start]
            for index, picture in enumerate(islice(pictures, len(block))):
                block[index] = self._checked(picture, start + index).colour.transpose(2, 0, 1)
            yield block.reshape(len(block), 3, -1).swapaxes(1, 2)
        self._frames.notices.give()

    def _checked(self, picture: Picture, index: int) -> Picture:
        if (picture.height, picture.width, picture.colour.dtype) != self._kind:
            raise QpassError(f"frame {index} differs from the first in size or type; a matrix needs them alike")
        return picture
