"""Photoshop's image resources, the wrapping in which most formats hold IPTC records."""

from __future__ import annotations

import struct

from qpass_cli.imaging.files.contents import Contents

SIGNATURE = b"Photoshop 3.0\0"
_IPTC = 0x404
# The resolution, thumbnails, the JPEG quality, and a digest of the IPTC records.
_REDUNDANT = (0x3ED, 0x409, 0x40C, 0x406, 0x425)
_PATHS = range(2000, 3000)


def keep_resources(found: Contents, data: bytes) -> None:
    data, place = data.removeprefix(SIGNATURE), 0
    if data.startswith(b"\x1c"):  # Some writers leave out the wrapping.
        found.keep(iptc=data)
    while data[place : place + 4] == b"8BIM" and place + 12 <= len(data):
        code = int.from_bytes(data[place + 4 : place + 6])
        place += 12 + data[place + 6] // 2 * 2
        length = int.from_bytes(data[place - 4 : place])
        if code == _IPTC:
            found.keep(iptc=data[place : place + length])
        elif code not in _REDUNDANT:
            found.left_out.append("Photoshop's paths" if code in _PATHS else "Photoshop's settings")
        place += length + length % 2


def wrapped(iptc: bytes) -> bytes:
    return struct.pack(">4sHHI", b"8BIM", _IPTC, 0, len(iptc)) + iptc + bytes(len(iptc) % 2)
