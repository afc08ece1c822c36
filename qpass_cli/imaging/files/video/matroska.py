"""The header of a Matroska track, which holds what PyAV can neither tell of a stream nor set on one."""

from __future__ import annotations

import struct
from collections.abc import Iterator, Mapping
from fractions import Fraction
from typing import Any, BinaryIO, NamedTuple

from qpass_cli.imaging.files.video.container import trial_header

SEGMENT = 0x18538067
_TRACKS, _TRACK, _NAME, _VIDEO, _VOID = 0x1654AE6B, 0xAE, 0x536E, 0xE0, 0xEC
_DISPLAY_WIDTH, _DISPLAY_HEIGHT, _DISPLAY_UNIT = 0x54B0, 0x54BA, 0x54B2
_CROPS = (0x54BB, 0x54AA, 0x54CC, 0x54DD)  # Top, bottom, left and right.
_COLOUR, _SITING_ACROSS, _SITING_DOWN, _COSITED, _BETWEEN = 0x55B0, 0x55B7, 0x55B8, 1, 2
_CONTENT_LIGHT = (0x55BC, 0x55BD)
# x and y of red, green, blue and white, then the greatest and the least luminance.
_MASTERING, _MASTERING_PARTS = 0x55D0, range(0x55D1, 0x55DB)
_PROJECTION, _YAW = 0x7670, 0x7673
_HEADER_BYTES = 1 << 16
# A track's name that takes up the room which `restate` needs.
PLACEHOLDER = "-" * 320


class Element(NamedTuple):
    name: int
    start: int  # Of its body.
    length: int | None  # None where the writer did not know it.


class LightLevels(NamedTuple):
    """What an HDR video says of its brightness. Luminance is in candelas a square metre."""

    mastering: tuple[float, ...] = ()  # x and y of red, green, blue and white; the greatest and the least luminance.
    content: tuple[float, ...] = ()  # The brightest pixel, and the brightest mean of a frame.


class TrackHeader(NamedTuple):
    crop: tuple[int, ...]  # The pixels to hide at the top, bottom, left and right.
    is_cosited: tuple[bool, bool]  # Whether chroma lies on a luma sample and not between two, down and across.
    is_mirrored: bool
    levels: LightLevels


def element_at(data: bytes, place: int = 0) -> Element:
    name_end = place + 9 - data[place].bit_length()
    size_bytes = 9 - data[name_end].bit_length() if len(data) > name_end else 1
    unknown, start = (1 << 7 * size_bytes) - 1, name_end + size_bytes
    length = int.from_bytes(data[name_end:start]) & unknown
    return Element(int.from_bytes(data[place:name_end]), start, None if length == unknown else length)


def _elements(data: bytes) -> Iterator[tuple[int, bytes]]:
    place = 0
    while place < len(data):
        name, start, length = element_at(data, place)
        place = len(data) if length is None else start + length
        yield name, data[start:place]


def _inside(data: bytes, *path: int) -> bytes:
    for name in path:
        data = next((body for found, body in _elements(data) if found == name), b"")
    return data


def _packed(parts: Mapping[int, bytes]) -> bytes:
    return b"".join(
        name.to_bytes((name.bit_length() + 7) // 8) + (1 << 14 | len(body)).to_bytes(2) + body
        for name, body in parts.items()
    )


def _float(body: bytes) -> float:
    return float(struct.unpack(">d" if len(body) == 8 else ">f", body)[0]) if body else 0.0


def header_of(stream: Any) -> TrackHeader:
    """Describe a stream of any container, by having FFmpeg write a Matroska header for it."""
    video = _inside(trial_header(stream, "matroska"), SEGMENT, _TRACKS, _TRACK, _VIDEO)
    colour = _inside(video, _COLOUR)
    mastering = tuple(_float(_inside(colour, _MASTERING, part)) for part in _MASTERING_PARTS)
    content = tuple(int.from_bytes(_inside(colour, part)) for part in _CONTENT_LIGHT)
    down, across = (int.from_bytes(_inside(colour, part)) for part in (_SITING_DOWN, _SITING_ACROSS))
    return TrackHeader(
        tuple(int.from_bytes(_inside(video, side)) for side in _CROPS),
        (down == _COSITED, across != _BETWEEN),
        abs(_float(_inside(video, _PROJECTION, _YAW))) == 180,
        LightLevels(mastering * any(mastering), content * any(content)),
    )


def restate(file: BinaryIO, shown_size: tuple[Fraction, int], levels: LightLevels) -> None:
    """Put the displayed size and the light levels in the first track of a WebM file, in place of its PLACEHOLDER."""
    file.seek(0)
    old = _inside(head := file.read(_HEADER_BYTES), SEGMENT, _TRACKS, _TRACK)
    track = {name: body for name, body in _elements(old) if name not in (_NAME, _VOID)}
    video = {name: body for name, body in _elements(track[_VIDEO]) if name != _DISPLAY_UNIT}
    width, height = shown_size
    # The sides are multiplied until they are whole, since players use only their ratio.
    video[_DISPLAY_WIDTH], video[_DISPLAY_HEIGHT] = (
        width.numerator.to_bytes(4),
        (height * width.denominator).to_bytes(4),
    )
    stated = {name: round(value).to_bytes(4) for name, value in zip(_CONTENT_LIGHT, levels.content, strict=False)}
    if levels.mastering:
        values = (struct.pack(">d", value) for value in levels.mastering)
        stated[_MASTERING] = _packed(dict(zip(_MASTERING_PARTS, values, strict=True)))
    video[_COLOUR] = video.get(_COLOUR, b"") + _packed(stated)
    new = _packed(track | {_VIDEO: _packed(video)})
    file.seek(head.index(old))
    file.write(new + _packed({_VOID: bytes(len(old) - len(new) - 3)}))
