"""Mapping pictures onto a palette, with Floyd and Steinberg's error diffusion."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from qpass_cli.arrays import Array, Float32, UInt8
from qpass_cli.codec.export.palette import as_rgba, coordinates
from qpass_cli.imaging.picture import Picture
from qpass_cli.runtime.jit import helper, kernel
from qpass_cli.runtime.threads import thread_map

_STRIP_ROWS = 256
# A pixel keeps its colour from the frame before while the squared error is at most this many times the best.
_STEADINESS = 2.0


def on_palette(pictures: Iterable[Picture], palette: UInt8, strength: float) -> Iterator[Picture]:
    """Redraw 8-bit frames of one size in the RGBA colours of `palette`.

    `strength` is the share of each pixel's error that is passed to its neighbours. What does not move does not flicker.
    """
    # Sorted by green, the search for the nearest colour can stop early.
    palette = palette[np.argsort(coordinates(palette)[:, 1], kind="stable")]
    centres, indices, before = coordinates(palette), None, None
    for picture in pictures:
        pixels = as_rgba(picture)
        indices = np.full(pixels.shape[:2], -1, np.int16) if indices is None else indices
        _map_frame(pixels, before, centres, strength, indices)
        drawn, before = palette.take(indices, axis=0), pixels
        alpha = None if picture.alpha is None else drawn[..., 3]
        yield replace(picture, colour=drawn[..., :3] if picture.channels == 3 else drawn[..., 1:2], alpha=alpha)


def _map_frame(pixels: UInt8, before: UInt8 | None, centres: Float32, strength: float, indices: Array) -> None:
    def strip(top: int) -> None:
        rows = slice(top, top + _STRIP_ROWS)
        packed = pixels[rows].view(np.uint32)[..., 0]
        is_still = np.zeros(packed.shape, bool) if before is None else packed == before[rows].view(np.uint32)[..., 0]
        errors = np.zeros((2, pixels.shape[1] + 2, 3), np.float32)
        _diffuse(coordinates(pixels[rows]), is_still, centres, np.float32(strength), errors, indices[rows])

    thread_map(strip, range(0, len(pixels), _STRIP_ROWS))


@helper
def _distance(centres: Float32, index: int, red: float, green: float, blue: float, alpha: float) -> float:
    centre = centres[index]
    return (centre[0] - red) ** 2 + (centre[1] - green) ** 2 + (centre[2] - blue) ** 2 + (centre[3] - alpha) ** 2


@helper
def _nearest(centres: Float32, start: int, red: float, green: float, blue: float, alpha: float) -> int:
    """Search outwards from `start`, in each direction until green alone is too far off."""
    best, least = start, _distance(centres, start, red, green, blue, alpha)
    for direction in range(-1, 2, 2):
        index = start + direction
        while 0 <= index < len(centres):
            gap = (centres[index, 1] - green) * direction
            if gap > 0 and gap * gap >= least:
                break
            distance = _distance(centres, index, red, green, blue, alpha)
            if distance < least:
                best, least = index, distance
            index += direction
    return best


@kernel
def _diffuse(
    points: Float32, is_still: Array, centres: Float32, strength: float, errors: Float32, indices: Array
) -> None:
    """Replace `indices`, which are those of the frame before or -1. `errors` holds this row's and the next row's."""
    height, width, _ = points.shape
    index = 0
    for y in range(height):
        here, below = errors[y % 2], errors[1 - y % 2]
        for x in range(width + 2):
            below[x, 0] = below[x, 1] = below[x, 2] = 0
        direction = 1 - 2 * (y % 2)
        for step in range(width):
            x = step if direction > 0 else width - 1 - step
            if is_still[y, x]:
                continue
            red, green, blue, alpha = points[y, x, 0], points[y, x, 1], points[y, x, 2], points[y, x, 3]
            index = _nearest(centres, index, red, green, blue, alpha)
            least = _distance(centres, index, red, green, blue, alpha)
            # A colour of the palette stays as it is, which keeps flat areas clean and the edges of text sharp.
            if least > 0:
                old = indices[y, x]
                if old >= 0 and _distance(centres, old, red, green, blue, alpha) <= _STEADINESS * least:
                    continue
                red, green, blue = red + here[x + 1, 0], green + here[x + 1, 1], blue + here[x + 1, 2]
                index = _nearest(centres, index, red, green, blue, alpha)
                for channel in range(3):
                    error = (points[y, x, channel] + here[x + 1, channel] - centres[index, channel]) * strength / 16
                    here[x + 1 + direction, channel] += 7 * error
                    below[x + 1 - direction, channel] += 3 * error
                    below[x + 1, channel] += 5 * error
                    below[x + 1 + direction, channel] += error
            indices[y, x] = index
