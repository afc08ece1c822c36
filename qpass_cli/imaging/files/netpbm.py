"""PBM, PGM and PPM, and PFM, their form for floats."""

from __future__ import annotations

import re

import numpy as np

from qpass_cli.imaging.files import by_pillow
from qpass_cli.imaging.files.contents import Contents
from qpass_cli.imaging.files.handler import Handler, from_bytes
from qpass_cli.imaging.formats import PNM_GAP, Encoding
from qpass_cli.imaging.limits import Limits
from qpass_cli.imaging.picture import Picture, rescale

_HEADER = re.compile(rb"P([2356Ff])%b(\d+)%b(\d+)%b([-+.\deE]+)(?:\s|$)" % (PNM_GAP, PNM_GAP, PNM_GAP))
_COMMENT = re.compile(rb"#[ \t]*([^\r\n]*)")


def read(data: bytes, limits: Limits) -> Contents:
    found, header = Contents(), _HEADER.match(data)
    for comment in _COMMENT.findall(header[0] if header else b""):
        found.keep_comment(comment)
    if not header or (header[1].isdigit() and int(header[4]) < 256):
        from PIL.PpmImagePlugin import PpmImageFile

        found.pixels = by_pillow.pixels_of(by_pillow.opened(PpmImageFile, data, limits))
        return found
    kind, width, height, white = header[1], int(header[2]), int(header[3]), float(header[4])
    limits.check_picture(width, height)
    shape = height, width, 3 if kind in b"36F" else 1
    count = height * width * shape[2]
    if kind in b"Ff":
        found.pixels = np.frombuffer(data, "<f4" if white < 0 else ">f4", count, header.end()).reshape(shape)[::-1]
        found.left_out += [f"its scale factor, {abs(white):g}"] * (abs(white) != 1)
    elif kind in b"56":
        found.pixels = rescale(np.frombuffer(data, ">u2", count, header.end()).reshape(shape), (0, white), np.uint16)
    else:
        samples = np.array(_COMMENT.sub(b"", data[header.end() :]).split()[:count], np.int64)
        found.pixels = rescale(samples.reshape(shape), (0, white), np.uint16)
    return found


def write_integers(picture: Picture, encoding: Encoding) -> bytes:
    header = f"P{5 if picture.channels == 1 else 6}\n{picture.width} {picture.height}\n{2**picture.depth - 1}\n"
    return header.encode() + picture.colour.astype(picture.colour.dtype.newbyteorder(">")).tobytes()


def write_floats(picture: Picture, encoding: Encoding) -> bytes:
    samples = picture.colour if picture.value_range else picture.colour / np.float32(picture.levels[1])
    header = f"P{'f' if picture.channels == 1 else 'F'}\n{picture.width} {picture.height}\n-1.0\n"
    return header.encode() + samples[::-1].astype("<f4").tobytes()


PPM = Handler(from_bytes(read), write_integers)
PFM = Handler(from_bytes(read), write_floats)
