"""The paper's super-resolution: put each pixel on the fine grid, and complete the rest."""

from __future__ import annotations

from itertools import product

import numpy as np

from qpass_cli.arrays import Float32
from qpass_cli.choices import Reduction
from qpass_cli.restoration.low_rank.matrix_completion import complete
from qpass_cli.restoration.run import Run
from qpass_cli.restoration.superresolution.resampling import interpolate

_PAPER_RANK = 20


def enlarge_by_completion(small: Float32, scale: int, reduction: Reduction, run: Run) -> Float32:
    image = np.ascontiguousarray(interpolate(small, scale, reduction))
    known = np.zeros(image.shape[:2], bool)
    if reduction != "decimate" and scale == 2:
        # The centre lies between fine pixels, and taking all four around it would leave nothing to complete.
        # So one of the four, as interpolated, stands for the pixel.
        known[::2, ::2] = True
    else:
        for row, column in product({0} if reduction == "decimate" else {(scale - 1) // 2, scale // 2}, repeat=2):
            image[row::scale, column::scale], known[row::scale, column::scale] = small, True
    return complete(image, known, run, _PAPER_RANK)
