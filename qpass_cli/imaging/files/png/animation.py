"""Animated PNG. Each patch is coded as a PNG of its own."""

from __future__ import annotations

import io
import math
import struct
from collections.abc import Iterator
from fractions import Fraction
from itertools import takewhile
from typing import BinaryIO

from qpass_cli.imaging.chunks import chunk, chunks
from qpass_cli.imaging.files.png import still
from qpass_cli.imaging.formats import Encoding
from qpass_cli.imaging.limits import Limits
from qpass_cli.imaging.metadata import Metadata
from qpass_cli.imaging.picture import Picture
from qpass_cli.imaging.sequences.canvas import Animation, Disposal, Patch, changed_box, take, with_alpha
from qpass_cli.imaging.sequences.frames import FrameStream
from qpass_cli.imaging.sequences.timing import TOO_SHORT, Ticker

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_CONTROL = struct.Struct(">5I2H2B")
_DISPOSALS: tuple[Disposal, ...] = ("keep", "clear", "restore")
_END = chunk(b"IEND", b"")
_HAS_ALPHA = 4


def open_apng(stream: BinaryIO, limits: Limits) -> Animation | None:
    """Describe the animation in a PNG file, or return None for a still."""
    others, stated, count, is_ever_cleared = [], None, 0, False
    for kind, length in _chunk_heads(stream):
        if kind == b"IDAT" and stated is None:
            return None
        if kind == b"acTL":
            stated = struct.unpack(">II", _body(stream, kind, length))
        elif kind == b"fcTL":
            count, is_ever_cleared = count + 1, is_ever_cleared or bool(_body(stream, kind, length)[24])
        elif kind != b"fdAT":
            others.append((stream.tell() - 8, length + 12))
    if stated is None or (stated[0] < 2 and (stated[0], count) != (1, 1)):
        return None
    if count != stated[0]:
        raise EOFError(f"it has {count} of its {stated[0]} frames")
    data = _SIGNATURE + b"".join(take(stream, size) for start, size in others if stream.seek(start))
    width, height, _, colour_type = struct.unpack_from(">IIBB", data, 16)
    has_alpha = bool(colour_type & _HAS_ALPHA) or any(kind == b"tRNS" for kind, _, _ in chunks(data))
    return Animation(
        lambda: still.read(data, limits),
        count,
        stated[1],
        (height, width),
        lambda stream: _patches(stream, limits),
        has_alpha or (None if is_ever_cleared else False),
    )


def has_fallback(data: bytes) -> bool:
    """Tell whether a PNG file's own picture is only for viewers without animation."""
    opening = set(takewhile(b"IDAT".__ne__, (kind for kind, _, _ in chunks(data))))
    return b"acTL" in opening and b"fcTL" not in opening


def _chunk_heads(stream: BinaryIO) -> Iterator[tuple[bytes, int]]:
    """Yield the kind and length of each chunk, with the stream at its body."""
    place, end, kind = len(_SIGNATURE), stream.seek(0, io.SEEK_END), b""
    while kind != b"IEND" and place < end:
        stream.seek(place)
        length, kind = struct.unpack(">I4s", take(stream, 8))
        if (place := place + length + 12) > end and kind != b"IDAT":
            raise EOFError("it is cut short")
        yield kind, length


def _body(stream: BinaryIO, kind: bytes, length: int) -> bytes:
    body = take(stream, length)
    if chunk(kind, body)[-4:] != take(stream, 4):
        raise ValueError(f"the checksum of a chunk {kind.decode()} does not match")
    return body


def _patches(stream: BinaryIO, limits: Limits) -> Iterator[Patch]:
    """Decode each frame's patch. A picture before the first control chunk is only for viewers without animation."""
    shared, control, coded = dict[bytes, bytes](), None, list[bytes]()

    def patch(control: bytes) -> Patch:
        _, width, height, left, top, delay, per_second, disposal, blends = _CONTROL.unpack(control)
        parts = shared | {b"IHDR": struct.pack(">II", width, height) + shared[b"IHDR"][8:], b"IDAT": b"".join(coded)}
        found = still.read(_SIGNATURE + b"".join(chunk(*part) for part in parts.items()) + _END, limits)
        pixels = with_alpha(Picture.from_array(found.pixels).to_array(3))
        return Patch(pixels, top, left, Fraction(delay, per_second or 100), bool(blends), _DISPOSALS[disposal])

    for kind, length in _chunk_heads(stream):
        if kind in (b"IHDR", b"PLTE", b"tRNS"):
            shared[kind] = take(stream, length)
        elif kind in (b"IDAT", b"fdAT") and control:
            coded.append(_body(stream, kind, length)[4 * (kind == b"fdAT") :])
        elif kind == b"fcTL":
            following = _body(stream, kind, length)
            if control:
                yield patch(control)
            control, coded = following, []
    if control:
        yield patch(control)


def write_apng(stream: BinaryIO, source: FrameStream, encoding: Encoding) -> None:
    previous, number, count, counted_at = None, 0, 0, 0
    ticks = Ticker(1000, source.outline)
    for count, frame in enumerate(source.frames, 1):  # noqa: B007
        picture, duration = frame.picture, frame.shown_for
        pixels = picture.to_array(3)
        rows, columns = box = changed_box(pixels, previous)
        # The profile decides whether a patch can have a palette.
        patch = Picture.from_array(pixels[box], Metadata(icc=picture.metadata.icc))
        parts = list(chunks(still.write(picture if previous is None else patch, encoding)))
        if previous is None:
            stream.write(_SIGNATURE + b"".join(whole for kind, _, whole in parts if kind not in (b"IDAT", b"IEND")))
            counted_at = stream.tell()
            stream.write(chunk(b"acTL", bytes(8)))
        if duration <= TOO_SHORT or max(duration.as_integer_ratio()) > 0xFFFF:
            duration = Fraction(ticks(duration), 1000)
        delay = min(duration, Fraction(0xFFFF)).limit_denominator(0xFFFF // math.ceil(duration or 1) or 1)
        place = columns.stop - columns.start, rows.stop - rows.start, columns.start, rows.start
        stream.write(chunk(b"fcTL", _CONTROL.pack(number, *place, delay.numerator, delay.denominator, 0, 0)))
        coded = b"".join(body for kind, body, _ in parts if kind == b"IDAT")
        stream.write(chunk(b"IDAT", coded) if previous is None else chunk(b"fdAT", (number + 1).to_bytes(4) + coded))
        previous, number = pixels, number + 1 + (previous is not None)
    stream.write(_END)
    stream.seek(counted_at)
    stream.write(chunk(b"acTL", struct.pack(">II", count, source.outline.plays)))
