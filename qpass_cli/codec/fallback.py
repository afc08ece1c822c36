"""Coding the colour with the requested coder, or with the lossless one where that serves the target better."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qpass_cli.arrays import Array
from qpass_cli.codec.dispatch import encode_with
from qpass_cli.codec.rate.target import Encoded, Target, UnreachableError
from qpass_cli.codec.request import Compression
from qpass_cli.imaging.metrics import decibels, peak_value

_SAMPLE_ROWS = 64
# Exact coding is tried if a rough estimate of its size is within this factor of the lossy file's.
_WORTH_TRYING = 1.6


def encode_colour(colour: Array, target: Target | None, request: Compression, uncurved: Array | None = None) -> Encoded:
    """Code the colour. If it has been through a tone curve, `uncurved` has the original samples for exact coding."""
    # Lossy decoders agree only within a level, so they cannot promise that nearly every sample is exact.
    if request.coder == "blocks" and (request.psnr or 0) > decibels(0.02, peak_value(colour.dtype)):
        return encode_with("lossless", colour, None, request)
    if target is not None and target.visible is not None and not request.lossless:
        from qpass_cli.codec.rate.hidden import with_hidden_filled

        colour = with_hidden_filled(colour, target.visible)
    if request.coder == "blocks" and target is not None:
        return _lossy_or_exact(colour, colour if uncurved is None else uncurved, target, request)
    return encode_with(request.coder, colour, target, request)


def _lossy_or_exact(colour: Array, plain: Array, target: Target, request: Compression) -> Encoded:
    def exactly() -> Encoded:
        return encode_with("lossless", plain, None, replace(request, progress=None))

    plain = plain if target.visible is None else plain * target.visible[..., None]
    estimate = _rough_exact_size(plain)
    if target.size is not None and estimate < _WORTH_TRYING * target.size:
        exact = exactly()
        if len(exact.data) <= target.size:
            return exact
    try:
        lossy = encode_with("blocks", colour, target, request)
    except UnreachableError:
        if target.size is not None:
            raise
        return exactly()
    if target.size is not None or estimate > _WORTH_TRYING * len(lossy.data):
        return lossy
    return min(exactly(), lossy, key=lambda found: len(found.data))


def _rough_exact_size(colour: Array) -> float:
    """Estimate the lossless size, on the low side. A pixel that repeats a neighbour or an earlier pattern is free."""
    rows = np.unique(np.linspace(1, len(colour) - 1, _SAMPLE_ROWS).astype(int)) % len(colour)
    here, north = colour[rows].astype(np.int64), colour[rows - 1].astype(np.int64)
    sides = here[:, 1:], here[:, :-1], north[:, 1:], north[:, :-1]
    packed = [side @ (1 << 16 * np.arange(colour.shape[2])) for side in sides]
    fresh = (packed[0] != packed[1]) & (packed[0] != packed[2])
    _, firsts = np.unique((packed[0] * 31 + packed[1] * 1009 + packed[2] * 104729)[fresh], return_index=True)
    errors = (sides[0] - sides[1] - sides[2] + sides[3])[fresh][firsts]
    errors[:, 1:] -= errors[:, :1]
    widths = np.log2(1 + np.abs(errors)).sum(axis=1)
    colours = np.count_nonzero(np.diff(np.sort(packed[0], axis=None))) + 1
    bits = np.minimum(widths, np.log2(colours + 1)) if colours <= 256 else widths
    return float(bits.sum() / 8 * len(colour) / len(rows))
