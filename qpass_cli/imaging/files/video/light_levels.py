"""An HDR video's light levels, as its codec states them, and as the PNG chunks in which a picture carries them."""

from __future__ import annotations

import re
import struct
from collections.abc import Iterator
from typing import Any

from qpass_cli.imaging.chunks import chunk
from qpass_cli.imaging.colour import tags_of
from qpass_cli.imaging.files.video.container import load_av
from qpass_cli.imaging.files.video.matroska import LightLevels
from qpass_cli.imaging.metadata import Metadata

# PNG and the SEI messages of H.264 and HEVC store a mastering display alike, but for the order of the primaries.
_MASTERING, _MASTERING_UNITS = struct.Struct(">8H2I"), (50_000,) * 8 + (10_000,) * 2
_CONTENT, _CONTENT_UNITS = struct.Struct(">2I"), (10_000,) * 2
_MASTERING_MESSAGE, _CONTENT_MESSAGE = 137, 144
_SEI_UNIT = {"h264": rb"\x06", "hevc": rb"\x4e."}


def from_messages(stream: Any) -> LightLevels:
    """Read the levels that H.264 or HEVC states with the first key frame of a stream that has not been read yet."""
    if (name := stream.codec_context.name) not in _SEI_UNIT:
        return LightLevels()
    key = next(packet for packet in stream.container.demux(stream) if packet.is_keyframe)
    coded = b"".join(map(bytes, load_av().bitstream.BitStreamFilterContext(f"{name}_mp4toannexb", stream).filter(key)))
    units = (re.fullmatch(_SEI_UNIT[name] + b"(.*)", unit, re.DOTALL) for unit in coded.split(b"\0\0\1"))
    found = dict(message for unit in units if unit for message in _messages(unit[1].replace(b"\0\0\3", b"\0\0")))
    mastering, content = found.get(_MASTERING_MESSAGE, b""), found.get(_CONTENT_MESSAGE, b"")
    return LightLevels(
        _unpacked(_MASTERING, _MASTERING_UNITS, mastering[8:12] + mastering[:8] + mastering[12:]),
        _unpacked(struct.Struct(">2H"), (1, 1), content),
    )


def _messages(unit: bytes) -> Iterator[tuple[int, bytes]]:
    """Yield the kind and the body of each message. Its kind and its length are each a sum of bytes."""
    while head := re.match(rb"(\xff*[^\xff])(\xff*[^\xff])", unit):
        end = head.end() + sum(head[2])
        yield sum(head[1]), unit[head.end() : end]
        unit = unit[end:]


def as_chunks(levels: LightLevels) -> bytes:
    mastering, content = _whole(levels.mastering, _MASTERING_UNITS), _whole(levels.content, _CONTENT_UNITS)
    try:
        first = chunk(b"mDCV", _MASTERING.pack(*mastering)) if mastering else b""
        return first + (chunk(b"cLLI", _CONTENT.pack(*content)) if content else b"")
    except struct.error:  # No display has such values.
        return b""


def of_picture(metadata: Metadata) -> LightLevels:
    found = tags_of(metadata)
    return LightLevels(
        _unpacked(_MASTERING, _MASTERING_UNITS, found.get(b"mDCV", b"")),
        _unpacked(_CONTENT, _CONTENT_UNITS, found.get(b"cLLI", b"")),
    )


def for_x264(levels: LightLevels) -> str:
    """Spell the levels as x264's parameters."""
    parameters = []
    if values := _whole(levels.mastering, _MASTERING_UNITS):
        parameters.append("mastering-display=G({2},{3})B({4},{5})R({0},{1})WP({6},{7})L({8},{9})".format(*values))
    if levels.content:
        parameters.append("cll={},{}".format(*(min(round(value), 0xFFFF) for value in levels.content)))
    return ":".join(parameters)


def _unpacked(layout: struct.Struct, units: tuple[int, ...], body: bytes) -> tuple[float, ...]:
    values = layout.unpack(body) if len(body) == layout.size else ()
    return tuple(value / unit for value, unit in zip(values, units, strict=False)) * any(values)


def _whole(values: tuple[float, ...], units: tuple[int, ...]) -> list[int]:
    return [round(value * unit) for value, unit in zip(values, units, strict=False)]
