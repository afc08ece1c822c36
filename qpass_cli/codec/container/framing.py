"""The .qpass container: a fixed header, tagged sections and a checksum."""

from __future__ import annotations

import io
import math
import struct
import zlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain, repeat
from pathlib import Path
from typing import BinaryIO

from qpass_cli.codec.container.fields import damaged, unpack
from qpass_cli.codec.container.header import (
    HEADER_BYTES,
    Header,
    check_signature,
    pack_header,
    parse_header,
    stated_length,
    stated_version,
)
from qpass_cli.codec.container.metadata import pack_metadata, pair, parse_metadata
from qpass_cli.codec.container.sequence_header import SequenceHeader, pack_sequence_header, parse_sequence_header
from qpass_cli.codec.transform.tone_curve import ToneCurve
from qpass_cli.errors import FormatError
from qpass_cli.imaging.input_files import open_source
from qpass_cli.imaging.limits import DEFAULT_LIMITS, Limits
from qpass_cli.imaging.metadata import Metadata
from qpass_cli.imaging.picture import ValueRange

_SECTION = struct.Struct(">cI")
_CHECKSUM = struct.Struct(">I")
_CHUNK = 1 << 20


@dataclass(frozen=True)
class Container:
    """The header and sections of a .qpass file, with the pixels still coded."""

    header: Header
    colour: bytes = field(repr=False)
    alpha: bytes | None = field(default=None, repr=False)
    metadata: Metadata = field(default_factory=Metadata, repr=False)
    value_range: ValueRange | None = None
    gaps: bytes | None = field(default=None, repr=False)
    curve: ToneCurve | None = None
    sequence: SequenceHeader | None = None
    frames: Callable[[], Iterator[bytes]] = field(default=tuple[bytes, ...]().__iter__, repr=False, compare=False)

    @property
    def holds_frames(self) -> bool:
        """Whether it has frame sections in place of a colour section. A kept file has its frames inside it."""
        return self.sequence is not None and self.header.coder != "original"

    @property
    def version(self) -> int:
        """The oldest format version that can hold the file, so that older readers open what they can."""
        is_map = self.metadata.sample_type or self.metadata.no_data is not None
        return max(self.header.oldest_version, 3 if self.curve or self.sequence else 2 if is_map else 1)


def pack(container: Container) -> bytes:
    write(stream := io.BytesIO(), container)
    return stream.getvalue()


def write(stream: BinaryIO, container: Container, frames: Iterable[bytes] = ()) -> None:
    """Write a container to an empty stream that can seek and be read."""
    sections = {
        b"C": None if container.holds_frames else container.colour,
        b"M": container.sequence and pack_sequence_header(container.sequence),
        b"A": container.alpha,
        b"R": container.value_range and struct.pack(">dd", *container.value_range),
        b"G": container.gaps,
        b"T": container.curve and struct.pack(">4d", *container.curve),
        **pack_metadata(container.metadata),
    }
    stream.write(bytes(HEADER_BYTES))
    for tag, body in chain(sections.items(), zip(repeat(b"F"), frames)):
        if body is not None:
            stream.writelines((_SECTION.pack(tag, len(body)), body))
    end = stream.tell()
    stream.seek(0)
    stream.write(pack_header(container.header, container.version, end + _CHECKSUM.size))
    stream.write(_CHECKSUM.pack(_checksum(stream, end)))


def parse(source: bytes | Path, limits: Limits = DEFAULT_LIMITS) -> Container:
    """Read and check a container. The frames of a sequence stay in the file until they are asked for."""
    with open_source(source) as stream:
        check_signature(head := stream.read(HEADER_BYTES))
        _check_whole(stream, stated_length(head))
        header = parse_header(head)
        limits.check_picture(header.width, header.height)
        sections, count = _parse_sections(stream, head)
    sequence = parse_sequence_header(sections[b"M"]) if b"M" in sections else None
    holds_frames = sequence is not None and header.coder != "original"
    if b"C" not in sections and not holds_frames:
        raise damaged("it has no colour section")
    if count != (sequence.count if sequence and holds_frames else 0):
        raise damaged("it does not have the frames that it states")
    value_range = pair(sections.get(b"R"))
    if value_range and not (0 < value_range[1] - value_range[0] < math.inf and header.depth >= 16):
        raise damaged("the range of its samples is impossible")
    curve = ToneCurve(*unpack(">4d", sections[b"T"], "its tone curve")) if b"T" in sections else None
    lowest, highest = value_range or (0, 65535)
    if curve and not (curve.is_valid and header.depth == 16 and lowest <= curve.low and curve.high <= highest):
        raise damaged("its tone curve is impossible")

    def frames() -> Iterator[bytes]:
        with open_source(source) as stream:
            yield from (stream.read(length) for tag, length in _section_heads(stream, head) if tag == b"F")

    colour, alpha, metadata = sections.get(b"C", b""), sections.get(b"A"), parse_metadata(sections)
    return Container(header, colour, alpha, metadata, value_range, sections.get(b"G"), curve, sequence, frames)


def _checksum(stream: BinaryIO, end: int) -> int:
    """Return the CRC-32 of the bytes before `end`, and leave the stream there."""
    stream.seek(checksum := 0)
    for start in range(0, end, _CHUNK):
        checksum = zlib.crc32(stream.read(min(_CHUNK, end - start)), checksum)
    stream.seek(end)
    return checksum


def _check_whole(stream: BinaryIO, stated: int) -> None:
    if (size := stream.seek(0, io.SEEK_END)) < stated:
        raise FormatError(f"the .qpass file is truncated: {size:,} of {stated:,} bytes; get another copy")
    if size > stated:
        raise damaged(f"it has {size:,} bytes where its header says {stated:,}")
    if _checksum(stream, size - _CHECKSUM.size) != int.from_bytes(stream.read()):
        raise damaged("the checksum does not match")


def _section_heads(stream: BinaryIO, head: bytes) -> Iterator[tuple[bytes, int]]:
    """Yield the tag and length of each section, with the stream at its body."""
    place, end = HEADER_BYTES, stated_length(head) - _CHECKSUM.size
    while place + _SECTION.size <= end:
        stream.seek(place)
        tag, length = _SECTION.unpack(stream.read(_SECTION.size))
        place += _SECTION.size + length
        yield tag, min(length, end)
    if place != end:
        raise damaged("a section runs past the end")


def _parse_sections(stream: BinaryIO, head: bytes) -> tuple[dict[bytes, bytes], int]:
    """Read all sections but the frames, and count those."""
    sections, count, version = dict[bytes, bytes](), 0, stated_version(head)
    for tag, length in _section_heads(stream, head):
        # A lower-case tag is safe to skip; any other is needed for the pixels.
        is_known = tag.islower() or tag in (b"CARGNS" if version < 3 else b"CARGNSTMF")
        if version >= 3 and tag.isupper() and not is_known:
            raise FormatError(f"the file has a section, {tag.decode()}, that is unknown to this release; upgrade qpass")
        if tag in sections or not is_known:
            raise damaged("a section is unknown or repeated")
        if tag == b"F":
            count += 1
        else:
            sections[tag] = stream.read(length)
    return sections, count
