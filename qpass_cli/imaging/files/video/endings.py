"""Noticing that a video file is cut short. FFmpeg takes the end of the data for the end of the video."""

from __future__ import annotations

import io
import re
from collections.abc import Callable
from typing import BinaryIO

from qpass_cli.imaging.files.video.matroska import SEGMENT, element_at

_TS_SYNC, _TS_PACKET = b"G", 188
# For each Y4M colour space: its planes beside luma, and how many times narrower and shorter they are.
_Y4M_CHROMA = {b"420": (2, 2, 2), b"422": (2, 2, 1), b"411": (2, 4, 1), b"444alpha": (3, 1, 1), b"444": (2, 1, 1)}


def check_whole(file: BinaryIO, demuxer: str) -> None:
    """Raise EOFError if the file ends in the middle of one of its container's parts."""
    size = file.seek(0, io.SEEK_END)
    file.seek(0)
    if demuxer in _IS_CUT and _IS_CUT[demuxer](file, size):
        raise EOFError("it is cut short")


def _parts_run_over(file: BinaryIO, size: int, length_of: Callable[[bytes], int]) -> bool:
    """Step from part to part. `length_of` takes a part's first bytes, and gives 0 if nothing more can be told."""
    place = 0
    while place < size:
        file.seek(place)
        if not (length := length_of(file.read(16))):
            return False
        place += length
    return place > size


def _box_length(head: bytes) -> int:
    length = int.from_bytes(head[8:] if head[:4] == b"\0\0\0\1" else head[:4])
    return length if length >= 8 and head[4:8].isalnum() else 0


def _riff_length(head: bytes) -> int:
    return 8 + int.from_bytes(head[4:8], "little") if head.startswith(b"RIFF") else 0


def _matroska_is_cut(file: BinaryIO, size: int) -> bool:
    is_finished = False

    def length_of(head: bytes) -> int:
        """Step over an element, or into one of unknown length, as a recorder or a pipe writes them."""
        nonlocal is_finished
        if is_finished or head[0] < 0x10:  # What follows is no part of the video.
            return 0
        name, start, length = element_at(head)
        is_finished = name == SEGMENT and length is not None
        return start + (length or 0)

    return _parts_run_over(file, size, length_of)


def _transport_stream_is_cut(file: BinaryIO, size: int) -> bool:
    """Tell whether the last packet is incomplete. On a Blu-ray disc, each has four bytes of time before it."""
    head = file.read(3 * (_TS_PACKET + 4))
    lead = 0 if head[: 3 * _TS_PACKET : _TS_PACKET] == 3 * _TS_SYNC else 4
    if not (rest := size % (_TS_PACKET + lead)):
        return False
    file.seek(size - rest)
    return file.read(lead + 1)[lead:] in (_TS_SYNC, b"")


def _y4m_is_cut(file: BinaryIO, size: int) -> bool:
    header = file.readline(4096)
    fields = {field[:1]: field[1:] for field in header.split()[1:]}
    width, height, space = int(fields[b"W"]), int(fields[b"H"]), fields.get(b"C", b"420")
    planes, across, down = next((shape for name, shape in _Y4M_CHROMA.items() if space.startswith(name)), (0, 1, 1))
    is_deep = re.search(rb"(p|mono)(9|1[0-6])$", space) is not None
    frame_bytes = (width * height + planes * -(-width // across) * -(-height // down)) * (1 + is_deep)
    while (marker := file.readline(4096)) and b"FRAME".startswith(marker[:5]):
        if file.seek(frame_bytes, io.SEEK_CUR) > size:
            return True
    return False


_IS_CUT: dict[str, Callable[[BinaryIO, int], bool]] = {
    "mov": lambda file, size: _parts_run_over(file, size, _box_length),
    "avi": lambda file, size: _parts_run_over(file, size, _riff_length),
    "matroska": _matroska_is_cut,
    "mpegts": _transport_stream_is_cut,
    "yuv4mpegpipe": _y4m_is_cut,
}
