"""BMP. Pillow knows only the common bit fields, and no palette of 2 bits."""

from __future__ import annotations

import struct

import numpy as np

from qpass_cli.arrays import Array
from qpass_cli.imaging.files import by_pillow
from qpass_cli.imaging.files.contents import Contents, UnsupportedError
from qpass_cli.imaging.files.handler import Handler, from_bytes
from qpass_cli.imaging.formats import Encoding
from qpass_cli.imaging.limits import Limits
from qpass_cli.imaging.picture import Picture, rescale

_FILE_HEADER, _CORE_HEADER, _OS2_HEADER = 14, 12, 64
_RUN_LENGTHS, _BIT_FIELDS, _ALPHA_BIT_FIELDS = (1, 2), 3, 6


def read(data: bytes, limits: Limits) -> Contents:
    from PIL.BmpImagePlugin import BmpImageFile

    found, (start, size) = Contents(), struct.unpack_from("<II", data, 10)
    if size != _CORE_HEADER:
        width, height, _, bits, coding, _, across, down = struct.unpack_from("<iiHHIIii", data, 18)
        limits.check_picture(width, abs(height))
        found.keep(dpi=(across * 0.0254, down * 0.0254))
        _survey_colour(found, data, size)
        has_fields = coding in (_BIT_FIELDS, _ALPHA_BIT_FIELDS) and size != _OS2_HEADER
        if bits == 64 or not (has_fields or coding in (0, *_RUN_LENGTHS)):
            raise UnsupportedError("64 bits a pixel" if bits == 64 else f"compression {coding}")
        if has_fields or bits == 2:
            rows = np.frombuffer(data, np.uint8, abs(height) * -(-width * bits // 32) * 4, start)
            rows = rows.reshape(abs(height), -1)[:: -1 if height > 0 else 1]
            masks = struct.unpack_from("<4I" if size >= 56 or coding == _ALPHA_BIT_FIELDS else "<3I", data, 54)
            palette = data[_FILE_HEADER + size : start]
            found.pixels = _from_fields(rows, width, bits, masks) if has_fields else _from_pairs(rows, width, palette)
            return found
    found.pixels = by_pillow.pixels_of(by_pillow.opened(BmpImageFile, data, limits))
    return found


def _survey_colour(found: Contents, data: bytes, size: int) -> None:
    space = data[70:74][::-1] if size >= 108 else b"sRGB"
    if space == b"MBED" and size >= 124:
        start, length = struct.unpack_from("<II", data, 126)
        found.keep(icc=data[_FILE_HEADER + start :][:length])
    elif space == b"LINK" or (space == bytes(4) and any(data[74:122])):
        found.left_out.append("its colour space, so that colours may differ")


def _from_fields(rows: Array, width: int, bits: int, masks: tuple[int, ...]) -> Array:
    parts = rows[:, : width * bits // 8].reshape(len(rows), width, bits // 8)
    words = np.pad(parts, ((0, 0), (0, 0), (0, 4 - bits // 8))).view("<u4")[..., 0]
    dtype = np.uint8 if max(mask.bit_count() for mask in masks) <= 8 else np.uint16
    planes = [rescale(words & mask, (0, mask or 1), dtype) for mask in masks]
    # Some writers name an alpha field and leave it empty.
    return np.dstack(planes if planes[-1].any() else planes[:3])


def _from_pairs(rows: Array, width: int, palette: bytes) -> Array:
    colours = np.frombuffer(palette[:16].ljust(16, b"\0"), np.uint8).reshape(4, 4)[:, 2::-1]
    indices = (rows[..., None] >> np.array([6, 4, 2, 0], np.uint8) & 3).reshape(len(rows), -1)[:, :width]
    return (colours[:, :1] if (colours == colours[:, :1]).all() else colours)[indices]


def write(picture: Picture, encoding: Encoding) -> bytes:
    # Without a resolution Pillow would claim 96 dots per inch. BMP holds at most 2^31 dots per metre.
    return by_pillow.saved(picture, "BMP", dpi=tuple(min(value, 5e7) for value in picture.metadata.dpi or (0, 0)))


BMP = Handler(from_bytes(read), write)
