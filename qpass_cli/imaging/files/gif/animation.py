"""Animated GIF. Pillow codes the pixels of each patch."""

from __future__ import annotations

import io
import struct
from collections.abc import Iterator
from fractions import Fraction
from itertools import chain, islice, pairwise
from typing import BinaryIO, NamedTuple

import numpy as np
from PIL import Image

from qpass_cli.arrays import Array, Box, Mask, UInt8
from qpass_cli.errors import notify
from qpass_cli.imaging.files import by_pillow
from qpass_cli.imaging.files.gif import still
from qpass_cli.imaging.formats import Encoding
from qpass_cli.imaging.limits import MOST_FRAMES, Limits
from qpass_cli.imaging.picture import Picture
from qpass_cli.imaging.sequences.canvas import (
    Animation,
    Disposal,
    Patch,
    box_around,
    differing,
    take,
    with_alpha,
)
from qpass_cli.imaging.sequences.frames import FrameStream
from qpass_cli.imaging.sequences.timing import Ticker

_EXTENSION, _IMAGE, _END = b"!", b",", b";"
_CONTROL, _COMMENT, _APPLICATION = b"\xf9", b"\xfe", b"\xff"
_LOOPS = (b"\x0bNETSCAPE2.0\x03\x01", b"\x0bANIMEXTS1.0\x03\x01")
_KEEP, _CLEAR = 1, 2
_DISPOSALS: dict[int, Disposal] = {_CLEAR: "clear", 3: "restore", 4: "restore"}
_HAS_PALETTE, _INTERLACED = 0x80, 0x40


class _Image(NamedTuple):
    control: bytes  # Flags, delay and the transparent index.
    place: tuple[int, int, int, int]  # Left, top, width and height.
    flags: int
    palette: bytes
    coded: bytes


def open_gif(stream: BinaryIO, limits: Limits) -> Animation:
    """Describe the frames of a GIF file, of which there may be only one."""
    head, others = _head(stream), dict[bytes, None]()
    count, is_grey, may_be_transparent, first = 0, True, False, None
    width, height = struct.unpack_from("<HH", head, 6)
    for image in islice(_images(stream, head, others), MOST_FRAMES + 1):
        left, top, across, down = image.place
        if first is None:
            first, width, height = image, max(width, left + across), max(height, top + down)
            may_be_transparent = bool(image.control[0] & 1) or (across, down) != (width, height)
        count, may_be_transparent = count + 1, may_be_transparent or image.control[0] >> 2 & 7 > _KEEP
        is_grey &= image.palette[::3] == image.palette[1::3] == image.palette[2::3]
    # Many writers leave the end marker out, so without it the file may still be whole.
    stream.seek(-1, io.SEEK_CUR)
    if stream.read(1) != _END:
        notify(f"the file has no end marker, so it may be cut short; it has {count} frame{'s' * (count != 1)}")
    # The file counts the repeats, and not the plays.
    repeats = next((int.from_bytes(body[16:18], "little") for body in others if body[2:16] in _LOOPS), None)

    def patches(stream: BinaryIO) -> Iterator[Patch]:
        return (_patch(image, limits, is_grey=is_grey) for image in _images(stream, _head(stream), {}))

    return Animation(
        lambda: still.read(
            b"".join([head, *others, _IMAGE, struct.pack("<4HB", 0, 0, 1, 1, 0), b"\2\2\x44\1\0;"]), limits
        ),
        count,
        1 if repeats is None else repeats and repeats + 1,
        (height, width),
        patches,
        None if may_be_transparent else False,
    )


def _head(stream: BinaryIO) -> bytes:
    head = take(stream, 13)
    return head + _palette(stream, head[10])


def _palette(stream: BinaryIO, flags: int) -> bytes:
    return take(stream, 6 << (flags & 7)) if flags & _HAS_PALETTE else b""


def _sub_blocks(stream: BinaryIO) -> bytes:
    pieces = [take(stream, 1)]
    while length := pieces[-1][-1]:
        pieces.append(take(stream, length + 1))
    return b"".join(pieces)


def _images(stream: BinaryIO, head: bytes, others: dict[bytes, None]) -> Iterator[_Image]:
    """Yield each image, still coded. Extensions that belong to no image are put in `others`."""
    control = bytes(4)
    while (kind := stream.read(1)) not in (_END, b""):
        if kind == _IMAGE:
            left, top, width, height, flags = struct.unpack("<4HB", take(stream, 9))
            palette = _palette(stream, flags) or head[13:]
            yield _Image(control, (left, top, width, height), flags, palette, take(stream, 1) + _sub_blocks(stream))
            control = bytes(4)
        elif kind == _EXTENSION:
            label, body = take(stream, 1), _sub_blocks(stream)
            if label == _CONTROL:
                control = body[1:5].ljust(4, b"\0")
            else:
                others[kind + label + body] = None
        elif kind != b"\0":
            raise ValueError("a block is of no known kind")


def _patch(image: _Image, limits: Limits, *, is_grey: bool) -> Patch:
    from PIL.GifImagePlugin import GifImageFile

    (left, top, width, height), (flags, delay, transparent) = image.place, struct.unpack("<BHB", image.control)
    # With no palette, Pillow gives the indices.
    alone = struct.pack("<6s2H3xc4HB", b"GIF89a", width, height, _IMAGE, 0, 0, width, height, image.flags & _INTERLACED)
    indices = np.zeros((height, width), np.uint8)
    if indices.size:
        indices = np.asarray(by_pillow.opened(GifImageFile, alone + image.coded + _END, limits))
    colours = np.frombuffer(image.palette.ljust(768, b"\0"), np.uint8).reshape(1, 256, 3)
    table = with_alpha(colours[..., : 1 if is_grey else 3])[0]
    table[transparent] *= not flags & 1
    return Patch(
        table.take(indices, axis=0), top, left, Fraction(delay, 100), True, _DISPOSALS.get(flags >> 2 & 7, "keep")
    )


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
            stream, pixels[box], drawn[box], box, _CLEAR if clears else _KEEP, min(ticks(duration), 0xFFFF), picture
        )
        previous = None if clears else pixels
    stream.write(_END)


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
        stream.write(_EXTENSION + _APPLICATION + _LOOPS[0] + struct.pack("<Hx", plays and min(plays - 1, 0xFFFF)))
    if comment := "\n".join(entry.text for entry in picture.metadata.text or ()).encode(errors="replace"):
        pieces = (comment[start : start + 255] for start in range(0, len(comment), 255))
        stream.write(_EXTENSION + _COMMENT + b"".join(bytes([len(piece)]) + piece for piece in pieces) + b"\0")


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
    image = next(_images(alone, _head(alone), {}))
    control = struct.pack("<BBHBx", 4, disposal << 2 | has_holes, delay, len(palette) % 256)
    place = struct.pack("<4HB", box[1].start, box[0].start, *drawn.shape[::-1], _HAS_PALETTE | bits - 1)
    stream.write(
        _EXTENSION + _CONTROL + control + _IMAGE + place + palette.tobytes().ljust(3 << bits, b"\0") + image.coded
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
