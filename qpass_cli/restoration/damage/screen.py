"""Finding a printed halftone screen, which shows as sharp peaks in the spectrum, the same ones all over the picture."""

from __future__ import annotations

import numpy as np
from scipy import fft, ndimage

from qpass_cli.arrays import Float32, Float64
from qpass_cli.restoration.raster.layers import Layer

_SIDE, _MOST_SQUARES = 64, 7  # The spectra are those of squares of this side, at most this many down and across.
_LONGEST_PERIOD = 13  # In pixels. A coarser pattern is part of the scene.
# A screen's two main peaks have this many times the power around them, and its other peaks have the second.
_STRONG, _WEAK = 25, 5
_LEAST_DEPTH = 1.0  # The least amplitude of a main peak's wave, in levels of 255.
# Dots also make waves along the diagonals of their grid, with at least this share of a main wave's amplitude.
_LEAST_DIAGONAL = 0.04


def find_screen(layer: Layer) -> Float64 | None:
    """Return the frequencies of a screen as (n, 2), in cycles a pixel down and across, with a main one first.

    Cloth and railings have peaks too, but only in a part of the picture, or in one direction.
    """
    if min(layer.shape) < 2 * _SIDE or (power := _usual_power(layer)) is None:
        return None
    frequencies = np.stack(np.meshgrid(*[fft.fftfreq(_SIDE)] * 2, indexing="ij"), axis=2)
    ratios = (power / (_around(power) + 1e-4)).max(axis=2)
    is_peak = (ratios == ndimage.maximum_filter(ratios, 3, mode="wrap")) & (ratios > _WEAK)
    is_peak &= np.linalg.norm(frequencies, axis=2) > 1 / _LONGEST_PERIOD
    depths = 2 * np.sqrt(power.max(axis=2))
    main = is_peak & (ratios > _STRONG) & (depths > _LEAST_DEPTH)
    candidates = frequencies[main][np.argsort(-depths[main])]
    for first in candidates:
        # Dots lie on a square grid, so a second peak is the first one, turned by a right angle.
        if (np.abs(candidates - (first[1], -first[0])).max(axis=1) < 1.5 / _SIDE).any():
            if _is_lattice_of_lines(depths * is_peak, first):
                return None
            peaks = frequencies[is_peak]
            return np.vstack([first, peaks[np.linalg.norm(peaks, axis=1) > 0.6 * np.linalg.norm(first)]])
    return None


def _is_lattice_of_lines(depths: Float32, main: Float64) -> bool:
    """Whether a square pattern is made of level and upright lines, as on a facade or on squared paper.

    `depths` is the amplitude at each peak of the spectrum, and 0 elsewhere.
    """
    down, across = np.rint(_SIDE * main).astype(int)
    diagonal = ndimage.maximum_filter(depths, 3, mode="wrap")[(down + across) % _SIDE, (across - down) % _SIDE]
    return bool(min(abs(down), abs(across)) <= 1 and diagonal < _LEAST_DIAGONAL * depths[down, across])


def _usual_power(layer: Layer) -> Float32 | None:
    """Return the median power spectrum of squares from all over, for each channel."""
    rows, columns = (
        np.linspace(0, side - _SIDE, min(_MOST_SQUARES, 2 * side // _SIDE)).astype(int) for side in layer.shape
    )
    squares, whole = layer.windows(rows, columns, _SIDE)
    squares = squares[whole]
    # Bare paper and solid ink have no dots.
    if len(squares := squares[squares.std(axis=(1, 2)).max(axis=1) > 2]) < whole.size / 4:
        return None
    taper = np.hanning(_SIDE + 2)[1:-1].astype(np.float32)
    window = np.outer(taper, taper)[..., None] / taper.sum() ** 2
    spectra = fft.fft2((squares - squares.mean(axis=(1, 2), keepdims=True)) * window, axes=(1, 2))
    return np.median(np.square(np.abs(spectra)), axis=0)


def _around(power: Float32) -> Float32:
    """Return the power on either side of each frequency, in the direction in which it is greatest.

    An edge in the picture makes a ridge in the spectrum, which is no peak.
    """
    steps = (0, 3), (3, 0), (2, 2), (2, -2), (1, 3), (3, 1), (1, -3), (3, -1)
    return np.max(
        [np.minimum(np.roll(power, step, (0, 1)), np.roll(power, np.negative(step), (0, 1))) for step in steps], axis=0
    )
