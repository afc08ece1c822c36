"""Trust: how surely a pixel shows the background. It falls with the pixel's distance from the background."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from qpass_cli.arrays import Float32, Mask

# The squared distance at which trust has fallen to an eighth, with no noise. More lets shadows in, and less is noisy.
LEAST_SCALE = 16.0**2
PER_NOISE = 4.0


def distance_scale(differences: Float32, shown: Mask) -> float:
    """Return the scale of trust for (t, h, w, 3) differences.

    The noise is the typical difference in the best frames.
    """
    energies = ndimage.uniform_filter(np.square(differences) @ np.ones(3, np.float32), (1, 3, 3))
    least = np.quantile(np.where(shown, energies, np.inf), 0.15, axis=0, method="higher")
    return (
        LEAST_SCALE + PER_NOISE * float(np.median(least[np.isfinite(least)]))
        if np.isfinite(least).any()
        else LEAST_SCALE
    )


def trust_in(difference: Float32, scale: float) -> Float32:
    distance = ndimage.gaussian_filter(np.square(difference) @ np.full(3, 1 / scale, np.float32), 1, truncate=3)
    doubt = 1 + np.square(np.minimum(distance, 50))
    return 1 / (doubt * doubt * doubt)
