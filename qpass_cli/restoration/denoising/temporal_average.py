"""Averaging a frame with its neighbours in time, wherever they differ from it by no more than the noise."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from qpass_cli.arrays import Float32
from qpass_cli.imaging.pyramid import halved
from qpass_cli.restoration.damage.diagnosis import Damage
from qpass_cli.restoration.damage.noise_model import Noise
from qpass_cli.restoration.denoising.pipeline import Averaged
from qpass_cli.restoration.motion.flow_kernels import BLOCK
from qpass_cli.runtime.jit import kernel
from qpass_cli.runtime.threads import thread_map

# Differences are judged at half size, in two bands. The filter that follows leaves little coarse noise, so a coarse
# difference would show as a ghost long before a fine one.
_WINDOW = 1.5
# A neighbour counts half when its difference exceeds the noise's energy by this share, in the fine and the coarse band.
# Higher values leave ghosts, and lower ones leave noise.
_TOLERANCES = 0.5, 1.7
# A difference with this share of the noise's energy shows that the two frames have independent noise.
_INDEPENDENT = 0.7
# The noise left is raised by this factor, since well-matched neighbours share a little of the frame's noise.
_CAUTION = 1.07
_SAMPLE_SIDE = 256


class Expected(NamedTuple):
    """The energies of the difference of two frames that differ by their noise alone."""

    noise: Noise
    fine: float
    coarse: float
    least_fine: float  # The fine energy of the measured noise alone, without hidden noise and artefacts.


def expect(damage: Damage) -> Expected:
    def energies(noise: Noise) -> list[float]:
        grey = np.zeros((_SAMPLE_SIDE, _SAMPLE_SIDE, 3), np.float32)
        sample = _halved_planes(Noise(noise.spectra).sample(grey, np.random.default_rng(0)).astype(np.float32))
        return [2 * float(band.mean()) + 1e-6 for band in _bands(sample)]

    fine, coarse = energies(damage.total)
    return Expected(damage.total, fine, coarse, energies(damage.noise)[0])


def average(image: Float32, sides: Iterable[Iterator[Float32]], expected: Expected) -> Averaged:
    """Average `image` with its neighbours.

    Each of `sides` yields the frames before or after it, nearest first, already moved onto it and padded to whole
    blocks.
    """
    height, width, _ = image.shape
    image = np.pad(image, ((0, -height % BLOCK), (0, -width % BLOCK), (0, 0)), mode="edge")
    small = _halved_planes(image)
    levels = np.square(expected.noise.gain_map(small.sum(axis=0) * 3**-0.5))

    def sum_side(neighbours: Iterator[Float32]) -> tuple[Float32, Float32, Float32]:
        total, weights, variances, last = np.zeros_like(image), np.zeros_like(levels), np.zeros_like(levels), small
        for neighbour in neighbours:
            fine, coarse = _bands((now := _halved_planes(neighbour)) - small)
            excess = np.maximum(fine / (expected.fine * levels) - 1, 0) / _TOLERANCES[0]
            excess += np.maximum(coarse / (expected.coarse * levels) - 1, 0) / _TOLERANCES[1]
            # A repeated frame, or a block that a video's coder carried over, brings the same noise again.
            step = ndimage.uniform_filter(np.square(now - last).mean(axis=0), 9)
            independence = (step / (_INDEPENDENT * expected.least_fine * levels)).clip(0, 1)
            match = 1 / (1 + np.square(excess))
            weight = match * independence / (2 - independence)
            _add_weighted(total.reshape(len(total), -1), neighbour.reshape(len(total), -1), weight)
            weights, variances, last = weights + weight, variances + weight * match, now
        return total, weights, variances

    total, weights, variances = image, np.ones_like(levels), np.ones_like(levels)
    for sums in thread_map(sum_side, sides):
        total, weights, variances = np.add(total, sums[0], out=sums[0]), weights + sums[1], variances + sums[2]
    left = np.minimum(_CAUTION * np.sqrt(variances) / weights, 1)
    weights, left = (plane.repeat(2, axis=0).repeat(2, axis=1)[:height, :width] for plane in (weights, left))
    return Averaged((total[:height, :width] / weights[..., None]).astype(np.float32, copy=False), left)


def _bands(difference: Float32) -> tuple[Float32, Float32]:
    coarse = ndimage.gaussian_filter(difference, (0, _WINDOW, _WINDOW), truncate=2.5)
    energies = np.stack([np.square(band).mean(axis=0) for band in (difference, coarse)])
    fine, coarse = ndimage.gaussian_filter(energies, (0, _WINDOW, _WINDOW), truncate=2.5)
    return fine, coarse


def _halved_planes(image: Float32) -> Float32:
    return halved(image.transpose(2, 0, 1), axes=(1, 2))


@kernel
def _add_weighted(total: Float32, image: Float32, weights: Float32) -> None:
    """Add the weighted `image` to `total`. Both are (h, 3 w), and `weights` has one value for every 2 x 2 pixels."""
    for row in range(len(total)):
        for column in range(weights.shape[1]):
            weight = weights[row >> 1, column]
            for place in range(6 * column, 6 * column + 6):
                total[row, place] += weight * image[row, place]
