"""A sequence as a matrix, with one frame a row. A pass is one decoding."""

from __future__ import annotations

from collections.abc import Iterator
from fractions import Fraction
from itertools import islice

import numpy as np

from qpass_cli.arrays import Array
from qpass_cli.choices import AlgebraName
from qpass_cli.errors import QpassError, notify, spelled
from qpass_cli.imaging.picture import Picture
from qpass_cli.imaging.sequences.frames import Frames
from qpass_cli.linalg.sources.arrangement import arrange, factoring_with
from qpass_cli.linalg.sources.blocks import BlockSource
from qpass_cli.linalg.sources.memory import read_ahead, rows_per_block
from qpass_cli.runtime.threads import a_core

_MOST_BLOCK_BYTES = 56 << 20  # Larger blocks are no quicker, and the first and last cannot overlap the decoding.


class FrameSource(BlockSource):
    """The matrix whose rows are frames. As a quaternion, a pixel is R i + G j + B k, and grey is in all three."""

    def __init__(self, frames: Frames, memory: int) -> None:
        if frames.count < 2:
            raise QpassError(f"one picture is no sequence; give several frames, or compress it with {spelled('rank')}")
        self.frames, self.first, self._memory = frames, frames.first(), memory
        self.durations: list[Fraction | None] = []  # Of the frames, once a pass has seen them.
        self.is_grey = self.first.channels == 1  # Of them all, once a pass has seen them.
        frames.notices.give()
        if self.first.alpha is not None:
            notify("the matrix holds the frames' colour, without their alpha")
        super().__init__((frames.count, self.first.height, self.first.width, 3), self.first.colour.dtype)
        self.read_as("quaternion")

    def default_algebra(self) -> AlgebraName:
        return "quaternion"

    def read_as(self, algebra: AlgebraName) -> None:
        is_single = self.first.channels == 1 and algebra != "quaternion"
        shape = (self.frames.count, self.first.height, self.first.width, *(() if is_single else (3,)))
        if (arrangement := arrange(shape, self.first.colour.dtype, algebra)) != self.arrangement:
            self.arrangement, self.norm = arrangement, None
        self.shape, self.components = arrangement.matrix_shape, arrangement.components
        self.stored_bytes = int(np.prod(shape)) * arrangement.dtype.itemsize

    def _read(self) -> Iterator[Array]:
        if self.first.channels == 1 and self.components == 3 and self.passes == 1:
            notify(
                "grey frames are copied into three components, so the singular values are 1.73 times those of PCA; "
                f"{factoring_with('real')} gives those, and is faster"
            )
        return read_ahead(self._blocks())

    def _block_rows(self) -> int:
        stored_bytes = self.stored_bytes // self.frames.count
        # The tiled kernel reads bytes as they are. Anything else is converted or shifted, a whole block at a time.
        is_read_in_place = self._is_compiled and self.arrangement.dtype == np.uint8 and self.components != 2
        rows = rows_per_block(self._memory, stored_bytes if is_read_in_place else self.arrangement.row_bytes)
        return min(rows, 1 + _MOST_BLOCK_BYTES // stored_bytes, self.frames.count)

    def _blocks(self) -> Iterator[Array]:
        frames, (count, height, width, *channels), step = iter(self.frames), self.arrangement.shape, self._block_rows()
        # One room is filled while the other is used. Quaternions lie in planes, as a video is decoded.
        if self.components == 3:
            rooms = np.empty((2, step, 3, height, width), self.arrangement.dtype).transpose(0, 1, 3, 4, 2)
        else:
            rooms = np.empty((2, step, height, width, *(channels or [1])), self.arrangement.dtype)
        self.durations, self.is_grey = [], True
        for number, start in enumerate(range(0, count, step)):
            block = rooms[number % 2, : count - start]
            with a_core():  # The decoder sets the pace of a pass, so the products must not slow it.
                for index, (picture, duration) in enumerate(islice(frames, len(block))):
                    colour = self._checked(picture, start + index, block.shape[3]).colour
                    for channel in range(block.shape[3]):  # NumPy would copy between planes and pixels value by value.
                        block[index, ..., channel] = colour[..., channel % picture.channels]
                    self.durations.append(duration)
                    self.is_grey &= picture.channels == 1
            yield block
        self.frames.notices.give()

    def _checked(self, picture: Picture, index: int, channels: int) -> Picture:
        first = self.first.colour
        is_alike = picture.colour.shape[:2] == first.shape[:2] and picture.colour.dtype == first.dtype
        if not is_alike or picture.channels > channels:
            raise QpassError(f"frame {index} differs from the first in size or type; a matrix needs them alike")
        return picture
