"""Atomic writes: a file appears under its final name whole, or not at all."""

from __future__ import annotations

import errno
import os
import stat
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, NamedTuple


class Origin(NamedTuple):
    """What a new file inherits from the files that it was made of."""

    files: Sequence[os.stat_result] = ()  # Anyone who cannot read one of these must not be able to read the new file.
    times: tuple[int, int] | None = None  # The times of access and modification, in nanoseconds.


@contextmanager
def atomic_output(path: Path, *, replace: bool, origin: Origin | None = None) -> Iterator[BinaryIO]:
    """A stream whose bytes become `path` on a clean exit. Without `replace`, an existing file is an error."""
    if is_special(path):
        with path.open("wb") as stream:
            yield stream
        return
    path, origin = Path(os.path.realpath(path)), origin or Origin()
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except FileExistsError as error:
        raise NotADirectoryError(errno.ENOTDIR, os.strerror(errno.ENOTDIR), str(path.parent)) from error
    temporary = path.with_name(f".qpass-{os.urandom(6).hex()}.part")
    try:
        with temporary.open("xb") as stream:
            with suppress(OSError):  # Some file systems have no permissions.
                mode = stat.S_IMODE((path if replace and path.exists() else temporary).stat().st_mode)
                temporary.chmod(mode & _allowed_by(origin.files, temporary))
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        if origin.times:
            os.utime(temporary, ns=origin.times)
        if replace:
            with _unlocked(path):
                temporary.replace(path)
        else:
            _rename_unless_taken(temporary, path)
    finally:
        with _unlocked(temporary):
            temporary.unlink(missing_ok=True)


@contextmanager
def _unlocked(path: Path) -> Iterator[None]:
    """Make a read-only file writable, since Windows will not replace or remove it. Undo that if the block fails."""
    is_locked = sys.platform == "win32" and path.is_file() and not path.stat().st_mode & stat.S_IWRITE
    if is_locked:
        path.chmod(path.stat().st_mode | stat.S_IWRITE)
    try:
        yield
    except BaseException:
        if is_locked:
            with suppress(OSError):
                path.chmod(path.stat().st_mode & ~stat.S_IWRITE)
        raise


def _allowed_by(sources: Sequence[os.stat_result], file: Path) -> int:
    """The permissions that `file` may have. It joins the group of a source that only that group can read."""
    allowed = 0o7777
    for source in sources:
        group, others = source.st_mode & stat.S_IRGRP, source.st_mode & stat.S_IROTH
        if group and not others and hasattr(os, "chown") and source is sources[0]:
            with suppress(OSError):
                os.chown(file, -1, source.st_gid)
        if not group or not (others or file.stat().st_gid == source.st_gid):
            allowed &= ~stat.S_IRWXG
        if not others:
            allowed &= ~stat.S_IRWXO
    return allowed


def write_atomically(path: Path, data: bytes, *, replace: bool) -> None:
    with atomic_output(path, replace=replace) as stream:
        stream.write(data)


def is_special(path: Path) -> bool:
    """Whether `path` is a device or pipe, such as /dev/null, which is written to and never replaced."""
    return os.path.exists(path) and not os.path.isfile(path) and not os.path.isdir(path)


def _rename_unless_taken(temporary: Path, path: Path) -> None:
    try:
        # Unlike a rename, a link fails if another process has taken the name meanwhile.
        os.link(temporary, path)
    except OSError:
        # Some file systems have no links.
        if os.path.lexists(path):
            raise FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST), str(path)) from None
        temporary.replace(path)
