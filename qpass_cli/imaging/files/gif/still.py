"""A still GIF, and the metadata of any GIF."""

from __future__ import annotations

from collections.abc import Iterator

from qpass_cli.imaging.files import by_pillow
from qpass_cli.imaging.files.contents import UNEVEN_PIXELS, Contents
from qpass_cli.imaging.formats import Encoding
from qpass_cli.imaging.limits import Limits
from qpass_cli.imaging.picture import Picture

_EXTENSION, _IMAGE, _CONTROL, _COMMENT = 0x21, 0x2C, 0xF9, 0xFE
_PROFILE = b"ICCRGBG1012"
# ImageMagick notes the gamma that it assumed.
_KNOWN = ("NETSCAPE2.0", "ANIMEXTS1.0", "ImageMagick", _PROFILE.decode())


def read(data: bytes, limits: Limits) -> Contents:
    from PIL.GifImagePlugin import GifImageFile

    found = Contents(by_pillow.pixels_of(by_pillow.opened(GifImageFile, data, limits)), frames=0)
    found.left_out += [UNEVEN_PIXELS] * (data[12] not in (0, 49))
    for label, body in _blocks(data):
        found.frames += label == _IMAGE
        if label == _COMMENT:
            found.keep_comment(body)
        elif label not in (_IMAGE, _CONTROL):
            found.keep(icc=body.startswith(_PROFILE) and body[len(_PROFILE) :])
            found.account_for("extension", [body[:11].decode("latin-1") if label == 0xFF else str(label)], _KNOWN)
    return found


def _blocks(data: bytes) -> Iterator[tuple[int, bytes]]:
    def palette_bytes(flags: int) -> int:
        return 6 << (flags & 7) if flags & 0x80 else 0

    place = 13 + palette_bytes(data[10])
    while place + 10 < len(data) and data[place] in (_EXTENSION, _IMAGE):
        is_image, pieces = data[place] == _IMAGE, []
        label = _IMAGE if is_image else data[place + 1]
        place += 11 + palette_bytes(data[place + 9]) if is_image else 2
        while place < len(data) and (length := data[place]):
            pieces += [] if is_image else [data[place + 1 : place + 1 + length]]
            place += 1 + length
        place += 1
        yield label, b"".join(pieces)


def write(picture: Picture, encoding: Encoding) -> bytes:
    comment = "\n".join(entry.text for entry in picture.metadata.text or ())
    return by_pillow.saved(picture, "GIF", comment=comment.encode(errors="replace"))
