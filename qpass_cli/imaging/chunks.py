"""PNG's chunks, which also hold the colour tags of other formats."""

from __future__ import annotations

import struct
import zlib
from collections.abc import Iterator

_SIGNATURE_BYTES = 8


def chunks(data: bytes, start: int = _SIGNATURE_BYTES) -> Iterator[tuple[bytes, memoryview, memoryview]]:
    """Yield the kind, the body and the whole of each chunk, up to IEND."""
    view, kind = memoryview(data), b""
    while start + 12 <= len(data) and kind != b"IEND":
        length, kind = struct.unpack_from(">I4s", data, start)
        yield kind, view[start + 8 : start + 8 + length], view[start : start + length + 12]
        start += length + 12


def chunk(kind: bytes, body: bytes | memoryview) -> bytes:
    return struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(kind + body))
