"""Messages on the terminal. Names and messages are always printed as plain text."""

from __future__ import annotations

import errno
import os
import sys
import unicodedata
from functools import partial

from qpass_cli.cli.streams import silence
from qpass_cli.errors import compiling_listeners, unkept_listeners

_COLOURS = {"error": 31, "notice": 33}
_REMEDIES = {
    errno.ENOENT: "check the path",
    errno.EACCES: "check its permissions",
    errno.EPERM: "check its permissions",
    errno.EROFS: "write elsewhere with -o",
    errno.ENOSPC: "free some space, or write elsewhere with -o",
    errno.EDQUOT: "free some space, or write elsewhere with -o",
    errno.EFBIG: "raise the limit on file size, or write elsewhere with -o",
    errno.EEXIST: "add --force to replace it",
    errno.EPIPE: "its reader has gone",
    errno.EBADF: "the stream is closed, so name a file",
    errno.EISDIR: "give a file",
    errno.ENOTDIR: "check the path",
    errno.ENAMETOOLONG: "choose a shorter name with -o",
}
_DIRECTION_OVERRIDES = set("\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069")


def plain(text: object) -> str:
    """Return the text with control characters, and any that the terminal cannot encode, written as escapes."""

    def unsafe(character: str) -> bool:
        return unicodedata.category(character) in ("Cc", "Cs", "Zl", "Zp") or character in _DIRECTION_OVERRIDES

    safe = "".join(ascii(character)[1:-1] if unsafe(character) else character for character in str(text))
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return safe.encode(encoding, "backslashreplace").decode(encoding)


def explain(error: BaseException, known_name: str | None = None) -> str:
    """Return an error's cause and remedy as one line. The file is named too, unless it is `known_name`."""
    if isinstance(error, MemoryError):
        return "out of memory; use fewer jobs (-j 1), a lower rank or a smaller input"
    if not isinstance(error, OSError) or error.errno is None:
        return str(error)
    named = error.filename is not None and os.path.abspath(error.filename) != os.path.abspath(known_name or "")
    where = f"{error.filename}: " if named else ""
    return f"{where}{str(error.strerror).lower()}; {_REMEDIES.get(error.errno, 'check the file and its disk')}"


def say(kind: str, message: str) -> None:
    label = f"{kind}:"
    if kind in _COLOURS and is_lively() and not os.environ.get("NO_COLOR"):
        label = f"\x1b[{_COLOURS[kind]}m{label}\x1b[0m"
    try:
        print(f"qpass: {label} {plain(message)}", file=sys.stderr, flush=True)
    except OSError:  # With nowhere to complain, the work goes on.
        silence(sys.stderr.fileno())


def announce_compiling(*, wanted: bool) -> None:
    """Choose whether this process says so when it has to compile."""
    first_run = "compiling for this processor, which can take a minute; later runs load the result"
    compiling_listeners[:] = [partial(say, "first run", first_run)] * wanted
    unkept_listeners[:] = [partial(say, "notice")] * wanted


def is_lively() -> bool:
    return os.isatty(2) and os.environ.get("TERM") != "dumb"


def amount(size: int) -> str:
    power = min((len(str(size)) - 1) // 3, 4)
    return (
        f"{size / 1000**power:.{2 if size < 100 * 1000**power else 0}f} {' kMGT'[power]}B" if power else f"{size} bytes"
    )
