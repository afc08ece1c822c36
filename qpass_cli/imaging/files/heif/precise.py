"""Still AVIF of 10 bits, or without loss. Pillow writes neither, and imagecodecs no metadata, so that is added here."""

from __future__ import annotations

import struct

import numpy as np

from qpass_cli.imaging import colour
from qpass_cli.imaging.files.boxes import box, boxes, inside
from qpass_cli.imaging.metadata import Metadata
from qpass_cli.imaging.picture import Picture
from qpass_cli.runtime.threads import thread_count

_IDENTITY, _BT_709 = 0, 1  # The code points of two matrices.
_PRIMARY_ITEM = 1
_LOCATION = struct.Struct(">3H2I")  # An item with one extent: its number, 0, 1, its offset and its length.


def avif_threads() -> int:
    """Return the threads for the encoder. Its bytes are the same for any number of them above one."""
    return max(2, thread_count())


def write(picture: Picture, quality: int, speed: int, *, bits: int = 8) -> bytes:
    """Encode a picture with full chroma. At 8 bits, RGB is coded as it is, so that the quality 100 is lossless."""
    import imagecodecs

    primaries, curve = colour.code_points(picture.metadata) or (colour.SRGB_PRIMARIES, colour.SRGB_CURVE)
    samples = picture.to_array()
    if bits > 8:
        samples = np.rint(np.linspace(0, 2**bits - 1, 2**picture.depth)).astype(np.uint16)[samples]
    data = imagecodecs.avif_encode(
        np.ascontiguousarray(samples),
        quality,
        speed=speed,
        bitspersample=bits,
        pixelformat="yuv444" if picture.channels == 3 else "yuv400",
        primaries=primaries,
        transfer=curve,
        matrix=_IDENTITY if bits == 8 and picture.channels == 3 else _BT_709,
        numthreads=avif_threads(),
    )
    return _with_metadata(bytes(data), picture.metadata)


def _with_metadata(data: bytes, metadata: Metadata) -> bytes:
    """Add metadata to a still as libavif writes it: boxes of version 0, with the coded data last."""
    old = inside(data, "meta")
    parts = {kind: bytes(body) for kind, body in boxes(old, 4)}
    locations = [list(entry) for entry in _LOCATION.iter_unpack(parts["iloc"][8:])]
    items = {b"Exif\0": metadata.exif and bytes(4) + metadata.exif, b"mime\0application/rdf+xml\0": metadata.xmp}
    added = b""
    for kind, body in items.items():
        if body:
            number = len(locations) + 1
            locations.append([number, 0, 1, len(data) + len(added), len(body)])
            parts["iinf"] += box("infe", struct.pack(">B3xH2x", 2, number) + kind)
            describes = box("cdsc", struct.pack(">3H", number, 1, _PRIMARY_ITEM))
            parts["iref"], added = parts.get("iref", bytes(4)) + describes, added + body
    count = len(locations).to_bytes(2)
    parts["iinf"] = parts["iinf"][:4] + count + parts["iinf"][6:]
    if metadata.icc:
        parts["iprp"] = _with_profile(parts["iprp"], metadata.icc)

    def meta(shift: int) -> bytes:
        entries = (_LOCATION.pack(*head, offset + shift, length) for *head, offset, length in locations)
        located = parts | {"iloc": parts["iloc"][:6] + count + b"".join(entries)}
        return bytes(4) + b"".join(box(kind, body) for kind, body in located.items())

    new = {"meta": meta(len(meta(0)) - len(old)), "mdat": bytes(inside(data, "mdat")) + added}
    return b"".join(box(kind, new.get(kind, bytes(body))) for kind, body in boxes(data))


def _with_profile(properties: bytes, icc: bytes) -> bytes:
    """Add a colour profile to the list of properties, and to those of the first item, which is the picture."""
    listed, table = bytes(inside(properties, "ipco")), bytearray(inside(properties, "ipma"))
    table.insert(11 + table[10], len(list(boxes(listed))) + 1)
    table[10] += 1
    return box("ipco", listed + box("colr", b"prof" + icc)) + box("ipma", bytes(table))
