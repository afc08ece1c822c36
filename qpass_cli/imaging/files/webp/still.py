"""A still WebP, and the metadata of any WebP."""

from __future__ import annotations

import struct
from collections.abc import Iterator

from qpass_cli.imaging.files import by_pillow
from qpass_cli.imaging.files.contents import Contents
from qpass_cli.imaging.formats import Encoding
from qpass_cli.imaging.limits import Limits
from qpass_cli.imaging.lossy import Lossy
from qpass_cli.imaging.picture import Picture

KNOWN_CHUNKS = ("VP8 ", "VP8L", "VP8X", "ALPH", "ANIM", "ANMF", "ICCP", "EXIF", "XMP ")
_KEPT = (b"VP8X", b"VP8 ", b"VP8L", b"ALPH", b"ANIM", b"ANMF")
_HAS_PROFILE, _HAS_EXIF_OR_XMP = 0x20, 0x0C


def read(data: bytes, limits: Limits) -> Contents:
    from PIL.WebPImagePlugin import WebPImageFile

    image, kinds = by_pillow.opened(WebPImageFile, data, limits), list(_kinds(data))
    found = Contents(by_pillow.pixels_of(image), frames=image.n_frames)
    found.keep(icc=image.info.get("icc_profile"), exif=image.info.get("exif"), xmp=image.info.get("xmp"))
    found.account_for("chunk", kinds, KNOWN_CHUNKS)
    if next(kind for kind in kinds if kind in ("VP8 ", "VP8L")) == "VP8 ":
        found.lossy = Lossy("WebP", 8 * len(data) / (image.width * image.height * image.n_frames))
    return found


def _kinds(data: bytes) -> Iterator[str]:
    place, end = 12, min(len(data), 8 + int.from_bytes(data[4:8], "little"))
    while place + 8 <= end:
        yield (kind := data[place : place + 4].decode("latin-1"))
        length = int.from_bytes(data[place + 4 : place + 8], "little")
        # A frame of an animation holds its own chunks, after 16 bytes of position and timing.
        place += 8 + (16 if kind == "ANMF" else length + length % 2)


def write(picture: Picture, encoding: Encoding) -> bytes:
    level = encoding.tuning.level if encoding.tuning else encoding.quality
    coding: dict[str, object] = {"lossless": True, "exact": True} if level is None else {"quality": level}
    if encoding.tuning and level is not None:
        # Method 6 saves 3 % over the usual 4. On alpha, though, it spends many seconds to save nothing.
        coding["method"] = 6 if picture.alpha is None else 5
    return by_pillow.saved(picture, "WEBP", **coding, **by_pillow.options_for(picture.metadata))


def strip(data: bytes, picture: Picture) -> bytes:
    kinds = (*_KEPT, b"ICCP") if picture.metadata.icc else _KEPT
    body, place, end = bytearray(b"WEBP"), 12, min(len(data), 8 + int.from_bytes(data[4:8], "little"))
    while place + 8 <= end:
        kind, length = struct.unpack_from("<4sI", data, place)
        start, place = place, place + 8 + length + length % 2
        body += data[start:place] * (kind in kinds)
    if body[4:8] == b"VP8X":
        body[12] &= ~(_HAS_EXIF_OR_XMP | (0 if picture.metadata.icc else _HAS_PROFILE))
    return b"RIFF" + len(body).to_bytes(4, "little") + body


def unfit_metadata(picture: Picture) -> list[str]:
    # WebP stores grey as RGB, which a grey profile does not describe.
    return ["icc"] if picture.channels == 1 else []
