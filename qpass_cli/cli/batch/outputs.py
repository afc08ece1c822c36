"""An output file, and the checks, made before any work, that nothing will be lost."""

from __future__ import annotations

import os
import stat
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from qpass_cli.cli.batch.inputs import STANDARD_STREAM
from qpass_cli.cli.batch.spool import Content, copy_to
from qpass_cli.errors import QpassError
from qpass_cli.output.atomic import Origin, atomic_output, is_special

_STDIN, _STDOUT = 0, 1


@dataclass(frozen=True)
class Output:
    name: str  # A path, or "-".
    suffix: str

    @property
    def is_stream(self) -> bool:
        return self.name == STANDARD_STREAM or is_special(Path(self.name))

    def exists(self) -> bool:
        return not self.is_stream and os.path.lexists(self.name)

    def write(self, data: Content, *, replace: bool, origin: Origin | None = None) -> None:
        with self.opened(replace=replace, origin=origin) as stream:
            copy_to(stream, data)

    @contextmanager
    def opened(self, *, replace: bool, origin: Origin | None = None) -> Iterator[BinaryIO]:
        try:
            if self.name == STANDARD_STREAM:
                yield sys.stdout.buffer
                sys.stdout.buffer.flush()
            else:
                with atomic_output(Path(self.name), replace=replace, origin=origin) as stream:
                    yield stream
        except OSError as error:
            # The name in the error may be that of the temporary file.
            name = "standard output" if self.name == STANDARD_STREAM else self.name
            raise OSError(error.errno, error.strerror, name) from error


def numbered(role: str, index: int) -> str:
    """Return the role of one frame's own file."""
    return f"{role} {index}"


def status_of(path: str, stream: int = _STDIN) -> os.stat_result | None:
    """Return the status of a file or folder. That of "-" is the file that `stream` was redirected to, if any."""
    try:
        status = os.fstat(stream) if path == STANDARD_STREAM else os.stat(path)
    except OSError:
        return None
    return status if stat.S_ISREG(status.st_mode) or stat.S_ISDIR(status.st_mode) else None


def origin_of(inputs: Iterable[str], *, keep_times: bool = False) -> Origin:
    """Describe what an output takes from its inputs: the permissions of all, and the date of the first."""
    first, *others = map(status_of, inputs)
    times = (first.st_atime_ns, first.st_mtime_ns) if first and keep_times else None
    return Origin([status for status in (first, *others) if status], times)


def _identity(path: str, stream: int) -> object:
    """Return a key that is equal for two names of one file, whether or not it exists yet."""
    # Some of Windows' network and virtual drives give every file the number 0.
    if (status := status_of(path, stream)) is None or not status.st_ino:
        if path == STANDARD_STREAM:
            return stream
        resolved = os.path.realpath(path)
        return resolved.casefold() if sys.platform in ("darwin", "win32") else resolved
    return status.st_dev, status.st_ino


def check_no_clash(planned: Sequence[tuple[str, Output]], read: Iterable[str]) -> None:
    """Check that no output would replace an input or another output. `planned` pairs each with its source."""
    sources = {_identity(path, _STDIN) for path in read}
    writers: dict[object, str] = {}
    for source, output in planned:
        if output.name == STANDARD_STREAM and sys.stdout.isatty():
            raise QpassError("standard output is a terminal; redirect it, or name a file with -o")
        if is_special(Path(output.name)):
            continue
        identity = _identity(output.name, _STDOUT)
        if identity in sources:
            name = "standard output" if output.name == STANDARD_STREAM else output.name
            raise QpassError(f"{name} is an input, and is never replaced; give the output another name")
        if identity in writers:
            raise QpassError(
                f"{writers[identity]} and {source} would both write {output.name}; "
                "rename one, or run them apart with different -o"
            )
        writers[identity] = source
