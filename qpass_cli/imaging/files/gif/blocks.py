"""The blocks of a GIF file: its head, its extensions and its coded images."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

from qpass_cli.imaging.sequences.canvas import (
    take,
)

EXTENSION, IMAGE, END = b"!", b",", b";"
CONTROL, COMMENT, APPLICATION = b"\xf9", b"\xfe", b"\xff"
LOOPS = (b"NETSCAPE2.0", b"ANIMEXTS1.0")  # The applications whose extension counts the repeats.
KEEP, CLEAR = 1, 2
HAS_PALETTE, INTERLACED = 0x80, 0x40


# The label and the content of each extension that belongs to no image. It is a dictionary to drop repeats.
Extensions = dict[tuple[bytes, bytes], None]


class CodedImage(NamedTuple):
    control: bytes  # Flags, delay and the transparent index.
    place: tuple[int, int, int, int]  # Left, top, width and height.
    flags: int
    palette: bytes
    coded: bytes


def read_head(stream: BinaryIO) -> bytes:
    head = take(stream, 13)
    return head + _palette(stream, head[10])


def _palette(stream: BinaryIO, flags: int) -> bytes:
    return take(stream, 6 << (flags & 7)) if flags & HAS_PALETTE else b""


def _sub_blocks(stream: BinaryIO) -> bytes:
    pieces = []
    while length := take(stream, 1)[0]:
        pieces.append(take(stream, length))
    return b"".join(pieces)


def as_sub_blocks(content: bytes) -> bytes:
    pieces = (content[start : start + 255] for start in range(0, len(content), 255))
    return b"".join(bytes([len(piece)]) + piece for piece in pieces) + b"\0"


def read_images(stream: BinaryIO, head: bytes, others: Extensions) -> Iterator[CodedImage]:
    """Yield each image, still coded. Extensions that belong to no image are put in `others`."""
    control = bytes(4)
    while (kind := stream.read(1)) not in (END, b""):
        if kind == IMAGE:
            left, top, width, height, flags = struct.unpack("<4HB", take(stream, 9))
            palette = _palette(stream, flags) or head[13:]
            coded = take(stream, 1) + as_sub_blocks(_sub_blocks(stream))
            yield CodedImage(control, (left, top, width, height), flags, palette, coded)
            control = bytes(4)
        elif kind == EXTENSION:
            label, body = take(stream, 1), _sub_blocks(stream)
            if label == CONTROL:
                control = body[:4].ljust(4, b"\0")
            else:
                others[label, body] = None
        elif kind != b"\0":
            raise ValueError("a block is of no known kind")
