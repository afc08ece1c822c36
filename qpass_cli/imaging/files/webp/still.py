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

_KEPT = ("VP8X", "VP8 ", "VP8L", "ALPH", "ANIM", "ANMF")
KNOWN_CHUNKS = (*_KEPT, "ICCP", "EXIF", "XMP ")
HAS_PROFILE, HAS_ALPHA, HAS_EXIF, HAS_XMP, IS_ANIMATED = 0x20, 0x10, 0x08, 0x04, 0x02  # The flags of VP8X.
PLACE_BYTES = 16  # Of a frame, before its own chunks.


def read(data: bytes, limits: Limits) -> Contents:
    from PIL.WebPImagePlugin import WebPImageFile

    image, parts = by_pillow.opened(WebPImageFile, data, limits), list(_chunks(data))
    # A frame of an animation holds its own chunks, after its position and timing.
    parts += [inner for kind, whole in parts if kind == "ANMF" for inner in _chunks(whole, 8 + PLACE_BYTES)]
    kinds = [kind for kind, _ in parts]
    found = Contents(by_pillow.pixels_of(image), frames=image.n_frames)
    found.keep(icc=image.info.get("icc_profile"), exif=image.info.get("exif"), xmp=image.info.get("xmp"))
    found.account_for("chunk", kinds, KNOWN_CHUNKS)
    if next(kind for kind in kinds if kind in ("VP8 ", "VP8L")) == "VP8 ":
        found.lossy = Lossy("WebP", 8 * len(data) / (image.width * image.height * image.n_frames))
    return found


def _chunks(data: bytes, place: int = 12) -> Iterator[tuple[str, bytes]]:
    """Yield the kind and the whole of each chunk within a file or a frame."""
    end = min(len(data), 8 + int.from_bytes(data[4:8], "little"))
    while place + 8 <= end:
        kind, length = struct.unpack_from("<4sI", data, place)
        yield kind.decode("latin-1"), data[place : (place := place + 8 + length + length % 2)]


def write(picture: Picture, encoding: Encoding) -> bytes:
    level = encoding.tuning.level if encoding.tuning else encoding.quality
    coding: dict[str, object] = {"lossless": True, "exact": True} if level is None else {"quality": level}
    if encoding.tuning and level is not None:
        # Method 6 saves 3 % over the usual 4. On alpha, though, it spends many seconds to save nothing.
        coding["method"] = 6 if picture.alpha is None else 5
    return by_pillow.saved(picture, "WEBP", **coding, **by_pillow.options_for(picture.metadata))


def strip(data: bytes, picture: Picture) -> bytes:
    kinds = (*_KEPT, "ICCP") if picture.metadata.icc else _KEPT
    body = bytearray(b"WEBP" + b"".join(whole for kind, whole in _chunks(data) if kind in kinds))
    if body[4:8] == b"VP8X":
        body[12] &= ~(HAS_EXIF | HAS_XMP | (0 if picture.metadata.icc else HAS_PROFILE))
    return b"RIFF" + len(body).to_bytes(4, "little") + body


def unfit_metadata(picture: Picture) -> list[str]:
    # WebP stores grey as RGB, which a grey profile does not describe.
    return ["icc"] if picture.channels == 1 else []
