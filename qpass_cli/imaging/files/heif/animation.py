"""Animated AVIF, through Pillow. Pillow ignores the loop count, so that is read from the boxes and written to them."""

from __future__ import annotations

import io
import struct
from collections.abc import Iterator
from fractions import Fraction
from itertools import chain, repeat
from typing import Any, BinaryIO

import numpy as np
from PIL import Image, ImageSequence

from qpass_cli.imaging.files import by_pillow
from qpass_cli.imaging.files.boxes import boxes, inside
from qpass_cli.imaging.files.heif import still
from qpass_cli.imaging.formats import Encoding
from qpass_cli.imaging.limits import Limits
from qpass_cli.imaging.sequences.canvas import Animation, Patch, with_alpha
from qpass_cli.imaging.sequences.frames import Frame, FrameStream
from qpass_cli.imaging.sequences.timing import Ticker


def open_avif(stream: BinaryIO, limits: Limits) -> Animation | None:
    """Describe the animation in an AVIF file, or return None for a still."""
    from PIL.AvifImagePlugin import AvifImageFile

    data = stream.read()
    if not inside(data, "moov") or (image := by_pillow.opened(AvifImageFile, data, limits)).n_frames < 2:
        return None

    def patches(_: BinaryIO) -> Iterator[Patch]:
        image = by_pillow.opened(AvifImageFile, data, limits)
        frames = still.deep_frames(data, image, limits) or map(np.asarray, ImageSequence.Iterator(image))
        for pixels, duration in zip(frames, _durations(data), strict=False):
            yield Patch(with_alpha(np.atleast_3d(pixels)), 0, 0, duration, False, "keep")

    size = image.height, image.width
    return Animation(
        lambda: still.read_avif(data, limits), image.n_frames, _plays(data), size, patches, "A" in image.mode
    )


def _durations(data: bytes) -> Iterator[Fraction]:
    """Yield each frame's duration, and the last for ever. Pillow's are whole milliseconds, whose errors add up."""
    media = inside(inside(inside(data, "moov"), "trak"), "mdia")
    header, table = inside(media, "mdhd"), inside(inside(inside(media, "minf"), "stbl"), "stts")
    per_second, duration = int.from_bytes(header[20:24] if header[0] else header[12:16]), Fraction(0)
    for count, ticks in struct.iter_unpack(">II", table[8 : len(table) // 8 * 8]):
        yield from repeat(duration := Fraction(ticks, per_second or 1), count)
    yield from repeat(duration)


def _duration(header: memoryview, place: int) -> memoryview:
    """Return the duration field of a movie's or a track's header. `place` is where version 0 of the box has it."""
    return header[place + 8 : place + 16] if header[0] else header[place : place + 4]


def _segment(edits: memoryview) -> int:
    return int.from_bytes(edits[8 : 16 if edits[0] else 12])


def _plays(data: bytes) -> int:
    """Count the plays. A track's one edit may repeat to fill the track's duration. With no edits, browsers loop."""
    track = inside(inside(data, "moov"), "trak")
    if not (edits := inside(inside(track, "edts"), "elst")):
        return 0
    if not edits[3] & 1:
        return 1
    duration = _duration(inside(track, "tkhd"), 20)
    plays = -(-int.from_bytes(duration) // max(_segment(edits), 1))
    return 0 if set(duration) == {0xFF} or plays >= 2**31 else plays


def write_avif(stream: BinaryIO, source: FrameStream, encoding: Encoding) -> None:
    first, plays = next(source.frames), source.outline.plays
    animation = _LazyAnimation(chain([first], source.frames), Ticker(1000, source.outline))

    def save(**options: Any) -> bytes:
        animation.save(output := io.BytesIO(), "AVIF", save_all=True, duration=animation.durations, **options)
        return output.getvalue()

    data = bytearray(still.write_avif(first.picture, encoding, save))
    movie = inside(memoryview(data), "moov")
    for track in (body for kind, body in boxes(movie) if kind == "trak" and plays):
        edits = inside(inside(track, "edts"), "elst")
        edits[3] = int(plays > 1)
        for duration in (_duration(inside(track, "tkhd"), 20), _duration(inside(movie, "mvhd"), 16)):
            duration[:] = min(plays * _segment(edits), 256 ** len(duration) - 2).to_bytes(len(duration))
    stream.write(data)


class _LazyAnimation(Image.Image):
    """Frames for Pillow's writer, which would otherwise need them all in a list. It can only go forward."""

    is_animated = True

    def __init__(self, frames: Iterator[Frame], ticks: Ticker) -> None:
        super().__init__()
        self._frames, self._ticks, self.durations = frames, ticks, list[int]()
        self._is_being_coded = False
        self._advance()

    def _advance(self) -> None:
        if (frame := next(self._frames, None)) is None:
            raise EOFError
        image = Image.fromarray(np.ascontiguousarray(frame.picture.to_array()))
        image = image.convert("RGBA") if image.mode == "LA" else image
        self.im, self._mode, self._size = image.im, image.mode, image.size
        self.durations.append(max(1, self._ticks(frame.shown_for)))

    def tobytes(self, encoder_name: str = "raw", *args: Any) -> bytes:
        self._is_being_coded = True
        return super().tobytes(encoder_name, *args)

    def seek(self, frame: int) -> None:
        # The writer first scans the frames for their modes. All have the first one's, so that scan is ended early.
        if frame and not self._is_being_coded:
            raise EOFError
        if frame == len(self.durations):
            self._advance()
