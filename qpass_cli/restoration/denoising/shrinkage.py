"""Hard thresholding and Wiener shrinkage of groups of patch spectra, in which the noise has unit variance.

Each shrinks its first batch in place, and returns a weight for each group, which is higher if less noise is left.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from qpass_cli.arrays import Float32
from qpass_cli.linalg.batch.lanes import LANES
from qpass_cli.linalg.batch.source import BatchAlgebra, BatchSource, factorise_batch, new_batch, real_product
from qpass_cli.linalg.method import Method
from qpass_cli.restoration.denoising import shrinkage_kernels

# Raising any of these three removes more noise, and more texture with it. They give the best PSNR on crops of fourteen
# CID22 photos, with white and with camera noise.
_THRESHOLD = 2.75  # In deviations.
# The noise variance in each Wiener gain. A pilot has lost some of its signal, so these are under 1.
_SINGULAR_NOISE, _RESIDUAL_NOISE = 0.6, 0.45
# This prior keeps the colour axes at the opponent colours in a group that holds only noise.
_AXES_PRIOR = np.diag(np.array([2, 1, 0], np.float32))[..., None]
_NOISY_PRIOR, _PILOT_PRIOR = 5.0, 0.5


def threshold_groups(batch: Float32) -> Float32:
    """The first stage of BM3D (Dabov, Foi, Katkovnik and Egiazarian, 2007), along each group's own colour axes."""
    kept = np.ones((batch.shape[1], LANES), np.float32)
    with _along_colour_axes(batch, batch, _NOISY_PRIOR):
        shrinkage_kernels.hard_threshold(batch, _THRESHOLD, kept)
    return np.reciprocal(kept)


@dataclass
class Wiener:
    """BM3D's Wiener stage. A group's covariance is the pilot's leading singular vectors, plus a diagonal for the rest.

    Each colour axis gets a real SVD of its own, since the minor ones need far stronger shrinking than the first.
    """

    rank: int
    method: Method
    sketch: Float32
    passes: set[int] = field(default_factory=set)  # The numbers of passes that the sources counted.

    def __call__(self, batch: Float32, pilot: Float32) -> Float32:
        with _along_colour_axes(batch, pilot, _PILOT_PRIOR):
            freedom = self._shrink(batch[0], pilot[0], self.rank)
            if len(batch) == 3:
                noisy, guide = (part[1:].reshape(-1, *part.shape[2:]) for part in (batch, pilot))
                freedom += self._shrink(noisy, guide, -(-self.rank // 4)).reshape(2, -1, LANES).sum(axis=0)
        return np.reciprocal(freedom + np.float32(1))

    def _shrink(self, noisy: Float32, pilot: Float32, rank: int) -> Float32:
        """Shrink `noisy` in place, and return the filter's degrees of freedom."""
        blocks, rows, count, _ = noisy.shape
        means, pilot_means, variances = new_batch(3, blocks, rows)
        shrinkage_kernels.centre(noisy, means, variances)
        shrinkage_kernels.centre(pilot, pilot_means, variances)
        source = BatchSource(pilot)
        u, s, _ = factorise_batch(source, rank, self.method, self.sketch[:, : rank + self.method.oversample])
        self.passes.add(source.passes)
        energies = s * s / count
        gains = energies / (energies + _SINGULAR_NOISE)
        residual = np.maximum(variances - np.einsum("birl,birl,brl->bil", u, u, energies), 0)
        row_gains = residual / (residual + _RESIDUAL_NOISE)
        mean_energies = np.square(pilot_means[:, 1:]) * count
        means[:, 1:] *= mean_energies / (mean_energies + 1)
        coefficients = real_product(u, noisy, transposed=True)
        low_rank = real_product(u * (gains[:, None] - row_gains[:, :, None]), coefficients)
        shrinkage_kernels.combine(noisy, row_gains, low_rank, means)
        return np.square(gains).sum(axis=1)


@contextmanager
def _along_colour_axes(batch: Float32, guide: Float32, prior: float) -> Iterator[None]:
    """Turn both batches to the principal colour axes of each of the guide's groups, and turn `batch` back on exit."""
    if len(batch) == 1:
        yield
        return
    covariance = new_batch(guide.shape[1], 3, 3)
    shrinkage_kernels.colour_covariance(guide, covariance)
    covariance += _AXES_PRIOR * (prior * (guide.shape[2] * guide.shape[3]) ** 0.5)
    # Jacobi rotations take fourth powers, which would overflow.
    covariance /= np.trace(covariance, axis1=1, axis2=2)[:, None, None] / 100
    axes = BatchAlgebra(real=True).svd(covariance, 3)[2]
    shrinkage_kernels.turn_colours(batch, axes)
    if guide is not batch:
        shrinkage_kernels.turn_colours(guide, axes)
    yield
    shrinkage_kernels.turn_colours(batch, np.ascontiguousarray(axes.swapaxes(1, 2)))
