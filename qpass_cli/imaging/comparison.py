"""Labelled pictures side by side."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from qpass_cli.arrays import Mask
from qpass_cli.imaging.metadata import Metadata
from qpass_cli.imaging.picture import Picture

_LEAST_WIDTH = 160
_CHEQUER = 8
_DASHES = np.array([(255, 0, 255), (255, 255, 0)], np.uint8)

# A label, a picture, and its PSNR if there is one.
Panel = tuple[str, Picture, float | None]


def with_pixels_marked(picture: Picture, missing: Mask) -> Picture:
    """Return the picture with its missing pixels black."""
    return replace(picture, colour=np.where(missing[..., None], picture.colour.dtype.type(0), picture.colour))


def with_outline(picture: Picture, marked: Mask) -> Picture:
    """Draw a line just outside what is marked, in magenta and yellow dashes, which show on any ground."""
    from scipy import ndimage

    reach, shown = 1 + max(marked.shape) // 1000, picture.with_depth(8)
    rows, columns = np.nonzero(ndimage.maximum_filter(marked, 2 * reach + 1) & ~marked)
    if len(rows) > marked.size / 4:  # Around scattered pixels it would hide the picture.
        return picture
    colour = np.broadcast_to(shown.colour, (*marked.shape, 3)).copy()
    colour[rows, columns] = _DASHES[(rows + columns) // (6 * reach) % 2]
    alpha = None if shown.alpha is None else shown.alpha.copy()
    if alpha is not None:
        alpha[rows, columns] = 255
    return Picture(colour, alpha, shown.metadata if shown.channels == 3 else shown.metadata.without("icc"))


def _flattened(picture: Picture) -> Image.Image:
    """Return 8-bit RGB, over a chequer where it is transparent."""
    image = Image.fromarray(np.ascontiguousarray(picture.with_depth(8).to_array())).convert("RGBA")
    squares = np.add.outer(np.arange(picture.height) // _CHEQUER % 2, np.arange(picture.width) // _CHEQUER % 2)
    chequer = Image.fromarray(np.where(squares == 1, np.uint8(204), np.uint8(255))).convert("RGBA")
    return Image.alpha_composite(chequer, image).convert("RGB")


def side_by_side(panels: Sequence[Panel]) -> Picture:
    """Put panels of one size in a row. Tiny ones are magnified, without smoothing, to make room for the labels."""
    first = panels[0][1]
    zoom = max(1, min(-(-_LEAST_WIDTH // first.width), 4 * _LEAST_WIDTH // first.height))
    width, height = first.width * zoom, first.height * zoom
    text_size = max(14, width // 28)
    pitch, banner = max(width, _LEAST_WIDTH) + text_size // 2, text_size * 7 // 4
    sheet = Image.new("RGB", (pitch * len(panels) - text_size // 2, height + banner), "white")
    pen, font = ImageDraw.Draw(sheet), ImageFont.load_default(text_size)
    for index, (label, picture, psnr) in enumerate(panels):
        sheet.paste(_flattened(picture).resize((width, height), Image.Resampling.NEAREST), (index * pitch, banner))
        text = label if psnr is None else f"{label}, {psnr:.2f} dB"
        pen.text((index * pitch + 2, text_size // 4), text, fill="black", font=font)
    return Picture(
        np.asarray(sheet),
        metadata=Metadata(first.metadata.icc if first.channels == 3 else None, png_colour=first.metadata.png_colour),
    )
