"""Writing an animated GIF. Pillow codes the pixels of each patch."""

from __future__ import annotations

import io
import struct
from itertools import chain, pairwise
from typing import BinaryIO

import numpy as np
from PIL import Image

from qpass_cli.arrays import Array, Box, Mask, UInt8
from qpass_cli.errors import notify
from qpass_cli.imaging.files.gif.blocks import (
    APPLICATION,
    CLEAR,
    COMMENT,
    CONTROL,
    END,
    EXTENSION,
    HAS_PALETTE,
    IMAGE,
    KEEP,
    LOOPS,
    as_sub_blocks,
    read_head,
    read_images,
)
from qpass_cli.imaging.files.gif.still import comment_of
from qpass_cli.imaging.formats import Encoding
from qpass_cli.imaging.picture import Picture
from qpass_cli.imaging.sequences.canvas import (
    box_around,
    differing,
    with_alpha,
)
from qpass_cli.imaging.sequences.frames import FrameStream
from qpass_cli.imaging.sequences.timing import Ticker


def write_gif(stream: BinaryIO, source: FrameStream, encoding: Encoding) -> None:
    """Write an animation. Pixels that stay the same are not drawn again, so that a new palette makes no flicker."""
    ticks, previous = Ticker(100, source.outline), None
    looks = ((frame.picture, _look_of(frame.picture), frame.shown_for) for frame in source.frames)
    for index, (now, following) in enumerate(pairwise(chain(looks, [None]))):
        assert now is not None
        picture, pixels, duration = now
        if not index:
            _write_head(stream, picture, source.outline.plays)
        drawn = pixels[..., 3] > 0 if previous is None else differing(pixels, previous) & (pixels[..., 3] > 0)
        # Only clearing a frame can make a pixel transparent again.
        clears = following is not None and bool((following[1][..., 3] < pixels[..., 3]).any())
        box = box_around(drawn | (clears or not index))
        _write_image(
            stream, pixels[box], drawn[box], box, CLEAR if clears else KEEP, min(ticks(duration), 0xFFFF), picture
        )
        previous = None if clears else pixels
    stream.write(END)


def _look_of(picture: Picture) -> UInt8:
    """Return the picture as RGBA, with each pixel fully opaque or fully transparent."""
    pixels = with_alpha(np.broadcast_to(picture.colour, (picture.height, picture.width, 3)))
    if picture.alpha is not None:
        if not np.isin(picture.alpha, (0, 255)).all():
            notify("GIF has no partial transparency, so alpha is cut at half; PNG and WebP keep it")
        pixels *= picture.alpha[..., None] >= 128
    return pixels


def _write_head(stream: BinaryIO, picture: Picture, plays: int) -> None:
    stream.write(struct.pack("<6s2HB2x", b"GIF89a", picture.width, picture.height, 0x70))
    if plays != 1:
        stream.write(
            EXTENSION + APPLICATION + b"\x0b" + LOOPS[0] + struct.pack("<2BHx", 3, 1, plays and min(plays - 1, 0xFFFF))
        )
    if comment := comment_of(picture):
        stream.write(EXTENSION + COMMENT + as_sub_blocks(comment))


def _write_image(
    stream: BinaryIO, pixels: UInt8, drawn: Mask, box: Box, disposal: int, delay: int, picture: Picture
) -> None:
    # Many readers take an animation for opaque unless its first frame names a transparent index.
    has_holes = picture.alpha is not None or not drawn.all()
    if picture.alpha is None and has_holes and len(np.unique(_packed(pixels))) == 256:  # Exact, with no index to spare.
        drawn, has_holes = np.ones_like(drawn), False
    palette, found = _palette_for(pixels[drawn], 256 - has_holes)
    indices = np.full(drawn.shape, len(palette) % 256, np.uint8)
    indices[drawn] = found
    bits = max(1, (len(palette) + has_holes - 1).bit_length())
    Image.fromarray(indices).save(alone := io.BytesIO(), "GIF", optimize=False, interlace=False)
    alone.seek(0)
    image = next(read_images(alone, read_head(alone), {}))
    control = struct.pack("<BBHBx", 4, disposal << 2 | has_holes, delay, len(palette) % 256)
    place = struct.pack("<4HB", box[1].start, box[0].start, *drawn.shape[::-1], HAS_PALETTE | bits - 1)
    stream.write(
        EXTENSION + CONTROL + control + IMAGE + place + palette.tobytes().ljust(3 << bits, b"\0") + image.coded
    )


def _packed(pixels: UInt8) -> Array:
    return np.ascontiguousarray(pixels).view(np.uint32).ravel()


def _palette_for(pixels: UInt8, most: int) -> tuple[UInt8, Array]:
    """Return a palette of up to `most` colours for some RGBA pixels, and the index of each pixel in it."""
    packed, indices = np.unique(_packed(pixels), return_inverse=True)
    if len(packed) <= most:
        return packed.view(np.uint8).reshape(-1, 4)[:, :3], indices
    reduced = Image.fromarray(np.ascontiguousarray(pixels[None, :, :3])).quantize(most)
    return np.array(reduced.getpalette(), np.uint8).reshape(-1, 3)[:most], np.asarray(reduced)[0]
