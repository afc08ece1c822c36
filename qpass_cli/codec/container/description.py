"""What the original layout says of the file that it keeps, so that `info` need not decode it."""

from __future__ import annotations

import struct
from typing import NamedTuple

from qpass_cli.codec.container.fields import damaged, unpack
from qpass_cli.codec.container.header import HEADER_BYTES, check_signature, parse_header
from qpass_cli.imaging.formats import can_write_picture

AS_IT_IS, DEFLATED, JPEG_XL = range(3)

_FIELDS = ">4sB?HQI"
# The description is the first field of the first section.
_START = HEADER_BYTES + 5 + 4
HEAD_BYTES = _START + struct.calcsize(_FIELDS)
# Positions in this list are stored, so it only ever grows at the end.
_METADATA = ("icc", "exif", "dpi", "png_colour", "xmp", "iptc", "text", "geo", "no_data", "sample_type")


class Description(NamedTuple):
    suffix: str
    packing: int
    alpha: bool
    metadata: list[str]  # The fields of Metadata that the picture has.
    length: int  # This and the CRC-32 are those of the file, unpacked.
    checksum: int

    def packed(self) -> bytes:
        bits = sum(1 << _METADATA.index(name) for name in self.metadata)
        return struct.pack(_FIELDS, self.suffix.encode(), self.packing, self.alpha, bits, self.length, self.checksum)


def parse_description(field: bytes) -> Description:
    spelling, packing, alpha, bits, length, checksum = unpack(_FIELDS, field, "the description of its file")
    if not can_write_picture(suffix := spelling.rstrip(b"\0").decode("latin-1")) or packing > JPEG_XL:
        raise damaged("the description of its file is impossible")
    names = [name for place, name in enumerate(_METADATA) if bits >> place & 1]
    return Description(suffix, packing, alpha, names, length, checksum)


def kept_suffix(head: bytes) -> str | None:
    """Return the extension of the file that a container keeps, if it keeps one, from its first HEAD_BYTES."""
    check_signature(head)
    return parse_description(head[_START:HEAD_BYTES]).suffix if parse_header(head).coder == "original" else None
