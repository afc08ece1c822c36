"""Animated WebP. Each patch is coded as a WebP of its own, so that the file is never all in memory."""

from __future__ import annotations

import io
from collections.abc import Iterator
from fractions import Fraction
from typing import BinaryIO

import numpy as np

from qpass_cli.errors import QpassError
from qpass_cli.imaging.files import by_pillow
from qpass_cli.imaging.files.contents import Contents
from qpass_cli.imaging.files.webp import still
from qpass_cli.imaging.files.webp.still import HAS_ALPHA, HAS_EXIF, HAS_PROFILE, HAS_XMP, IS_ANIMATED, PLACE_BYTES
from qpass_cli.imaging.formats import Encoding
from qpass_cli.imaging.limits import Limits
from qpass_cli.imaging.lossy import Lossy
from qpass_cli.imaging.picture import Picture
from qpass_cli.imaging.sequences.canvas import Animation, Disposal, Patch, changed_box, take
from qpass_cli.imaging.sequences.frames import FrameStream
from qpass_cli.imaging.sequences.timing import Ticker

_CLEARS, _REPLACES = 1, 2
_PIXELS = (b"ALPH", b"VP8 ", b"VP8L")


def open_webp(stream: BinaryIO, limits: Limits) -> Animation | None:
    """Describe the animation in a WebP file, or return None for a still."""
    head = stream.read(30)
    if len(head) < 30 or head[12:16] != b"VP8X" or not head[20] & IS_ANIMATED:
        return None
    width, height = (side + 1 for side in _numbers(head[24:]))
    others, count, lossy_bytes, lossy_pixels = dict[bytes, bytes](), 0, 0, 0
    # libwebp crops each frame to what is drawn, and sets no flag if that is opaque. The bare canvas is still clear.
    may_be_clear = bool(head[20] & HAS_ALPHA)
    for kind, length in _chunk_heads(stream):
        if kind != b"ANMF":
            others.setdefault(kind, take(stream, length))
            continue
        count, start = count + 1, take(stream, PLACE_BYTES + 4)
        may_be_clear |= bool(start[15] & _CLEARS) or (count == 1 and start[6:12] != head[24:])
        if start[PLACE_BYTES:] != b"VP8L":
            across, down = _numbers(start[6:12])
            lossy_bytes, lossy_pixels = lossy_bytes + length, lossy_pixels + (across + 1) * (down + 1)

    def survey() -> Contents:
        found = Contents(lossy=Lossy("WebP", 8 * lossy_bytes / lossy_pixels) if lossy_pixels else None)
        found.keep(icc=others.get(b"ICCP"), exif=others.get(b"EXIF"), xmp=others.get(b"XMP "))
        found.account_for("chunk", (kind.decode("latin-1") for kind in others), still.KNOWN_CHUNKS)
        return found

    plays = int.from_bytes(others[b"ANIM"][4:6], "little")
    return Animation(
        survey, count, plays, (height, width), lambda at: _patches(at, limits), None if may_be_clear else False
    )


def lacks_alpha_flag(data: bytes) -> bool:
    """Tell whether this is an animation that Pillow takes for opaque."""
    return data[12:16] == b"VP8X" and data[20] & (IS_ANIMATED | HAS_ALPHA) == IS_ANIMATED


def _numbers(data: bytes) -> list[int]:
    return [int.from_bytes(data[start : start + 3], "little") for start in range(0, len(data), 3)]


def _packed(*numbers: int) -> bytes:
    return b"".join(number.to_bytes(3, "little") for number in numbers)


def _chunk(kind: bytes, body: bytes) -> bytes:
    return kind + len(body).to_bytes(4, "little") + body + bytes(len(body) % 2)


def _chunk_heads(stream: BinaryIO) -> Iterator[tuple[bytes, int]]:
    """Yield the kind and length of each chunk, with the stream at its body."""
    stream.seek(4)
    place, end = 12, 8 + int.from_bytes(take(stream, 4), "little")
    if end > stream.seek(0, io.SEEK_END):
        raise EOFError("it is cut short")
    while place + 8 <= end:
        stream.seek(place)
        kind, length = take(stream, 4), int.from_bytes(take(stream, 4), "little")
        if place + 8 + length > end:
            raise EOFError("a chunk runs past the end")
        place += 8 + length + length % 2
        yield kind, length


def _patches(stream: BinaryIO, limits: Limits) -> Iterator[Patch]:
    from PIL.WebPImagePlugin import WebPImageFile

    for kind, length in _chunk_heads(stream):
        if kind == b"ANMF":
            body = take(stream, length)
            (left, top, _, _, duration), flags = _numbers(body[:15]), body[15]
            head = _chunk(b"VP8X", bytes([HAS_ALPHA, 0, 0, 0]) + body[6:12])
            alone = _chunk(b"RIFF", b"WEBP" + head + body[PLACE_BYTES:])
            pixels = np.asarray(by_pillow.opened(WebPImageFile, alone, limits).convert("RGBA"))
            disposal: Disposal = "clear" if flags & _CLEARS else "keep"
            yield Patch(pixels, 2 * top, 2 * left, Fraction(duration, 1000), not flags & _REPLACES, disposal)


def write_webp(stream: BinaryIO, source: FrameStream, encoding: Encoding) -> None:
    ticks, previous, last = Ticker(1000, source.outline), None, b""
    for frame in source.frames:
        picture, duration = frame.picture, frame.shown_for
        pixels = picture.to_array(3)
        if previous is None:
            last = _write_head(stream, picture, source.outline.plays)
        rows, columns = box = changed_box(pixels, previous, multiple=2)
        alone = io.BytesIO(still.write(Picture.from_array(pixels[box]), encoding))
        coded = b"".join(_chunk(kind, take(alone, length)) for kind, length in _chunk_heads(alone) if kind in _PIXELS)
        place = columns.start // 2, rows.start // 2, columns.stop - columns.start - 1, rows.stop - rows.start - 1
        stream.write(_chunk(b"ANMF", _packed(*place, min(ticks(duration), 2**24 - 1)) + bytes([_REPLACES]) + coded))
        previous = pixels
    stream.write(last)
    if (size := stream.tell() - 8) >= 2**32:
        raise QpassError("WebP holds up to 4 GB; write PNG, TIFF or a video")
    stream.seek(4)
    stream.write(size.to_bytes(4, "little"))


def _write_head(stream: BinaryIO, picture: Picture, plays: int) -> bytes:
    """Write the chunks that come before the frames, and return those that go after them."""
    icc, exif, xmp = picture.metadata.icc, picture.metadata.exif, picture.metadata.xmp
    parts = {HAS_ALPHA: picture.alpha is not None, HAS_PROFILE: icc, HAS_EXIF: exif, HAS_XMP: xmp}
    flags, size = IS_ANIMATED | sum(filter(parts.get, parts)), _packed(picture.width - 1, picture.height - 1)
    stream.write(b"RIFF\0\0\0\0WEBP" + _chunk(b"VP8X", bytes([flags, 0, 0, 0]) + size))
    stream.write(_chunk(b"ICCP", icc) if icc else b"")
    stream.write(_chunk(b"ANIM", bytes(4) + min(plays, 0xFFFF).to_bytes(2, "little")))
    return b"".join(_chunk(kind, body) for kind, body in ((b"EXIF", exif), (b"XMP ", xmp)) if body)
