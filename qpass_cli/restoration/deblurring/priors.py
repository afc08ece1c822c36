"""The denoisers that stand in for a prior on sharp pictures. Each takes planes from 0 to 1, as (channel, h, w)."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from qpass_cli.arrays import Float32
from qpass_cli.linalg.driver import make_generator
from qpass_cli.restoration.damage.noise_model import OPPONENT
from qpass_cli.restoration.denoising.collaborative_filter import BlockMatching, Noisy, filter_collaboratively
from qpass_cli.restoration.denoising.patch_dct import PATCH
from qpass_cli.restoration.denoising.shrinkage import threshold_groups
from qpass_cli.restoration.low_rank.group_filter import GroupFilter, Grouping
from qpass_cli.restoration.run import Run

# It is given the planes, the deviation of their noise, the number of the round, and the run to report to.
Prior = Callable[[Float32, float, int, Run], Float32]

_MATCHING = BlockMatching(stride=5, group_size=8, search_radius=7)
_CHROMA_NOISE = 2.2  # Cameras and JPEG leave more noise in colour than in brightness.
_GROUPING = Grouping(
    patch_size=5,
    stride=4,
    group_size=16,
    search_radius=8,
    rank=8,
    spreads=(1, 100),
    chroma_weight=1 / _CHROMA_NOISE,
    weighs_by_rank=True,
)
_GROUP_NOISE = 1.4  # The groups are shrunk for this many times the noise, to act as strongly as the threshold.


def sparse_groups(planes: Float32, sigma: float, phase: int, run: Run) -> Float32:
    """Threshold the 3-D transform of each group of similar patches, as the first stage of BM3D does."""
    axes = OPPONENT if len(planes) == 3 else np.ones((1, 1), np.float32)
    deviations = np.full((len(planes), PATCH**2), 255 * sigma, np.float32)
    deviations[1:] *= _CHROMA_NOISE
    noisy = Noisy(np.tensordot(255 * axes, planes, 1), deviations, np.ones(planes.shape[1:], np.float32))
    return np.tensordot(axes.T / 255, filter_collaboratively(noisy, None, _MATCHING, threshold_groups, phase), 1)


def low_rank_groups(planes: Float32, sigma: float, phase: int, run: Run) -> Float32:
    """Shrink the singular values of each group of similar patches, as a quaternion matrix."""
    image = np.empty((*planes.shape[1:], 3), np.float32)
    np.multiply(np.moveaxis(planes, 0, 2), 255, out=image)
    shrink = GroupFilter(image.shape, None, run.request.method, make_generator(run.request.seed))
    filtered = shrink(image, image, 0, _GROUPING, 255 * _GROUP_NOISE * sigma, phase)
    run.note(filtered.rank, filtered.passes, phase + 1)
    return np.divide(np.moveaxis(filtered.image, 2, 0)[: len(planes)], 255, order="C")
