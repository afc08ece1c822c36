"""Whether an image has colour, and whether it has so few colours that it must be a drawing."""

from __future__ import annotations

import numpy as np

from qpass_cli.arrays import Float32

_FEW_COLOURS, _FEW_GREYS = 64, 16


def has_colour(image: Float32) -> bool:
    return bool((image[..., 0] != image[..., 1]).any() or (image[..., 1] != image[..., 2]).any())


def has_few_colours(small: Float32) -> bool:
    limit = _FEW_COLOURS if has_colour(small) else _FEW_GREYS
    return len(np.unique(small.reshape(-1, 3) @ np.array([1, 256.0, 65536.0]))) <= min(limit, small.size // 24)
