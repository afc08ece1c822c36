"""Reading and writing JPEG XL through imagecodecs."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from qpass_cli.errors import notify
from qpass_cli.imaging import colour, exif
from qpass_cli.imaging.convert import srgb_curve, unpremultiply, widen
from qpass_cli.imaging.files.boxes import box, boxes
from qpass_cli.imaging.files.contents import LARGEST_METADATA, Contents, UnsupportedError
from qpass_cli.imaging.files.jpeg import still as jpeg
from qpass_cli.imaging.files.jpegxl import inner_jpeg
from qpass_cli.imaging.files.jpegxl.header import ALPHA, parse, with_srgb_curve
from qpass_cli.imaging.formats import Encoding
from qpass_cli.imaging.limits import Limits
from qpass_cli.imaging.lossy import Lossy
from qpass_cli.imaging.metrics import peak_value
from qpass_cli.imaging.picture import Picture, to_samples
from qpass_cli.runtime.threads import thread_count

_TUNED_EFFORT = 7  # The usual one of cjxl. That of imagecodecs is 5.
_KNOWN = ("JXL ", "ftyp", "jxll", "jxli", "jxlc", "jxlp", "jbrd", "jhgm", "Exif", "xml ", "free")


def read(data: bytes, limits: Limits) -> Contents:
    import imagecodecs

    parts = [("jxlc", memoryview(data))] if data.startswith(b"\xff\x0a") else list(_plain_boxes(data))
    header = parse(b"".join(piece[:4096] for piece in _codestream(parts)))
    limits.check_picture(header.width, header.height)
    found = _survey(parts)
    # The tables and profile of a JPEG are worth having. If it cannot be rebuilt, the pixels still decode.
    if "jbrd" in dict(parts) and (original := inner_jpeg.rebuilt(parts)):
        return _with_boxes(jpeg.read(original, limits), found, header.orientation)
    if header.extras not in ((), (ALPHA,)):
        raise UnsupportedError("extra channels that are not alpha")
    found.keep(png_colour=header.colour_tags)
    found.left_out += [f"its transfer curve, number {header.curve}, so that colours may differ"] * header.is_curve_lost
    if header.is_animated:
        notify("the file is an animation; only the first frame is used")
    samples = np.atleast_3d(imagecodecs.jpegxl_decode(data, 0))
    samples = samples if samples.dtype.kind == "f" else widen(samples, header.bits)
    if header.premultiplied:
        samples = np.dstack([unpremultiply(samples[..., :-1], samples[..., -1]), samples[..., -1]])
    if header.has_profile and header.is_lossy:  # The decoder then gives linear sRGB.
        notify("the colours were converted to sRGB, coarsely in the shadows; djxl writes a PNG with the ICC profile")
        light, peak = samples[..., : 1 if samples.shape[2] < 3 else 3], np.float32(peak_value(samples.dtype))
        light[...] = to_samples(srgb_curve(light / peak) * peak, samples.dtype)
    elif header.has_profile:
        notify("the ICC profile of a JPEG XL file cannot be read, so colours may differ; djxl writes a PNG with it")
    found.pixels = samples
    if header.is_lossy:
        found.lossy = Lossy("JPEG XL", 8 * len(data) / (header.width * header.height))
    return found


def held_jpeg(data: bytes, limits: Limits) -> bytes | None:
    """Return the JPEG that the file was made from, or None if it holds none."""
    parts = list(_plain_boxes(data))
    header = parse(b"".join(piece[:4096] for piece in _codestream(parts)))
    limits.check_picture(header.width, header.height)
    return inner_jpeg.rebuilt(parts) if "jbrd" in dict(parts) else None


def _plain_boxes(data: bytes) -> Iterator[tuple[str, memoryview]]:
    import imagecodecs

    waiting = {"Exif", "xml "}  # Only the first of each is used.
    for kind, body in boxes(data):
        if kind == "brob" and (kind := bytes(body[:4]).decode("latin-1")) in waiting:
            yield kind, memoryview(imagecodecs.brotli_decode(bytes(body[4:]), out=LARGEST_METADATA))
        elif kind in waiting or kind not in ("Exif", "xml "):
            yield kind, body
        waiting.discard(kind)


def _codestream(parts: list[tuple[str, memoryview]]) -> list[memoryview]:
    return [body[4 * (kind == "jxlp") :] for kind, body in parts if kind in ("jxlc", "jxlp")]


def _with_boxes(found: Contents, boxed: Contents, orientation: int) -> Contents:
    """Add to a rebuilt JPEG the metadata that only the boxes have, and the orientation that viewers follow."""
    found.keep(exif=boxed.metadata.exif, xmp=boxed.metadata.xmp)
    found.keep(dpi=exif.resolution_of(found.metadata.exif), png_colour=colour.from_camera(found.metadata))
    found.left_out += boxed.left_out
    found.has_gain_map |= boxed.has_gain_map
    found.orientation = orientation
    return found


def _survey(parts: list[tuple[str, memoryview]]) -> Contents:
    found = Contents(orientation=1)
    for kind, body in parts:
        found.account_for("box", [kind], _KNOWN)
        found.has_gain_map |= kind == "jhgm"
        if kind == "Exif":
            found.keep(exif=exif.without_prefix(bytes(body[4 + int.from_bytes(body[:4]) :])))
        elif kind == "xml ":
            found.keep(xmp=bytes(body))
    return found


def write(picture: Picture, encoding: Encoding) -> bytes:
    """Encode a picture. imagecodecs takes 16 bits for linear light, so it is given that, and the tag is corrected."""
    import imagecodecs

    quality, metadata = encoding.quality, picture.metadata
    distance = encoding.tuning and encoding.tuning.level
    is_lossless = not distance and (quality is None or (quality >= 100 and picture.depth == 16))
    if picture.depth == 16 and not is_lossless:
        to_light = to_samples(65535 * colour.srgb_to_light(np.linspace(0, 1, 65536)), np.uint16)
        picture = replace(picture, colour=to_light[picture.colour])
    samples, level = np.ascontiguousarray(picture.to_array()), None if is_lossless else quality
    data = imagecodecs.jpegxl_encode(
        samples,
        level,
        distance=distance,
        effort=_TUNED_EFFORT if encoding.tuning else None,
        numthreads=thread_count(),
        lossless=is_lossless,
        planar=False,
        usecontainer=True,
    )
    # Written again with their lengths, since the last may have run to the end of the file.
    parts = list(boxes(data))
    written = [box(kind, bytes(body)) for kind, body in parts if kind not in ("jxlc", "jxlp")]
    written.append(box("jxlc", with_srgb_curve(b"".join(_codestream(parts)))))
    added = {"Exif": metadata.exif and bytes(4) + metadata.exif, "xml ": metadata.xmp}
    return b"".join([*written, *(box(kind, body) for kind, body in added.items() if body)])
