"""WebP."""

from __future__ import annotations

from collections.abc import Iterator

from qpass_cli.imaging.files import by_pillow
from qpass_cli.imaging.files.contents import Contents
from qpass_cli.imaging.lossy import Lossy
from qpass_cli.imaging.picture import Picture

KNOWN_CHUNKS = ("VP8 ", "VP8L", "VP8X", "ALPH", "ANIM", "ANMF", "ICCP", "EXIF", "XMP ")


def read(data: bytes, max_pixels: int) -> Contents:
    from PIL.WebPImagePlugin import WebPImageFile

    image, kinds = by_pillow.opened(WebPImageFile, data, max_pixels), list(_kinds(data))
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


def write(picture: Picture, quality: int | None) -> bytes:
    coding = {"lossless": True, "exact": True} if quality is None else {"quality": quality}
    return by_pillow.saved(picture, "WEBP", **coding, **by_pillow.options_for(picture.metadata))
