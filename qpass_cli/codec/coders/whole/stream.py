"""What the whole layout stores: whole-numbered spectra of the singular vectors, and a weight for each pair."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qpass_cli.arrays import Float32, Int32
from qpass_cli.codec.container.fields import damaged, join_fields, split_fields
from qpass_cli.codec.container.header import Header
from qpass_cli.codec.entropy.range_coder import Coder, Reader, Writer
from qpass_cli.codec.entropy.tokens import LEVELS, UNIT, code_list, code_signed, level_of

_GROUP_VALUES = 1 << 20
_BAND = 16


class Quantised(NamedTuple):
    weights: Float32  # (rank,), float32.
    left: Int32  # (rank, component, height). Colour has four components, and grey one.
    right: Int32  # (rank, component, width).


def _groups(rank: int, values_per_pair: int) -> list[slice]:
    size = max(1, _GROUP_VALUES // values_per_pair)
    return [slice(first, min(first + size, rank)) for first in range(0, rank, size)]


def _code_spectra(coder: Coder, spectra: Int32) -> Int32:
    """Code the level of each band of frequencies, as a change from the previous vector's, and then the values."""
    _, components, length = spectra.shape
    starts = np.arange(0, length, _BAND)
    widths = np.diff(starts, append=length)
    sums = np.add.reduceat(np.abs(spectra).sum(axis=1, dtype=np.int64), starts, axis=1)
    levels = level_of(sums * UNIT // (widths * components)).astype(np.int32)
    levels = code_list(coder, np.diff(levels, axis=0, prepend=0)).cumsum(axis=0)
    if levels.min() < 0 or levels.max() >= LEVELS:
        raise damaged("a band has an impossible level")
    each = np.broadcast_to(levels.astype(np.uint8).repeat(widths, axis=1)[:, None], spectra.shape)
    return code_signed(coder, spectra.ravel(), each.ravel()).reshape(spectra.shape)


def split(factors: Quantised) -> list[Quantised]:
    """The groups of pairs that are each coded as one field."""
    groups = _groups(len(factors.weights), factors.left[0].size + factors.right[0].size)
    return [Quantised(factors.weights[group], factors.left[group], factors.right[group]) for group in groups]


def pack(factors: Quantised) -> bytes:
    fields = [factors.weights.astype(">f4").tobytes()]
    for group in split(factors):
        writer = Writer()
        _code_spectra(writer, group.left)
        _code_spectra(writer, group.right)
        fields.append(writer.finish())
    return join_fields(fields)


def parse(data: bytes, header: Header) -> Iterator[Quantised]:
    """Yield the factors one group at a time, since at full rank they are many times the size of the image."""
    if not 1 <= header.rank <= min(header.width, header.height):
        raise damaged(f"its header claims rank {header.rank}")
    components = 4 if header.channels == 3 else 1
    groups = _groups(header.rank, components * (header.height + header.width))
    weights_field, *fields = split_fields(data, 1 + len(groups))
    if len(weights_field) != 4 * header.rank:
        raise damaged("its weights do not match its rank")
    weights = np.frombuffer(weights_field, ">f4").astype(np.float32)
    if not np.isfinite(weights).all():
        raise damaged("a weight is not a finite number")
    for group, field in zip(groups, fields, strict=True):
        reader = Reader(field)
        left, right = (
            _code_spectra(reader, np.zeros((group.stop - group.start, components, length), np.int32))
            for length in (header.height, header.width)
        )
        reader.finish()
        yield Quantised(weights[group], left, right)
