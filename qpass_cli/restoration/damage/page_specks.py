"""Finding the specks on a page that was scanned in pure black and white."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from qpass_cli.arrays import Mask
from qpass_cli.restoration.raster.layers import Layer
from qpass_cli.restoration.raster.morphology import count_edges, dilated

_LEAST_STRAY = 8  # A page has specks if this many lie far from any writing. Full stops lie near it.
_CROWDED = 0.03  # Where over this share of the pixels are dots, they are the dither of a picture.


def find_page_specks(layer: Layer) -> Mask | None:
    """Return the pixels of a page that have the wrong colour. Return None if the layer is no such page."""
    samples, (black, white) = layer.samples, layer.levels
    if samples.shape[2] > 1 or not all(
        ((part == black) | (part == white)).all() for part in (samples[::16, ::16], samples)
    ):
        return None
    ink = samples[..., 0] == black
    ink = ~ink if ink.mean() > 0.5 else ink
    stroke = 2 * np.count_nonzero(ink) / max(1, count_edges(ink))
    # A full stop is about as wide as a stroke, and a speck has under a third of its area.
    largest = int(np.clip(stroke**2 / 3, 1, 12))
    dots, holes = _small_parts(ink, largest), _small_parts(~ink, largest)
    specks = (dots | holes) & (ndimage.uniform_filter((dots | holes).astype(np.float32), 31) < _CROWDED * largest**0.5)
    stray = specks & dots & ~dilated(ink & ~dots, 2 * int(min(8 * stroke, 40)) + 1)
    return specks & (np.count_nonzero(stray) >= _LEAST_STRAY and np.count_nonzero(specks) > np.count_nonzero(dots) / 2)


def _small_parts(mask: Mask, largest: int) -> Mask:
    labels, _ = ndimage.label(mask, np.ones((3, 3), bool))
    return (np.bincount(labels.ravel()) <= largest)[labels] & mask
