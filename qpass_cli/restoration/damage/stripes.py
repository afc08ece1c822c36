"""A sensor's stripes: an offset for each row or column, which is the same along all of it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from qpass_cli.arrays import Box, Float32, Float64
from qpass_cli.restoration.damage.noise_model import OPPONENT
from qpass_cli.restoration.raster.layers import Layer

_QUARTERS, _PARTS = 4, 16  # The parts that each line is cut into: a few to find stripes, and more to measure them.
_LEAST_SIDE, _MOST_SAMPLES = 32, 256
# In levels of 255 on an opponent axis: fainter stripes are not seen, and stronger ones are a fence or a blind.
_FAINTEST, _STRONGEST = 0.9, 36.0
_STRONGEST_WAVE = 12.0  # A regular pattern with a larger amplitude than this is a man-made object.
_SIGNIFICANCE = 5  # In standard errors of a correlation.
# The share of the steps' variance that is put down to the picture. Less would also flatten its shading.
_SHADING = 0.015
_EDGE = 4  # A step of this many deviations is an edge in the picture.


class Stripes(NamedTuple):
    rows: Float32  # (row, RGB): what the sensor added.
    columns: Float32

    def within(self, box: Box) -> Float32:
        return self.rows[box[0], None] + self.columns[box[1]]


def find_stripes(layer: Layer, *, cautious: bool = False) -> Stripes | None:
    """Measure the stripes, if there are any. `cautious` leaves even a faint regular pattern, which may be a facade."""
    if min(layer.shape) < _LEAST_SIDE:
        return None
    height, width = (-(-side // _MOST_SAMPLES) for side in layer.shape)
    strongest_wave = 0 if cautious else _STRONGEST_WAVE
    rows = _offsets(layer.read((slice(None), slice(None, None, width))), strongest_wave)
    columns = _offsets(layer.read((slice(None, None, height), slice(None))).swapaxes(0, 1), strongest_wave)
    return Stripes(rows, columns) if rows.any() or columns.any() else None


def _offsets(image: Float32, strongest_wave: float) -> Float32:
    """Return the offset of each row, as (row, RGB). Each part of a row votes on the step to the next row."""
    offsets = np.zeros((len(image), 3))
    for colour, steps in enumerate(np.diff(image @ OPPONENT.T, axis=0).transpose(2, 0, 1)):
        if variance := _shared_variance(_votes(steps, _QUARTERS)):
            found = _integrated(*_consensus(_votes(steps, min(_PARTS, steps.shape[1] // 8)), variance), variance / 2)
            offsets[:, colour] = 0 if _is_regular_pattern(found, strongest_wave) else found
    return (offsets @ OPPONENT).astype(np.float32)


def _votes(steps: Float32, count: int) -> Float64:
    """Return each part's estimate of each step, as (row, part).

    It is the mean of the middle half of the values, which ignores edges as a median does, but is not a whole level.
    """
    parts = np.sort(steps[:, : steps.shape[1] // count * count].reshape(len(steps), count, -1))
    return parts[..., parts.shape[2] // 4 : -(parts.shape[2] // 4)].mean(axis=2, dtype=np.float64)


def _shared_variance(votes: Float64) -> float:
    """Return the variance of the steps that all parts of a row share, or 0 if they are not stripes.

    Stripes cross every part. A texture's steps differ from part to part, and planks give only a few steps.
    """
    shared = _robust_variance(votes.sum(axis=1)) - sum(map(_robust_variance, votes.T))
    shared /= _QUARTERS * (_QUARTERS - 1)
    for first, second in ((0, 2), (1, 3), (0, 3)):
        together, apart = (_robust_variance(votes[:, first] + sign * votes[:, second]) for sign in (1, -1))
        if together - apart < max(2 * shared, (together + apart) * min(0.6, _SIGNIFICANCE / len(votes) ** 0.5)):
            return 0
    return shared if 2 * _FAINTEST**2 < shared < 2 * _STRONGEST**2 else 0


def _consensus(votes: Float64, variance: float) -> tuple[Float64, Float64]:
    """Return each step and its precision. A part weighs more where it agrees with the others in the rows nearby."""
    steps = np.median(votes, axis=1)
    for _ in range(2):
        doubts = ndimage.uniform_filter1d(np.square(votes - steps[:, None]), 7, axis=0)
        weights = 1 / (doubts + np.median(doubts) / 2 + 1e-3 * variance)
        steps = np.average(votes, axis=1, weights=weights)
    steps -= np.median(steps)
    is_stripe = np.abs(steps) < _EDGE * np.sqrt(_robust_variance(steps))
    return steps, is_stripe / (1 / weights.sum(axis=1) + _SHADING * variance)


def _integrated(steps: Float64, weights: Float64, variance: float) -> Float64:
    """The likeliest independent offsets of this variance, given their steps. Slow shading is left to the picture."""
    from scipy.linalg import solveh_banded

    before, after = np.pad(weights, (1, 0)), np.pad(weights, (0, 1))
    return solveh_banded([-before, before + after + 1 / variance], -np.diff(weights * steps, prepend=0, append=0))


def _is_regular_pattern(offsets: Float64, strongest_wave: float) -> bool:
    """Whether the pattern is strong and regular, like a fence or a blind: a few frequencies hold most of it."""
    energies = np.sort(np.square(np.abs(fft.rfft(offsets * np.hanning(len(offsets))))))
    regular = energies[-max(4, len(energies) // 12) :].sum() / energies.sum()
    return bool(regular > 0.7 and np.sqrt(2) * offsets.std() > strongest_wave)


def _robust_variance(values: Float64) -> float:
    return float(np.square(1.4826 * np.median(np.abs(values - np.median(values)))))
