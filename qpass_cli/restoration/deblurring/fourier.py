"""Convolution by FFT, on planes that are extended so that their opposite edges meet smoothly."""

from __future__ import annotations

import numpy as np
from scipy import fft

from qpass_cli.arrays import Array, Float32


def extended(planes: Float32, least: int) -> Float32:
    """Add at least `least` rows and columns, up to a size that transforms quickly, with a ramp from edge to edge."""
    for axis in (-2, -1):
        extra = fft.next_fast_len(planes.shape[axis] + least, real=True) - planes.shape[axis]
        last, first = planes.take([-1], axis), planes.take([0], axis)
        ramp = np.linspace(0, 1, extra + 2, dtype=np.float32)[1:-1]
        planes = np.concatenate([planes, last + (first - last) * (ramp[:, None] if axis == -2 else ramp)], axis)
    return planes


def zero_extended(planes: Array, shape: tuple[int, ...]) -> Float32:
    """Add rows and columns of zeros, up to this height and width."""
    result = np.zeros((*planes.shape[:-2], *shape[-2:]), np.float32)
    result[..., : planes.shape[-2], : planes.shape[-1]] = planes
    return result


def transfer_function(psf: Float32, shape: tuple[int, ...]) -> Array:
    """Return the real FFT of a kernel whose middle is moved to the origin of a plane of this shape."""
    height, width = psf.shape
    rows = np.zeros((height, shape[-1]), np.float32)
    rows[:, np.arange(width) - width // 2] = psf
    spectrum = np.zeros((shape[-2], shape[-1] // 2 + 1), np.complex64)
    spectrum[np.arange(height) - height // 2] = fft.rfft(rows)
    return fft.fft(spectrum, axis=0, overwrite_x=True)


def around_origin(spectrum: Array, shape: tuple[int, ...], radius: int) -> Float32:
    """Return the square around the origin of the plane that has this real FFT."""
    offsets = np.arange(-radius, radius + 1)
    return fft.irfft(fft.ifft(spectrum, axis=0)[offsets % shape[-2]], shape[-1])[:, offsets % shape[-1]]


def laplacian_spectrum(shape: tuple[int, ...]) -> Float32:
    """Return the summed power of the horizontal and the vertical difference at each frequency."""
    down, across = np.sin(np.pi * fft.fftfreq(shape[-2])), np.sin(np.pi * fft.rfftfreq(shape[-1]))
    return (4 * (down[:, None] ** 2 + across**2)).astype(np.float32)


def gradients(plane: Float32) -> Float32:
    """Return the periodic forward differences, across and down, as (2, h, w)."""
    return np.stack([np.roll(plane, -1, 1) - plane, np.roll(plane, -1, 0) - plane])
