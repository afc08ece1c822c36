"""Frames to a container and back: coded, or as the file that they came from where that is smaller."""

from __future__ import annotations

import io
import math
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO, NamedTuple

from qpass_cli.codec.container import framing
from qpass_cli.codec.container.fields import damaged
from qpass_cli.codec.container.framing import Container
from qpass_cli.codec.container.sequence_header import SequenceHeader
from qpass_cli.codec.original import Original, have_same_pixels, keep, restore
from qpass_cli.codec.pictures import decode_picture, encode_picture
from qpass_cli.codec.request import Compression
from qpass_cli.errors import QpassError, collect_notices
from qpass_cli.imaging.formats import DEFAULT_MAX_PIXELS, HEAD_BYTES, format_of_suffix, recognise, recognise_video
from qpass_cli.imaging.picture import Picture
from qpass_cli.imaging.reader import file_size
from qpass_cli.imaging.sequences.frames import Frames
from qpass_cli.imaging.sequences.reader import despite_later_frames, open_frames, quietly

Source = Path | bytes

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
    source: Source | None = None,
    *,
    strip: bool = False,
    may_keep: bool = True,
) -> Compressed:
    """`source` is the file that the frames were read from, and `strip` says that its metadata was left out.

    With no target or without loss, that file is kept itself where coding the pixels would make it grow.
    """
    if frames.video and frames.count > 1:
        raise QpassError(NO_VIDEO_CODEC)
    input_bytes = None if source is None else file_size(source)
    must_not_grow = request.lossless or (request.coder == "blocks" and request.has_default_target)
    if source is None or input_bytes is None or not (must_not_grow and may_keep):
        return _coded(stream, frames, request, input_bytes)
    is_jpeg = _is_jpeg(source)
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


def decompress_frames(stored: Container, max_pixels: int) -> tuple[Frames, Original | None]:
    """Also return the file that the container keeps, if any."""
    if stored.holds_frames:
        from qpass_cli.codec.sequences.decoder import decode_frames

        return decode_frames(stored, max_pixels), None
    if stored.header.coder != "original":
        return Frames.of([decode_picture(stored)]), None
    if stored.sequence is None:
        return Frames.of([(original := restore(stored, max_pixels)).picture]), original
    with despite_later_frames():
        original = restore(stored, max_pixels)
    if (frames := open_frames(original.data, max_pixels)).count != stored.sequence.count:
        raise damaged("the file that it keeps does not have the frames that it states")
    return quietly(frames), original


def _coded(stream: BinaryIO, frames: Frames, request: Compression, input_bytes: int | None) -> Compressed:
    if frames.count > 1:
        from qpass_cli.codec.sequences.encoder import encode_frames

        encode_frames(stream, frames, request, input_bytes)
        return Compressed(None)
    stored, decoded = encode_picture(frames.first(), request, input_bytes)
    framing.write(stream, stored)
    return Compressed(None, decoded)


def _kept(source: Source, frames: Frames, *, strip: bool) -> tuple[bytes, Original] | None:
    """None if the file cannot be stripped, or does not come back as the frames that were read."""
    whole = Original(source if isinstance(source, bytes) else source.read_bytes(), frames.first())
    if recognise_video(whole.data[:HEAD_BYTES]) or (original := whole.stripped() if strip else whole) is None:
        return None
    data = framing.pack(
        replace(keep(original), sequence=SequenceHeader(frames.count, frames.plays) if frames.count > 1 else None)
    )
    try:
        with collect_notices():
            found, original = decompress_frames(
                framing.parse(data, math.inf), max(DEFAULT_MAX_PIXELS, whole.picture.colour.size)
            )
            is_same = all(map(have_same_pixels, found.pictures(), frames.pictures()))
    except QpassError:
        return None
    return (data, original) if original and is_same else None


def _is_jpeg(source: Source) -> bool:
    with io.BytesIO(source) if isinstance(source, bytes) else source.open("rb") as stream:
        return recognise(stream.read(HEAD_BYTES)) == format_of_suffix("jpg")
