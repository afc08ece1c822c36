"""Everything beside the samples that says how a picture looks, or what its numbers mean."""

from __future__ import annotations

from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple

# GeoTIFF's tags, by their numbers.
GeoTags = dict[int, str | tuple[float, ...]]


class Text(NamedTuple):
    """A text entry, as PNG stores it. Another format's comment has the keyword "Comment"."""

    keyword: str
    text: str
    language: str = ""
    translated_keyword: str = ""


def _item(called: str, *, private: bool) -> Any:
    return field(default=None, metadata={"called": called, "private": private})


@dataclass(frozen=True)
class Metadata:
    """A picture's metadata. The writer gives a notice for every field that the output's format cannot hold."""

    icc: bytes | None = _item("the colour profile", private=False)
    # A TIFF structure, without the "Exif\0\0" that JPEG puts before it.
    exif: bytes | None = _item("the EXIF data", private=True)
    dpi: tuple[float, float] | None = _item("the resolution", private=True)
    # Whole PNG chunks, such as cICP and gAMA. Other formats' colour tags are turned into these.
    png_colour: bytes | None = _item("the colour tags", private=False)
    xmp: bytes | None = _item("the XMP data", private=True)
    iptc: bytes | None = _item("the IPTC data", private=True)
    text: tuple[Text, ...] | None = _item("the text", private=True)
    geo: GeoTags | None = _item("the GeoTIFF tags", private=True)
    no_data: float | None = _item("the no-data value", private=False)
    # NumPy's name for the integers that float samples stand for, such as "int16".
    sample_type: str | None = _item("the sample type", private=False)

    def present(self) -> list[str]:
        return [item.name for item in fields(self) if getattr(self, item.name) is not None]

    def without(self, *names: str) -> Metadata:
        return replace(self, **dict.fromkeys(names))

    def public(self) -> Metadata:
        return self.without(*(item.name for item in fields(self) if item.metadata["private"]))


def called(name: str) -> str:
    return str(next(item.metadata["called"] for item in fields(Metadata) if item.name == name))
