"""The one reader: any supported file, recognised by its content, to an upright Picture."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from os import PathLike

from numpy.typing import ArrayLike
from PIL import Image

from qpass_cli.errors import FormatError, QpassError, notify
from qpass_cli.imaging import xmp
from qpass_cli.imaging.convert import upright
from qpass_cli.imaging.files.contents import Contents, UnsupportedError
from qpass_cli.imaging.formats import HEAD_BYTES, IMAGE_FORMATS, Format, is_video, recognise
from qpass_cli.imaging.input_files import DEFAULT_READING, FILE_TYPES, FileSource, ReadOptions, as_source, open_source
from qpass_cli.imaging.picture import Picture, notify_float_range

# What the library takes for an image: an array, a Pillow image, or the bytes or path of a file.
ImageLike = ArrayLike | Image.Image | bytes | str | PathLike[str]

# How the decoders say that the fault is theirs, and not the file's.
_UNSUPPORTED = re.compile(
    r"unsupported|not (yet )?(supported|implemented)|requires the|no decoding plugin", re.IGNORECASE
)
_MOST_NAMED = 6


def read_picture(source: FileSource, options: ReadOptions = DEFAULT_READING, *, wants_first: bool = False) -> Picture:
    """Read the first picture of a file. A notice says if there are more, unless the first was asked for."""
    picture, count = read_first(source, options)
    notify_first_only(1 if wants_first else count)
    notify_float_range(picture)
    return picture


def read_first(source: FileSource, options: ReadOptions) -> tuple[Picture, int]:
    """Read the first picture of a file. Also return how many the file holds."""
    with open_source(source) as stream:
        known = recognise(head := stream.read(HEAD_BYTES))
        if known is None or (read := known.handler.read) is None:
            raise FormatError(_why_unrecognised(head))
        stream.seek(0)
        with blaming_the_file(known):
            found = read(stream, options.limits)
            return to_picture(found, options), 1 if _has_gain_map(found) else found.frames


def notify_first_only(count: int, remedy: str = "") -> None:
    if count > 1:
        notify(f"the file has {count} frames; only the first is used{remedy}")


@contextmanager
def blaming_the_file(known: Format) -> Iterator[None]:
    """Turn whatever a decoder raises for a damaged or unusual file into a FormatError."""
    try:
        yield
    except (QpassError, MemoryError):
        raise
    except Image.DecompressionBombError as error:  # Pillow's decoders of WebP and GIF look at it themselves.
        raise QpassError("the image is over this program's PIL.Image.MAX_IMAGE_PIXELS; raise that") from error
    except Exception as error:
        cause = " ".join(str(getattr(error, "strerror", None) or error).split())
        if isinstance(error, UnsupportedError | NotImplementedError) or _UNSUPPORTED.search(cause):
            usual = "MP4" if known.is_video else "PNG"
            message = f"this kind of {known.name} is unsupported ({cause}); convert it to {usual} with another program"
        else:
            message = f"the {known.name} data is damaged ({cause}); get another copy"
        raise FormatError(message) from error


def to_picture(found: Contents, options: ReadOptions) -> Picture:
    """Make an upright picture of what a format's module has read, with a notice of all that is left out."""
    metadata = found.metadata
    if _has_gain_map(found):
        notify("the HDR gain map is left out; the result is the standard-range picture")
    if metadata.xmp:
        metadata = replace(metadata, xmp=xmp.without_pointers(metadata.xmp))
    if (metadata.icc or b"")[16:20] in (b"CMYK", b"Lab ", b"YCbr"):  # The samples have been converted.
        metadata = metadata.without("icc")
    pixels = found.former_pixels if options.as_formerly and found.former_pixels is not None else found.pixels
    picture = upright(
        replace(Picture.from_array(pixels, metadata), lossy=found.lossy, had_one_bit=found.had_one_bit),
        found.orientation,
    )
    if found.left_out and not options.strip:
        names = list(dict.fromkeys(found.left_out))
        more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
        notify(f"left out, since qpass cannot carry it: {'; '.join(names[:_MOST_NAMED])}{more}")
    return picture.stripped() if options.strip else picture


def as_picture(image: ImageLike, name: str = "image") -> Picture:
    """Take one picture from anything that the library accepts. `name` is what an error calls it."""
    if isinstance(image, FILE_TYPES):
        return read_picture(as_source(image))
    # Whoever has moved to a later frame knows that there are several.
    if isinstance(image, Image.Image) and not image.tell():
        notify_first_only(count_frames(image))
        image = shown_frame(image)
    return Picture.from_array(image, name=name)


def count_frames(image: Image.Image) -> int:
    """Count the frames of a Pillow image. The further pictures of a camera's JPEG are previews, and not frames."""
    return 1 if image.format == "MPO" else getattr(image, "n_frames", 1) - has_fallback(image)


def has_fallback(image: Image.Image) -> bool:
    """Tell whether Pillow's first frame is a PNG's picture for viewers without animation, which is no frame."""
    return bool(getattr(image, "default_image", False))


def shown_frame(image: Image.Image) -> Image.Image:
    """Return a Pillow image at its present frame, or at its first in place of a fallback picture."""
    if image.tell() or not has_fallback(image):
        return image
    try:
        image.seek(1)
        return image.copy()
    finally:
        image.seek(0)


def _has_gain_map(found: Contents) -> bool:
    return found.has_gain_map or xmp.names_gain_map(found.metadata.xmp)


def _why_unrecognised(head: bytes) -> str:
    if not head:
        return "the file is empty; get another copy"
    if b"QPASS" in head[:8]:
        return "this is a .qpass file, not an image; run qpass decompress on it first"
    if is_video(head):
        return "this is a video, and one picture is needed here; give an image"
    *names, last = (known.name for known in IMAGE_FORMATS)
    return f"an unsupported format, or not an image; convert it to {', '.join(names)} or {last}, or a video to MP4"
