"""Pillow as a codec. Its classes are used directly, since `Image.open` applies a process-wide pixel limit."""

from __future__ import annotations

import io
from collections.abc import Callable
from typing import Any

import numpy as np
from PIL import Image

from qpass_cli.arrays import Array
from qpass_cli.imaging.convert import cmyk_to_rgb
from qpass_cli.imaging.exif import JPEG_PREFIX
from qpass_cli.imaging.limits import Limits
from qpass_cli.imaging.metadata import Metadata
from qpass_cli.imaging.picture import Picture


def opened(kind: Callable[[io.BytesIO], Image.Image], data: bytes, limits: Limits) -> Any:
    image = kind(io.BytesIO(data))
    limits.check_picture(image.width, image.height)
    return image


def pixels_of(image: Image.Image, icc: bytes | None = None) -> Image.Image | Array:
    image.load()
    if image.mode == "CMYK":
        return cmyk_to_rgb(np.asarray(image), icc)
    if image.mode == "P" and image.format in ("GIF", "BMP"):
        # These formats have no grey type, and store grey as a palette.
        palette = np.reshape(image.getpalette() or [], (-1, 3))
        if (palette == palette[:, :1]).all():
            return image.convert("RGBA").convert("LA" if image.has_transparency_data else "L")
    return image


def saved(picture: Picture, name: str, **options: object) -> bytes:
    output = io.BytesIO()
    Image.fromarray(np.ascontiguousarray(picture.to_array())).save(output, name, **options)
    return output.getvalue()


def options_for(metadata: Metadata) -> dict[str, Any]:
    """Return metadata under the names that Pillow's `save` and `info` use."""
    named = {
        "icc_profile": metadata.icc,
        "exif": metadata.exif and JPEG_PREFIX + metadata.exif,
        "dpi": metadata.dpi,
        "xmp": metadata.xmp,
    }
    return {name: value for name, value in named.items() if value}
