"""Corners that are spread over a picture, and where they lie in another."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

from qpass_cli.arrays import Float32, Float64

_REACH, _SEARCH = 6, 3  # The radius of a patch, and of the search around it, in pixels.
_SHIFTS, _SPECTRUM = 2 * _SEARCH + 1, (2 * (_REACH + _SEARCH + 1),) * 2
# Each row sums a patch's width of an area, at one shift.
_BOX = (np.abs(np.arange(_SHIFTS + 2 * _REACH) - _REACH - np.arange(_SHIFTS)[:, None]) <= _REACH).astype(np.float32)
_CELLS = 240
_LEAST_STRENGTH = 0.4  # The mean squared gradient in the weakest direction, in levels of 255.
_LEAST_CORRELATION = 0.7


class Corners:
    """The strongest corner in each cell of a grid, by Shi and Tomasi's measure."""

    def __init__(self, plane: Float32) -> None:
        self.places, side, edge = np.zeros((0, 2)), 2 * _REACH + 1, _REACH + 1
        if min(plane.shape) < 2 * edge + 2 * _SEARCH:
            return
        down, across = np.gradient(plane)
        yy, xy, xx = (ndimage.uniform_filter(product, side - 2) for product in (down**2, down * across, across**2))
        strength = ((yy + xx) / 2 - np.hypot((yy - xx) / 2, xy))[edge:-edge, edge:-edge]
        cell = min(max(_REACH + 3, int(np.sqrt(strength.size / _CELLS))), *strength.shape)
        cells = sliding_window_view(strength, (cell, cell))[::cell, ::cell]
        cells = cells.reshape(*cells.shape[:2], -1)
        rows, columns = np.nonzero(cells.max(axis=2) > _LEAST_STRENGTH)
        y, x = np.divmod(cells.argmax(axis=2)[rows, columns], cell)
        if not len(y):
            return
        y, x = y + rows * cell + edge, x + columns * cell + edge
        self.places = np.column_stack([x, y]).astype(np.float64)

        def patches(values: Any) -> Float32:
            return _centred(sliding_window_view(values, (side, side))[y - _REACH, x - _REACH].reshape(len(y), side**2))

        sizes = np.linalg.norm(patches(plane), axis=1, keepdims=True)
        self._patches = patches(plane) / sizes
        self._spectra = fft.rfft2(self._patches.reshape(-1, side, side), _SPECTRUM).conj()
        # These matrices make Lucas and Kanade's step: they map a patch's residual to the shift that explains it.
        self._to_shift = np.linalg.pinv(np.stack([patches(across) / sizes, patches(down) / sizes], axis=2))

    def track(self, plane: Float32, matrix: Float64) -> tuple[Float64, Float64, int]:
        """Look for the corners near where `matrix` puts them in `plane`.

        Return the places of those found, their remaining shifts, and how many corners were in view.
        """
        if not len(self.places):
            return self.places, self.places, 0
        side, offsets = 2 * _REACH + 1, np.arange(-_REACH - _SEARCH, _REACH + _SEARCH + 1)
        x, y = self.places[:, :1, None] + offsets, self.places[:, 1:, None] + offsets[:, None]
        across, down, depth = (row[0] * x + row[1] * y + row[2] for row in matrix)
        at = np.stack([down, across]) / np.maximum(depth, 1e-6)
        middles = at[:, :, _REACH + _SEARCH, _REACH + _SEARCH].T
        in_view = ((middles >= _REACH) & (middles < np.subtract(plane.shape, _REACH))).all(axis=1)
        areas = ndimage.map_coordinates(plane, at, order=1, mode="nearest")
        areas -= areas.mean(axis=(1, 2), keepdims=True)
        products = fft.irfft2(fft.rfft2(areas, _SPECTRUM) * self._spectra, _SPECTRUM)[:, :_SHIFTS, :_SHIFTS]
        sums, squares = (_BOX @ values @ _BOX.T for values in (areas, np.square(areas)))
        sizes = np.sqrt(np.maximum(squares - np.square(sums) / side**2, 1e-2)).reshape(len(areas), -1)
        correlations = products.reshape(sizes.shape) / sizes
        best = np.arange(len(areas)), correlations.argmax(axis=1)
        windows = sliding_window_view(areas, (side, side), (1, 2))[best[0], *np.divmod(best[1], _SHIFTS)]
        gains = sizes[best] * correlations[best].clip(0.1)
        misses = _centred(windows.reshape(len(areas), -1)) / gains[:, None] - self._patches
        fine = -(self._to_shift @ misses[..., None])[..., 0]
        shifts = np.column_stack(np.divmod(best[1], _SHIFTS)[::-1]) - _SEARCH + fine
        found = in_view & (correlations[best] > _LEAST_CORRELATION) & (np.abs(fine).max(axis=1) < 1)
        return self.places[found], shifts[found], int(in_view.sum())


def _centred(patches: Float32) -> Float32:
    return patches - patches.mean(axis=-1, keepdims=True)
