"""What the lossless layout stores: the values in use, and then strips of their indices."""

from __future__ import annotations

import zlib

import numpy as np

from qpass_cli.arrays import Array, Int32
from qpass_cli.codec.coders.lossless.pixels import MARGIN, MODELS, code_pixels, new_memory, with_margin
from qpass_cli.codec.container.fields import damaged, inflate, join_fields, split_fields
from qpass_cli.codec.container.header import Header
from qpass_cli.codec.entropy.binary_coder import check_end, new_models, new_reader, new_writer, written
from qpass_cli.codec.rate.target import Encoded, Target
from qpass_cli.codec.request import Compression
from qpass_cli.runtime.threads import thread_map

_STRIP_PIXELS = 1 << 20
# Green goes first, since it best predicts the others. The order is its own inverse.
ORDER = {1: [0], 3: [1, 0, 2]}
# If the share of pixels that equal their left neighbour lies between these, a strip is tried with and without repeats.
_FEW_REPEATS, _MANY_REPEATS = 0.1, 0.7


def _strips(height: int, width: int) -> list[slice]:
    rows = max(1, _STRIP_PIXELS // width)
    return [slice(top, min(top + rows, height)) for top in range(0, height, rows)]


def encode(colour: Array, target: Target | None, request: Compression) -> Encoded:
    height, width, channels = colour.shape
    in_use = np.zeros(1 << 8 * colour.itemsize, bool)
    for rows in (strips := _strips(height, width)):
        in_use[colour[rows]] = True
    indices = np.cumsum(in_use, dtype=np.int32) - 1

    def encode_strip(rows: slice) -> bytes:
        image, inner = with_margin(rows.stop - rows.start, width, channels)
        inner[...] = indices[colour[rows][..., ORDER[channels]]]
        repeats = (image[MARGIN::4, 1:] == image[MARGIN::4, :-1]).all(axis=2).mean()
        fields = []
        # Palettes repeat their colours even where they are dithered.
        if repeats > _FEW_REPEATS or len(np.unique(inner[::7, ::7] @ (1 << 16 * np.arange(channels)))) <= 256:
            fields.append(attempt(image, with_repeats=True))
        if repeats < _MANY_REPEATS:
            fields.append(attempt(image, with_repeats=False))
        return min(fields, key=len)

    def attempt(image: Int32, *, with_repeats: bool) -> bytes:
        coder = new_writer(8 * image.size)
        code_pixels(
            coder, new_models(MODELS), new_memory(with_repeats=with_repeats), image, image[:0], int(indices[-1])
        )
        return bytes([with_repeats]) + written(coder)

    fields = thread_map(encode_strip, strips, request.progress)
    return Encoded("lossless", join_fields([zlib.compress(np.packbits(in_use).tobytes()), *fields]), colour)


def decode(data: bytes, header: Header) -> Array:
    strips = _strips(header.height, header.width)
    table, *fields = split_fields(data, 1 + len(strips))
    values = np.flatnonzero(np.unpackbits(inflate(table, (1 << header.depth) // 8, "the table of values")))
    if not len(values) or any(field[:1] not in (b"\0", b"\1") for field in fields):
        raise damaged("its lossless settings are impossible")
    colour = np.empty((header.height, header.width, header.channels), f"u{header.depth // 8}")

    def decode_strip(index: int) -> None:
        rows, coder = strips[index], new_reader(fields[index][1:])
        image, inner = with_margin(rows.stop - rows.start, header.width, header.channels)
        memory = new_memory(with_repeats=bool(fields[index][0]))
        code_pixels(coder, new_models(MODELS), memory, image, image[:0], len(values) - 1)
        check_end(coder)
        colour[rows] = values.astype(colour.dtype)[inner[..., ORDER[header.channels]]]

    thread_map(decode_strip, range(len(strips)))
    return colour
