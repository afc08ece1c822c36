"""JPEG 2000, as a bare codestream or in boxes."""

from __future__ import annotations

import struct

import numpy as np

from qpass_cli.arrays import Array
from qpass_cli.imaging.convert import cmyk_to_rgb, widen
from qpass_cli.imaging.files import by_pillow
from qpass_cli.imaging.files.boxes import boxes, inside
from qpass_cli.imaging.files.contents import Contents, UnsupportedError
from qpass_cli.imaging.files.handler import Handler, from_bytes
from qpass_cli.imaging.formats import Encoding
from qpass_cli.imaging.limits import Limits
from qpass_cli.imaging.lossy import Lossy
from qpass_cli.imaging.picture import Picture

_START = b"\xff\x4f\xff\x51"
_BARE = ("j2k", "j2c")  # The extensions of a codestream without boxes.
_UUIDS = {bytes.fromhex("be7acfcb97a942e89c71999491e3afac"): "xmp", b"JpgTiffExif->JP2": "exif"}
_KNOWN = ("jP  ", "ftyp", "rreq", "jp2h", "jp2c", "free", "ihdr", "bpcc", "colr", "pclr", "cmap", "cdef", "res ")
_CMYK, _SRGB, _GREY, _SYCC = 12, 16, 17, 18
_BLACK_IS_ONE, _BLACK_IS_ZERO = 0, 15


def read(data: bytes, limits: Limits) -> Contents:
    found, in_boxes = Contents(), not data.startswith(_START)
    header = list(boxes(inside(data, "jp2h"))) if in_boxes else []
    space = _survey(found, [*boxes(data), *header]) if in_boxes else None
    stream = inside(data, "jp2c") if in_boxes else memoryview(data)
    right, bottom, left, top, count = struct.unpack_from(">4I16xH", stream, 8)
    limits.check_picture(right - left, bottom - top)
    precisions = list(stream[42 : 42 + 3 * count : 3])
    is_cmyk = space == _CMYK or (found.metadata.icc or b"")[16:20] == b"CMYK"
    if count > 4 + is_cmyk or max(precision & 0x7F for precision in precisions) >= 16:
        raise UnsupportedError("more than four channels or 16 bits")
    if set(precisions) == {7} and not is_cmyk and "pclr" not in dict(header):
        from PIL.Jpeg2KImagePlugin import Jpeg2KImageFile

        found.pixels = by_pillow.pixels_of(by_pillow.opened(Jpeg2KImageFile, data, limits))
    else:
        palette = dict(header).get("pclr")
        samples = _decode(data, list(palette[3 : 3 + palette[2]]) if palette else precisions)
        if is_cmyk:
            samples = np.dstack([cmyk_to_rgb(samples[..., :4], found.metadata.icc), samples[..., 4:]])
        found.pixels = ~samples if space == _BLACK_IS_ONE else samples
    if _is_irreversible(stream):
        found.lossy = Lossy("JPEG 2000", 8 * len(data) / ((right - left) * (bottom - top)))
    return found


def _survey(found: Contents, parts: list[tuple[str, memoryview]]) -> int | None:
    """Return the number of the colour space, if it has one."""
    space = None
    for kind, body in parts:
        if kind == "uuid" and (name := _UUIDS.get(bytes(body[:16]))):
            found.keep(**{name: bytes(body[16:])})
        else:
            found.account_for("box", [kind], _KNOWN)
        if kind == "colr" and body[0] in (2, 3):
            found.keep(icc=bytes(body[3:]))
        elif kind == "colr" and space is None:
            space = int.from_bytes(body[3:7])
        elif kind == "res " and len(stated := inside(body, "resc") or inside(body, "resd")) == 10:
            down, down_over, across, across_over, down_power, across_power = struct.unpack(">4H2b", stated)
            sides = (across, across_over, across_power), (down, down_over, down_power)
            found.keep(dpi=tuple(0.0254 * value * 10**power / (over or np.inf) for value, over, power in sides))
    if space not in (None, 0xFFFFFFFF, _CMYK, _SRGB, _GREY, _SYCC, _BLACK_IS_ONE, _BLACK_IS_ZERO):
        found.left_out.append(f"its colour space, number {space}, so that colours may differ")
    return space


def _decode(data: bytes, precisions: list[int]) -> Array:
    import imagecodecs

    samples = np.atleast_3d(imagecodecs.jpeg2k_decode(data, planar=False))
    bits = (precisions[0] & 0x7F) + 1
    if precisions[0] & 0x80:
        samples = samples.astype(np.int32) + 2 ** (bits - 1)
    return widen(samples.astype(np.uint8 if bits <= 8 else np.uint16, copy=False), bits)


def _is_irreversible(stream: memoryview) -> bool:
    """Tell lossy coding by the wavelet that the COD segment names."""
    place = 2
    while (marker := bytes(stream[place : place + 2])) not in (b"\xff\x52", b""):
        place += 2 + int.from_bytes(stream[place + 2 : place + 4])
    return bool(marker) and bytes(stream[place + 13 : place + 14]) == b"\0"


def write(picture: Picture, encoding: Encoding) -> bytes:
    import imagecodecs

    samples, container = np.ascontiguousarray(picture.to_array()), "j2k" if encoding.suffix in _BARE else "jp2"
    return bytes(imagecodecs.jpeg2k_encode(samples, codecformat=container, reversible=True, planar=False))


def fits_suffix(data: bytes, suffix: str) -> bool:
    return (suffix in _BARE) == data.startswith(_START)


JPEG_2000 = Handler(from_bytes(read), write, fits_suffix=fits_suffix)
