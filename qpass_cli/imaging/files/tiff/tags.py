"""The metadata in a TIFF file's tags."""

from __future__ import annotations

import io
import struct
from contextlib import suppress
from dataclasses import replace
from typing import BinaryIO

import numpy as np
import tifffile

from qpass_cli.errors import notify
from qpass_cli.imaging import colour, exif, geo
from qpass_cli.imaging.exif_directories import (
    ASCII,
    BYTE,
    LONG,
    SHORT,
    UNDEFINED,
    UTF8,
    Directory,
    Reader,
    as_exif,
    packed,
)
from qpass_cli.imaging.files import photoshop
from qpass_cli.imaging.files.contents import UNEVEN_PIXELS, Contents
from qpass_cli.imaging.metadata import Metadata

STRUCTURE = "the description for ImageJ or OME"
_MALFORMED = "part of the EXIF data is malformed, and was left out"
_DPI_PER_UNIT = {2: 1.0, 3: 2.54}
DESCRIPTION, _XMP, _IPTC, _PHOTOSHOP, _ICC, _NO_DATA = 270, 700, 33723, 34377, 34675, 42113
_COLOUR = (colour.WHITE_TAG, colour.PRIMARIES_TAG)
# The EXIF of the main directory. Description, document, make, model, page, software, date, artist, computer and
# copyright are text; then come the rating, and Windows' title, comment, author, keywords and subject.
_TEXT_TAGS = (DESCRIPTION, 269, 271, 272, 285, 305, 306, 315, 316, 33432)
_OTHER_EXIF_TAGS = (18246, 18249, *range(40091, 40096))
_DIRECTORIES = (exif.EXIF_DIRECTORY, exif.GPS_DIRECTORY)
_LAYOUT = (
    *(*range(254, 260), 262, 263, 266, 273, 274, *range(277, 285), 292, 293, 296, 297, 317, 320, *range(322, 329)),
    *(330, 332, *range(338, 342), 347, *range(512, 522), *range(529, 533), *range(32995, 32999)),
)
_CARRIED = (*_COLOUR, _XMP, _IPTC, _PHOTOSHOP, _ICC, _NO_DATA, *_TEXT_TAGS, *_OTHER_EXIF_TAGS, *_DIRECTORIES)


def survey(stream: BinaryIO, page: tifffile.TiffPage) -> Contents:
    def stored(code: int) -> bytes:
        if (tag := page.tags.get(code)) is None:
            return b""
        stream.seek(tag.valueoffset)
        return stream.read(tag.valuebytecount)

    found, tags = Contents(), page.tags
    found.keep(icc=stored(_ICC), xmp=stored(_XMP).rstrip(b"\0"), iptc=stored(_IPTC))
    _keep_exif(found, stream, page)
    photoshop.keep_resources(found, stored(_PHOTOSHOP))
    places = {code: _plain(tags.valueof(code)) for code in geo.TAG_TYPES if code in tags}
    found.keep(geo={code: value for code, value in places.items() if geo.is_valid(code, value)})
    if "XResolution" in tags:
        scale = _DPI_PER_UNIT.get(int(page.resolutionunit), 0)
        found.keep(dpi=(page.resolution[0] * scale, page.resolution[1] * scale))
        found.left_out += [UNEVEN_PIXELS] * (not scale and page.resolution[0] != page.resolution[1])
    with suppress(ValueError):
        found.metadata = replace(found.metadata, no_data=float(stored(_NO_DATA).strip(b"\0").replace(b",", b".")))
    known = {*_LAYOUT, *_CARRIED, *(found.metadata.geo or ())}
    found.account_for("tag", [tag.name for tag in tags if tag.code not in known], ())
    found.left_out += [STRUCTURE] * bool(page.is_imagej or page.is_ome)
    return found


def _plain(value: object) -> object:
    return value if isinstance(value, str) else tuple(np.ravel(np.asarray(value)).tolist())


def _keep_exif(found: Contents, stream: BinaryIO, page: tifffile.TiffPage) -> None:
    # These descriptions tell tifffile and ImageJ the shape of the old file.
    structural = page.is_shaped or page.is_imagej or page.is_ome
    reader, wanted = Reader(stream), (*_TEXT_TAGS[int(structural) :], *_OTHER_EXIF_TAGS, *_DIRECTORIES, *_COLOUR)
    tags = reader.main_directory(wanted, page.offset)
    if reader.is_damaged:
        notify(_MALFORMED)
    kept = {tag: value for tag, value in tags.items() if value and tag not in _COLOUR}
    found.keep(exif=kept and as_exif(kept), png_colour=not found.metadata.icc and colour.from_directory(tags))


def exif_of(metadata: Metadata) -> Directory:
    reader = Reader(io.BytesIO(metadata.exif or b""))
    tags = reader.main_directory()
    if reader.is_damaged:
        notify(_MALFORMED)
    return tags


def extra_tags(metadata: Metadata, tags: Directory) -> list[tuple[int, str, int, object, bool]]:
    """Return the metadata as tifffile's `extratags`.

    tifffile writes no pointer to an EXIF directory, so the tag numbered one lower holds its place.
    """
    values = dict[int, tuple[str, bytes | tuple[float, ...]]]()
    for tag, value in tags.items():
        if isinstance(value, dict):
            values[tag - 1] = "I", (0,)
        elif tag in _TEXT_TAGS and value.kind in (ASCII, UTF8, BYTE, UNDEFINED):
            values[tag] = "s", value.data.removesuffix(b"\0") + b"\0"
        elif tag in _OTHER_EXIF_TAGS and value.data and value.kind in (BYTE, UNDEFINED, SHORT):
            values[tag] = ("H", tuple(value.numbers())) if value.kind == SHORT else ("B", value.data)
        elif tag not in (*_LAYOUT, *_COLOUR):
            notify(f"TIFF is written without the EXIF tag {tag}; PNG keeps it")
    values |= {tag: ("B", data) for tag, data in ((_XMP, metadata.xmp), (_IPTC, metadata.iptc)) if data}
    for tag, stated in (metadata.geo or {}).items():
        values[tag] = geo.TAG_TYPES[tag], stated.encode(errors="replace") if isinstance(stated, str) else stated
    if metadata.no_data is not None:
        values[_NO_DATA] = "s", b"%.17g" % metadata.no_data
    return [(tag, kind, len(value), value, True) for tag, (kind, value) in values.items()]


def attach_directories(output: BinaryIO, tags: Directory, page: int = 0) -> None:
    for tag, directory in tags.items():
        if isinstance(directory, dict):
            _attach_directory(output, tag, directory, page)


def _attach_directory(output: BinaryIO, tag: int, directory: Directory, page: int) -> None:
    output.seek(0)
    with tifffile.TiffFile(output, name="image") as file:
        entry = file.pages[page].aspage().tags[tag - 1].offset
    output.write(bytes(output.seek(0, io.SEEK_END) % 2))
    start = output.tell()
    output.write(packed(directory, start))
    output.seek(entry)
    output.write(struct.pack("<HHII", tag, LONG, 1, start))
