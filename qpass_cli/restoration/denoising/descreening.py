"""Removing a printed screen by notches in the spectrum. The frequencies between the notches keep the lines sharp."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy import fft

from qpass_cli.arrays import Float32, Float64
from qpass_cli.restoration.damage.screen import find_screen
from qpass_cli.restoration.draft import Draft
from qpass_cli.restoration.raster.tiles import even_tiles

_TILE, _MARGIN = 1024, 48
# The radius of a notch in cycles a pixel, and its most as a share of the screen's frequency. Wider notches soften
# lines, and narrower ones leave dots where the tone changes.
_RADIUS, _MOST_RADIUS = 0.05, 0.4


def descreened(draft: Draft) -> Draft:
    if (peaks := find_screen((source := draft.layer).for_measuring())) is None:
        return draft
    target = (draft := draft.copy()).layer
    for tile in even_tiles(source.shape, _TILE, _MARGIN):
        padded = np.pad(source.read(tile.window), [(_MARGIN, _MARGIN)] * 2 + [(0, 0)], "reflect")
        size = [fft.next_fast_len(side, real=True) for side in padded.shape[:2]]
        padded = np.pad(
            padded, [(0, to - side) for to, side in zip(size, padded.shape, strict=False)] + [(0, 0)], "edge"
        )
        spectrum = fft.rfft2(padded, axes=(0, 1)) * _response(peaks, *size)[..., None]
        image = fft.irfft2(spectrum, size, axes=(0, 1))[_MARGIN:, _MARGIN:]
        target.write_visible(image[tile.inner], tile.box)
    # The pixels no longer lie within the steps of the JPEG that they came from.
    return replace(draft, picture=replace(draft.picture, lossy=None)).noting({}, ["screen"])


def _response(peaks: Float64, height: int, width: int) -> Float32:
    """Return the filter's gain at each frequency of a real transform. A notch has a flat bottom and soft sides."""
    response, radius = np.ones((height, width // 2 + 1), np.float32), min(_RADIUS, _MOST_RADIUS * math.hypot(*peaks[0]))
    for peak in peaks[1:]:
        down, across = (
            (axis - at + 0.5) % 1 - 0.5
            for axis, at in zip((fft.fftfreq(height), fft.rfftfreq(width)), peak, strict=True)
        )
        near = np.ix_(np.abs(down) < 2 * radius, np.abs(across) < 2 * radius)
        response[near] *= 1 - np.exp(-np.square((down[near[0]] ** 2 + across[near[1]] ** 2) / radius**2))
    return response
