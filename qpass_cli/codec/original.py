"""The original layout: the input file itself, where coding its pixels again would only make it larger.

A JPEG is recompressed by JPEG XL, from which its very bytes come back.
"""

from __future__ import annotations

import zlib
from dataclasses import dataclass, field, replace

import numpy as np

from qpass_cli.codec.container.description import AS_IT_IS, DEFLATED, JPEG_XL, Description, parse_description
from qpass_cli.codec.container.fields import damaged, inflate, join_fields, split_fields
from qpass_cli.codec.container.framing import Container
from qpass_cli.codec.container.header import FLOAT_DEPTH, Header
from qpass_cli.errors import QpassError, collect_notices
from qpass_cli.imaging.files.jpegxl import still as jpegxl
from qpass_cli.imaging.formats import HEAD_BYTES, format_of_suffix, recognise
from qpass_cli.imaging.picture import Picture
from qpass_cli.imaging.reader import read_picture
from qpass_cli.imaging.stripping import stripped_file

# A deflated file is at most this many times its packed size, so that a small container cannot claim much memory.
_MOST_INFLATION = 16
_BARE_JPEG_2000 = ("j2k", "j2c")


@dataclass(frozen=True)
class Original:
    """An image file, and the picture that qpass reads from it."""

    data: bytes = field(repr=False)
    picture: Picture
    jpeg_xl: bytes | None = field(default=None, repr=False)  # The same JPEG, once it has been recompressed.

    @property
    def suffix(self) -> str:
        known = recognise(self.data[:HEAD_BYTES])
        assert known is not None
        return _BARE_JPEG_2000[0] if self.data.startswith(b"\xff\x4f") else known.suffixes[0]

    def as_file(self, suffix: str) -> bytes | None:
        """The file for an output with this extension, if that needs no new coding of the pixels."""
        if suffix == "jxl" and self.suffix == "jpg":
            return self.jpeg_xl or _recompressed(self)
        is_same_wrapping = (suffix in _BARE_JPEG_2000) == (self.suffix in _BARE_JPEG_2000)
        return self.data if format_of_suffix(suffix) == format_of_suffix(self.suffix) and is_same_wrapping else None

    def stripped(self) -> Original | None:
        """None if the private metadata cannot be taken out of the file while its pixels stay as they are."""
        known, wanted = recognise(self.data[:HEAD_BYTES]), self.picture.stripped()
        if known is None or (data := stripped_file(self.data, known.name, wanted)) is None:
            return None
        try:
            with collect_notices():
                found = read_picture(data, wanted.width * wanted.height, strip=True)
        except QpassError:
            return None
        return Original(data, found) if have_same_pixels(found, wanted) else None


def keep(original: Original) -> Container:
    data, picture = original.data, original.picture
    packings = {AS_IT_IS: data}
    if original.suffix == "jpg":
        # Of a JPEG that JPEG XL refuses, the profile and the thumbnails may still shrink.
        if len(data) <= _MOST_INFLATION * len(deflated := zlib.compress(data)):
            packings[DEFLATED] = deflated
        if jpeg_xl := _recompressed(original):
            packings[JPEG_XL] = jpeg_xl
    packing, packed = min(packings.items(), key=lambda item: len(item[1]))
    description = Description(
        original.suffix, packing, picture.alpha is not None, picture.metadata.present(), len(data), zlib.crc32(data)
    )
    colour = join_fields([description.packed(), packed])
    return Container(_header_of(picture), colour, value_range=picture.value_range)


def description_of(stored: Container) -> Description:
    return parse_description(split_fields(stored.colour, 2)[0])


def restore(stored: Container, max_pixels: int) -> Original:
    """The file is read as any input is. The reader takes no .qpass file, so containers do not nest."""
    description, packed = description_of(stored), split_fields(stored.colour, 2)[1]
    data = _unpacked(description, packed, max_pixels)
    if data is None or (len(data), zlib.crc32(data)) != (description.length, description.checksum):
        raise damaged("the file that it keeps does not come back whole")
    if recognise(data[:HEAD_BYTES]) != format_of_suffix(description.suffix):
        raise damaged("the file that it keeps is not the image that it describes")
    picture = read_picture(data, max_pixels)
    if _header_of(picture) != stored.header or description.alpha != (picture.alpha is not None):
        raise damaged("the file that it keeps does not match its header")
    unlisted = set(picture.metadata.present()) - set(description.metadata)
    picture = replace(picture, metadata=picture.metadata.without(*unlisted))
    return Original(data, picture, packed if description.packing == JPEG_XL else None)


def _header_of(picture: Picture) -> Header:
    depth = FLOAT_DEPTH if picture.value_range else picture.depth
    return Header(picture.width, picture.height, picture.channels, depth, "original", "subspace")


def _unpacked(description: Description, packed: bytes, max_pixels: int) -> bytes | None:
    if description.packing == JPEG_XL:
        return _rebuilt(packed, max_pixels)
    if description.packing == DEFLATED and description.length <= _MOST_INFLATION * len(packed):
        return inflate(packed, description.length, "the file that it keeps").tobytes()
    return packed


def _recompressed(original: Original) -> bytes | None:
    """None for what JPEG XL refuses, such as CMYK, 12 bits or arithmetic coding, or does not give back exactly."""
    import imagecodecs

    try:
        packed = bytes(imagecodecs.jpegxl_encode_jpeg(original.data, usecontainer=True))
    except (imagecodecs.JpegxlError, RuntimeError, ValueError):
        return None
    return packed if _rebuilt(packed, original.picture.width * original.picture.height) == original.data else None


def _rebuilt(packed: bytes, max_pixels: int) -> bytes | None:
    try:
        return jpegxl.held_jpeg(packed, max_pixels)
    except (QpassError, MemoryError):
        raise
    except Exception:  # Each part of the decoder has its own kinds of exception for a damaged file.
        return None


def have_same_pixels(first: Picture, second: Picture) -> bool:
    return np.array_equal(first.to_array(), second.to_array(), equal_nan=first.value_range is not None)
