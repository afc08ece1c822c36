"""Frames to a container and back: coded, or as the file that they came from where that is smaller."""

from __future__ import annotations

import io
from dataclasses import replace
from typing import BinaryIO, NamedTuple

from qpass_cli.codec.container import framing
from qpass_cli.codec.container.framing import Container
from qpass_cli.codec.container.sequence_header import SequenceHeader
from qpass_cli.codec.original import Original, have_same_pixels, keep, restore
from qpass_cli.codec.pictures import decode_picture, encode_picture
from qpass_cli.codec.request import Compression
from qpass_cli.errors import QpassError, notify
from qpass_cli.imaging.formats import format_of_suffix, is_video, recognise
from qpass_cli.imaging.input_files import FileSource, head_of, size_of
from qpass_cli.imaging.limits import NO_LIMITS, Limits
from qpass_cli.imaging.picture import Picture
from qpass_cli.imaging.sequences.frames import Frames

# Recompression seldom leaves less than this share of a JPEG, so it is not tried against a smaller lossy file.
_BEST_RECOMPRESSION = 0.5
NO_VIDEO_CODEC = "qpass is no video codec; use one, as in ffmpeg -i IN -c:v libsvtav1 -c:a copy OUT.mkv"


class Compressed(NamedTuple):
    original: Original | None  # The file that is kept, if any.
    picture: Picture | None = None  # What a single frame decodes to.


def compress_frames(
    stream: BinaryIO,
    frames: Frames,
    request: Compression,
    source: FileSource | None = None,
    *,
    strip: bool = False,
    may_keep: bool = True,
) -> Compressed:
    """Write a container of the frames to an empty stream.

    `source` is the file that they were read from, and `strip` says that its metadata was left out. With no target or
    without loss, that file is kept itself where coding the pixels would make it grow.
    """
    if frames.outline.video and frames.count > 1:
        raise QpassError(NO_VIDEO_CODEC)
    if frames.outline.stack and frames.count == 1:
        with frames.notices.holding():
            notify(f"left out, since a .qpass file holds them only for several pages: {frames.outline.stack.called}")
        frames = frames.as_shown()
    input_bytes = None if source is None else size_of(source)
    must_not_grow = request.lossless or (request.coder == "blocks" and request.has_default_target)
    if source is None or input_bytes is None or not (must_not_grow and may_keep):
        return _coded(stream, frames, request, input_bytes)
    is_jpeg = recognise(head_of(source)) == format_of_suffix("jpg")
    # Whoever asks for a JPEG without loss expects that very JPEG back.
    if not (is_jpeg and request.lossless and (kept := _kept(source, frames, strip=strip))):
        coded = _coded(stream, frames, request, input_bytes)
        if (size := stream.seek(0, io.SEEK_END)) <= input_bytes * (_BEST_RECOMPRESSION if is_jpeg else 1):
            return coded
        if not (kept := _kept(source, frames, strip=strip)) or len(kept[0]) >= size:
            return coded
    stream.truncate(stream.seek(0))
    stream.write(kept[0])
    return Compressed(kept[1], kept[1].picture if frames.count == 1 else None)


def decompress_frames(stored: Container, limits: Limits) -> tuple[Frames, Original | None]:
    """Return a container's frames, and the file that it keeps, if any."""
    if stored.holds_frames:
        from qpass_cli.codec.sequences.decoder import decode_frames

        return decode_frames(stored, limits), None
    return restore(stored, limits) if stored.header.coder == "original" else (Frames.of(decode_picture(stored)), None)


def _coded(stream: BinaryIO, frames: Frames, request: Compression, input_bytes: int | None) -> Compressed:
    if frames.count > 1:
        from qpass_cli.codec.sequences.encoder import encode_frames

        encode_frames(stream, frames, request, input_bytes)
        return Compressed(None)
    stored, decoded = encode_picture(frames.first(), request, input_bytes)
    framing.write(stream, stored)
    return Compressed(None, decoded)


def _kept(source: FileSource, frames: Frames, *, strip: bool) -> tuple[bytes, Original] | None:
    """Pack the file itself. Return None if it cannot be stripped, or does not come back as the same frames."""
    whole = Original(source if isinstance(source, bytes) else source.read_bytes(), frames.first())
    if is_video(head_of(source)) or (original := whole.stripped() if strip else whole) is None:
        return None
    sequence = SequenceHeader(frames.count, frames.outline.plays) if frames.count > 1 else None
    data = framing.pack(replace(keep(original), sequence=sequence))
    try:
        found, original = decompress_frames(framing.parse(data, NO_LIMITS), NO_LIMITS)
        is_same = all(map(have_same_pixels, found.pictures(), frames.pictures()))
    except QpassError:
        return None
    return (data, original) if original and is_same else None
