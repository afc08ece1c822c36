"""Temporary files for sequences, which can be larger than memory, on their way from a pipe or to the parent process."""

from __future__ import annotations

import filecmp
import io
import os
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from itertools import chain
from pathlib import Path
from typing import BinaryIO

from qpass_cli.imaging.formats import HEAD_BYTES, is_video
from qpass_cli.imaging.input_files import FileSource, open_source
from qpass_cli.output.temporary import blaming_the_temporary_folder, temporary_file, temporary_folder

# What an output is to hold. A function writes it straight to its place, for a job that runs in the parent process.
Content = FileSource | Callable[[BinaryIO], object]


@dataclass(frozen=True)
class Spool:
    name: str | None = None  # Of a folder that is made when first needed. With none, as on a cluster, all is bytes.

    @property
    def folder(self) -> Path:
        return Path(temporary_folder(), self.name or "")

    def keep(self, write: Callable[[BinaryIO], object], *, is_large: bool = True) -> FileSource:
        """Return what `write` puts in a stream, in which it may seek."""
        if not is_large:
            write(buffer := io.BytesIO())
            return buffer.getvalue()
        if self.name is None:
            with temporary_file() as stream:
                write(stream)
                stream.seek(0)
                return stream.read()
        with blaming_the_temporary_folder():
            self.folder.mkdir(0o700, exist_ok=True)
            with (path := self.folder / os.urandom(8).hex()).open("x+b") as stream:
                write(stream)
        return path

    def drain(self, pipe: BinaryIO) -> FileSource:
        """Read a pipe to its end: into a file if it is a video, and else into memory."""
        head = pipe.read(HEAD_BYTES)
        if not is_video(head):
            return head + pipe.read()
        return self.keep(lambda stream: stream.writelines(chain([head], iter(partial(pipe.read, 1 << 20), b""))))

    def holds(self, path: Path) -> bool:
        return path.parent.name == self.name


@contextmanager
def spooling() -> Iterator[Spool]:
    spool = Spool(f"qpass-{os.urandom(12).hex()}")
    try:
        yield spool
    finally:
        with suppress(OSError):
            shutil.rmtree(spool.folder)


def copy_to(stream: BinaryIO, content: Content) -> None:
    if callable(content):
        content(stream)
        return
    with open_source(content) as source:
        shutil.copyfileobj(source, stream)


def is_in(path: Path, content: Content) -> bool:
    """Tell whether a file is known to have this content already."""
    if isinstance(content, Path):
        return filecmp.cmp(path, content, shallow=False)
    return path.read_bytes() == content
