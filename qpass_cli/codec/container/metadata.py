"""Metadata as the container's sections."""

from __future__ import annotations

import json
import math
import struct
import zlib
from typing import Any

from qpass_cli.codec.container.fields import damaged, unpack
from qpass_cli.errors import FormatError, notify
from qpass_cli.imaging import geo
from qpass_cli.imaging.files.contents import LARGEST_METADATA
from qpass_cli.imaging.metadata import GeoTags, Metadata, Text, called

SAMPLE_TYPES = ("int8", "int16", "int32", "int64", "uint32", "uint64")
# Real files have up to a few megabytes of XMP, with a depth map, or of text, with a generator's workflow.
_LARGEST_XMP, _LARGEST_JSON = LARGEST_METADATA, 1 << 24
# A JSON value takes a hundred bytes once parsed. Each follows one of these marks, so counting them bounds the memory.
_MARKS, _MOST_MARKS = b",[{", 1 << 19


def storable(metadata: Metadata) -> Metadata:
    """Return the metadata without the parts that a reader would refuse, and give a notice for each of those."""
    for name in ("dpi", "xmp", "text", "geo"):
        sections = pack_metadata(Metadata(**{name: getattr(metadata, name)}))
        try:
            parse_metadata({tag: body for tag, body in sections.items() if body})
        except FormatError:
            notify(f"left out, since it is malformed or too large for a .qpass file: {called(name)}")
            metadata = metadata.without(name)
    return metadata


def pack_metadata(metadata: Metadata) -> dict[bytes, bytes | None]:
    return {
        b"i": metadata.icc,
        b"e": metadata.exif,
        b"d": metadata.dpi and struct.pack(">dd", *metadata.dpi),
        b"p": metadata.png_colour,
        b"x": metadata.xmp and zlib.compress(metadata.xmp),
        b"n": metadata.iptc,
        b"t": zlib.compress(json.dumps(metadata.text).encode()) if metadata.text else None,
        b"g": zlib.compress(json.dumps(metadata.geo).encode()) if metadata.geo else None,
        b"N": None if metadata.no_data is None else struct.pack(">d", metadata.no_data),
        b"S": metadata.sample_type.encode() if metadata.sample_type else None,
    }


def parse_metadata(sections: dict[bytes, bytes]) -> Metadata:
    dpi, sample_type = pair(sections.get(b"d")), sections[b"S"].decode("latin-1") if b"S" in sections else None
    if dpi and not all(0 < value < math.inf for value in dpi):
        raise damaged("the resolution is not a positive number")
    if sample_type not in (None, *SAMPLE_TYPES) or (sample_type and b"R" not in sections):
        raise damaged("its sample type is impossible")
    return Metadata(
        icc=sections.get(b"i"),
        exif=sections.get(b"e"),
        dpi=dpi,
        png_colour=sections.get(b"p"),
        xmp=_inflated(sections[b"x"], _LARGEST_XMP) if b"x" in sections else None,
        iptc=sections.get(b"n"),
        text=_text(_loaded(sections[b"t"], list)) if b"t" in sections else None,
        geo=_geo(_loaded(sections[b"g"], dict)) if b"g" in sections else None,
        no_data=unpack(">d", sections[b"N"], "a section")[0] if b"N" in sections else None,
        sample_type=sample_type,
    )


def pair(data: bytes | None) -> tuple[float, float] | None:
    if data is None:
        return None
    first, second = unpack(">dd", data, "a section")
    return first, second


def _inflated(data: bytes, most: int) -> bytes:
    inflater = zlib.decompressobj()
    try:
        plain = inflater.decompress(data, most + 1)
    except zlib.error as error:
        raise damaged("its metadata does not inflate") from error
    if not inflater.eof or len(plain) > most:
        raise damaged("its metadata is cut short, or far too large")
    return plain


def _loaded(data: bytes, kind: type) -> Any:
    plain = _inflated(data, _LARGEST_JSON)
    if sum(map(plain.count, _MARKS)) > _MOST_MARKS:
        raise damaged("its metadata has far too many parts")
    try:
        value = json.loads(plain, parse_int=_within_float64)
        json.dumps(value, ensure_ascii=False).encode()  # JSON can spell a lone surrogate, which no file can hold.
    except (ValueError, RecursionError):
        value = None
    if not isinstance(value, kind):
        raise damaged("its metadata is malformed")
    return value


def _within_float64(digits: str) -> int:
    if math.isinf(float(digits)):
        raise ValueError(digits)
    return int(digits)


def _text(entries: list[object]) -> tuple[Text, ...]:
    texts = [Text(*entry) for entry in entries if isinstance(entry, list) and list(map(type, entry)) == [str] * 4]
    if len(texts) < len(entries):
        raise damaged("its text is malformed")
    return tuple(texts)


def _geo(stored: dict[str, Any]) -> GeoTags:
    values = {code: stored[str(code)] for code in geo.TAG_TYPES if str(code) in stored}
    tags = {code: tuple(value) if isinstance(value, list) else value for code, value in values.items()}
    if not all(geo.is_valid(code, value) for code, value in tags.items()):
        raise damaged("its GeoTIFF tags are malformed")
    return tags
