"""Kernels as users give and get them: as a formula, or as a picture."""

from __future__ import annotations

import numpy as np

from qpass_cli.arrays import Float32, UInt16
from qpass_cli.errors import QpassError
from qpass_cli.imaging.picture import Picture
from qpass_cli.restoration.deblurring import psf as psfs
from qpass_cli.restoration.deblurring.request import Shape


def from_shape(shape: Shape, picture: Picture) -> Float32:
    if shape.width > min(picture.height, picture.width):
        raise _too_large(f"the {shape.name}", f"{shape.width} pixels wide", picture)
    return getattr(psfs, shape.name)(*shape.numbers)


def from_picture(drawn: Picture, name: str, picture: Picture) -> Float32:
    """Read a kernel whose weights are a picture's brightness. Its middle is at row h // 2 and column w // 2."""
    height, width = drawn.height, drawn.width
    if height > picture.height or width > picture.width:
        raise _too_large(name, f"{width} x {height}", picture)
    weights = drawn.colour.mean(axis=2, dtype=np.float64) * (1 if drawn.alpha is None else drawn.alpha)
    if not np.isfinite(weights).all():
        raise QpassError(f"{name} has a value that is NaN or infinite; set it to 0")
    if weights.max() <= 0:
        raise QpassError(f"{name} is empty; draw the blur of one point in white on black")
    reach = max(height, width) // 2
    padding = [(reach - side // 2, reach - (side - 1) // 2) for side in (height, width)]
    # A measured kernel whose background was subtracted has noise below zero.
    return psfs.trimmed(psfs.normalised(np.pad(weights.clip(0), padding)))


def to_samples(psf: Float32, side: int = 0) -> UInt16:
    """Return a kernel as a 16-bit picture that `from_picture` reads, padded to at least this side."""
    return np.pad(np.rint(psf * (65535 / psf.max())), max(0, side // 2 - len(psf) // 2)).astype(np.uint16)


def _too_large(name: str, size: str, picture: Picture) -> QpassError:
    return QpassError(
        f"{name} is {size}, which is larger than the image, {picture.width} x {picture.height}; give a smaller kernel"
    )
