"""Averaging a frame with its neighbours in time, wherever they differ from it by no more than the noise."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from qpass_cli.arrays import Float32
from qpass_cli.imaging.smoothing import box_mean, filtered_planes, gaussian_taps
from qpass_cli.restoration.damage.diagnosis import Damage
from qpass_cli.restoration.damage.noise_model import Noise
from qpass_cli.restoration.denoising.pipeline import Averaged
from qpass_cli.restoration.motion.flow_kernels import BLOCK
from qpass_cli.runtime.jit import kernel, unsigned
from qpass_cli.runtime.primitives import flattened, greater, lesser

# Differences are judged at half size, in two bands. The filter that follows leaves little coarse noise, so a coarse
# difference would show as a ghost long before a fine one.
_WINDOW = gaussian_taps(1.5, 4)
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
        sample = _halved_planes(Noise(noise.spectra).sample(grey, np.random.default_rng(0)))
        return [2 * float(band.mean()) + 1e-6 for band in _bands(sample, np.zeros_like(sample))]

    fine, coarse = energies(damage.total)
    return Expected(damage.total, fine, coarse, energies(damage.noise)[0])


def average(image: Float32, sides: Iterable[Iterator[Float32]], expected: Expected) -> Averaged:
    """Average `image` with its neighbours.

    Each of `sides` yields the frames before or after it, nearest first, already moved onto it and padded to whole
    blocks.
    """
    height, width, _ = image.shape
    if height % BLOCK or width % BLOCK:
        image = np.pad(image, ((0, -height % BLOCK), (0, -width % BLOCK), (0, 0)), mode="edge")
    small = _halved_planes(image)
    levels = np.square(expected.noise.gain_map(small.sum(axis=0) * 3**-0.5))
    energies = np.array([expected.fine, expected.coarse, expected.least_fine], np.float32)
    total, sums, weight = image.copy(), np.ones((2, *levels.shape), np.float32), np.empty_like(levels)
    for side in sides:
        last = small
        for neighbour in side:
            now = _halved_planes(neighbour)
            _weigh(_bands(now, small), box_mean(_energy(now, last), 9), levels, energies, weight, sums)
            _add_weighted(total.reshape(len(total), -1), neighbour.reshape(len(total), -1), weight)
            last = now
    mean, left = np.zeros_like(total), np.minimum(_CAUTION * np.sqrt(sums[1]) / sums[0], 1)
    _add_weighted(mean.reshape(len(mean), -1), total.reshape(len(mean), -1), 1 / sums[0])
    return Averaged(mean[:height, :width], left.repeat(2, axis=1).repeat(2, axis=0)[:height, :width])


def _bands(first: Float32, second: Float32) -> Float32:
    """Return the local energy of the difference of two frames, and that of its coarse part."""
    coarse = filtered_planes(first - second, _WINDOW)
    return filtered_planes(np.stack([_energy(first, second), np.einsum("chw,chw->hw", coarse, coarse) / 3]), _WINDOW)


def _energy(first: Float32, second: Float32) -> Float32:
    _mean_squares(first.reshape(3, -1), second.reshape(3, -1), (energy := np.empty_like(first[0])).reshape(-1))
    return energy


def _halved_planes(image: Float32) -> Float32:
    """Return the means of 2 x 2 pixels, as (3, h / 2, w / 2)."""
    planes = np.empty((3, len(image) // 2, image.shape[1] // 2), np.float32)
    _halve(np.ascontiguousarray(image, np.float32).reshape(len(image), -1), planes)
    return planes


@kernel
def _halve(image: Float32, planes: Float32) -> None:
    for row in range(planes.shape[1]):
        upper, lower = image[2 * row], image[2 * row + 1]
        for column in range(planes.shape[2]):
            for channel in range(3):
                at, beside = unsigned(6 * column + channel), unsigned(6 * column + channel + 3)
                planes[channel, row, column] = (upper[at] + lower[at] + upper[beside] + lower[beside]) * np.float32(
                    0.25
                )


@kernel
def _mean_squares(first: Float32, second: Float32, energy: Float32) -> None:
    for at in range(len(energy)):
        red, green, blue = first[0, at] - second[0, at], first[1, at] - second[1, at], first[2, at] - second[2, at]
        energy[at] = (red * red + green * green + blue * blue) * np.float32(1 / 3)


@kernel
def _weigh(bands: Float32, step: Float32, levels: Float32, energies: Float32, weight: Float32, sums: Float32) -> None:
    """Write a neighbour's `weight`, and add it and its variance to the two planes of `sums`.

    `step` is the energy of its difference from the frame before it, and `energies` has those of `Expected`.
    """
    fine, coarse, steps, scales = flattened(bands[0]), flattened(bands[1]), flattened(step), flattened(levels)
    own, weights, variances = flattened(weight), flattened(sums[0]), flattened(sums[1])
    zero, one, fine_energy, coarse_energy = np.float32(0), np.float32(1), energies[0], energies[1]
    independent = np.float32(_INDEPENDENT) * energies[2]
    for at in range(len(own)):
        excess = greater(fine[at] / (fine_energy * scales[at]) - one, zero) * np.float32(1 / _TOLERANCES[0])
        excess += greater(coarse[at] / (coarse_energy * scales[at]) - one, zero) * np.float32(1 / _TOLERANCES[1])
        # A repeated frame, or a block that a video's coder carried over, brings the same noise again.
        independence, match = lesser(steps[at] / (independent * scales[at]), one), one / (one + excess * excess)
        own[at] = share = match * independence / (one + one - independence)
        weights[at] += share
        variances[at] += share * match


@kernel
def _add_weighted(total: Float32, image: Float32, weights: Float32) -> None:
    """Add the weighted `image` to `total`. Both are (h, 3 w), and `weights` has one value for every 2 x 2 pixels."""
    for row in range(len(total)):
        target, source, shares = total[row], image[row], weights[row >> 1]
        for column in range(len(shares)):
            share = shares[column]
            for offset in range(6):
                target[unsigned(6 * column + offset)] += share * source[unsigned(6 * column + offset)]
