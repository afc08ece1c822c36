"""The table of file formats. It loads without NumPy, and a format's own module loads when a file is read or written."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import PurePath
from pkgutil import resolve_name
from typing import TYPE_CHECKING, cast

from qpass_cli.parsing.colours import WHITE, Colour

if TYPE_CHECKING:
    from qpass_cli.imaging.files.handler import Handler

HEAD_BYTES = 512  # Every signature lies within this much of the start of a file.


@dataclass(frozen=True)
class Format:
    """A file format: how it is recognised, what it can hold, and the code that reads and writes it."""

    name: str
    suffixes: tuple[str, ...]  # The first is the usual one.
    signature: bytes  # A regular expression for the start of a file.
    home: str  # Where its handler is, under imaging/files/.
    depth: int = 8  # The most bits in a sample. Over 16, it holds floats.
    alpha: bool = True
    animated_alpha: bool = False  # Whether its animations keep alpha, although its stills do not.
    exact: bool = True  # Whether it keeps every sample, unless a quality is asked for.
    metadata: tuple[str, ...] = ()  # The fields of Metadata that it holds; "comment" and "hdr" are parts of two.
    takes_quality: bool = False
    longest_side: int = 2**31
    has_pages: bool = False  # Whether its frames are pages, which may differ in size and type, and have no durations.
    demuxer: str | None = None  # Of a video: FFmpeg's name for its container.
    read_only: tuple[str, ...] = ()  # The suffixes that cannot be written.

    @property
    def handler(self) -> Handler:
        return cast("Handler", resolve_name(f"qpass_cli.imaging.files.{self.home}"))

    @property
    def is_video(self) -> bool:
        return self.demuxer is not None

    @property
    def written_suffixes(self) -> tuple[str, ...]:
        return tuple(suffix for suffix in self.suffixes if suffix not in self.read_only)


@dataclass(frozen=True)
class Tuning:
    """The settings for a file that must be small. An encoder that gets them works harder."""

    # JPEG's quantiser step, JPEG XL's distance, or another encoder's own quality. None keeps every sample.
    level: float | None = None
    halves_chroma: bool = False
    for_psnr: bool = False  # Whether to make the best of PSNR, and not of how the picture looks.
    is_drawing: bool = False  # Whether much of the picture is perfectly flat.
    is_thorough: bool = False  # For AVIF: whether to take many times as long, for about a tenth fewer bytes.
    palette: bytes = b""  # For PNG: RGBA colours, among which is that of every pixel in every frame.


@dataclass(frozen=True)
class Encoding:
    """How to write a file: the extension that names its format, and the user's settings."""

    suffix: str
    quality: int | None = None  # The encoder's own, from 1 to 100.
    background: Colour = WHITE  # What shows through transparency, in a format without it.
    tuning: Tuning | None = None  # If given, it takes the place of `quality`.


def _video(demuxer: str, suffixes: tuple[str, ...], signature: bytes, *, is_written: bool = False) -> Format:
    """Describe a video container. FFmpeg is never left to guess the demuxer, since it would follow a playlist."""
    return Format(
        "video",
        suffixes,
        signature,
        "video:VIDEO",
        depth=16,
        alpha=False,
        exact=False,
        metadata=("hdr",),
        takes_quality=True,
        longest_side=16384,
        demuxer=demuxer,
        read_only=() if is_written else suffixes,
    )


_COMMON = ("icc", "exif", "xmp")
_PRESS = (*_COMMON, "dpi", "iptc")
# White space and comments, between the numbers of a PNM header.
PNM_GAP = rb"(?:\s|#[^\r\n]*[\r\n])+"
_SIZES = rb"%b\d+%b\d+\s" % (PNM_GAP, PNM_GAP)
_BMP = rb"BM.{12}[\x0c\x28\x34\x38\x40\x6c\x7c]\0\0\0"
_TGA = (
    rb".(?:\0[\x02\x03\x0a\x0b]\0{4}.|\x01[\x01\x02\x09\x0a]....[\x0f\x10\x18\x20])"
    rb"....(?:(?!\0\0)..){2}[\x01\x08\x0f\x10\x18\x20][\0-\x3f]"
)

# The first signature that fits decides. AVIF and HEIC share the container of MP4, so they come before it. TGA has no
# signature, only a header that makes sense, so it comes last.
# fmt: off
FORMATS = (
    Format("PNG", ("png", "apng"), rb"\x89PNG\r\n\x1a\n", "png:PNG",
           depth=16, metadata=(*_PRESS, "png_colour", "text")),
    Format("JPEG", ("jpg", "jpeg", "jpe", "jfif", "mpo"), rb"\xff\xd8\xff", "jpeg:JPEG",
           alpha=False, exact=False, metadata=(*_PRESS, "comment"), takes_quality=True, longest_side=65500),
    Format("TIFF", ("tif", "tiff"), rb"II[*+]\0|MM\0[*+]", "tiff:TIFF",
           depth=64, metadata=(*_PRESS, "geo", "no_data", "sample_type"), has_pages=True),
    Format("WebP", ("webp",), rb"RIFF....WEBPVP8", "webp:WEBP",
           metadata=_COMMON, takes_quality=True, longest_side=16383),
    Format("AVIF", ("avif", "avifs"), rb"....ftyp(?:....){0,12}?avi[fs]", "heif:AVIF",
           exact=False, metadata=(*_COMMON, "hdr"), takes_quality=True, longest_side=32768),
    Format("HEIC", ("heic", "heif", "hif"), rb"....ftyp(?:hei[cxms]|hev[cx]|m[is]f1)", "heif:HEIC",
           exact=False, metadata=(*_COMMON, "hdr"), takes_quality=True, longest_side=16384),
    Format("JPEG XL", ("jxl",), rb"\xff\x0a|\0\0\0\x0cJXL ", "jpegxl:JPEG_XL",
           depth=16, metadata=("exif", "xmp"), takes_quality=True),
    Format("BMP", ("bmp",), _BMP, "bmp:BMP", alpha=False, metadata=("dpi",)),
    Format("GIF", ("gif",), rb"GIF8[79]a", "gif:GIF",
           alpha=False, animated_alpha=True, exact=False, metadata=("comment",), longest_side=65535),
    Format("PPM", ("ppm", "pgm", "pnm", "pbm"), rb"P[1-6]" + _SIZES, "netpbm:PPM",
           depth=16, alpha=False, read_only=("pbm",)),
    Format("PFM", ("pfm",), rb"P[Ff]" + _SIZES, "netpbm:PFM", depth=32, alpha=False),
    Format("JPEG 2000", ("jp2", "j2k", "jpx", "jpf", "j2c"), rb"\0\0\0\x0cjP  |\xff\x4f\xff\x51", "jpeg2000:JPEG_2000",
           depth=16),
    _video("mov", ("mp4", "mov", "m4v"), rb"....(?:ftyp|moov|mdat|wide)", is_written=True),
    _video("matroska", ("mkv", "webm"), rb"\x1a\x45\xdf\xa3", is_written=True),
    _video("avi", ("avi",), rb"RIFF....AVI "),
    _video("mpegts", ("m2ts",), rb"G[\0-\x7f](?!GG).{186}G.{187}G|....G[\0-\x7f](?!GG).{190}G.{191}G"),
    _video("yuv4mpegpipe", ("y4m",), rb"YUV4MPEG2 "),
    Format("TGA", ("tga",), _TGA, "tga:TGA", longest_side=65535),
)
# fmt: on

IMAGE_FORMATS = tuple(known for known in FORMATS if not known.is_video)
WRITABLE_SUFFIXES = tuple(known.suffixes[0] for known in IMAGE_FORMATS)  # One for each format of still pictures.
VIDEO_SUFFIXES = tuple(suffix for known in FORMATS if known.is_video for suffix in known.written_suffixes)


def recognise(head: bytes) -> Format | None:
    """Return the format whose signature opens `head`, the first HEAD_BYTES of a file."""
    return next((known for known in FORMATS if re.match(known.signature, head, re.DOTALL)), None)


def is_video(head: bytes) -> bool:
    known = recognise(head)
    return known is not None and known.is_video


def suffix_of(name: str | PurePath) -> str:
    return PurePath(name).suffix[1:].lower()


def format_of_suffix(suffix: str) -> Format | None:
    return next((known for known in FORMATS if suffix in known.suffixes), None)


def can_write_picture(suffix: str) -> bool:
    return any(suffix in known.written_suffixes for known in IMAGE_FORMATS)
