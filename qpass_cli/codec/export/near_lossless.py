"""Near-lossless PNG: each sample is moved so that PNG's average filter leaves only multiples of a step.

That costs as few bytes as rounding the samples themselves, and leaves no bands in a gradient.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qpass_cli.arrays import UInt8
from qpass_cli.imaging.picture import Picture
from qpass_cli.runtime.jit import kernel


def with_rounded_residuals(picture: Picture, step: float) -> Picture:
    """Redraw an 8-bit picture. For a step between two whole ones, the upper rows take the larger."""
    given = picture.colour if picture.alpha is None else picture.colour * (picture.alpha[..., None] > 0)
    # PNG takes what lies above and to the left of a picture for zero.
    given = np.pad(given, ((1, 0), (1, 0), (0, 0)))
    drawn = given.copy()
    _redraw(given, int(step), round(step % 1 * picture.height), drawn)
    return replace(picture, colour=drawn[1:, 1:])


@kernel
def _redraw(given: UInt8, step: int, coarser_rows: int, drawn: UInt8) -> None:
    height, width, channels = given.shape
    for y in range(1, height):
        here = step + 1 if y <= coarser_rows else step
        for x in range(1, width):
            # A flat area stays exact, which keeps the ground of text clean.
            is_flat = True
            for channel in range(channels):
                sample = given[y, x, channel]
                is_flat = is_flat and sample == given[y, x - 1, channel] and sample == given[y - 1, x, channel]
            for channel in range(0 if is_flat else channels):
                predicted = (np.int64(drawn[y, x - 1, channel]) + np.int64(drawn[y - 1, x, channel])) // 2
                moved = predicted + (np.int64(given[y, x, channel]) - predicted + here // 2) // here * here
                if 0 <= moved <= 255:
                    drawn[y, x, channel] = moved
