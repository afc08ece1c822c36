"""Scoring one picture against another that may differ in depth or in being grey."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace
from statistics import fmean

import numpy as np

from qpass_cli.arrays import Array
from qpass_cli.errors import QpassError
from qpass_cli.imaging.metrics import visible_psnr, visible_ssim
from qpass_cli.imaging.picture import Picture
from qpass_cli.imaging.sequences.frames import Frames
from qpass_cli.records import Record


def comparable_colours(reference: Picture, picture: Picture) -> tuple[Array, Array]:
    """Return both colour arrays at the greater depth and channel count. Floats get the reference's range."""
    check_same_size("the reference", reference, picture.width, picture.height)
    if reference.value_range and picture.value_range:
        picture = replace(picture, value_range=reference.value_range)
    depth = min(16, max(reference.depth, picture.depth))
    first, second = np.broadcast_arrays(reference.with_depth(depth).colour, picture.with_depth(depth).colour)
    return first, second


def check_same_size(name: str, picture: Picture, width: int, height: int) -> None:
    if (picture.width, picture.height) != (width, height):
        raise QpassError(
            f"{name} is {picture.width} x {picture.height} but the image is {width} x {height}; "
            "give one of the same size"
        )


def score(reference: Picture, picture: Picture) -> Record:
    colours = comparable_colours(reference, picture)
    return {"psnr_db": visible_psnr(*colours, reference.visible), "ssim": visible_ssim(*colours, reference.visible)}


def score_frames(reference: Frames, frames: Frames) -> Record:
    """Score a sequence. The PSNR is that of the frames' mean squared error, and the SSIM is their mean."""
    scores = list(map(score, reference.matched_to(frames.count, "the reference"), frames.pictures()))
    return {"psnr_db": pooled(one["psnr_db"] for one in scores), "ssim": fmean(one["ssim"] for one in scores)}


def pooled(psnrs: Iterable[float]) -> float:
    """Return the PSNR of the mean of the squared errors that these PSNRs stand for."""
    worst = min(psnrs := list(psnrs))
    return worst if worst == math.inf else worst - 10 * math.log10(fmean(10 ** ((worst - db) / 10) for db in psnrs))
