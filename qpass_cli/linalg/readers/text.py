"""The text of a matrix file, whatever its compression, encoding and line endings."""

from __future__ import annotations

import codecs
import re
from importlib import import_module

from qpass_cli.linalg.readers.datasets import reporting_damage

_COMPRESSORS = {b"\x1f\x8b": "gzip", b"BZh": "bz2", b"\xfd7zXZ": "lzma"}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NOT_TEXT = re.compile("[\0-\x08\x0e-\x19]")


def may_be_text(head: bytes) -> bool:
    """Say whether a file that starts with these bytes is compressed, or looks like text."""
    return head.startswith(tuple(_COMPRESSORS)) or not _NOT_TEXT.search(_decoded(head))


def text_lines(data: bytes) -> list[str]:
    for magic, module in _COMPRESSORS.items():
        if data.startswith(magic):
            with reporting_damage("compressed file"):
                data = import_module(module).decompress(data)
    # Old DOS programs end a file with Ctrl-Z, and files that were joined have a byte-order mark in the middle.
    text = _decoded(data).rstrip("\x1a").replace("\ufeff", "").replace("\u2212", "-")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").split("\n")


def _decoded(data: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return data.decode(encoding, errors="replace")
    for encoding, high_bytes in (("utf-16-le", data[1:16:2]), ("utf-16-be", data[0:16:2])):
        if len(data) > 3 and not any(high_bytes):
            return data.decode(encoding, errors="replace")
    try:
        return data.decode()
    except UnicodeDecodeError:  # Digits are the same in every other encoding that spreadsheets use.
        return data.decode("cp1252", errors="replace")
