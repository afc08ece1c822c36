"""Temporary files, with an error that names the temporary folder when it has no room."""

from __future__ import annotations

import errno
from collections.abc import Iterator
from contextlib import contextmanager
from typing import BinaryIO

from qpass_cli.errors import QpassError

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_REMEDY = "free some space there, or set TMPDIR to a folder that has more"


class TemporaryFolderError(QpassError, OSError):
    """The temporary folder has no room."""


def temporary_folder() -> str:
    from tempfile import gettempdir

    try:
        return gettempdir()
    except FileNotFoundError as error:
        raise TemporaryFolderError("no temporary folder can be written to; set TMPDIR to one that can") from error


@contextmanager
def blaming_the_temporary_folder() -> Iterator[None]:
    """Report a lack of room within the block as that of the temporary folder, and not of the output's."""
    try:
        yield
    except OSError as error:
        if error.errno not in _NO_ROOM:
            raise
        cause = str(error.strerror).lower()
        raise TemporaryFolderError(f"the temporary folder {temporary_folder()}: {cause}; {_REMEDY}") from error


@contextmanager
def temporary_file() -> Iterator[BinaryIO]:
    """Open a file that has no name, and is gone when the block ends."""
    from tempfile import TemporaryFile

    with blaming_the_temporary_folder(), TemporaryFile(dir=temporary_folder()) as stream:
        yield stream
