"""PNG. Its metadata is handled here: no library that writes 16-bit colour writes it, and Pillow limits its size."""

from __future__ import annotations

import io
import struct
import zlib
from contextlib import suppress

import numpy as np
from PIL import Image

from qpass_cli.imaging.chunks import chunk, chunks
from qpass_cli.imaging.files import by_pillow, photoshop
from qpass_cli.imaging.files.contents import UNEVEN_PIXELS, Contents, UnsupportedError, decoded
from qpass_cli.imaging.formats import Encoding
from qpass_cli.imaging.limits import Limits
from qpass_cli.imaging.metadata import Metadata, Text
from qpass_cli.imaging.picture import Picture

_HEADER_END = 33
_PIXELS = (b"IHDR", b"PLTE", b"tRNS", b"IDAT", b"IEND")
_COLOUR = (b"cICP", b"sRGB", b"gAMA", b"cHRM", b"mDCV", b"cLLI")
_TEXT = (b"tEXt", b"zTXt", b"iTXt")
_CARRIED = (*_COLOUR, *_TEXT, b"iCCP", b"eXIf", b"pHYs")
# Animation, the time of the last save, and hints for viewers with few colours or many cores.
_HARMLESS = (b"acTL", b"fcTL", b"fdAT", b"tIME", b"bKGD", b"sBIT", b"hIST", b"sPLT", b"iDOT")
_KNOWN = {kind.decode() for kind in _PIXELS + _CARRIED + _HARMLESS}
_XMP, _RAW_PROFILE = "XML:com.adobe.xmp", "Raw profile type "
_INCHES_PER_METRE = 1 / 0.0254
# Level 2 is three times as fast as the usual 6 on photos, for files a few percent larger.
_LEVEL = 2


def read(data: bytes, limits: Limits) -> Contents:
    from PIL.PngImagePlugin import PngImageFile

    found, parts = Contents(), list(chunks(data))
    kinds = [kind.decode("latin-1") for kind, _, _ in parts]
    for kind, body, whole in parts:
        is_intact = kind in _PIXELS or whole == chunk(kind, body)
        if kind[:1].isupper() and kind not in _PIXELS and is_intact:
            raise UnsupportedError(f"the chunk {kind.decode('latin-1')}")
        if kind in _CARRIED and not is_intact:
            found.left_out.append(f"the chunk {kind.decode()}, which is damaged")
        elif kind == b"acTL":
            found.frames = int.from_bytes(body[:4])
        elif kind in _CARRIED:
            _keep(found, kind, bytes(body))
    found.keep(png_colour=_colour_chunks(data))
    found.account_for("chunk", kinds, _KNOWN)
    bare = b"".join([data[:8], *(whole for kind, _, whole in parts if kind in _PIXELS)])
    image = by_pillow.opened(PngImageFile, bare, limits)
    depth, colour_type = bare[24:26]
    found.had_one_bit = (depth, colour_type) == (1, 0)
    # Pillow narrows 16 bits, and misreads some colour keys.
    if depth == 16 or (colour_type in (0, 2) and "tRNS" in kinds):
        import imagecodecs

        found.pixels = np.asarray(imagecodecs.png_decode(bare))
    else:
        found.pixels = by_pillow.pixels_of(image)
    return found


def _colour_chunks(data: bytes, start: int = 8) -> bytes:
    return b"".join(
        whole for kind, body, whole in chunks(data, start) if kind in _COLOUR and whole == chunk(kind, body)
    )


def _keep(found: Contents, kind: bytes, body: bytes) -> None:
    if kind == b"iCCP":
        found.keep(icc=found.inflate(body.partition(b"\0")[2][1:], "the colour profile"))
    elif kind == b"eXIf":
        found.metadata = found.metadata.without("exif")  # It outranks a copy in the text.
        found.keep(exif=body)
    elif kind == b"pHYs" and len(body) == 9:
        across, down, in_metres = struct.unpack(">IIB", body)
        if in_metres:
            found.keep(dpi=(across * 0.0254, down * 0.0254))
        elif across != down:
            found.left_out.append(UNEVEN_PIXELS)
    elif kind in _TEXT:
        _keep_text(found, kind, body)


def _keep_text(found: Contents, kind: bytes, body: bytes) -> None:
    name, _, text = body.partition(b"\0")
    keyword, is_packed, language, translated = name.decode("latin-1"), kind == b"zTXt", b"", b""
    if kind == b"iTXt":
        is_packed = text[:1] == b"\1"
        language, translated, text, *_ = *text[2:].split(b"\0", 2), b"", b""
    if is_packed and not (text := found.inflate(text[kind == b"zTXt" :], f"the text {keyword}")):
        return
    if keyword == _XMP:
        found.keep(xmp=text)
    elif not (keyword.startswith(_RAW_PROFILE) and _keep_raw_profile(found, keyword[len(_RAW_PROFILE) :], text)):
        spelled = decoded(text) if kind == b"iTXt" else text.decode("latin-1")
        found.keep_text(Text(keyword, spelled, decoded(language), decoded(translated)))


def _keep_raw_profile(found: Contents, name: str, text: bytes) -> bool:
    """Keep metadata in ImageMagick's form, a name, a length and hexadecimal digits. Return whether it was that."""
    with suppress(ValueError, IndexError):
        profile, name = bytes.fromhex(text.split(b"\n", 3)[3].decode()), name.lower()
        if name in ("iptc", "8bim"):
            photoshop.keep_resources(found, profile)
            return True
        if name == "app1":
            is_xmp = profile.startswith(b"http:")
            name, profile = ("xmp", profile.partition(b"\0")[2]) if is_xmp else ("exif", profile)
        if name in ("exif", "xmp", "icc", "icm"):
            found.keep(**{name.replace("icm", "icc"): profile})
            return True
    return False


def write(picture: Picture, encoding: Encoding | None = None) -> bytes:
    if encoding and encoding.tuning:
        from qpass_cli.imaging.files.png import compact

        data = compact.encoded(picture, encoding.tuning.palette)
    elif picture.depth == 16:
        import imagecodecs

        data = bytes(imagecodecs.png_encode(np.ascontiguousarray(picture.to_array()), level=_LEVEL))
    elif encoding and (bits := picture.as_bits) is not None:  # An animation's frames must all have one depth.
        Image.fromarray(bits).save(stream := io.BytesIO(), "PNG", compress_level=_LEVEL)
        data = stream.getvalue()
    else:
        data = by_pillow.saved(picture, "PNG", compress_level=_LEVEL)
    return b"".join([data[:_HEADER_END], *_metadata_chunks(picture.metadata), memoryview(data)[_HEADER_END:]])


def _metadata_chunks(metadata: Metadata) -> list[bytes]:
    added, texts = [_colour_chunks(metadata.png_colour or b"", 0)], list(metadata.text or ())
    if metadata.icc:
        added.append(chunk(b"iCCP", b"ICC profile\0\0" + zlib.compress(metadata.icc)))
    if metadata.dpi:
        across, down = (min(round(dpi * _INCHES_PER_METRE), 2**31 - 1) for dpi in metadata.dpi)
        added.append(chunk(b"pHYs", struct.pack(">IIB", across, down, 1)))
    if metadata.exif:
        added.append(chunk(b"eXIf", metadata.exif))
    if metadata.xmp:
        added.append(chunk(b"iTXt", _XMP.encode() + bytes(5) + metadata.xmp))
    if metadata.iptc:
        profile = photoshop.wrapped(metadata.iptc)
        texts.append(Text(_RAW_PROFILE + "iptc", f"\niptc\n{len(profile):8}\n{profile.hex(chr(10), -36)}\n"))
    return added + [_text_chunk(entry) for entry in texts]


def _text_chunk(entry: Text) -> bytes:
    """Pack a text as a chunk. It is never deflated, since Pillow refuses a file with over 1 MiB of that."""
    keyword = entry.keyword.encode("latin-1", "replace")
    if not entry.language and not entry.translated_keyword and "\0" not in entry.text:
        with suppress(UnicodeEncodeError):
            return chunk(b"tEXt", keyword + b"\0" + entry.text.encode("latin-1"))
    rest = "\0".join([entry.language, entry.translated_keyword, entry.text])
    return chunk(b"iTXt", keyword + bytes(3) + rest.encode(errors="replace"))


def strip(data: bytes, picture: Picture) -> bytes:
    kinds = (*_PIXELS, *_COLOUR, b"iCCP") if picture.metadata.icc else (*_PIXELS, *_COLOUR)
    return data[:8] + b"".join(whole for kind, _, whole in chunks(data) if kind in kinds)
