"""Reading an animated GIF. Pillow decodes the pixels of each patch."""

from __future__ import annotations

import io
import struct
from collections.abc import Iterator
from fractions import Fraction
from itertools import islice
from typing import BinaryIO

import numpy as np

from qpass_cli.errors import notify
from qpass_cli.imaging.files import by_pillow
from qpass_cli.imaging.files.gif import still
from qpass_cli.imaging.files.gif.blocks import (
    CLEAR,
    END,
    IMAGE,
    INTERLACED,
    KEEP,
    LOOPS,
    CodedImage,
    Extensions,
    read_head,
    read_images,
)
from qpass_cli.imaging.limits import MOST_FRAMES, Limits
from qpass_cli.imaging.sequences.canvas import (
    Animation,
    Disposal,
    Patch,
    with_alpha,
)

_DISPOSALS: dict[int, Disposal] = {CLEAR: "clear", 3: "restore", 4: "restore"}


def open_gif(stream: BinaryIO, limits: Limits) -> Animation:
    """Describe the frames of a GIF file, of which there may be only one."""
    head, others = read_head(stream), Extensions()
    count, is_grey, may_be_transparent, first = 0, True, False, None
    width, height = struct.unpack_from("<HH", head, 6)
    for image in islice(read_images(stream, head, others), MOST_FRAMES + 1):
        left, top, across, down = image.place
        if first is None:
            first, width, height = image, max(width, left + across), max(height, top + down)
            may_be_transparent = bool(image.control[0] & 1) or (across, down) != (width, height)
        count, may_be_transparent = count + 1, may_be_transparent or image.control[0] >> 2 & 7 > KEEP
        is_grey &= image.palette[::3] == image.palette[1::3] == image.palette[2::3]
    # Many writers leave the end marker out, so without it the file may still be whole.
    stream.seek(-1, io.SEEK_CUR)
    if stream.read(1) != END:
        notify(f"the file has no end marker, so it may be cut short; it has {count} frame{'s' * (count != 1)}")
    # The file counts the repeats, and not the plays.
    loops = (body[12:14] for _, body in others if body[:11] in LOOPS and body[11:12] == b"\1")
    repeats = next((int.from_bytes(number, "little") for number in loops), None)

    def patches(stream: BinaryIO) -> Iterator[Patch]:
        return (_patch(image, limits, is_grey=is_grey) for image in read_images(stream, read_head(stream), {}))

    return Animation(
        lambda: still.survey(head, others),
        count,
        1 if repeats is None else repeats and repeats + 1,
        (height, width),
        patches,
        None if may_be_transparent else False,
    )


def _patch(image: CodedImage, limits: Limits, *, is_grey: bool) -> Patch:
    from PIL.GifImagePlugin import GifImageFile

    (left, top, width, height), (flags, delay, transparent) = image.place, struct.unpack("<BHB", image.control)
    # With no palette, Pillow gives the indices.
    alone = struct.pack("<6s2H3xc4HB", b"GIF89a", width, height, IMAGE, 0, 0, width, height, image.flags & INTERLACED)
    indices = np.zeros((height, width), np.uint8)
    if indices.size:
        indices = np.asarray(by_pillow.opened(GifImageFile, alone + image.coded + END, limits))
    colours = np.frombuffer(image.palette.ljust(768, b"\0"), np.uint8).reshape(1, 256, 3)
    table = with_alpha(colours[..., : 1 if is_grey else 3])[0]
    table[transparent] *= not flags & 1
    return Patch(
        table.take(indices, axis=0), top, left, Fraction(delay, 100), True, _DISPOSALS.get(flags >> 2 & 7, "keep")
    )
