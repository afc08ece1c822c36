"""The factors of a matrix as pictures: its approximation as frames, and its modes."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, repeat

import numpy as np

from qpass_cli.arrays import Array
from qpass_cli.errors import QpassError
from qpass_cli.imaging.picture import Picture, ValueRange, float_range, to_samples
from qpass_cli.imaging.sequences.frames import Frame, FrameStream, Outline
from qpass_cli.imaging.sequences.matrix import FrameSource
from qpass_cli.linalg.factors import Factors
from qpass_cli.linalg.quaternion import conjugate
from qpass_cli.linalg.reconstruction import reconstructed_blocks
from qpass_cli.linalg.sources.arrangement import algebra_name
from qpass_cli.linalg.sources.base import Source, StoredSource

_CLIPPED_PERCENT = 0.1  # So much of a mode may saturate, so that a few extreme values do not dim the rest.


def has_picture_rows(source: Source) -> bool:
    """Say whether each row of the matrix is a picture: (h, w) real or complex numbers, or (h, w, 3) or quaternions."""
    row = source.array_shape[1:]
    if source.components > 2:
        return len(row) == 3
    return len(row) == 2 or (len(row) == 3 and row[2] in (1, 3))


def frame_count(source: Source) -> int:
    """Return how many pictures the approximation makes: one for each row, or else one of the whole matrix."""
    shape = source.array_shape
    if source.components in (2, 4) or not (has_picture_rows(source) or len(shape) == 2 + (source.components == 3)):
        kind = algebra_name(source.components)
        raise QpassError(f"a {kind} array of shape {shape} makes no pictures; reconstruct it to a .npy file")
    return shape[0] if has_picture_rows(source) else 1


def holds_floats(source: Source) -> bool:
    """Say whether the source's pictures have samples that PNG cannot hold."""
    return _template(source).value_range is not None


def reconstruction_frames(factors: Factors, source: Source, memory: int) -> FrameStream:
    """Return the approximation as frames, in the type of the source's samples and with what its frames carry."""

    def rows() -> Iterator[Array]:
        blocks = reconstructed_blocks(factors, memory)
        return chain.from_iterable(blocks) if has_picture_rows(source) else iter([np.concatenate(list(blocks))])

    template = _template(source)
    if template.value_range:  # With a range of its own, each frame would be scaled unlike its neighbours.
        template = replace(template, value_range=_shown_range(rows(), source))
    pictures = (_picture_like(template, row, source) for row in rows())
    if isinstance(source, FrameSource):
        return FrameStream(source.frames.outline, map(Frame, pictures, source.durations))
    return FrameStream(Outline(frame_count(source)), map(Frame, pictures, repeat(None)))


def mean_picture(factors: Factors, source: Source) -> Picture:
    """Return the mean row as a picture. A complex one, or one with a real part, is drawn as a mode is."""
    assert factors.mean is not None
    if source.components in (2, 4):
        return _about_grey(_row_picture(factors.mean, factors), source)
    picture = _picture_like(_template(source), _row_picture(factors.mean, factors), source)
    return replace(picture, value_range=_shown_range([picture.colour], source)) if picture.value_range else picture


def mode_picture(factors: Factors, index: int, source: Source) -> Picture:
    """Return a row of v^H as a picture, with zero as middle grey. The factors should be in their canonical form."""
    vector = factors.v[:, index]
    row = conjugate(vector) if factors.algebra == "quaternion" else vector.conj()
    return _about_grey(_row_picture(row, factors), source)


def _row_picture(row: Array, factors: Factors) -> Array:
    """Give a row its shape. Complex numbers show their two parts side by side, and quaternions i, j and k as colour."""
    if factors.algebra == "quaternion":
        return row[:, 1:].reshape(*factors.source_shape[1:3], 3)
    row = row.reshape(factors.source_shape[1:])
    return np.hstack([row.real, row.imag]) if factors.algebra == "complex" else row


def _about_grey(values: Array, source: Source) -> Picture:
    values = _with_channels_of(source, values)
    extent = np.percentile(np.abs(values), 100 - _CLIPPED_PERCENT) or np.abs(values).max() or 1
    return Picture(to_samples(128 + 127 * (values / extent), np.uint8))


def _shown_range(rows: Iterable[Array], source: Source) -> ValueRange:
    """Return the floats that are black and white. Those of frames include 0 and 1, but other data may have any unit."""
    ends = np.array([(row.min(), row.max()) for row in rows])
    low, high = float(ends.min()), float(ends.max())
    return float_range(ends) if isinstance(source, FrameSource) or low == high else (low, high)


def _template(source: Source) -> Picture:
    """Return a picture with the type of samples and the metadata that the source's pictures have."""
    if isinstance(source, FrameSource):
        return replace(source.first, alpha=None, lossy=None).with_fresh_metadata()
    stored = source.arrangement.dtype.newbyteorder("=") if isinstance(source, StoredSource) else source.dtype
    return Picture.from_array(np.zeros((1, 1), stored if stored in (np.uint8, np.uint16) else source.dtype))


def _picture_like(template: Picture, values: Array, source: Source) -> Picture:
    samples = to_samples(_with_channels_of(source, values).copy(order="K"), template.colour.dtype)
    return replace(template, colour=samples)


def _with_channels_of(source: Source, values: Array) -> Array:
    values = np.atleast_3d(values)
    return values.mean(axis=2, keepdims=True) if isinstance(source, FrameSource) and source.is_grey else values
