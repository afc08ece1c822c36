"""The hot loops of deblurring, each of which would be several passes over the pixels in NumPy."""

from __future__ import annotations

import numpy as np

from qpass_cli.arrays import Float32
from qpass_cli.runtime.jit import kernel
from qpass_cli.runtime.primitives import flattened, greater

_RELAXATION = np.float32(1.7)  # Over-relaxed ADMM needs about half as many steps.


@kernel
def strong_edges(plane: Float32, limits: Float32, factor: float, edges: Float32, divergence: Float32) -> None:
    """Keep the periodic gradients whose energy is over `factor * limits`, and apply the gradient's adjoint to them."""
    height, width = plane.shape
    scale, zero = np.float32(factor), np.float32(0)
    for i in range(height):
        row, below, limit = plane[i], plane[i + 1 if i + 1 < height else 0], limits[i]
        across, down = edges[0, i], edges[1, i]
        for j in range(width - 1):
            across[j] = row[j + 1] - row[j]
        across[width - 1] = row[0] - row[width - 1]
        for j in range(width):
            a, d = across[j], below[j] - row[j]
            is_strong = a * a + d * d > scale * limit[j]
            across[j], down[j] = a if is_strong else zero, d if is_strong else zero
    for i in range(height):
        across, down, above, out = edges[0, i], edges[1, i], edges[1, i - 1 if i else height - 1], divergence[i]
        out[0] = across[width - 1] - across[0] + above[0] - down[0]
        for j in range(width - 1):
            out[j + 1] = across[j] - across[j + 1] + above[j + 1] - down[j + 1]


@kernel
def reflect(state: Float32, target: Float32, pull: Float32, least: Float32, near: Float32, far: Float32) -> None:
    """Take the proximal step of ADMM: `near` is the state pulled toward the target, and `far` is twice as far."""
    s, t, p, low = flattened(state), flattened(target), flattened(pull), flattened(least)
    n, f = flattened(near), flattened(far)
    for i in range(len(s)):
        n[i] = greater(s[i] + p[i] * (t[i] - s[i]), low[i])
        f[i] = n[i] + n[i] - s[i]


@kernel
def relax(state: Float32, solved: Float32, near: Float32) -> None:
    """Move the state of ADMM by the difference between its two half steps."""
    s, x, n = flattened(state), flattened(solved), flattened(near)
    for i in range(len(s)):
        s[i] += _RELAXATION * (x[i] - n[i])
