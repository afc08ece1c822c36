"""Compiled kernels on disk, in the folders that Numba would choose. A damaged or stale file costs only time.

Unlike Numba, this also reads a folder that it cannot write, so that one user can compile for all.
"""

from __future__ import annotations

import hashlib
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

from qpass_cli.output.atomic import write_atomically

_DIGEST_BYTES = 32


def load(source: Path, name: str, stamp: str) -> bytes | None:
    """Return the code saved under `name` for a kernel of the module `source`, or None unless it has this stamp."""
    for folder in _folders(source.parent):
        with suppress(OSError):
            stored = (folder / name).read_bytes()
            if stored[:_DIGEST_BYTES] == _seal(stamp, code := stored[_DIGEST_BYTES:]):
                return code
        if _is_writable(folder):
            break
    return None


def save(source: Path, name: str, stamp: str, code: bytes) -> None:
    """Save a kernel's code in the first writable folder, if there is one. Raise OSError if the write fails."""
    if folder := writable_folder(source):
        write_atomically(folder / name, _seal(stamp, code) + code, replace=True)


def writable_folder(source: Path) -> Path | None:
    return next(filter(_is_writable, _folders(source.parent)), None)


def _seal(stamp: str, code: bytes) -> bytes:
    """Return a digest of the stamp and the code. Running damaged code would crash the process."""
    return hashlib.sha256(stamp.encode() + code).digest()


def _folders(package: Path) -> Iterator[Path]:
    own = f"{package.name}_{hashlib.sha256(os.fsencode(package)).hexdigest()[:16]}"
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen, own).absolute()
    yield package / "__pycache__"
    with suppress(RuntimeError):  # The user has no home.
        yield _user_cache() / "numba" / own


def _user_cache() -> Path:
    if sys.platform == "darwin":
        return Path.home() / "Library" / "Caches"
    stated = os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME")
    return Path(stated) if stated else Path.home() / ".cache"


@cache
def _is_writable(folder: Path) -> bool:
    """Test a folder by writing to it, since `os.access` knows nothing of Windows' access lists or of a full disk."""
    probe = folder / f".qpass-{os.urandom(6).hex()}.part"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        try:
            probe.write_bytes(b"\0")
        finally:
            probe.unlink(missing_ok=True)
    except OSError:
        return False
    return True
