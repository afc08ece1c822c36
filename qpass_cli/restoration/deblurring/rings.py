"""Finding defocus by the dark rings that a disc leaves in the spectrum. They show in texture that has no edges too."""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from qpass_cli.arrays import Array, Float32, Float64
from qpass_cli.restoration.deblurring import fourier
from qpass_cli.restoration.deblurring import psf as psfs

_BINS = 96  # From the mean to the highest frequency.
_FITTED = slice(5, 72)  # Lower rings hold too few frequencies, and compression cuts the higher ones.
_RADII, _SIGMAS = np.geomspace(2, 9, 46), np.geomspace(0.4, 5, 20)
_SLOPES = np.arange(1, 4.1, 0.25)  # The powers of the frequency with which a sharp picture's spectrum may fall.
_NOISE_LEVELS = np.geomspace(1e-8, 1e-1, 29)  # Over the power of the first ring that is fitted.


class Rings(NamedTuple):
    radius: float  # Of the disc that fits the spectrum best.
    evidence: float  # How many times worse the best Gaussian fits, which has no rings.


def find_rings(light: Float32) -> Rings:
    height, width = light.shape
    windowed = (light - light.mean()) * np.outer(np.hanning(height), np.hanning(width))
    observed = np.log(_ring_means(np.square(np.abs(fft.rfft2(windowed))), light.shape) + 1e-20)
    discs, gaussians = (np.array([_misfit(observed, power) for power in family]) for family in _kernel_powers())
    return Rings(float(_RADII[discs.argmin()]), float(gaussians.min() / (discs.min() + 1e-9)))


def _ring_means(power: Array, shape: tuple[int, ...]) -> Float64:
    rings = np.rint(2 * _BINS * np.hypot(fft.fftfreq(shape[0])[:, None], fft.rfftfreq(shape[1]))).astype(int).ravel()
    return (np.bincount(rings, power.ravel()) / np.bincount(rings).clip(1))[_FITTED]


@cache
def _kernel_powers() -> tuple[list[Float64], ...]:
    """Return the mean power in each ring, for each of the discs and for each of the Gaussians."""
    shape = (2 * _BINS, 2 * _BINS)
    return tuple(
        [_ring_means(np.square(np.abs(fourier.transfer_function(formula(size), shape))), shape) for size in sizes]
        for formula, sizes in ((psfs.disc, _RADII), (psfs.gaussian, _SIGMAS))
    )


def _misfit(observed: Float64, kernel_power: Float64) -> float:
    """Return the least variance that a power law under this kernel, with white noise, leaves of the log spectrum."""
    frequencies = np.arange(_FITTED.start, _FITTED.stop) / _FITTED.start
    models = (kernel_power * frequencies ** -_SLOPES[:, None])[:, None] + _NOISE_LEVELS[:, None]
    return float((observed - np.log(models)).var(axis=2).min())
