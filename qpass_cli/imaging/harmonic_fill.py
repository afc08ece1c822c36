"""Filling unknown pixels smoothly. Inpainting starts from such a fill."""

from __future__ import annotations

import numpy as np

from qpass_cli.arrays import Float32, Mask
from qpass_cli.imaging.pyramid import doubled, halved_by_weight


def smooth_fill(image: Float32, known: Mask) -> Float32:
    """A nearly harmonic fill of the unknown pixels: solve at half the size, then relax. Some must be known."""
    if known.all():
        return image
    coarse, weights = halved_by_weight(image, known)
    return relax(np.where(known[..., None], image, doubled(smooth_fill(coarse, weights > 0), image.shape)), known)


def relax(filled: Float32, known: Mask, sweeps: int = 4) -> Float32:
    """Replace each unknown pixel by the mean of its neighbours, `sweeps` times, in place."""
    # Multiplying by a mask is several times as fast as choosing by one.
    unknown = (~known).astype(filled.dtype)[..., None].repeat(filled.shape[2], axis=2)
    kept = filled * (1 - unknown)
    unknown /= 4
    for _ in range(sweeps):
        padded = np.pad(filled, ((1, 1), (1, 1), (0, 0)), mode="edge")
        around = padded[:-2, 1:-1] + padded[2:, 1:-1] + padded[1:-1, :-2] + padded[1:-1, 2:]
        around *= unknown
        np.add(kept, around, out=filled)
    return filled
