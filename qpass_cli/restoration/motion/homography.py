"""Aligning a whole shot: corners are tracked from coarse to fine, and a homography is fitted to those that agree.

Places are (x, y) from the middle of the picture, in units of its longer side, so one matrix serves every size.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from qpass_cli.arrays import Array, Float32, Float64
from qpass_cli.imaging.pyramid import gaussian_pyramid, smoothly_halved
from qpass_cli.imaging.smoothing import blurred, brightness
from qpass_cli.restoration.motion.corners import Corners

_MOST_PIXELS = 1_500_000  # A larger picture is aligned at a fraction of its size.
_LEAST_SIDE = 64
_TURNS = np.radians([0, 4, -4, 8, -8, 12, -12, 17, -17, 22, -22])
_WHITENING = 0.8  # The power of its size that a spectrum is divided by. Phase correlation has 1.
_LEAST_INLIERS, _LEAST_SHARE, _CLEAR_SHARE = 8, 0.1, 0.5
_TOLERANCE, _SETTLED = 0.8, 0.15  # In pixels of a level.
_STICKY = 0.4  # A shot counts as unmoved if that explains this share of the corners that the best motion does.
_TRIALS = 100
# The ridge penalty on each parameter of a step, in corners. It keeps perspective from being guessed from a few corners
# near the middle.
_RIDGE = np.array([1e-3, 1e-3, 1e-6, 1e-3, 1e-3, 1e-6, 4e-3, 4e-3])


class Alignment(NamedTuple):
    matrix: Float64  # From (x, y, 1) in the reference's pixels to the shot's.
    support: float  # The share of the corners that agree with the matrix.
    motion: float  # Their root mean square shift, in pixels.
    corners: int  # How many they are.

    @property
    def is_clear(self) -> bool:
        return self.support >= _CLEAR_SHARE


class Levels:
    """A picture's brightness at falling sizes."""

    def __init__(self, image: Float32) -> None:
        """`image` is (h, w, 3), or its brightness."""
        self.shape, self.first_scale, plane = image.shape[:2], 1, brightness(image) if image.ndim == 3 else image
        while plane.size > _MOST_PIXELS:
            plane, self.first_scale = smoothly_halved(plane), 2 * self.first_scale
        self.finest: Float32 = blurred(plane, 0.7)

    @cached_property
    def planes(self) -> list[Float32]:
        return gaussian_pyramid(self.finest, _LEAST_SIDE)

    def to_pixels(self, level: int | None = None) -> Float64:
        """Return the matrix from places to the pixels of a level, or to those of the picture."""
        scale, (height, width) = 1 if level is None else self.first_scale << level, self.shape
        side = max(self.shape) / scale
        return np.array([[side, 0, width / 2 / scale - 0.5], [0, side, height / 2 / scale - 0.5], [0, 0, 1]])


class Reference:
    """The picture that shots are aligned to. `crowded` is as for `Corners`."""

    def __init__(self, levels: Levels, *, crowded: bool = False) -> None:
        self._levels, self.is_crowded, self._corners = levels, crowded, dict[int, Corners]()

    def align(self, shot: Levels, near: Float64 | None = None) -> Alignment | None:
        """Return the shot's alignment, or None if none is found.

        `near` is the previous shot's matrix, if that had moved.
        """
        pixels = self._levels.to_pixels()
        best: tuple[float, Float64, Float64] | None = None
        for guess, level in self._guesses(shot, None if near is None else np.linalg.inv(pixels) @ near @ pixels):
            if (found := self._refined(shot, guess, level)) and (best is None or _STICKY * found[0] > best[0]):
                best = found
            # No motion at all is accepted with less support, since passers-by are seldom so still.
            if best and best[0] > (_STICKY / 2 if np.allclose(best[1], np.eye(3), atol=1e-3) else _STICKY):
                break
        if best is None:
            return None
        support, matrix, places = best
        motion = np.sqrt(np.square(_moved(matrix, places) - places).sum(axis=1).mean()) * pixels[0, 0]
        return Alignment(pixels @ matrix @ np.linalg.inv(pixels), support, float(motion), len(places))

    def still_corners(self, shot: Levels) -> int:
        """Count the corners that are found just where they were."""
        _, shifts, _ = self._corners_at(0).track(shot.finest, np.eye(3))
        return int(np.count_nonzero(np.hypot(*shifts.T) < 0.25))

    @property
    def is_featureless(self) -> bool:
        return len(self._corners_at(0).places) < 2 * _LEAST_INLIERS

    def _corners_at(self, level: int) -> Corners:
        if level not in self._corners:
            plane = self._levels.planes[level] if level else self._levels.finest
            self._corners[level] = Corners(plane, crowded=self.is_crowded)
        return self._corners[level]

    def _guesses(self, shot: Levels, near: Array | None) -> Iterator[tuple[Float64, int]]:
        """Yield starting matrices, each with the level to start at. The cheapest come first."""
        if near is not None:
            yield near, 0
        yield np.eye(3), 0
        coarsest = len(shot.planes) - 1
        yield np.eye(3) if near is None else near, coarsest
        # Whitening would drown a small subject in the noise of its ground.
        for turns, whitening in [(_TURNS[:1], 0)] * self.is_crowded + [(_TURNS, _WHITENING)]:
            for guess in _by_correlation(self._levels.planes[-1], shot.planes[-1], turns, whitening):
                yield np.linalg.inv(pixels := shot.to_pixels(coarsest)) @ guess @ pixels, coarsest

    def _refined(self, shot: Levels, matrix: Float64, start: int) -> tuple[float, Float64, Float64] | None:
        """Refine a guess from the level `start` down.

        Return its support, its matrix and its inliers' places, or None.
        """
        for level in (start, *range(start, -1, -1), 0):
            pixels, plane = shot.to_pixels(level), shot.planes[level] if level else shot.finest
            corners, shifts, count = self._corners_at(level).track(plane, pixels @ matrix @ np.linalg.inv(pixels))
            if len(corners) < _LEAST_INLIERS:
                return None
            places, unit = _moved(np.linalg.inv(pixels), corners), 1 / pixels[0, 0]
            change, inliers = _fitted(places, shifts * unit, _TOLERANCE * unit)
            matrix = matrix @ change
            if not level and np.abs(_moved(change, places) - places).max() < _SETTLED * unit:
                break
        if (
            len(inliers) < max(_LEAST_INLIERS, _LEAST_SHARE * count)
            or not 0.5 < np.linalg.det(matrix / matrix[2, 2]) < 2
        ):
            return None
        return len(inliers) / count, matrix, places[inliers]


def _moved(matrix: Array, places: Float64) -> Float64:
    moved = places @ matrix[:, :2].T + matrix[:, 2]
    return moved[:, :2] / moved[:, 2:]


def _fitted(places: Float64, shifts: Float64, tolerance: float) -> tuple[Float64, Array]:
    """Return a small homography and its inliers. RANSAC finds a turn and a shift, and least squares the rest."""
    z, moves = places @ [1, 1j], shifts @ [1, 1j]
    first, second = np.random.default_rng(0).integers(len(z), size=(2, _TRIALS, 1))
    slopes = (moves[second] - moves[first]) / np.where(first == second, 1, z[second] - z[first])
    misses = np.abs(moves[first] + slopes * (z - z[first]) - moves)
    miss = misses[(counts := (misses < tolerance).sum(axis=1)).argmax()]
    if (np.abs(moves) < tolerance / 2).sum() >= max(_LEAST_INLIERS, _STICKY * counts.max()):
        miss = np.abs(moves)
    (x, y), one, zero = places.T, np.ones(len(z)), np.zeros(len(z))
    basis = np.array([[x, y, one, zero, zero, zero, -x * x, -x * y], [zero, zero, zero, x, y, one, -x * y, -y * y]])
    for reach in tolerance * np.array([1, 1.5, 1.5, 1, 1, 0.7]):
        weighted = basis * np.square(np.maximum(1 - np.square(miss / reach), 0))
        normal = (weighted @ basis.transpose(0, 2, 1)).sum(axis=0) + np.diag(_RIDGE)
        step = np.linalg.solve(normal, np.einsum("apn,na->p", weighted, shifts))
        miss = np.hypot(*(step @ basis - shifts.T))
    return np.eye(3) + np.append(step, 0).reshape(3, 3), np.flatnonzero(miss < tolerance)


def _by_correlation(here: Float32, there: Float32, turns: Float64, whitening: float) -> list[Float64]:
    """Return the three likeliest of the turns, each with its shift, as matrices in the pixels of these planes."""
    shape, middle = np.array(here.shape), (np.array(here.shape[::-1]) - 1) / 2
    size = tuple(fft.next_fast_len(2 * side, real=True) for side in here.shape)
    window = np.sqrt(np.outer(*(np.hanning(side + 2)[1:-1] for side in shape))).astype(np.float32)

    def spectrum(plane: Float32) -> Array:
        values = fft.rfft2((plane - plane.mean()) * window, size)
        return values / (np.abs(values) + 1e-6) ** whitening

    wanted, found = spectrum(here).conj(), []
    for angle in turns:
        turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
        offset = middle - turn @ middle
        turned = ndimage.affine_transform(there, turn[::-1, ::-1], offset[::-1], order=1, mode="nearest")
        peaks = blurred(fft.fftshift(fft.irfft2(spectrum(turned) * wanted, size)), 1)
        shift = np.unravel_index(peaks.argmax(), size) - np.array(size) // 2
        found.append((peaks.max(), np.vstack([np.column_stack([turn, offset + turn @ shift[::-1]]), [0, 0, 1]])))
    return [matrix for _, matrix in sorted(found, key=lambda one: -one[0])[:3]]
