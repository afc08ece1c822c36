"""What a format's module hands to the reader, and the bookkeeping that they share."""

from __future__ import annotations

import math
import zlib
from collections.abc import Container, Iterable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from qpass_cli.imaging import exif
from qpass_cli.imaging.lossy import Lossy
from qpass_cli.imaging.metadata import Metadata, Text

if TYPE_CHECKING:
    from PIL import Image

    from qpass_cli.arrays import Array

LARGEST_METADATA = 1 << 26
UNEVEN_PIXELS = "the shape of its pixels, which are not square"


class UnsupportedError(Exception):
    """A file that may be valid uses a feature that qpass lacks. The message names it, as in "hierarchical coding"."""


@dataclass
class Contents:
    """What a format's module has read from a file: its first picture, its metadata, and what it had to leave out."""

    pixels: Array | Image.Image | None = None
    former_pixels: Array | Image.Image | None = None  # What earlier releases read, where that was something else.
    metadata: Metadata = field(default_factory=Metadata)
    orientation: int | None = None  # Set where the format itself states it, which outranks EXIF and XMP.
    lossy: Lossy | None = None
    had_one_bit: bool = False
    frames: int = 1
    has_gain_map: bool = False
    left_out: list[str] = field(default_factory=list)
    _inflated: int = 0

    def keep(self, **items: Any) -> None:
        """Keep items of metadata. The first of each kind counts."""
        items["exif"] = exif.without_prefix(items.get("exif"))
        if not all(0 < value < math.inf for value in items.get("dpi") or ()):
            del items["dpi"]
        new = {name: value for name, value in items.items() if value and getattr(self.metadata, name) is None}
        self.metadata = replace(self.metadata, **new)

    def keep_text(self, entry: Text) -> None:
        self.metadata = replace(self.metadata, text=(*(self.metadata.text or ()), entry))

    def keep_comment(self, comment: bytes) -> None:
        if comment := comment.rstrip(b"\0"):
            self.keep_text(Text("Comment", decoded(comment)))

    def account_for(self, kind: str, names: Iterable[str], known: Container[str]) -> None:
        """Note as left out each part of the file that is not `known`: carried, applied, or only there for layout."""
        self.left_out += [f"the {kind} {name}" for name in names if name not in known]

    def inflate(self, packed: bytes, what: str) -> bytes:
        """Decompress some metadata. If it is damaged or far too large, note it as left out and return nothing."""
        inflater = zlib.decompressobj()
        try:
            plain = inflater.decompress(packed, max(1, LARGEST_METADATA - self._inflated))
        except zlib.error:
            plain = b""
        self._inflated += len(plain)
        if not inflater.eof:
            self.left_out.append(f"{what}, which is damaged or too large")
        return plain if inflater.eof else b""


def decoded(text: bytes) -> str:
    """Decode text whose encoding is not stated."""
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("latin-1")
