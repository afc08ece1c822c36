"""Textbook denoising: keep the leading singular triplets of the image's own QSVD."""

from __future__ import annotations

import numpy as np

from qpass_cli.arrays import Float32
from qpass_cli.linalg.driver import factorise
from qpass_cli.linalg.method import DEFAULT_MAX_RANK
from qpass_cli.linalg.quaternion import conjugate_transpose, matmul
from qpass_cli.linalg.sources.arrays import ArraySource
from qpass_cli.restoration.low_rank.matrix_completion import fitting_rank
from qpass_cli.restoration.run import Run


def truncate(image: Float32, sigma: float, run: Run) -> Float32:
    """Return the truncated QSVD of the image.

    Unless a rank is given, keep the singular values above those of the noise.
    """
    (height, width, _), request = image.shape, run.request
    factors = factorise(
        ArraySource(image), fitting_rank(image, request, DEFAULT_MAX_RANK), request.method, request.seed
    )
    noise_edge = 0 if request.rank else np.sqrt(3) * sigma * (np.sqrt(height) + np.sqrt(width))
    rank = max(1, int(np.count_nonzero(factors.s >= noise_edge)))
    run.note(rank, factors.passes, 1)
    run.advance(1)
    return matmul(factors.u[:, :rank] * factors.s[:rank, None], conjugate_transpose(factors.v[:, :rank]))[..., 1:]
