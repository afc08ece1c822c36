"""Blur kernels, or point spread functions: odd squares of weights that sum to 1."""

from __future__ import annotations

import math

import numpy as np
from scipy import ndimage, signal

from qpass_cli.arrays import Array, Float32

POINT = np.ones((1, 1), np.float32)
_ROUND = 0.7  # A kernel is round if its least spread is at least this share of its greatest.
_ALIKE = 0.9
_LEAST_ISLAND = 0.03  # A detached part of a kernel with less of its weight is noise.


def normalised(weights: Array) -> Float32:
    return (weights / weights.sum()).astype(np.float32)


def disc(radius: float) -> Float32:
    """Return the kernel of a lens that is out of focus. Its rim is one pixel soft."""
    reach = math.ceil(radius - 0.5)
    return normalised(np.clip(radius + 0.5 - np.hypot(*np.ogrid[-reach : reach + 1, -reach : reach + 1]), 0, 1))


def gaussian(sigma: float) -> Float32:
    reach = math.ceil(3.5 * sigma)
    profile = np.exp(-0.5 * np.square(np.arange(-reach, reach + 1) / max(sigma, 0.05)))
    return normalised(np.outer(profile, profile))


def line(length: float, angle: float) -> Float32:
    """Return the kernel of steady motion, at an angle in degrees anticlockwise from the horizontal."""
    reach, turn = math.ceil(length / 2), math.radians(angle)
    y, x = np.ogrid[-reach : reach + 1, -reach : reach + 1]
    along, across = x * math.cos(turn) - y * math.sin(turn), x * math.sin(turn) + y * math.cos(turn)
    return trimmed(normalised(np.clip((length + 1) / 2 - abs(along), 0, 1) * np.clip(1 - abs(across), 0, 1).round(9)))


def trimmed(psf: Float32) -> Float32:
    """Remove the rings of zeros around a kernel."""
    return cropped(psf, 2 * np.abs(np.argwhere(psf) - len(psf) // 2).max() + 1)


def cropped(psf: Float32, side: float) -> Float32:
    """Return the middle of a kernel, with at most this side."""
    rim = max(0, math.ceil((len(psf) - side) / 2))
    middle = psf[rim : len(psf) - rim, rim : len(psf) - rim]
    return normalised(middle if middle.any() else np.pad(POINT, len(middle) // 2))


def pruned(weights: Float32, floor: float) -> Float32:
    """Drop the weights under `floor` times the largest, and the small islands."""
    # Smoothing lets a faint trail survive where a lone speck does not.
    smooth = ndimage.gaussian_filter(weights, 0.7, mode="constant")
    kept = smooth > floor * smooth.max()
    islands, _ = ndimage.label(kept, np.ones((3, 3)))
    masses = np.bincount(islands.ravel(), (weights * kept).ravel())
    return normalised(weights * kept * (masses[islands] >= min(_LEAST_ISLAND * masses.sum(), masses.max())))


def recentred(psf: Float32, zoom: float = 1, margin: int = 0) -> Float32:
    """Return the kernel around its centre of mass, enlarged by `zoom`, with a margin of zeros to grow into."""
    centre = np.array(ndimage.center_of_mass(psf))
    centre = centre.round() if zoom == 1 else centre  # A shift by part of a pixel would blur it.
    reach = math.ceil(np.abs(np.argwhere(psf) - centre).max() * zoom) + margin
    places = (np.indices((2 * reach + 1,) * 2) - reach) / zoom + centre[:, None, None]
    smooth = ndimage.gaussian_filter(psf, 0.4 / zoom, mode="constant") if zoom < 1 else psf
    return normalised(ndimage.map_coordinates(smooth, places, order=1, mode="grid-constant"))


def spreads(psf: Float32) -> tuple[float, float]:
    """Return the kernel's standard deviations along its shortest and its longest axis."""
    places = np.indices(psf.shape).reshape(2, -1)
    variances = np.linalg.eigvalsh(np.cov(places, aweights=psf.ravel(), ddof=0))
    return math.sqrt(max(variances[0], 0)), math.sqrt(max(variances[1], 0))


def extent(psf: Float32) -> int:
    """Return the longer side of the box that holds the kernel, without its faintest parts."""
    return int(np.ptp(np.argwhere(psf > 0.05 * psf.max()), axis=0).max()) + 1


def kind(psf: Float32) -> str:
    """Name the blur: a disc is defocus, a Gaussian is softness, and anything long or irregular is shake."""
    least, most = spreads(psf)
    if not most:
        return "none"
    spread = math.hypot(least, most) / 2**0.5
    cosine, name = max((likeness(psf, disc(2 * spread)), "defocus"), (likeness(psf, gaussian(spread)), "softness"))
    return name if cosine > _ALIKE and least > _ROUND * most else "shake"


def likeness(first: Float32, second: Float32) -> float:
    """Return the cosine between two kernels at their best shift."""
    return float(signal.fftconvolve(first, second[::-1, ::-1]).max() / np.linalg.norm(first) / np.linalg.norm(second))
