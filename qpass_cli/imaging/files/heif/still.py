"""Still AVIF and HEIC pictures, and the boxes that describe them."""

from __future__ import annotations

import io
import re
import struct
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from qpass_cli.arrays import Array
from qpass_cli.errors import import_extra
from qpass_cli.imaging import colour, exif
from qpass_cli.imaging.convert import unpremultiply, widen
from qpass_cli.imaging.exif_directories import as_exif
from qpass_cli.imaging.files import by_pillow
from qpass_cli.imaging.files.boxes import boxes, inside
from qpass_cli.imaging.files.contents import UNEVEN_PIXELS, Contents
from qpass_cli.imaging.files.heif import precise
from qpass_cli.imaging.formats import Encoding, Tuning
from qpass_cli.imaging.limits import Limits
from qpass_cli.imaging.lossy import Lossy
from qpass_cli.imaging.picture import Picture

_KNOWN_BOXES = ("ftyp", "meta", "mdat", "moov", "free", "skip")
_KNOWN_ITEMS = ("av01", "hvc1", "grid", "iovl", "iden", "Exif", "tmap", "mime application/rdf+xml")
_KNOWN_PROPERTIES = ("ispe", "pixi", "av1C", "hvcC", "colr", "irot", "imir", "pasp", "a1op", "a1lx", "lsel", "ccst")
_FULL_BOX = 4  # The bytes of version and flags at the start of many boxes.
_AVIF_QUALITY, _HEIC_QUALITY = 90, 75
# Speed 4 saves 7 % over AVIF's usual 6 and takes four times as long. Speed 2 saves 10 % and takes twelve times.
_USUAL_SPEED, _THOROUGH_SPEED, _SPEED_FOR_SMALL, _SMALL_PIXELS = 6, 4, 2, 1 << 19


def read_avif(data: bytes, limits: Limits) -> Contents:
    from PIL.AvifImagePlugin import AvifImageFile

    image = by_pillow.opened(AvifImageFile, data, limits)
    # Pillow writes the container's rotation into the EXIF data, and in doing so damages its text and maker notes.
    tags = _stored_exif(data) or image.info.get("exif")
    found = _survey(data, image.info | {"exif": tags}, image.n_frames, image.size, "AVIF")
    found.orientation = exif.orientation_of(exif.without_prefix(image.info.get("exif"))) or 1
    deep = deep_frames(data, image, limits)
    found.pixels = by_pillow.pixels_of(image) if deep is None else next(deep)
    return found


def deep_frames(data: bytes, image: Any, limits: Limits) -> Iterator[Array] | None:
    """Decode an AVIF file of over 8 bits, which Pillow would narrow. `image` is Pillow's. Return None for 8 bits."""
    if not (flags := data[data.find(b"av1C") + 6]) & 0x40:
        return None
    import imagecodecs

    # Asked for one frame of several, imagecodecs writes past the end of its array.
    limits.check_held(image.n_frames, image.width, image.height)
    samples = np.asarray(imagecodecs.avif_decode(data))
    frames = samples if image.n_frames > 1 else samples[None]
    # An 8-bit image can come with a deeper auxiliary one, such as a gain map.
    return (widen(frame, 12 if flags & 0x20 else 10) for frame in frames) if samples.dtype == np.uint16 else None


def read_heic(data: bytes, limits: Limits) -> Contents:
    library = import_extra("pillow_heif", "heic", "reading HEIC")
    file = library.open_heif(io.BytesIO(data), convert_hdr_to_8bit=False, hdr_to_16bit=False)
    limits.check_picture(file.size[0], file.size[1])
    found = _survey(data, file.info, len(file), file.size, "HEIC")
    found.orientation = 1  # The decoder has applied the container's rotation.
    samples = np.array(file).reshape(file.size[1], -1, len(file.mode.split(";")[0].replace("I", "L")))
    samples = widen(samples[:, : file.size[0]], file.info["bit_depth"])
    if samples.shape[2] % 2 == 0 and file.premultiplied_alpha:
        samples = np.dstack([unpremultiply(samples[..., :-1], samples[..., -1]), samples[..., -1]])
    found.pixels = samples
    return found


def _survey(data: bytes, info: dict[str, bytes], frames: int, size: tuple[int, int], name: str) -> Contents:
    found = Contents(frames=frames, lossy=Lossy(name, 8 * len(data) / (size[0] * size[1] * frames)))
    found.keep(icc=info.get("icc_profile"), exif=info.get("exif"), xmp=info.get("xmp"))
    meta = inside(data, "meta")[_FULL_BOX:]
    properties = list(boxes(inside(inside(meta, "iprp"), "ipco")))
    own = [properties[index] for index in _own_properties(meta) if index < len(properties)]
    items = [kind for _, kind in _items(meta)]
    found.account_for("box", (kind for kind, _ in boxes(data)), _KNOWN_BOXES)
    found.account_for("item", items, _KNOWN_ITEMS)
    # Only the HEIC decoder crops to the clean aperture.
    found.account_for("property", (kind for kind, _ in own), _KNOWN_PROPERTIES + ("clap",) * (name == "HEIC"))
    found.left_out += [UNEVEN_PIXELS for kind, body in own if kind == "pasp" and body[:4] != body[4:]]
    for role in (bytes(body[_FULL_BOX:]).lower() for kind, body in properties if kind == "auxC"):
        found.has_gain_map |= b"gainmap" in role
        if not any(word in role for word in (b"gainmap", b"alpha", b"auxid:1")):
            found.left_out.append("a depth map or matte")
    found.has_gain_map |= "tmap" in items
    # The tiles of a grid may state the colour where the grid itself does not.
    stated = [body for kind, body in own if kind == "colr"] or [body for kind, body in properties if kind == "colr"][:1]
    for body in stated:
        if bytes(body[:4]) == b"nclx" and not found.metadata.icc:
            found.keep(png_colour=colour.from_code_points(*struct.unpack_from(">HH", body, 4)))
    return found


def _items(meta: memoryview) -> Iterator[tuple[int, str]]:
    """Yield the number and the kind of each item in the file."""
    listing = inside(meta, "iinf")
    for _, entry in boxes(listing, _FULL_BOX + (4 if listing and listing[0] else 2)):
        start = 10 if entry[0] == 3 else 8
        number, rest = int.from_bytes(entry[_FULL_BOX : start - 2]), bytes(entry[start:]).decode("latin-1")
        yield number, " ".join([rest[:4], *rest[4:].split("\0")[1:2]]) if rest.startswith("mime") else rest[:4]


def _stored_exif(data: bytes) -> bytes | None:
    meta = inside(data, "meta")[_FULL_BOX:]
    number = next((number for number, kind in _items(meta) if kind == "Exif"), None)
    item = b"" if number is None else _item_data(data, meta, number)
    return exif.without_prefix(item[4 + int.from_bytes(item[:4]) :])


def _item_data(data: bytes, meta: memoryview, wanted: int) -> bytes:
    """Return an item's bytes, by the table of locations, which Pillow's decoder has already checked."""
    table = io.BytesIO(inside(meta, "iloc"))

    def take(size: int) -> int:
        return int.from_bytes(table.read(size))

    version = take(_FULL_BOX) >> 24
    (offset_bytes, length_bytes), (base_bytes, index_bytes) = divmod(take(1), 16), divmod(take(1), 16)
    number_bytes = 4 if version == 2 else 2
    for _ in range(take(number_bytes)):
        number, method, _, base = take(number_bytes), take(2 * bool(version)) & 15, take(2), take(base_bytes)
        extents = [(take(index_bytes * bool(version)), take(offset_bytes), take(length_bytes)) for _ in range(take(2))]
        if number == wanted:
            source = inside(meta, "idat") if method else memoryview(data)
            return b"".join(source[base + offset :][:length] for _, offset, length in extents)
    return b""


def _own_properties(meta: memoryview) -> list[int]:
    """Return the places of the primary item's properties in the list of all."""
    primary, table = int.from_bytes(inside(meta, "pitm")[_FULL_BOX:]), inside(inside(meta, "iprp"), "ipma")
    place, id_bytes, index_bytes = 8, 4 if table and table[0] else 2, 2 if table and table[3] & 1 else 1
    while place + id_bytes < len(table):
        item, start = int.from_bytes(table[place : place + id_bytes]), place + id_bytes + 1
        place = start + table[start - 1] * index_bytes
        if item == primary:
            indices = np.frombuffer(table[start:place], f">u{index_bytes}") % (128 * 256 ** (index_bytes - 1))
            return [int(index) - 1 for index in indices if index]
    return []


def write_avif(picture: Picture, encoding: Encoding, save: Callable[..., bytes] | None = None) -> bytes:
    """Encode a picture, or with `save`, which takes Pillow's options, an animation that starts with it."""
    if (tuning := encoding.tuning) and save is None:
        if tuning.level is None:
            return precise.write(picture, 100, _USUAL_SPEED)
        # Ten bits save 5 % on a photo, even one of eight. They cost bytes in a drawing, in grey and in alpha.
        if picture.channels == 3 and picture.alpha is None and not tuning.is_drawing and not tuning.for_psnr:
            return precise.write(picture, round(tuning.level), _speed_for(picture, tuning), bits=10)
        picture = picture.with_depth(8)
    # Pillow would write the EXIF data anew, so it gets blank data of the same length.
    tags = picture.metadata.exif or b""
    blank = tags and as_exif({}).ljust(len(tags), b"\0")
    options = by_pillow.options_for(replace(picture.metadata, exif=blank))
    data = (save or partial(by_pillow.saved, picture, "AVIF"))(**_avif_settings(picture, encoding), **options)
    if tags:
        data = data.replace(exif.JPEG_PREFIX + blank, exif.JPEG_PREFIX + tags.ljust(len(blank), b"\0"), 1)
    if stated := colour.code_points(picture.metadata):  # Pillow has no option for these. The box outranks the stream.
        head, start, rest = data.partition(b"mdat")
        data = (
            re.sub(rb"colrnclx....", lambda _: b"colrnclx" + struct.pack(">HH", *stated), head, flags=re.DOTALL)
            + start
            + rest
        )
    return data


def _speed_for(picture: Picture, tuning: Tuning) -> int:
    if not tuning.is_thorough:
        return _USUAL_SPEED
    return _SPEED_FOR_SMALL if picture.width * picture.height <= _SMALL_PIXELS else _THOROUGH_SPEED


def _avif_settings(picture: Picture, encoding: Encoding) -> dict[str, object]:
    if (tuning := encoding.tuning) is None:
        return {"quality": encoding.quality or _AVIF_QUALITY, "subsampling": "4:4:4", "max_threads": 1}
    return {
        "quality": 100 if tuning.level is None else round(tuning.level),
        "subsampling": "4:0:0" if picture.channels == 1 and picture.alpha is None else "4:4:4",
        "speed": _speed_for(picture, tuning),
        "max_threads": precise.avif_threads(),
        "advanced": {"tune": "psnr"} if tuning.for_psnr else None,
    }


def write_heic(picture: Picture, encoding: Encoding) -> bytes:
    library, output = import_extra("pillow_heif", "heic", "writing HEIC"), io.BytesIO()
    samples, options = picture.to_array(3), by_pillow.options_for(picture.metadata)
    if stated := colour.code_points(picture.metadata):
        options |= {"color_primaries": stated[0], "transfer_characteristics": stated[1]}
    options["quality"] = encoding.quality or _HEIC_QUALITY
    if (tuning := encoding.tuning) and tuning.level is None:  # The matrix 0 leaves RGB as it is.
        options |= {"quality": -1, "chroma": 444, "matrix_coefficients": 0}
    elif tuning and tuning.level is not None:
        options["quality"] = round(tuning.level)
    mode = ("L", "LA", "RGB", "RGBA")[samples.shape[2] - 1]
    library.encode(
        mode,
        (picture.width, picture.height),
        samples.tobytes(),
        output,
        **options,
    )
    return output.getvalue()
