"""A still GIF, and the metadata of any GIF."""

from __future__ import annotations

import io
from dataclasses import replace

from qpass_cli.imaging.files import by_pillow
from qpass_cli.imaging.files.contents import UNEVEN_PIXELS, Contents
from qpass_cli.imaging.files.gif.blocks import APPLICATION, COMMENT, LOOPS, Extensions, read_head, read_images
from qpass_cli.imaging.formats import Encoding
from qpass_cli.imaging.limits import Limits
from qpass_cli.imaging.picture import Picture

_PROFILE = b"ICCRGBG1012"
# ImageMagick notes the gamma that it assumed.
_KNOWN = [name.decode() for name in (*LOOPS, b"ImageMagick", _PROFILE)]


def read(data: bytes, limits: Limits) -> Contents:
    from PIL.GifImagePlugin import GifImageFile

    pixels = by_pillow.pixels_of(by_pillow.opened(GifImageFile, data, limits))
    head, others, count = read_head(stream := io.BytesIO(data)), Extensions(), 0
    try:
        for _ in read_images(stream, head, others):
            count += 1
    except (EOFError, ValueError):  # Damage past the first picture does not spoil it, and is most likely a frame.
        count += 1
    return replace(survey(head, others), pixels=pixels, frames=count)


def survey(head: bytes, others: Extensions) -> Contents:
    found = Contents(left_out=[UNEVEN_PIXELS] * (head[12] not in (0, 49)))
    for label, body in others:
        if label == COMMENT:
            found.keep_comment(body)
        else:
            found.keep(icc=body.startswith(_PROFILE) and body[len(_PROFILE) :])
            name = body[:11].decode("latin-1") if label == APPLICATION else str(label[0])
            found.account_for("extension", [name], _KNOWN)
    return found


def comment_of(picture: Picture) -> bytes:
    return "\n".join(entry.text for entry in picture.metadata.text or ()).encode(errors="replace")


def write(picture: Picture, encoding: Encoding) -> bytes:
    return by_pillow.saved(picture, "GIF", comment=comment_of(picture))
