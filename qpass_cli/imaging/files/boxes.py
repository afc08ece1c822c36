"""The nested boxes of HEIF, JPEG 2000 and JPEG XL files."""

from __future__ import annotations

from collections.abc import Iterator


def boxes(data: bytes | memoryview, start: int = 0) -> Iterator[tuple[str, memoryview]]:
    """Yield the kind and the body of each box."""
    view = memoryview(data)
    while start + 8 <= len(view):
        length, head = int.from_bytes(view[start : start + 4]) or len(view) - start, 8
        if length == 1:
            length, head = int.from_bytes(view[start + 8 : start + 16]), 16
        if length < head:
            return
        yield bytes(view[start + 4 : start + 8]).decode("latin-1"), view[start + head : start + length]
        start += length


def box(kind: str, body: bytes) -> bytes:
    return (8 + len(body)).to_bytes(4) + kind.encode() + body


def inside(data: bytes | memoryview, kind: str, start: int = 0) -> memoryview:
    """Return the body of the first box of this kind, or nothing."""
    return next((body for found, body in boxes(data, start) if found == kind), memoryview(b""))
