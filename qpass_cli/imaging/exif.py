"""EXIF edits made in place, since rewriting the structure breaks the offsets inside maker notes."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from contextlib import suppress

JPEG_PREFIX = b"Exif\0\0"
ORIENTATION = 0x0112
EXIF_DIRECTORY = 0x8769
GPS_DIRECTORY = 0x8825

_WIDTHS, _HEIGHTS = (0x0100, 0xA002), (0x0101, 0xA003)
_THUMBNAIL_START, _THUMBNAIL_LENGTH = 0x0201, 0x0202
_INTEGER_CODES = {3: "H", 4: "I", 13: "I"}
_RESOLUTIONS, _RESOLUTION_UNIT, _RATIONAL = (0x011A, 0x011B), 0x0128, 5


class _Editor:
    def __init__(self, exif: bytes) -> None:
        self.data = bytearray(exif)
        self._order = "<" if exif[:2] == b"II" else ">"

    def read(self, code: str, place: int) -> int:
        return int(struct.unpack_from(self._order + code, self.data, place)[0])

    def write(self, code: str, place: int, value: int) -> None:
        self.data[place : place + struct.calcsize(code)] = struct.pack(self._order + code, value)

    def entries(self, directory: int) -> range:
        return range(directory + 2, directory + 2 + 12 * self.read("H", directory), 12)

    def integers(self, directory: int) -> Iterator[tuple[int, str, int]]:
        """The tag, struct code and place of each single integer in a directory."""
        for entry in self.entries(directory):
            code = _INTEGER_CODES.get(self.read("H", entry + 2))
            if code and self.read("I", entry + 4) == 1:
                self.read(code, entry + 8)  # Fails where the entry is cut short.
                yield self.read("H", entry), code, entry + 8

    def set_integers(self, values: dict[int, int]) -> None:
        directories = [self.read("I", 4)]
        directories += [
            self.read(code, place) for tag, code, place in self.integers(directories[0]) if tag == EXIF_DIRECTORY
        ]
        for directory in directories:
            for tag, code, place in self.integers(directory):
                if tag in values:
                    self.write(code, place, values[tag])

    def erase_thumbnail(self) -> None:
        first = self.read("I", 4)
        link = first + 2 + 12 * self.read("H", first)
        if second := self.read("I", link):
            self.write("I", link, 0)
            tags = {tag: self.read(code, place) for tag, code, place in self.integers(second)}
            start = tags.get(_THUMBNAIL_START, 0)
            stop = start + tags.get(_THUMBNAIL_LENGTH, 0)
            if self.data[start : start + 2] == b"\xff\xd8":
                self.data[start:stop] = bytes(len(self.data[start:stop]))
                if not any(self.data[start:]):  # Nothing follows it, so no offset moves.
                    del self.data[start:]


def for_new_pixels(exif: bytes | None, width: int, height: int) -> bytes | None:
    """Return the EXIF data for an upright picture of this size, without the thumbnail of the old pixels."""
    if exif is None:
        return None
    editor = _Editor(exif)
    sizes = dict.fromkeys(_WIDTHS, width) | dict.fromkeys(_HEIGHTS, height)
    # Some cameras write broken EXIF, so each edit goes as far as the structure allows.
    for values in ({ORIENTATION: 1}, sizes):
        with suppress(struct.error):
            editor.set_integers(values)
    with suppress(struct.error):
        editor.erase_thumbnail()
    return bytes(editor.data)


def integer_of(exif: bytes | None, wanted: int) -> int | None:
    """Return the integer with this tag in the first directory, or None."""
    editor = _Editor(exif or b"")
    with suppress(struct.error):
        for tag, code, place in editor.integers(editor.read("I", 4)):
            if tag == wanted:
                return editor.read(code, place)
    return None


def orientation_of(exif: bytes | None) -> int | None:
    return integer_of(exif, ORIENTATION)


def resolution_of(exif: bytes | None) -> tuple[float, float] | None:
    """Return the horizontal and vertical resolution in dots per inch, or None."""
    editor, scale = _Editor(exif or b""), {None: 1.0, 2: 1.0, 3: 2.54}.get(integer_of(exif, _RESOLUTION_UNIT))
    with suppress(struct.error, ZeroDivisionError):
        places = {
            editor.read("H", entry): editor.read("I", entry + 8)
            for entry in editor.entries(editor.read("I", 4))
            if editor.read("H", entry + 2) == _RATIONAL
        }
        if scale and (stated := [places[tag] for tag in _RESOLUTIONS if tag in places]):
            values = [scale * editor.read("I", place) / editor.read("I", place + 4) for place in stated]
            return values[0], values[-1]
    return None


def without_prefix(exif: bytes | None) -> bytes | None:
    while exif and exif.startswith(JPEG_PREFIX):
        exif = exif[len(JPEG_PREFIX) :]
    return exif if exif and exif[:2] in (b"II", b"MM") else None
