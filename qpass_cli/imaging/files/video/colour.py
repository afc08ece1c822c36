"""Converting between RGB and a video's luma and chroma. FFmpeg's own conversion is up to a level off, or slow."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache

import numpy as np

from qpass_cli.arrays import Array, Float64
from qpass_cli.imaging.metrics import peak_value
from qpass_cli.imaging.picture import to_samples

BT709, BT601, BT2020 = 1, 6, 9
LIMITED_RANGE, FULL_RANGE = 1, 2
# For the code points of matrices: PyAV's name, and the weights of red and blue in luma, from ITU-T H.273.
MATRICES = {
    BT709: ("ITU709", 0.2126, 0.0722),
    4: ("FCC", 0.30, 0.11),
    5: ("ITU601", 0.299, 0.114),
    BT601: ("ITU601", 0.299, 0.114),
    7: ("SMPTE240M", 0.212, 0.087),
    BT2020: ("BT2020", 0.2627, 0.0593),
    10: ("BT2020", 0.2627, 0.0593),
}


def guessed_matrix(width: int, height: int) -> int:
    """Return the matrix of a video that states none, by mpv's rule: BT.709 for anything larger than PAL."""
    return BT709 if width >= 1280 or height > 576 else BT601


@cache
def _coding(matrix: int, bits: int, *, is_full: bool) -> tuple[Float64, Float64]:
    """Return the matrix and the offsets that take RGB from 0 to 1 to stored values."""
    _, red, blue = MATRICES[matrix]
    luma, unit = np.array([red, 1 - red - blue, blue]), 2 ** (bits - 8)
    rows = np.array([luma, (np.eye(3)[2] - luma) / (2 - 2 * blue), (np.eye(3)[0] - luma) / (2 - 2 * red)])
    spans = np.full(3, 2**bits - 1) if is_full else unit * np.array([219, 224, 224])
    return rows * spans[:, None], unit * np.array([0.0 if is_full else 16, 128, 128])


def usual_rgb(
    planes: Sequence[Array],
    size: tuple[int, int],
    matrix: int,
    *,
    is_full: bool,
    is_cosited: tuple[bool, bool] = (False, True),
) -> Array:
    """Convert 8-bit planes with halved chroma to RGB. The result is an (h, w, 3) view of three planes.

    `is_cosited` says whether chroma lies on the first of two luma samples, and not between them, down and across.
    """
    from qpass_cli.imaging.files.video.kernel import to_rgb_planes

    rgb = np.empty((3, *size), np.uint8)
    to_rgb_planes(*planes, *_usual_weights(matrix, is_full, is_cosited), rgb)
    return rgb.transpose(1, 2, 0)


@cache
def _usual_weights(matrix: int, is_full: bool, is_cosited: tuple[bool, bool]) -> tuple[Array, Array]:
    forward, offsets = _coding(matrix, 8, is_full=is_full)
    back = 255 * np.linalg.inv(forward)
    reach = np.array([(0, 0.5) if on_luma else (0.25, 0.25) for on_luma in is_cosited], np.float32)
    return np.column_stack([back, 0.5 - back @ offsets]).astype(np.float32), reach


def deep_rgb(planes: Array, matrix: int, bits: int, *, is_full: bool) -> Array:
    """Convert (3, h, w) planes, with the samples in the highest of 16 bits, to 16-bit RGB."""
    forward, offsets = _coding(matrix, bits, is_full=is_full)
    values = planes.reshape(3, -1).T * np.float32(2.0 ** (bits - 16)) - offsets.astype(np.float32)
    rgb = values @ (65535 * np.linalg.inv(forward).T).astype(np.float32)
    return to_samples(rgb, np.uint16).reshape(*planes.shape[1:], 3)


def coded_planes(rgb: Array, matrix: int, bits: int, *, is_full: bool, is_halved: bool) -> list[Array]:
    forward, offsets = _coding(matrix, bits, is_full=is_full)
    values = (forward / peak_value(rgb.dtype)).astype(np.float32) @ rgb.reshape(-1, 3).T.astype(np.float32)
    luma, *chroma = (values + offsets[:, None].astype(np.float32)).reshape(3, *rgb.shape[:2])
    planes = luma, *(map(_halved, chroma) if is_halved else chroma)
    return [to_samples(plane.clip(0, 2**bits - 1), np.uint8 if bits == 8 else np.uint16) for plane in planes]


def _halved(plane: Array) -> Array:
    """Halve a chroma plane. A sample lies between two rows, and on the left of two columns."""
    plane = np.pad(plane, ((0, plane.shape[0] % 2), (1, plane.shape[1] % 2)), mode="edge")
    rows = plane[::2] + plane[1::2]
    return (rows[:, :-1:2] + 2 * rows[:, 1::2] + rows[:, 2::2]) / 8
