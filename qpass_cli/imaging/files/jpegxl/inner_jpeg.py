"""Rebuilding the JPEG inside a JPEG XL file. The decoder needs EXIF and XMP boxes of their original lengths."""

from __future__ import annotations

from qpass_cli.imaging.exif import JPEG_PREFIX
from qpass_cli.imaging.files.boxes import box
from qpass_cli.imaging.files.jpeg.segments import END, XMP_PREFIX
from qpass_cli.imaging.files.jpegxl.header import Bits

_CODESTREAM = ("JXL ", "ftyp", "jxll", "jbrd", "jxlc", "jxlp")
# By the type of segment: its box, the bytes that only the box has, and the prefix that only the segment has.
_BOXED = {2: ("Exif", 4, JPEG_PREFIX), 3: ("xml ", 0, XMP_PREFIX)}
_MOST_MARKERS = 16384


def rebuilt(parts: list[tuple[str, memoryview]]) -> bytes | None:
    """Rebuild the JPEG from uncompressed boxes. A segment whose box has been edited or removed is left out."""
    import imagecodecs

    stored, blanks = dict(reversed(parts)), []
    given = [(kind, bytes(body)) for kind, body in parts if kind in _CODESTREAM]
    for (kind, offset, prefix), length in _boxed_segments(bytes(stored["jbrd"])):
        size, body = max(0, length - 2 - len(prefix)), bytes(stored.get(kind, b""))
        if len(body) != offset + size or any(body[:offset]):
            body = bytes(offset + size)
            blanks.append(b"\xff\xe1" + length.to_bytes(2) + prefix + bytes(size))
        given.append((kind, body))
    try:
        data = bytes(imagecodecs.jpegxl_decode_jpeg(b"".join(box(kind, body) for kind, body in given)))
    except (imagecodecs.JpegxlError, RuntimeError, ValueError):
        return None
    for blank in blanks:
        data = data.replace(blank, b"", 1)
    return data or None


def _boxed_segments(recipe: bytes) -> list[tuple[tuple[str, int, bytes], int]]:
    """Return the JPEG's segments that are stored as boxes, each with its length.

    The `recipe`, the body of the jbrd box, lists the markers and then describes each APP segment.
    """
    bits, markers = Bits(recipe[: 4 * _MOST_MARKERS]), list[int]()
    bits.take(1)
    while markers[-1:] != [END] and len(markers) < _MOST_MARKERS:
        markers.append(0xC0 + bits.take(6))
    described = [(bits.number((0, 0), (1, 0), (2, 1), (4, 2)), bits.take(16)) for code in markers if code >> 4 == 0xE]
    return [(_BOXED[kind], length) for kind, length in described if kind in _BOXED]
