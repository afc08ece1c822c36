"""The fixed header of a .qpass file."""

from __future__ import annotations

import struct
from dataclasses import dataclass
from typing import NamedTuple

from qpass_cli.choices import Algorithm, CoderName, StoredLayout
from qpass_cli.codec.container.fields import damaged
from qpass_cli.errors import FormatError, QpassError
from qpass_cli.imaging.formats import recognise

MAGIC = b"\x89QPASS\r\n"
VERSION = 3
LONGEST_SIDE = 1 << 18
FLOAT_DEPTH = 32  # This depth marks exact floats of any size.

_FIELDS = struct.Struct(">8sHQIIBBBBII")
HEADER_BYTES = _FIELDS.size


class _Layout(NamedTuple):
    name: StoredLayout
    code: int
    since: int  # The first format version that has it.


_LAYOUTS: dict[CoderName, _Layout] = {
    "whole": _Layout("whole", 0, since=1),
    "blocks": _Layout("patches", 1, since=2),
    "lossless": _Layout("lossless", 2, since=2),
    "legacy": _Layout("patches", 3, since=1),
    "original": _Layout("original", 4, since=3),
}
# Positions in this list are stored, so it only ever grows at the end.
_ALGORITHMS: tuple[Algorithm, ...] = ("subspace", "krylov", "fused", "exact")


@dataclass(frozen=True)
class Header:
    width: int
    height: int
    channels: int
    depth: int
    coder: CoderName
    algorithm: Algorithm
    rank: int = 0
    passes: int = 0

    @property
    def layout(self) -> StoredLayout:
        return _LAYOUTS[self.coder].name

    @property
    def oldest_version(self) -> int:
        return _LAYOUTS[self.coder].since


def _codes(version: int) -> dict[CoderName, int]:
    codes = {name: layout.code for name, layout in _LAYOUTS.items() if layout.since <= version}
    # The legacy coder was the patches layout of version 1, and gave up its code to the block coder.
    return codes | {"legacy": 1} if version == 1 else codes


def check_sides(width: int, height: int) -> None:
    if max(width, height) > LONGEST_SIDE:
        raise QpassError(f"a .qpass file holds sides of up to {LONGEST_SIDE:,} pixels; split the image")


def pack_header(header: Header, version: int, file_bytes: int) -> bytes:
    shape = header.width, header.height, header.channels, header.depth
    method = _ALGORITHMS.index(header.algorithm), header.rank, header.passes
    return _FIELDS.pack(MAGIC, version, file_bytes, *shape, _codes(version)[header.coder], *method)


def check_signature(head: bytes) -> None:
    """Refuse, from its first bytes, a file that is not a container of a known version."""
    if not head:
        raise FormatError("the file is empty; get another copy")
    if not MAGIC.startswith(head[: len(MAGIC)]):
        if image := recognise(head):
            raise FormatError(f"this is a {image.name} image, not a .qpass file; qpass compress makes one")
        raise FormatError("not a .qpass file; give a file that qpass compress wrote")
    if len(head) < HEADER_BYTES:
        raise FormatError(f"the .qpass file is truncated to {len(head)} bytes; get another copy")
    if (version := stated_version(head)) > VERSION:
        raise FormatError(f"the file has format version {version}, newer than {VERSION}; upgrade qpass")


def stated_version(head: bytes) -> int:
    return int(_FIELDS.unpack_from(head)[1])


def stated_length(head: bytes) -> int:
    return int(_FIELDS.unpack_from(head)[2])


def parse_header(head: bytes) -> Header:
    _, version, _, width, height, channels, depth, code, algorithm, rank, passes = _FIELDS.unpack_from(head)
    coder = next((name for name, known in _codes(version).items() if known == code), None)
    has_known_samples = channels in (1, 3) and (
        depth in (8, 16) or (depth == FLOAT_DEPTH and coder in ("lossless", "original"))
    )
    if coder is None or not has_known_samples or algorithm >= len(_ALGORITHMS):
        raise damaged("its header holds an unknown value")
    if not (0 < width <= LONGEST_SIDE and 0 < height <= LONGEST_SIDE):
        raise damaged(f"its header claims {width} x {height} pixels")
    return Header(width, height, channels, depth, coder, _ALGORITHMS[algorithm], rank, passes)
