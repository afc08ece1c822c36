"""Poisson blending: joining copied pieces in the gradient domain, so that no seam shows."""

from __future__ import annotations

import numpy as np
from scipy import fft

from qpass_cli.arrays import Box, Float32, Int32, Mask
from qpass_cli.imaging.harmonic_fill import smooth_fill
from qpass_cli.restoration.inpainting.exemplar.pyramid import Level
from qpass_cli.runtime.jit import kernel
from qpass_cli.runtime.primitives import lesser


def blend(level: Level, box: Box, shifts: Int32, spread: float) -> None:
    """Give the hole the gradients of its pixels' sources, in place. A seam is spread over about `spread` pixels.

    The screened Poisson equation is solved over the whole box by cosines. What that would do to the known pixels is
    then continued smoothly into the hole, and taken away.
    """
    hole, readable = level.hole[box], (level.seen | level.free) & ~level.hole
    divergence = np.zeros((*(fft.next_fast_len(side, real=True) for side in hole.shape), 3), np.float32)
    corner = box[0].start, box[1].start
    _add_divergence(level.image, level.hole, level.seen, readable, shifts, corner=corner, divergence=divergence)
    down, across = (2 - 2 * np.cos(np.pi * np.arange(side, dtype=np.float32) / side) for side in divergence.shape[:2])
    spectrum = fft.dctn(divergence, axes=(0, 1), overwrite_x=True)
    spectrum /= np.add.outer(down, across + np.float32(spread**-2))[..., None]
    change = fft.idctn(spectrum, axes=(0, 1), overwrite_x=True)[: len(hole), : hole.shape[1]]
    if (known := level.seen[box] & ~hole).any():
        change = change - smooth_fill(change, known)
    level.image[box][..., :3] += change * hole[..., None]


@kernel
def _add_divergence(
    image: Float32, hole: Mask, seen: Mask, readable: Mask, shifts: Int32, corner: tuple[int, int], divergence: Float32
) -> None:
    """Add to `divergence` how far the step between each pair of neighbours is from the step between their sources.

    Where two copied pieces meet, each counts half. `hole` and `seen` are as in a `Level`, and `readable` marks the
    pixels that a source's gradient may come from. `shifts`, (h, w, 2), leads from each pixel to its source.
    `divergence` is the right-hand side of the Poisson equation, and its top left lies at `corner`.
    """
    (height, width), (top, left) = hole.shape, corner
    for y in range(top, lesser(height, top + len(divergence))):
        for x in range(left, lesser(width, left + divergence.shape[1])):
            if not hole[y, x]:
                continue
            down, across = shifts[y, x, 0], shifts[y, x, 1]
            for i, j in ((y - 1, x), (y + 1, x), (y, x - 1), (y, x + 1)):
                if not (0 <= i < height and 0 <= j < width and seen[i, j]):
                    continue
                has_source = 0 <= i + down < height and 0 <= j + across < width and readable[i + down, j + across]
                for channel in range(3):
                    wanted = (
                        image[y + down, x + across, channel] - image[i + down, j + across, channel] if has_source else 0
                    )
                    residual = (wanted - image[y, x, channel] + image[i, j, channel]) * (0.5 if hole[i, j] else 1)
                    divergence[y - top, x - left, channel] += residual
                    divergence[i - top, j - left, channel] -= residual
