"""The segments of a JPEG file, and the metadata in them."""

from __future__ import annotations

import hashlib
import re
import struct
from collections.abc import Iterator
from typing import NamedTuple

from qpass_cli.imaging import colour, exif, xmp
from qpass_cli.imaging.files import photoshop
from qpass_cli.imaging.files.contents import UNEVEN_PIXELS, Contents
from qpass_cli.imaging.metadata import Metadata
from qpass_cli.imaging.picture import Picture

END, SCAN, COMMENT = 0xD9, 0xDA, 0xFE
_APP0, _APP1, _APP2, _APP13, _APP14 = 0xE0, 0xE1, 0xE2, 0xED, 0xEE
_MARKER = re.compile(rb"\xff[\xc0-\xcf\xd9-\xfe]")
XMP_PREFIX, _MORE_XMP = b"http://ns.adobe.com/xap/1.0/\0", b"http://ns.adobe.com/xmp/extension/\0"
_ICC, _PICTURES, _GAIN_MAP = b"ICC_PROFILE\0", b"MPF\0", b"urn:iso:std:iso:ts:21496"
_NUMBER_OF_PICTURES = 0xB001
_LONGEST_BODY = 65533
_LONGEST_EXIF = _LONGEST_BODY - len(exif.JPEG_PREFIX)
_LONGEST_PROFILE = 255 * (_LONGEST_BODY - len(_ICC) - 2)
_CARRIED = (b"JFIF\0", b"Exif\0", XMP_PREFIX, _MORE_XMP, _ICC, _PICTURES, _GAIN_MAP, photoshop.SIGNATURE)
# The colour transform, a thumbnail, the quality that Photoshop saved at, and Apple's index of restart markers.
_HARMLESS = (b"Adobe", b"JFXX\0", b"Ducky", b"AROT")
# A JFIF header with no resolution and no thumbnail.
_PLAIN_JFIF = b"\xff\xe0\0\x10JFIF\0\1\1\0\0\1\0\1\0\0"


class Segment(NamedTuple):
    marker: int
    body: bytes
    start: int
    stop: int

    @property
    def is_metadata(self) -> bool:
        return self.marker == COMMENT or _APP0 <= self.marker <= _APP0 + 15

    @property
    def guides_decoding(self) -> bool:
        return not self.is_metadata or self.marker in (_APP0, _APP14)


def segments(data: bytes) -> Iterator[Segment]:
    place, marker = 2, 0
    while marker != END and (match := _MARKER.search(data, place)):
        marker, start = match[0][1], match.start()
        place = start + 2 + (0 if marker == END else int.from_bytes(data[start + 2 : start + 4]))
        yield Segment(marker, data[start + 4 : place], start, place)


def survey(data: bytes, parts: list[Segment]) -> Contents:
    def bodies(prefix: bytes) -> list[bytes]:
        return [part.body[len(prefix) :] for part in parts if part.is_metadata and part.body.startswith(prefix)]

    found, known = Contents(), _CARRIED + _HARMLESS
    found.keep(icc=b"".join(body[2:] for body in sorted(bodies(_ICC))), exif=b"".join(bodies(exif.JPEG_PREFIX)))
    _keep_xmp(found, bodies(XMP_PREFIX), bodies(_MORE_XMP))
    photoshop.keep_resources(found, b"".join(bodies(photoshop.SIGNATURE)))
    for header in bodies(b"JFIF\0")[:1]:
        unit, across, down = struct.unpack(">2xBHH", header[:7].ljust(7, b"\0"))
        if unit in (1, 2):
            found.keep(dpi=tuple(value * (2.54 if unit == 2 else 1.0) for value in (across, down)))
        elif across != down:
            found.left_out.append(UNEVEN_PIXELS)
    found.keep(dpi=exif.resolution_of(found.metadata.exif), png_colour=colour.from_camera(found.metadata))
    for part in parts:
        if part.marker == COMMENT:
            found.keep_comment(part.body)
    others = [part for part in parts if part.is_metadata and part.marker != COMMENT]
    found.account_for("segment", [_name(part) for part in others if not part.body.startswith(known)], ())
    trailer = data[parts[-1].stop :] if parts and parts[-1].marker == END else b""
    signs = (xmp.GAIN_MAP.encode(), b"hdrgainmap", b"HDRGainMap", _GAIN_MAP)
    found.has_gain_map = bool(bodies(_GAIN_MAP)) or any(sign in trailer for sign in signs)
    for index in bodies(_PICTURES)[:1]:
        found.frames = exif.integer_of(index, _NUMBER_OF_PICTURES) or 1
    if b"ftyp" in trailer and b"moov" in trailer:
        found.left_out.append("the motion clip")
    elif found.frames == 1 and not found.has_gain_map and trailer.strip(b"\0\xff\xd9\r\n "):
        found.left_out.append(f"{len(trailer):,} bytes after the end of the image")
    return found


def _name(part: Segment) -> str:
    label = re.match(rb"[ -~]{2,40}", part.body)
    return f"APP{part.marker - _APP0}" + (f" ({label[0].decode()})" if label else "")


def _keep_xmp(found: Contents, packets: list[bytes], pieces: list[bytes]) -> None:
    packet = packets[0] if packets else b""
    # Each piece begins with the digest that the packet names, the full length, and its own offset.
    if extension := b"".join(piece[40:] for piece in sorted(pieces) if piece[:32] in packet):
        packet = xmp.merged(packet, extension) or packet
    if packets[1:] or (pieces and packet in packets):
        found.left_out.append("part of the XMP data")
    found.keep(xmp=packet)


def metadata_segments(metadata: Metadata) -> bytes:
    def cut(data: bytes | None, room: int) -> list[tuple[int, bytes]]:
        return [(at, data[at : at + room]) for at in range(0, len(data), room)] if data else []

    added = [(_APP1, exif.JPEG_PREFIX + metadata.exif)] if metadata.exif else []
    if metadata.xmp and len(XMP_PREFIX + metadata.xmp) > _LONGEST_BODY:
        digest = hashlib.md5(metadata.xmp, usedforsecurity=False).hexdigest().upper()
        head = _MORE_XMP + digest.encode() + len(metadata.xmp).to_bytes(4)
        added.append((_APP1, XMP_PREFIX + xmp.pointer_to(digest)))
        added += [(_APP1, head + at.to_bytes(4) + piece) for at, piece in cut(metadata.xmp, 65_400)]
    elif metadata.xmp:
        added.append((_APP1, XMP_PREFIX + metadata.xmp))
    profile = cut(metadata.icc, _LONGEST_PROFILE // 255)
    added += [(_APP2, _ICC + bytes([number, len(profile)]) + piece) for number, (_, piece) in enumerate(profile, 1)]
    resources = metadata.iptc and photoshop.wrapped(metadata.iptc)
    added += [(_APP13, photoshop.SIGNATURE + piece) for _, piece in cut(resources, 65_400)]
    for entry in metadata.text or ():
        added += [(COMMENT, piece) for _, piece in cut(entry.text.encode(errors="replace"), _LONGEST_BODY)]
    return b"".join(struct.pack(">BBH", 0xFF, marker, len(body) + 2) + body for marker, body in added)


def unfit_metadata(picture: Picture) -> list[str]:
    longest = {"exif": _LONGEST_EXIF, "icc": _LONGEST_PROFILE}
    return [name for name, most in longest.items() if len(getattr(picture.metadata, name) or b"") > most]


def strip(data: bytes, picture: Picture) -> bytes:
    """Keep only what decoding needs. The pixels stay as stored, so an orientation stays too, in new EXIF data."""
    parts = list(segments(data))
    own = survey(data, parts).metadata
    orientation = exif.orientation_of(own.exif) or xmp.orientation_of(own.xmp) or 1
    tags = struct.pack(">2sHIHHHIH6x", b"MM", 42, 8, 1, exif.ORIENTATION, 3, 1, orientation & 0xFFFF)
    is_for_inks = (own.icc or b"")[16:20] == b"CMYK"
    profile = own.icc if is_for_inks else colour.as_profile(picture.metadata, picture.channels).icc
    kept = [data[:2], _PLAIN_JFIF * any(part.is_metadata and part.body.startswith(b"JFIF\0") for part in parts)]
    kept.append(metadata_segments(Metadata(icc=profile, exif=tags if orientation > 1 else None)))
    for part, end in zip(parts, [*(part.start for part in parts[1:]), None], strict=True):
        if part.marker == SCAN:  # Its coded data runs up to the next segment.
            kept.append(data[part.start : end])
        elif not part.is_metadata or (part.guides_decoding and part.body.startswith(b"Adobe")):
            kept.append(data[part.start : part.stop])
    return b"".join(kept)
