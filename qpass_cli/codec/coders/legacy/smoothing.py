"""The decoder's smoothing. Ringing is small in the DCT of shifted blocks, where true detail is not."""

from __future__ import annotations

import numpy as np

from qpass_cli.arrays import Float32
from qpass_cli.codec.transform.dct import as_float32, dct_matrix
from qpass_cli.codec.transform.square_blocks import CELL

_THRESHOLD = 0.28
_SHIFTS = ((2, 2), (6, 6))
_DCT, _INVERSE = as_float32(dct_matrix(CELL)), as_float32(dct_matrix(CELL).T)


def ringing(padded: Float32, step: float) -> Float32:
    """Return the ringing to subtract from a plane that has a margin of CELL samples all round."""
    height, width = padded.shape[0] - 2 * CELL, padded.shape[1] - 2 * CELL
    threshold = np.float32(_THRESHOLD * step) ** 2
    total = np.zeros((height, width), np.float32)
    for down, across in _SHIFTS:
        blocks = padded[down : down + height + CELL, across : across + width + CELL].reshape(-1, CELL, width + CELL)
        spectrum = (_DCT @ blocks).reshape(len(blocks), -1, CELL) @ _INVERSE
        spectrum[:, : width // CELL + 1, 0] = 0
        energy = np.square(spectrum)
        energy += threshold
        spectrum /= energy
        found = (_INVERSE @ (spectrum @ _DCT).reshape(blocks.shape)).reshape(height + CELL, -1)
        total += found[CELL - down :, CELL - across :][:height, :width]
    total *= threshold / len(_SHIFTS)
    return total
