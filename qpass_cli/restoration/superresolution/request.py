"""The options of `superres`, checked once, without loading NumPy or Numba."""

from __future__ import annotations

import math
from dataclasses import dataclass

from qpass_cli.choices import REDUCTIONS, Reduction
from qpass_cli.errors import QpassError, check_choice, check_integer, check_number, one_of, spelled
from qpass_cli.restoration.request import Restoration

# The most that the restorer enlarges. Interpolation does the rest.
LARGEST_STEP = 8


@dataclass(frozen=True)
class Enlargement:
    restoration: Restoration
    scale: float | None  # One of these three is given. A whole scale is an int.
    width: int | None
    height: int | None
    reduction: Reduction
    simulate: bool
    denoise: bool
    pixel_art: bool

    def scale_for(self, height: int, width: int) -> float:
        return self.scale or (self.width / width if self.width else (self.height or 0) / height)

    def size_from(self, height: int, width: int) -> tuple[int, int]:
        """Return the height and width of the result."""
        scale = self.scale_for(height, width)
        if scale <= 1:
            raise QpassError(f"the image is {width} x {height} already; ask for a larger size")
        return math.floor(height * scale + 0.5), math.floor(width * scale + 0.5)


def choose_enlargement(
    restoration: Restoration,
    *,
    scale: float | None,
    width: int | None,
    height: int | None,
    reduction: Reduction,
    simulate: bool,
    denoise: bool,
    pixel_art: bool,
) -> Enlargement:
    if (scale is None) + (width is None) + (height is None) != 2:
        raise QpassError(f"{one_of('scale', 'width', 'height')}, to say how large the result should be")
    width = None if width is None else check_integer("width", width, 2)
    height = None if height is None else check_integer("height", height, 2)
    if scale is not None:
        if (scale := check_number("scale", scale, below=100)) <= 1:
            raise QpassError(f"{spelled('scale')} must be above 1, not {scale:g}")
        scale = int(scale) if scale.is_integer() else scale
    reduction = check_choice("reduction", reduction, REDUCTIONS)
    if simulate and scale is None:
        raise QpassError(
            f"{spelled('simulate')} ends at the size of its input; give it {spelled('scale')}, and no other size"
        )
    if reduction != "bicubic" and not (isinstance(scale, int) and scale <= LARGEST_STEP):
        raise QpassError(
            f"{spelled('reduction', reduction)} needs a whole scale up to {LARGEST_STEP}; give one, or leave it out"
        )
    if pixel_art and (restoration.layout == "whole" or reduction == "decimate"):
        other = spelled("layout", "whole") if restoration.layout == "whole" else spelled("reduction", reduction)
        raise QpassError(f"{spelled('pixel_art')} only repeats pixels, and cannot go with {other}; leave one out")
    return Enlargement(restoration, scale, width, height, reduction, simulate, denoise, pixel_art)
