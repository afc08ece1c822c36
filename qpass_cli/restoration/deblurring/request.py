"""The options of `deblur`, checked once, without loading NumPy or Numba."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

from qpass_cli.errors import QpassError, check_number, spelled
from qpass_cli.restoration.request import Restoration

# For each shape that can be named, how it is written, and how many times its size it is wide.
_SHAPES = {"disc": ("disc:RADIUS", 2), "gaussian": ("gaussian:SIGMA", 4), "line": ("line:LENGTH,ANGLE", 1)}


class Shape(NamedTuple):
    """A kernel that is given by a formula."""

    name: str
    numbers: tuple[float, ...]  # Its size in pixels, and for a line its angle in degrees.

    @property
    def width(self) -> int:
        return math.ceil(min(_SHAPES[self.name][1] * self.numbers[0], 1e9))


@dataclass(frozen=True)
class Deblurring:
    restoration: Restoration
    shape: Shape | None = None
    strength: float = 1.0
    # For a user who never said that there is blur: a doubtful kernel, or mere softness, is left alone.
    cautious: bool = False


def names_shape(psf: object) -> bool:
    """Return whether a kernel is given by a formula, and not as an image."""
    return isinstance(psf, str) and psf.partition(":")[0].lower() in _SHAPES


def choose_deblurring(restoration: Restoration, *, psf: object, strength: float) -> Deblurring:
    shape = _parse_shape(str(psf)) if names_shape(psf) else None
    return Deblurring(restoration, shape, check_number("strength", strength, zero_allowed=True, below=100))


def _parse_shape(text: str) -> Shape:
    name, _, rest = text.lower().partition(":")
    form = _SHAPES[name][0]
    try:
        numbers = tuple(map(float, rest.split(",")))
    except ValueError:
        numbers = ()
    if len(numbers) != form.count(",") + 1 or not all(map(math.isfinite, numbers)) or numbers[0] <= 0:
        raise QpassError(f"{spelled('psf', text)} is not a kernel; write {form}, with a size above 0 in pixels")
    return Shape(name, numbers)
