"""The light that a picture's samples stand for, and conversion to sRGB for files that cannot state their colour."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qpass_cli.arrays import Array, Float64
from qpass_cli.imaging import colour
from qpass_cli.imaging.convert import srgb_curve
from qpass_cli.imaging.metrics import peak_value, strips
from qpass_cli.imaging.picture import Picture, to_samples

_PQ = 16  # The code point of the curve in ITU-T H.273. The other HDR curve is HLG.
_PAPER_WHITE_NITS, _HLG_PEAK_NITS = 203, 1000  # From ITU-R BT.2408.
# HDR light up to this share of paper white is kept as it is. The rest of the range is squeezed in above it.
_KNEE = 0.5


def light_of_levels(picture: Picture) -> Float64:
    """Return the linear light of each level of a picture of integers, where 1 is white. It never falls.

    The curve is that of the picture's colour profile or tags along its greys, or else that of sRGB.
    """
    levels = np.linspace(0, 1, peak_value(picture.colour.dtype) + 1)
    if colour.is_hdr(picture.metadata):
        return _hdr_light(levels, picture)
    profile = colour.as_profile(picture.metadata, picture.channels).icc
    greys = np.repeat(np.arange(0, 65536, 257, dtype=np.uint16)[None, :, None], picture.channels, axis=2)
    if profile and (shown := colour.through_profile(greys, profile)) is not None:
        shown = shown[0].mean(axis=1) / 65535
        if (np.diff(shown) > 0).all():  # A curve with a flat stretch could not be undone.
            levels = np.interp(levels, np.linspace(0, 1, len(shown)), shown)
    return colour.srgb_to_light(levels)


def in_srgb(picture: Picture) -> Picture:
    """Return a picture of integers as an sRGB display shows it, with no profile or tags. HDR is tone-mapped."""
    plain = picture.metadata.without("icc", "png_colour")
    if colour.is_hdr(picture.metadata):
        return replace(picture, colour=_tone_mapped(picture), metadata=plain)
    profile = colour.as_profile(picture.metadata, picture.channels).icc
    if not profile or (shown := colour.through_profile(picture.colour, profile)) is None:
        return replace(picture, metadata=plain)
    return replace(picture, colour=shown if picture.channels == 3 else shown[..., 1:2].copy(), metadata=plain)


def _hdr_light(levels: Float64, picture: Picture) -> Float64:
    """Apply the PQ or HLG curve of ITU-R BT.2100, and return light relative to paper white."""
    if (colour.code_points(picture.metadata) or (0, 0))[1] == _PQ:
        root = levels ** (32 / 2523)
        nits = 10_000 * (np.maximum(root - 107 / 128, 0) / (2413 / 128 - 2392 / 128 * root)) ** (8192 / 1305)
    else:
        scene = np.where(levels <= 0.5, levels**2 / 3, (np.exp((levels - 0.55991073) / 0.17883277) + 0.28466892) / 12)
        nits = _HLG_PEAK_NITS * scene**1.2
    return nits / _PAPER_WHITE_NITS


def _tone_mapped(picture: Picture) -> Array:
    """Convert HDR samples to sRGB. Highlights roll off by Reinhard's curve, so that the brightest becomes white."""
    table, primaries = light_of_levels(picture).astype(np.float32), (colour.code_points(picture.metadata) or (0,))[0]
    matrix: Array = np.eye(picture.channels)
    if picture.channels == 3 and primaries in colour.PRIMARIES:
        matrix = np.linalg.solve(_to_xyz(colour.SRGB_PRIMARIES), _to_xyz(primaries))
    headroom = (max(float(table[picture.colour.max()]), 1) - _KNEE) / (1 - _KNEE)
    shown = np.empty(picture.colour.shape, picture.colour.dtype)
    for rows in strips(shown):
        light = np.maximum(table[picture.colour[rows]] @ matrix.T.astype(np.float32), 0)
        brightest = np.maximum(light.max(axis=2, keepdims=True), _KNEE)
        over = (brightest - _KNEE) / (1 - _KNEE)
        light *= (_KNEE + (1 - _KNEE) * over * (1 + over / headroom**2) / (1 + over)) / brightest
        shown[rows] = to_samples(srgb_curve(light) * peak_value(shown.dtype), shown.dtype)
    return shown


def _to_xyz(primaries: int) -> Float64:
    """Return the matrix from linear RGB with these primaries to CIE XYZ."""
    x, y = np.reshape(colour.PRIMARIES[primaries], (4, 2)).T
    columns = np.stack([x / y, np.ones(4), (1 - x - y) / y])
    return columns[:, 1:] * np.linalg.solve(columns[:, 1:], columns[:, 0])
