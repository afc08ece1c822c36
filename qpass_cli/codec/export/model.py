"""The model from which a search starts: it predicts each rung's size, score and PSNR from a sample of the picture.

It is a linear regression, whose weights `tools/fit_export_model.py` writes to `model.json`.
"""

from __future__ import annotations

import json
import math
from functools import cache
from importlib.resources import files
from typing import NamedTuple

import numpy as np

from qpass_cli.arrays import Float64
from qpass_cli.codec.export.ladders import Ladder
from qpass_cli.codec.export.search import Measure
from qpass_cli.codec.transform.dct import dct_matrix
from qpass_cli.imaging.metadata import Metadata
from qpass_cli.imaging.picture import Picture
from qpass_cli.imaging.sequences.frames import Frames

_BLOCK, _MOST_BLOCKS = 8, 3000
_TO_YCBCR = np.array([[0.299, 0.587, 0.114], [-0.1687, -0.3313, 0.5], [0.5, -0.4187, -0.0813]])
_FLAT_SHARE_OF_DRAWING = 0.4
_LEAST_RISE = 0.2  # Over a whole ladder, so that no two rungs have the same prediction.


class Content(NamedTuple):
    """What a picture is like, measured on a sample of its 8 x 8 blocks in YCbCr, in levels of 255."""

    # The detail of luma at three strengths and of chroma at two, the harm of halving chroma, and the brightness.
    features: Float64
    is_drawing: bool  # Whether much of it is perfectly flat, as in a screenshot or a chart.
    pixels: int  # In all frames.
    metadata_bytes: int

    @classmethod
    def of(cls, frames: Frames) -> Content:
        """Describe frames by the first of them."""
        blocks = _sample_blocks(picture := frames.first())
        spectra = np.abs(dct_matrix(_BLOCK) @ blocks @ dct_matrix(_BLOCK).T).reshape(3, -1, _BLOCK**2)[..., 1:]
        detail = [_log_bits(spectra[0], step) for step in (2, 8, 32)] + [
            _log_bits(spectra[1:], step) for step in (2, 12)
        ]
        quads = blocks[1:].reshape(2, -1, _BLOCK // 2, 2, _BLOCK // 2, 2)
        halving_error = np.mean(np.square(np.square(quads - quads.mean(axis=(3, 5), keepdims=True)))) ** 0.25
        features = np.array([*detail, math.log(1 + halving_error), blocks[0].mean() / 128])
        is_drawing = np.mean(spectra.max(axis=(0, 2)) < 0.01) > _FLAT_SHARE_OF_DRAWING
        pixels = picture.width * picture.height * frames.count
        return cls(features, bool(is_drawing), pixels, metadata_bytes(picture.metadata))


def metadata_bytes(metadata: Metadata) -> int:
    """Return about how much of a file its metadata takes."""
    return sum(len(item or b"") for item in (metadata.icc, metadata.exif, metadata.xmp, metadata.iptc))


def predict(ladder: Ladder, content: Content, measure: Measure) -> Float64:
    """Return the expected result of each rung of a ladder, on the scale of `search.levelled`. It always rises."""
    positions = np.linspace(0, 1, len(ladder.settings))
    curve = terms(positions, content) @ np.array(_weights()[ladder.name][measure])
    curve = np.maximum.accumulate(curve - _LEAST_RISE * positions) + _LEAST_RISE * positions
    return np.log(np.exp(curve) * content.pixels + content.metadata_bytes) if measure == "size" else curve


def terms(positions: Float64, content: Content) -> Float64:
    """Return the regression's terms, in a row for each position from 0 to 1 along a ladder."""
    powers = np.polynomial.legendre.legvander(2 * positions - 1, 5)
    return np.hstack([powers, np.kron(powers[:, :2], content.features)])


@cache
def _weights() -> dict[str, dict[Measure, list[float]]]:
    return json.loads((files(__package__) / "model.json").read_text())


def _sample_blocks(picture: Picture) -> Float64:
    """Return blocks from all over the picture, as (channel, block, row, column)."""
    down, across = -(-picture.height // _BLOCK), -(-picture.width // _BLOCK)
    chosen = np.random.default_rng(0).permutation(down * across)[:_MOST_BLOCKS]
    rows = (chosen[:, None] // across * _BLOCK + np.arange(_BLOCK)).clip(max=picture.height - 1)[:, :, None]
    columns = (chosen[:, None] % across * _BLOCK + np.arange(_BLOCK)).clip(max=picture.width - 1)[:, None, :]
    samples = picture.colour[rows, columns] * (255 / picture.levels[1])
    if picture.alpha is not None:
        samples *= picture.alpha[rows, columns, None] > 0
    return np.moveaxis(np.broadcast_to(samples, (*samples.shape[:3], 3)) @ _TO_YCBCR.T, 3, 0)


def _log_bits(magnitudes: Float64, step: float) -> float:
    """Return the logarithm of a rough count of the bits that a coefficient takes when it is quantised by `step`."""
    return math.log(0.003 + np.mean(np.log2(1 + np.floor(magnitudes / step + 0.5))))
