"""The shapes of blocks, and the zigzag scan of each."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qpass_cli.arrays import Int32
from qpass_cli.codec.coders.blocks.constants import LARGEST_AREA, LEVELS, LOG_SIZES, UNIT

# The columns of a table of blocks or of splits.
TOP, LEFT, LOG_HEIGHT, LOG_WIDTH, HALVING = range(5)
# The columns of a scan: where a coefficient is, its band, the context of its position, and its frequency.
ROW, COLUMN, BAND, POSITION, FREQUENCY = range(5)


class Block(NamedTuple):
    """A block of a strip, with its corner in samples."""

    top: int
    left: int
    log_height: int
    log_width: int
    shape: int  # Both log sizes as one index.
    area: int


def _scan(log_height: int, log_width: int) -> Int32:
    """A block's coefficients by rising frequency. The first is DC."""
    rows, columns = np.divmod(np.arange(UNIT**2 << log_height + log_width), UNIT << log_width)
    vertical, horizontal = rows * (8 >> log_height), columns * (8 >> log_width)
    band = 4 * np.searchsorted([4, 9, 17], vertical, "right") + np.searchsorted([4, 9, 17], horizontal, "right")
    position = 12 * (log_height + log_width) + np.minimum(LEVELS[rows + columns], 11)
    table = np.array([rows, columns, band, position, vertical + horizontal]).T
    return np.pad(table[np.argsort(vertical + horizontal, kind="stable")], ((0, LARGEST_AREA - len(table)), (0, 0)))


SCANS = np.array([_scan(*shape) for shape in np.ndindex(LOG_SIZES, LOG_SIZES)], np.int32)
