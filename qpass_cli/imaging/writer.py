"""The one writer: a Picture to the bytes of a file, with a notice for whatever the format cannot hold."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

from qpass_cli.errors import QpassError, notify, on_command_line, spelled
from qpass_cli.imaging import colour, xmp
from qpass_cli.imaging.convert import flattened, upright
from qpass_cli.imaging.formats import FORMATS, WRITABLE_SUFFIXES, Encoding, Format, can_write_picture, format_of_suffix
from qpass_cli.imaging.metadata import Metadata, called
from qpass_cli.imaging.picture import Picture
from qpass_cli.imaging.sequences.frames import Frames, Outline
from qpass_cli.imaging.sequences.reader import reopened
from qpass_cli.parsing.colours import WHITE, Colour

_MOST_FLOAT32 = 3.4028234e38
_MOST_DPI = 2**32 - 1  # TIFF's fractions reach furthest.


class Written(NamedTuple):
    data: bytes
    frames: Frames  # What a reader of `data` gets. A lossy file is decoded only if this is read.


def write_picture(picture: Picture, encoding: Encoding) -> Written:
    target = format_of_suffix(encoding.suffix)
    if target is None or target.handler.write is None or not can_write_picture(encoding.suffix):
        raise QpassError(f"cannot write .{encoding.suffix} files; use one of {', '.join(WRITABLE_SUFFIXES)}")
    picture = fitted(picture, target, encoding)
    data = target.handler.write(picture, encoding)
    if target.exact and (encoding.quality is None or not target.takes_quality):
        return Written(data, Frames.of(picture))
    return Written(data, reopened(data, Outline(1)))


def fitted(picture: Picture, target: Format, encoding: Encoding) -> Picture:
    """Return the picture with only what the format can hold, and give a notice of the rest."""
    if max(picture.width, picture.height) > target.longest_side:
        raise QpassError(f"{target.name} holds sides of up to {target.longest_side} pixels; write PNG")
    if encoding.quality is not None and not target.takes_quality:
        notify(f"{spelled('jpeg_quality')} has no effect on {target.name}")
    # The Pillow plugin stores pixels as it gets them, with their orientation.
    return _fit_samples(_fit_metadata(upright(picture), target), target, encoding.background)


def _fit_samples(picture: Picture, target: Format, background: Colour) -> Picture:
    if picture.value_range and target.depth <= 16:
        low, high = picture.value_range
        notify(
            f"{target.name} cannot hold {picture.metadata.sample_type or 'floats'}; "
            f"{low:g} to {high:g} is written as {target.depth}-bit integers"
        )
        picture = picture.with_depth(target.depth)
    elif picture.depth > target.depth:
        notify(f"{target.name} is written at {target.depth} bits, not {picture.depth}; TIFF keeps the depth")
        if picture.value_range and max(map(abs, picture.value_range)) > _MOST_FLOAT32:
            raise QpassError(f"{target.name} cannot hold values beyond {_MOST_FLOAT32:.2g}; write TIFF")
        picture = picture if picture.value_range else picture.with_depth(target.depth)
    if picture.alpha is not None and not target.alpha:
        if not (picture.alpha == (1 if picture.value_range else picture.levels[1])).all():
            ground = "white" + on_command_line("; --background changes it") if background == WHITE else "the background"
            notify(f"{target.name} is written without the alpha channel, flattened onto {ground}")
        picture = flattened(picture, background)
    return picture


def _fit_metadata(picture: Picture, target: Format) -> Picture:
    metadata = _without_the_impossible(picture.metadata)
    metadata = _with_text_placed(_with_colour_placed(metadata, picture.channels, target), target)
    held = {*target.metadata, "sample_type"}  # `_fit_samples` gives the notice for that.
    if (
        "hdr" in held
        and (colour.is_hdr(metadata) or target.is_video)
        and (colour.code_points(metadata) or (0,))[0] in colour.PRIMARIES
    ):
        held.add("png_colour")
    held -= set(target.handler.unfit_metadata(picture))
    comments = tuple(entry for entry in metadata.text or () if entry.keyword == "Comment" and "comment" in held)
    lost = [name for name in metadata.present() if name not in held and (name != "text" or comments != metadata.text)]
    for name in lost:
        keeper = next(known.name for known in FORMATS if name in known.metadata)
        effect = ", so its colours may look different" if name in ("icc", "png_colour") else ""
        what = "the HDR colour tags" if name == "png_colour" and colour.is_hdr(metadata) else called(name)
        notify(f"{target.name} is written without {what}{effect}; {keeper} keeps that")
    # The samples still need the no-data value, to find their gaps.
    metadata = metadata.without(*(name for name in lost if name != "no_data"))
    return replace(picture, metadata=replace(metadata, text=comments or metadata.text))


def _without_the_impossible(metadata: Metadata) -> Metadata:
    """Drop values that no image format can hold. A .qpass file, or another program's image, may have them."""
    impossible = {
        "dpi": metadata.dpi and not all(1 / _MOST_DPI < value < _MOST_DPI for value in metadata.dpi),
        "exif": metadata.exif and not (metadata.exif[:4] in (b"II*\0", b"MM\0*") and len(metadata.exif) >= 8),
    }
    for name in filter(impossible.get, impossible):
        notify(f"left out, since no image file can hold it as it is: {called(name)}")
        metadata = metadata.without(name)
    return metadata


def _with_colour_placed(metadata: Metadata, channels: int, target: Format) -> Metadata:
    if not metadata.png_colour or target.is_video:
        return metadata
    if "png_colour" not in target.metadata:
        return colour.as_profile(metadata, channels)
    # Many viewers know no cICP, and fall back on a profile.
    needs_fallback = colour.code_points(metadata) and not metadata.icc and b"sRGB" not in metadata.png_colour
    return replace(metadata, icc=colour.as_profile(metadata, channels).icc) if needs_fallback else metadata


def _with_text_placed(metadata: Metadata, target: Format) -> Metadata:
    if not metadata.text or metadata.xmp or "text" in target.metadata or "xmp" not in target.metadata:
        return metadata
    packet, rest = xmp.from_text(metadata.text)
    return replace(metadata, xmp=packet, text=tuple(rest) or None)
