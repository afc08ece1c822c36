"""Leaving a file's private metadata out without coding its pixels again. Only parts known to be needed are kept."""

from __future__ import annotations

import struct
from collections.abc import Callable

from qpass_cli.imaging import colour, exif, xmp
from qpass_cli.imaging.chunks import chunks
from qpass_cli.imaging.files.jpeg import segments as jpeg_segments
from qpass_cli.imaging.metadata import Metadata
from qpass_cli.imaging.picture import Picture

_PNG_KEPT = (b"IHDR", b"PLTE", b"tRNS", b"IDAT", b"IEND", b"cICP", b"sRGB", b"gAMA", b"cHRM", b"mDCV", b"cLLI")
_WEBP_KEPT = (b"VP8X", b"VP8 ", b"VP8L", b"ALPH", b"ANIM", b"ANMF")
_WEBP_HAS_PROFILE, _WEBP_HAS_EXIF_OR_XMP = 0x20, 0x0C
# With no resolution and no thumbnail.
_PLAIN_JFIF = b"\xff\xe0\0\x10JFIF\0\1\1\0\0\1\0\1\0\0"


def stripped_file(data: bytes, format_name: str, picture: Picture) -> bytes | None:
    """`picture` is the file's, already stripped. None for a format whose parts cannot be told apart here."""
    return _BY_FORMAT[format_name](data, picture) if format_name in _BY_FORMAT else None


def _jpeg(data: bytes, picture: Picture) -> bytes:
    """The pixels stay as they are stored, so an orientation stays too, as the only tag of a new EXIF."""
    parts = list(jpeg_segments.segments(data))
    own = jpeg_segments.survey(data, parts).metadata
    orientation = exif.orientation_of(own.exif) or xmp.orientation_of(own.xmp) or 1
    tags = struct.pack(">2sHIHHHIH6x", b"MM", 42, 8, 1, exif.ORIENTATION, 3, 1, orientation & 0xFFFF)
    is_for_inks = (own.icc or b"")[16:20] == b"CMYK"
    profile = own.icc if is_for_inks else colour.as_profile(picture.metadata, picture.channels).icc
    kept = [data[:2], _PLAIN_JFIF * any(part.is_metadata and part.body.startswith(b"JFIF\0") for part in parts)]
    kept.append(jpeg_segments.metadata_segments(Metadata(icc=profile, exif=tags if orientation > 1 else None)))
    for part, end in zip(parts, [*(part.start for part in parts[1:]), None], strict=True):
        if part.marker == jpeg_segments.SCAN:  # Its coded data runs up to the next segment.
            kept.append(data[part.start : end])
        elif not part.is_metadata or (part.guides_decoding and part.body.startswith(b"Adobe")):
            kept.append(data[part.start : part.stop])
    return b"".join(kept)


def _png(data: bytes, picture: Picture) -> bytes:
    kinds = (*_PNG_KEPT, b"iCCP") if picture.metadata.icc else _PNG_KEPT
    return data[:8] + b"".join(whole for kind, _, whole in chunks(data) if kind in kinds)


def _webp(data: bytes, picture: Picture) -> bytes:
    kinds = (*_WEBP_KEPT, b"ICCP") if picture.metadata.icc else _WEBP_KEPT
    body, place, end = bytearray(b"WEBP"), 12, min(len(data), 8 + int.from_bytes(data[4:8], "little"))
    while place + 8 <= end:
        kind, length = struct.unpack_from("<4sI", data, place)
        start, place = place, place + 8 + length + length % 2
        body += data[start:place] * (kind in kinds)
    if body[4:8] == b"VP8X":
        body[12] &= ~(_WEBP_HAS_EXIF_OR_XMP | (0 if picture.metadata.icc else _WEBP_HAS_PROFILE))
    return b"RIFF" + len(body).to_bytes(4, "little") + body


_BY_FORMAT: dict[str, Callable[[bytes, Picture], bytes]] = {"JPEG": _jpeg, "PNG": _png, "WebP": _webp}
