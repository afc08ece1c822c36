"""An input file, at a path or in memory, and how it is to be read. This loads without NumPy."""

from __future__ import annotations

import io
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import BinaryIO

from qpass_cli.errors import FolderError
from qpass_cli.imaging.formats import HEAD_BYTES
from qpass_cli.imaging.limits import DEFAULT_LIMITS, Limits

# A file that can be read more than once: its path, or its bytes.
FileSource = Path | bytes
# How the library's users give a file.
FileLike = str | PathLike[str] | bytes | bytearray | memoryview
FILE_TYPES = (str, PathLike, bytes, bytearray, memoryview)


@dataclass(frozen=True)
class ReadOptions:
    """How to read a file."""

    limits: Limits = DEFAULT_LIMITS
    strip: bool = False  # Leave out the private metadata.
    # For work that counts its passes, opening must not read the file through. A video may then get even durations,
    # and the first frame of an animation decides whether it has alpha.
    spares_passes: bool = False
    # If only this many frames from the start are wanted, a sequence may be described as shorter than it is.
    frames_wanted: int | None = None
    # Read the pixels that format 3 means by a kept file: an APNG's fallback, and a stack through its colour table.
    as_formerly: bool = False


DEFAULT_READING = ReadOptions()


def as_source(file: FileLike) -> FileSource:
    """Return the file in a form that can be read again. A pipe is read into memory."""
    if not isinstance(file, str | PathLike):
        return bytes(file)
    if (path := Path(file)).is_dir():
        raise FolderError(f"{path} is a folder, and one file is needed here; name a file in it")
    return path if path.is_file() else path.read_bytes()


def open_source(source: FileSource) -> BinaryIO:
    source = as_source(source)
    return io.BytesIO(source) if isinstance(source, bytes) else source.open("rb")


def head_of(source: FileSource, size: int = HEAD_BYTES) -> bytes:
    """Return the start of a file, or nothing for what cannot be looked at without harm: a pipe, or a missing file."""
    if isinstance(source, bytes):
        return source[:size]
    try:
        if not source.is_file():
            return b""
        with source.open("rb", buffering=0) as stream:
            return stream.read(size)
    except OSError:
        return b""


def size_of(source: FileSource) -> int:
    return len(source) if isinstance(source, bytes) else source.stat().st_size
