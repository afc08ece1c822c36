"""Truevision TGA."""

from __future__ import annotations

from qpass_cli.imaging.files import by_pillow
from qpass_cli.imaging.files.contents import Contents
from qpass_cli.imaging.files.handler import Handler, from_bytes
from qpass_cli.imaging.formats import Encoding
from qpass_cli.imaging.limits import Limits
from qpass_cli.imaging.picture import Picture

_FOOTER = b"TRUEVISION-XFILE.\0"


def read(data: bytes, limits: Limits) -> Contents:
    from PIL.TgaImagePlugin import TgaImageFile

    image = by_pillow.opened(TgaImageFile, data, limits)
    image.load()
    # With no alpha bits declared, the spare ones are often left at zero.
    is_opaque = image.mode == "RGBA" and not data[17] & 15 and len(set(image.getchannel("A").getextrema())) == 1
    found = Contents(image.convert("RGB") if is_opaque else image)
    found.keep_comment(data[18 : 18 + data[0]])
    if data.endswith(_FOOTER) and any(data[-26:-18]):
        found.left_out.append("the extension area")
    return found


def write(picture: Picture, encoding: Encoding) -> bytes:
    return by_pillow.saved(picture, "TGA")


TGA = Handler(from_bytes(read), write)
