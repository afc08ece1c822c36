"""Length-prefixed fields, and the one error for bytes that do not parse."""

from __future__ import annotations

import struct
import zlib
from collections.abc import Iterable
from typing import Any

import numpy as np

from qpass_cli.arrays import UInt8
from qpass_cli.errors import FormatError

_LENGTH = struct.Struct(">I")


def damaged(cause: str) -> FormatError:
    return FormatError(f"the .qpass file is damaged ({cause}); get another copy")


def join_fields(fields: Iterable[bytes]) -> bytes:
    return b"".join(part for field in fields for part in (_LENGTH.pack(len(field)), field))


def split_fields(data: bytes, count: int) -> list[bytes]:
    """Split `data` into exactly `count` fields, which must fill it."""
    fields: list[bytes] = []
    place = 0
    while len(fields) < count and place + _LENGTH.size <= len(data):
        start = place + _LENGTH.size
        place = start + _LENGTH.unpack_from(data, place)[0]
        fields.append(data[start:place])
    if len(fields) != count or place != len(data):
        raise damaged("its parts do not match its header")
    return fields


def unpack(layout: str, data: bytes, what: str) -> tuple[Any, ...]:
    if len(data) != struct.calcsize(layout):
        raise damaged(f"{what} has the wrong length")
    return struct.unpack(layout, data)


def inflate(data: bytes, size: int, what: str) -> UInt8:
    inflater = zlib.decompressobj()
    try:
        inflated = inflater.decompress(data, size + 1)
    except zlib.error as error:
        raise damaged(f"{what} does not inflate") from error
    if len(inflated) != size or not inflater.eof:
        raise damaged(f"{what} has the wrong size")
    return np.frombuffer(inflated, np.uint8)
