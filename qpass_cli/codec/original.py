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
from qpass_cli.errors import HeldNotices, QpassError
from qpass_cli.imaging.files.jpegxl import still as jpegxl
from qpass_cli.imaging.formats import HEAD_BYTES, Format, format_of_suffix, recognise
from qpass_cli.imaging.input_files import ReadOptions
from qpass_cli.imaging.limits import NO_LIMITS, Limits
from qpass_cli.imaging.picture import Picture
from qpass_cli.imaging.reader import read_picture
from qpass_cli.imaging.sequences.frames import Frames
from qpass_cli.imaging.sequences.reader import open_frames
from qpass_cli.parsing.selection import FIRST

# A deflated file is at most this many times its packed size, so that a small container cannot claim much memory.
_MOST_INFLATION = 16


@dataclass(frozen=True)
class Original:
    """An image file, and the picture that qpass reads from it."""

    data: bytes = field(repr=False)
    picture: Picture
    jpeg_xl: bytes | None = field(default=None, repr=False)  # The same JPEG, once it has been recompressed.

    @property
    def format(self) -> Format:
        known = recognise(self.data[:HEAD_BYTES])
        assert known is not None
        return known

    @property
    def suffix(self) -> str:
        return next(filter(self._fits, self.format.suffixes))

    def _fits(self, suffix: str) -> bool:
        return suffix in self.format.suffixes and self.format.handler.fits_suffix(self.data, suffix)

    def as_file(self, suffix: str) -> bytes | None:
        """Return the file for an output with this extension, if that needs no new coding of the pixels."""
        if suffix == "jxl" and self.suffix == "jpg":
            return self.jpeg_xl or _recompressed(self)
        return self.data if self._fits(suffix) else None

    def stripped(self) -> Original | None:
        """Return the file without its private metadata, or None if that would change its pixels."""
        if (strip := self.format.handler.strip) is None:
            return None
        try:
            data = strip(self.data, wanted := self.picture.stripped())
            found = open_frames(data, ReadOptions(NO_LIMITS, strip=True), FIRST).first()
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


def restore(stored: Container, limits: Limits) -> tuple[Frames, Original]:
    """Unpack the file that a container keeps, and open it as any input. So containers do not nest."""
    description, packed = description_of(stored), split_fields(stored.colour, 2)[1]
    data = _unpacked(description, packed, limits)
    if data is None or (len(data), zlib.crc32(data)) != (description.length, description.checksum):
        raise damaged("the file that it keeps does not come back whole")
    if recognise(data[:HEAD_BYTES]) != format_of_suffix(description.suffix):
        raise damaged("the file that it keeps is not the image that it describes")
    with (notices := HeldNotices()).holding():
        options = ReadOptions(limits, as_formerly=True)
        frames = open_frames(data, options) if stored.sequence else None
        picture = frames.first() if frames else read_picture(data, options)
    if _header_of(picture) != stored.header or (not frames and description.alpha != (picture.alpha is not None)):
        raise damaged("the file that it keeps does not match its header")
    if frames and stored.sequence and frames.count != stored.sequence.count:
        raise damaged("the file that it keeps does not have the frames that it states")
    unlisted = set(picture.metadata.present()) - set(description.metadata)
    picture = replace(picture, metadata=picture.metadata.without(*unlisted))
    original = Original(data, picture, packed if description.packing == JPEG_XL else None)
    return frames or replace(Frames.of(picture), notices=notices), original


def _header_of(picture: Picture) -> Header:
    depth = FLOAT_DEPTH if picture.value_range else picture.depth
    return Header(picture.width, picture.height, picture.channels, depth, "original", "subspace")


def _unpacked(description: Description, packed: bytes, limits: Limits) -> bytes | None:
    if description.packing == JPEG_XL:
        return _rebuilt(packed, limits)
    if description.packing == DEFLATED and description.length <= _MOST_INFLATION * len(packed):
        return inflate(packed, description.length, "the file that it keeps").tobytes()
    return packed


def _recompressed(original: Original) -> bytes | None:
    """Recompress a JPEG as JPEG XL, or return None if its very bytes would not come back.

    JPEG XL refuses CMYK, 12 bits and arithmetic coding.
    """
    import imagecodecs

    try:
        packed = bytes(imagecodecs.jpegxl_encode_jpeg(original.data, usecontainer=True))
    except (imagecodecs.JpegxlError, RuntimeError, ValueError):
        return None
    return packed if _rebuilt(packed, NO_LIMITS) == original.data else None


def _rebuilt(packed: bytes, limits: Limits) -> bytes | None:
    try:
        return jpegxl.held_jpeg(packed, limits)
    except (QpassError, MemoryError):
        raise
    except Exception:  # Each part of the decoder has its own kinds of exception for a damaged file.
        return None


def have_same_pixels(first: Picture, second: Picture) -> bool:
    return np.array_equal(first.to_array(), second.to_array(), equal_nan=first.value_range is not None)
