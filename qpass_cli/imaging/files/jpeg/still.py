"""JPEG, of 8 bits through Pillow, and of any other kind through imagecodecs."""

from __future__ import annotations

import struct
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from qpass_cli.arrays import Array
from qpass_cli.imaging.convert import cmyk_to_rgb, widen
from qpass_cli.imaging.files import by_pillow
from qpass_cli.imaging.files.contents import Contents, UnsupportedError
from qpass_cli.imaging.files.jpeg.segments import END, SCAN, Segment, metadata_segments, segments, survey
from qpass_cli.imaging.formats import Encoding, Tuning
from qpass_cli.imaging.limits import Limits
from qpass_cli.imaging.lossy import JpegPlane, Lossy
from qpass_cli.imaging.metrics import peak_value
from qpass_cli.imaging.picture import Picture
from qpass_cli.runtime.threads import together

if TYPE_CHECKING:
    from PIL.JpegImagePlugin import JpegImageFile

_PROGRESSIVE, _LOSSLESS, _JPEG_LS = (0xC2, 0xCA), 0xC3, 0xF7
_FRAMES = (0xC0, 0xC1, 0xC9, *_PROGRESSIVE, _LOSSLESS, _JPEG_LS)
_COMMON_FRAMES = (0xC0, 0xC1, 0xC2)
_OTHER_FRAMES = (0xC5, 0xC6, 0xC7, 0xCB, 0xCD, 0xCE, 0xCF, 0xDE)
_END = b"\xff\xd9"
# Under this quality, chroma is halved, as cameras and browsers do.
_FULL_CHROMA = 90
_USUAL_QUALITY = 95
# A quantisation table, in units of the step: its entry for the mean, and for a frequency f from 0 to 1.4 the entry
# base + rise * f ** 1.5. The numbers were fitted for the least size at an equal SSIMULACRA2 score.
_LUMA_TABLE, _CHROMA_TABLE, _HALVED_CHROMA_TABLE = (0.67, 1.0, 6.0), (0.68, 1.5, 14.0), (0.27, 0.55, 4.5)
_FLAT_TABLE = 2.0, 2.0, 0.0
_ROUNDING = (0.5 + 0.618 * np.arange(64)) % 1


def read(data: bytes, limits: Limits) -> Contents:
    parts = list(segments(data))
    if any(part.marker in _OTHER_FRAMES for part in parts) and any(part.marker == SCAN for part in parts):
        raise UnsupportedError("hierarchical or lossless arithmetic coding")
    frame = next((part for part in parts if part.marker in _FRAMES), None)
    if frame is None:
        raise EOFError("it has no frame")
    bits, height, width = struct.unpack_from(">BHH", frame.body)
    if not height:
        raise UnsupportedError("a height that is stated after the pixels")
    limits.check_picture(width, height)
    found, bare = survey(data, parts), _without_metadata(data, parts)

    def decode(whole: bytes) -> Array:
        if bits != 8 or frame.marker in (_LOSSLESS, _JPEG_LS):
            return _decode_deep(whole, frame)
        from PIL.JpegImagePlugin import JpegImageFile

        image = by_pillow.opened(JpegImageFile, whole, limits)
        found.lossy = _coding(image, len(data))
        return np.asarray(image)

    samples = decode(bare) if parts[-1].marker == END else _decode_unended(bare, parts, frame, decode)
    found.pixels = cmyk_to_rgb(samples, found.metadata.icc) if samples.shape[2:] == (4,) else samples
    return found


def _without_metadata(data: bytes, parts: list[Segment]) -> bytes:
    kept, place, view = [], 0, memoryview(data)
    for part in parts:
        if not part.guides_decoding:
            kept.append(view[place : part.start])
            place = part.stop
    return b"".join([*kept, view[place : parts[-1].stop if parts[-1].marker == END else None]])


def _decode_deep(data: bytes, frame: Segment) -> Array:
    import imagecodecs

    samples = (imagecodecs.jpegls_decode if frame.marker == _JPEG_LS else imagecodecs.jpeg8_decode)(data)
    samples = widen(samples, frame.body[0])
    return peak_value(samples.dtype) - samples if samples.shape[2:] == (4,) and b"Adobe" in data[:200] else samples


def _decode_unended(data: bytes, parts: list[Segment], frame: Segment, decode: Callable[[bytes], Array]) -> Array:
    """Decode a file that lacks its end marker, if all its scans are there and no pixel depends on what follows."""
    done = set[tuple[int, int]]()
    for scan in (part.body for part in parts if part.marker == SCAN and len(part.body) > 5):
        first, last, bits = scan[-3:] if frame.marker in _PROGRESSIVE else (0, 63, 0)
        if not bits & 15:
            done |= {(component, index) for component in scan[1:-3:2] for index in range(first, last + 1)}
    if len(done) < 64 * frame.body[5]:
        raise EOFError("it is cut short")
    # The last byte is half of the marker, or else a byte of data that has lost the zero after it.
    data += b"\0" * data.endswith(b"\xff")
    samples, generator = decode(data + _END), np.random.default_rng(0)
    for _ in range(2):
        fillers = (generator.bytes(300).replace(b"\xff", b"") + bytes([0xFF, 0xD0 + restart]) for restart in range(8))
        if not np.array_equal(samples, decode(data + b"".join(fillers) + _END)):
            raise EOFError("it is cut short")
    return samples


def _coding(image: JpegImageFile, size: int) -> Lossy | None:
    """Describe how the pixels were coded. Return None for CMYK or plain RGB, whose blocks must be found later."""
    is_ycbcr = image.mode == "RGB" and image.info.get("adobe_transform") != 0 and image.layer[0][0] != ord("R")
    bits = 8 * size / (image.width * image.height)
    return Lossy("JPEG", bits, _planes(image)) if is_ycbcr or image.mode == "L" else None


def _planes(image: JpegImageFile) -> tuple[JpegPlane, ...]:
    _, across, down, _ = image.layer[0]
    planes: list[JpegPlane] = []
    for _, plane_across, plane_down, table in image.layer:
        reduction = down / plane_down, across / plane_across
        if table not in image.quantization or not set(reduction) <= {1, 2}:
            return tuple(planes[:1])
        steps = np.array(image.quantization[table], np.float32).reshape(8, 8)
        planes.append(JpegPlane(np.maximum(steps, 1), (int(reduction[0]), int(reduction[1]))))
    return tuple(planes)


def write(picture: Picture, encoding: Encoding) -> bytes:
    dpi = tuple(min(value, 65535) for value in picture.metadata.dpi or (0, 0))
    if encoding.tuning:
        data = _tuned(picture, encoding.tuning, dpi)
    else:
        quality = encoding.quality or _USUAL_QUALITY
        subsampling = 0 if quality >= _FULL_CHROMA else 2
        data = by_pillow.saved(picture, "JPEG", quality=quality, subsampling=subsampling, dpi=dpi)
    header_end = next(segments(data)).stop
    return data[:header_end] + metadata_segments(picture.metadata) + data[header_end:]


def _tuned(picture: Picture, tuning: Tuning, dpi: tuple[float, ...]) -> bytes:
    """Encode with tables of our own, both in one scan and progressively, and return the smaller file."""
    assert tuning.level is not None
    frequencies, tables = np.hypot(*np.indices((8, 8))).ravel() / 7, []
    shapes = _LUMA_TABLE, _HALVED_CHROMA_TABLE if tuning.halves_chroma else _CHROMA_TABLE
    for mean, base, rise in ([_FLAT_TABLE] * 2 if tuning.for_psnr else shapes)[: picture.channels]:
        steps = tuning.level * np.where(frequencies > 0, base + rise * frequencies**1.5, mean)
        # The entries round up one after another as the step grows, so that the size changes in small steps.
        tables.append(np.floor(steps + _ROUNDING).clip(1, 255).astype(int).tolist())
    options = {"qtables": tables, "subsampling": 2 if tuning.halves_chroma else 0, "dpi": dpi}
    # Pillow can optimise a file only within a buffer of two bytes a pixel, which noise at a fine step overflows.
    if len(plain := by_pillow.saved(picture, "JPEG", **options)) > max(1.9 * picture.width * picture.height, 60_000):
        return plain
    optimised = partial(by_pillow.saved, picture, "JPEG", optimize=True, **options)
    return min(together(partial(optimised, progressive=True), optimised), key=len)


def opens_anywhere(data: bytes) -> bool:
    """Tell whether a file has 8 bits and Huffman codes. Browsers open no other kind of JPEG."""
    return any(part.marker in _COMMON_FRAMES and part.body[0] == 8 for part in segments(data))
