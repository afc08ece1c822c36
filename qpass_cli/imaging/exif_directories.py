"""Reading and writing the directories of TIFF and EXIF. Values stay bytes, so that no text is recoded."""

from __future__ import annotations

import io
import struct
from collections.abc import Container
from typing import BinaryIO, NamedTuple

import numpy as np

from qpass_cli.imaging.exif import EXIF_DIRECTORY, GPS_DIRECTORY

BYTE, ASCII, SHORT, LONG, RATIONAL, UNDEFINED, UTF8 = 1, 2, 3, 4, 5, 7, 129
INTEROPERABILITY_DIRECTORY = 0xA005
# For each type of value: the bytes of a number, and the numbers in a value.
_SHAPES = (
    dict.fromkeys((BYTE, ASCII, 6, UNDEFINED, UTF8), (1, 1))
    | dict.fromkeys((SHORT, 8), (2, 1))
    | dict.fromkeys((LONG, 9, 11, 13), (4, 1))
    | dict.fromkeys((RATIONAL, 10), (4, 2))
    | dict.fromkeys((12, 16, 17, 18), (8, 1))
)
_CHILDREN = {0: (EXIF_DIRECTORY, GPS_DIRECTORY), EXIF_DIRECTORY: (INTEROPERABILITY_DIRECTORY,)}
# The user's comment and two notes on GPS may be UTF-16, in the byte order of the file.
_CODED_TEXT, _UTF16 = (0x9286, 0x001B, 0x001C), b"UNICODE\0"
_HEADER = b"II*\0\x08\0\0\0"


class Value(NamedTuple):
    kind: int
    data: bytes  # Little-endian.

    def numbers(self) -> list[float]:
        """Return the value's unsigned numbers, or an empty list if it holds something else."""
        if self.kind not in (BYTE, SHORT, LONG, RATIONAL):
            return []
        stored = np.frombuffer(self.data, f"<u{_SHAPES[self.kind][0]}").tolist()
        if self.kind != RATIONAL:
            return list(stored)
        return [over / under for over, under in zip(stored[::2], stored[1::2], strict=True) if under]


Directory = dict[int, "Value | Directory"]


class Reader:
    """Reads as much of a TIFF structure as it can, since some cameras write broken EXIF."""

    def __init__(self, stream: BinaryIO) -> None:
        self.is_damaged = False
        self._stream, self._size = stream, stream.seek(0, io.SEEK_END)
        # The total read is limited, since a hostile file's entries may all point at the same bytes.
        self._allowance = 2 * self._size + 16
        stream.seek(0)
        head = stream.read(4)
        self._order, self._word = "<" if head[:2] == b"II" else ">", "Q" if b"+" in head else "I"

    def main_directory(self, wanted: Container[int] | None = None, place: int | None = None) -> Directory:
        """Read the directory at `place`, or else the first one, with its EXIF and GPS directories."""
        try:
            place = place or self._unpack(self._word, struct.calcsize(self._word))[0]
        except EOFError:
            self.is_damaged = self._size > 0
            return {}
        return self._directory(place, 0, wanted)

    def _directory(self, place: int, own_tag: int, wanted: Container[int] | None = None) -> Directory:
        found: Directory = {}
        word, counter = struct.calcsize(self._word), "H" if self._word == "I" else "Q"
        try:
            for index in range(min(self._unpack(counter, place)[0], 0xFFFF)):
                entry = place + struct.calcsize(counter) + index * (4 + 2 * word)
                tag, kind, count, offset = self._unpack("HH" + 2 * self._word, entry)
                if wanted is not None and tag not in wanted:
                    continue
                if tag in _CHILDREN.get(own_tag, ()):
                    found[tag] = self._directory(offset, tag)
                elif value := self._value(tag, kind, count, offset, entry + 4 + word):
                    found[tag] = value
        except EOFError:
            self.is_damaged = True
        return found

    def _value(self, tag: int, kind: int, count: int, offset: int, inline: int) -> Value | None:
        try:
            width, numbers = _SHAPES[kind]
            size = width * numbers * count
            data = self._read(inline if size <= struct.calcsize(self._word) else offset, size)
        except (KeyError, EOFError):
            self.is_damaged = True
            return None
        if self._order == "<":
            return Value(kind, data)
        if tag in _CODED_TEXT and width == 1 and data.startswith(_UTF16):
            return Value(kind, _UTF16 + _swapped(data[len(_UTF16) :], 2))
        return Value(kind, _swapped(data, width))

    def _unpack(self, codes: str, place: int) -> tuple[int, ...]:
        return struct.unpack(self._order + codes, self._read(place, struct.calcsize(self._order + codes)))

    def _read(self, place: int, size: int) -> bytes:
        if place + size > self._size or size > self._allowance:
            raise EOFError
        self._allowance -= size
        self._stream.seek(place)
        return self._stream.read(size)


def _swapped(data: bytes, width: int) -> bytes:
    return np.frombuffer(data, f"u{width}", len(data) // width).byteswap().tobytes()


def value_at(directory: Directory, *path: int) -> Value:
    """Return the value at a path of tags through nested directories, or an empty value."""
    found = directory.get(path[0])
    if isinstance(found, dict) and path[1:]:
        return value_at(found, *path[1:])
    return found if isinstance(found, Value) and not path[1:] else Value(UNDEFINED, b"")


def packed(directory: Directory, start: int) -> bytes:
    """Return the directory's bytes, to be written at the even offset `start` of a little-endian file."""
    entries, values = [len(directory).to_bytes(2, "little")], bytearray()
    for tag, value in sorted(directory.items()):
        place = start + 6 + 12 * len(directory) + len(values)
        if isinstance(value, dict):
            kind, count, data = LONG, 1, packed(value, place)
        else:
            kind, data = value
            count = len(data) // (_SHAPES[kind][0] * _SHAPES[kind][1])
        entries.append(struct.pack("<HHI4s", tag, kind, count, data if len(data) <= 4 else place.to_bytes(4, "little")))
        if len(data) > 4:
            values += data + bytes(len(data) % 2)
    return b"".join([*entries, bytes(4), values])


def as_exif(directory: Directory) -> bytes:
    return _HEADER + packed(directory, len(_HEADER))
