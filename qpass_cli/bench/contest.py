"""Scoring several restorers on the same damaged images."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np
from scipy import ndimage

from qpass_cli.arrays import Array
from qpass_cli.bench.measure import timed
from qpass_cli.bench.result import Result
from qpass_cli.imaging.harmonic_fill import smooth_fill
from qpass_cli.imaging.metrics import psnr, psnr_y, ssim
from qpass_cli.imaging.picture import to_samples
from qpass_cli.restoration.low_rank.matrix_completion import MAX_ITERATIONS
from qpass_cli.restoration.request import PAPER_SMOOTH

_PICTURE_ROWS = 4


def contest(
    result: Result,
    name: str,
    original: Array,
    methods: Mapping[str, Callable[..., Array]],
    *given: Array,
    task: str,
    border: int = 0,
    pictured: bool = True,
) -> None:
    """Call each method with `given`, and add its scores, and perhaps its picture, to the result."""
    row: dict[str, Array] = {"original": original, "input": given[0]}
    for method, restore in methods.items():
        restored, seconds = timed(partial(restore, *given))
        scores = {"PSNR": psnr(original, restored), "PSNR-Y": psnr_y(original, restored, border=border)}
        figures = scores | {"SSIM": ssim(original, restored), "seconds": seconds}
        result.details.append({"task": task, "image": name, "method": method, **figures})
        row[f"{method}, {scores['PSNR']:.2f} dB"] = restored
    if pictured and sum(caption.endswith(task) for caption in result.pictures) < _PICTURE_ROWS:
        result.pictures[f"{name}: {task}"] = row


def blur_only(image: Array, missing: Array) -> Array:
    """The paper's loop with its low-rank step left out."""
    filled = smooth_fill(image.astype(np.float32), ~missing)
    for _ in range(MAX_ITERATIONS):
        filled = ndimage.gaussian_filter(filled, PAPER_SMOOTH, mode="nearest", axes=(0, 1))
        np.copyto(filled, image, where=~missing[..., None])
    return to_samples(filled, np.uint8)
