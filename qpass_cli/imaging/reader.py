"""The one reader: any supported file, recognised by its content, to an upright Picture."""

from __future__ import annotations

import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import BinaryIO

from numpy.typing import ArrayLike
from PIL import Image

from qpass_cli.errors import FormatError, QpassError, notify
from qpass_cli.imaging import xmp
from qpass_cli.imaging.convert import upright
from qpass_cli.imaging.files import bmp, jpeg2000, netpbm, tga
from qpass_cli.imaging.files.contents import Contents, UnsupportedError
from qpass_cli.imaging.files.gif import still as gif
from qpass_cli.imaging.files.heif import still as heif
from qpass_cli.imaging.files.jpeg import still as jpeg
from qpass_cli.imaging.files.jpegxl import still as jpegxl
from qpass_cli.imaging.files.png import still as png
from qpass_cli.imaging.files.webp import still as webp
from qpass_cli.imaging.formats import DEFAULT_MAX_PIXELS, HEAD_BYTES, READABLE, recognise, recognise_video
from qpass_cli.imaging.picture import Picture, notify_float_range

# What the library takes for an image: an array, a Pillow image, or the bytes or path of a file.
ImageLike = ArrayLike | Image.Image | bytes | str | PathLike[str]

_READERS = {
    "PNG": png.read,
    "JPEG": jpeg.read,
    "WebP": webp.read,
    "AVIF": heif.read_avif,
    "HEIC": heif.read_heic,
    "JPEG XL": jpegxl.read,
    "BMP": bmp.read,
    "GIF": gif.read,
    "PPM": netpbm.read,
    "PFM": netpbm.read,
    "JPEG 2000": jpeg2000.read,
    "TGA": tga.read,
}
# How the decoders say that the fault is theirs, and not the file's.
_UNSUPPORTED = re.compile(
    r"unsupported|not (yet )?(supported|implemented)|requires the|no decoding plugin", re.IGNORECASE
)
_MOST_NAMED = 6
ONLY_THE_FIRST = "only the first is used"


def read_picture(source: Path | bytes, max_pixels: int = DEFAULT_MAX_PIXELS, *, strip: bool = False) -> Picture:
    with open_source(source) as stream:
        head = stream.read(HEAD_BYTES)
        known = recognise(head)
        if known is None or recognise_video(head):
            raise FormatError(_why_unrecognised(head))
        with blaming_the_file(known.name):
            return finished(_decode(stream, known.name, max_pixels), strip=strip)


@contextmanager
def blaming_the_file(name: str) -> Iterator[None]:
    """Each decoder has its own kinds of exception for a damaged file. `name` is that of the format."""
    try:
        yield
    except (QpassError, MemoryError):
        raise
    except Image.DecompressionBombError as error:  # Pillow's decoders of WebP and GIF look at it themselves.
        raise QpassError("the image is over this program's PIL.Image.MAX_IMAGE_PIXELS; raise that") from error
    except Exception as error:
        cause = " ".join(str(getattr(error, "strerror", None) or error).split())
        if isinstance(error, UnsupportedError | NotImplementedError) or _UNSUPPORTED.search(cause):
            usual = "MP4" if name == "video" else "PNG"
            message = f"this kind of {name} is unsupported ({cause}); convert it to {usual} with another program"
        else:
            message = f"the {name} data is damaged ({cause}); get another copy"
        raise FormatError(message) from error


def finished(found: Contents, *, strip: bool) -> Picture:
    """Upright, with a notice of all that is left out."""
    picture = _upright(found)
    notify_float_range(picture)
    if found.left_out and not strip:
        names = list(dict.fromkeys(found.left_out))
        more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
        notify(f"left out, since qpass cannot carry it: {'; '.join(names[:_MOST_NAMED])}{more}")
    return picture.stripped() if strip else picture


def as_picture(image: ImageLike, name: str = "image") -> Picture:
    if isinstance(image, bytes | bytearray | memoryview):
        return read_picture(bytes(image))
    if isinstance(image, str | PathLike):
        return read_picture(Path(image))
    return Picture.from_array(image, name=name)


def file_size(image: ImageLike) -> int | None:
    """None for what is not a file."""
    if isinstance(image, bytes | bytearray | memoryview):
        return len(image)
    return Path(image).stat().st_size or None if isinstance(image, str | PathLike) else None


def open_source(source: Path | bytes) -> BinaryIO:
    if isinstance(source, bytes):
        return io.BytesIO(source)
    return source.open("rb") if source.is_file() else io.BytesIO(source.read_bytes())


def _why_unrecognised(head: bytes) -> str:
    if not head:
        return "the file is empty; get another copy"
    if b"QPASS" in head[:8]:
        return "this is a .qpass file, not an image; run qpass decompress on it first"
    if recognise_video(head):
        return "this is a video, and one picture is needed here; give an image"
    return f"an unsupported format, or not an image; convert it to {READABLE}"


def _decode(stream: BinaryIO, name: str, max_pixels: int) -> Contents:
    stream.seek(0)
    if name == "TIFF":  # It may be far larger than its first page, and its library is slow to load.
        from qpass_cli.imaging.files.tiff import still as tiff

        return tiff.read(stream, max_pixels)
    return _READERS[name](stream.read(), max_pixels)


def _upright(found: Contents) -> Picture:
    metadata = found.metadata
    if found.has_gain_map or xmp.names_gain_map(metadata.xmp):
        notify("the HDR gain map is left out; the result is the standard-range picture")
    elif found.frames > 1:
        notify(f"the file has {found.frames} frames; {ONLY_THE_FIRST}")
    if metadata.xmp:
        metadata = replace(metadata, xmp=xmp.without_pointers(metadata.xmp))
    if (metadata.icc or b"")[16:20] in (b"CMYK", b"Lab ", b"YCbr"):  # The samples have been converted.
        metadata = metadata.without("icc")
    return upright(replace(Picture.from_array(found.pixels, metadata), lossy=found.lossy), found.orientation)
