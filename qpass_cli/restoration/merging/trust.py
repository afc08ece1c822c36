"""Trust: the weight of a frame's pixel, which falls with its distance from the background."""

from __future__ import annotations

import numpy as np

from qpass_cli.arrays import Float32, Mask
from qpass_cli.imaging.smoothing import blurred, box_mean
from qpass_cli.runtime.jit import kernel

# The squared distance at which trust has fallen to an eighth, with no noise. More lets shadows in, and less is noisy.
LEAST_SCALE = 16.0**2
PER_NOISE = 4.0


def squared_distances(difference: Float32) -> Float32:
    """Return the sum of the squares of each pixel's three channels."""
    distances = np.empty(difference.shape[:-1], np.float32)
    _sum_squares(np.ascontiguousarray(difference, np.float32).reshape(-1), distances.reshape(-1))
    return distances


def noise_distance(differences: Float32, shown: Mask) -> float:
    """Return the squared distance that noise causes, which most places of (t, h, w, 3) have in their best frames."""
    energies = np.stack([box_mean(distances, 3) for distances in squared_distances(differences)])
    least = np.quantile(np.where(shown, energies, np.inf), 0.15, axis=0, method="higher")
    return float(np.median(least[np.isfinite(least)])) if np.isfinite(least).any() else 0.0


def distance_scale(differences: Float32, shown: Mask) -> float:
    """Return the scale for `trust_in` that suits the noise in (t, h, w, 3) differences."""
    return LEAST_SCALE + PER_NOISE * noise_distance(differences, shown)


def trust_in(difference: Float32, scale: float) -> Float32:
    doubt = 1 + np.square(np.minimum(blurred(squared_distances(difference), 1) / np.float32(scale), 50))
    return 1 / (doubt * doubt * doubt)


@kernel
def _sum_squares(samples: Float32, sums: Float32) -> None:
    for at in range(len(sums)):
        red, green, blue = samples[3 * at], samples[3 * at + 1], samples[3 * at + 2]
        sums[at] = red * red + green * green + blue * blue
