"""The options of the restoring tasks, checked once, without loading NumPy or Numba."""

from __future__ import annotations

import math
import operator
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING, Any, Unpack

from qpass_cli.choices import EFFORTS, FILLS, REDUCTIONS, Effort, Fill, Layout, Reduction
from qpass_cli.errors import QpassError, check_choice, check_integer, check_number, one_of, spelled
from qpass_cli.linalg.method import Method, MethodOptions, choose_layout, choose_method
from qpass_cli.parsing.colours import Colour, parse_colour

if TYPE_CHECKING:
    from qpass_cli.arrays import Seed

# The most that the restorer enlarges. Interpolation does the rest.
LARGEST_STEP = 8
PAPER_SMOOTH = 0.6

# One rectangle or several, each as four numbers or as "X,Y,W,H".
Boxes = str | Sequence[int] | Sequence[str | Sequence[int]]


@dataclass(frozen=True)
class Restoration:
    """What all tasks share: how to factor, and for how long."""

    layout: Layout
    rank: int | None
    method: Method
    effort: Effort
    smooth: float
    iterations: int | None
    seed: Seed


@dataclass(frozen=True)
class Inpainting:
    restoration: Restoration
    missing: str | float | Colour | None  # With `drop`, where the missing pixels come from if not from a mask.
    drop: float | None
    invert_mask: bool
    grow: int
    tolerance: float
    boxes: tuple[tuple[int, ...], ...]
    fill: Fill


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


@dataclass(frozen=True)
class Denoising:
    restoration: Restoration
    sigma: float | None
    strength: float
    add_noise: float | None


@dataclass(frozen=True)
class Merging:
    restoration: Restoration  # For the noise that the mean leaves.
    passes: int
    rank: int
    align: bool


def choose_merging(*, passes: int | None, rank: int | None, align: bool, seed: Seed) -> Merging:
    passes = check_integer("passes", 2 if passes is None else passes, 1)
    return Merging(choose_restoration(seed=seed), passes, check_integer("rank", 2 if rank is None else rank, 1), align)


def choose_restoration(
    *,
    layout: Layout | None = None,
    rank: int | None = None,
    effort: Effort = "default",
    smooth: float | None = None,
    iterations: int | None = None,
    seed: Seed = 0,
    whole_passes: int = 2,
    **method: Unpack[MethodOptions],
) -> Restoration:
    whole = (layout := choose_layout(layout, rank)) == "whole"
    if smooth is not None and not whole:
        raise QpassError(
            f"{spelled('smooth', smooth)} belongs to {spelled('layout', 'whole')}; add that, or leave it out"
        )
    return Restoration(
        layout,
        None if rank is None else check_integer("rank", rank, 1),
        choose_method(**method, default_passes=whole_passes if whole else 3, default_oversample=5 if whole else 0),
        check_choice("effort", effort, EFFORTS),
        PAPER_SMOOTH if smooth is None else check_number("smooth", smooth, zero_allowed=True, below=100),
        None if iterations is None else check_integer("iterations", iterations, 1, 100_000),
        seed,
    )


def choose_inpainting(
    restoration: Restoration,
    *,
    has_mask: bool,
    missing: str | float | Sequence[float] | None,
    drop: float | None,
    invert_mask: bool,
    grow: int,
    tolerance: float | None,
    box: Boxes | None,
    fill: Fill,
    has_avoid: bool,
) -> Inpainting:
    boxes, sources = _parse_boxes(box), has_mask + (missing is not None) + (drop is not None)
    if sources > 1 or not (sources or boxes):
        raise QpassError(f"{one_of('mask', 'missing', 'drop')}, or {spelled('box')}, to say which pixels to fill")
    copies = check_choice("fill", fill, FILLS) == "texture" or has_avoid
    if copies and (fill == "smooth" or restoration.layout == "whole"):
        option = spelled("avoid") if has_avoid else spelled("fill", fill)
        raise QpassError(f"{option} copies texture, which a smooth fill and the whole layout do not; leave one out")
    what = None if missing is None else _parse_missing(missing)
    if invert_mask and not has_mask:
        raise QpassError(f"there is no mask to invert; give {spelled('mask')}, or leave out {spelled('invert_mask')}")
    if tolerance is not None and not isinstance(what, tuple | float):
        raise QpassError(
            f"{spelled('tolerance')} belongs to a colour or value of {spelled('missing')}; give one, or leave it out"
        )
    return Inpainting(
        restoration,
        what,
        None if drop is None else check_number("drop", drop, zero_allowed=True, below=1),
        invert_mask,
        check_integer("grow", grow, 0),
        check_number("tolerance", tolerance or 0, zero_allowed=True),
        boxes,
        fill,
    )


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


def choose_denoising(
    restoration: Restoration, *, sigma: float | None, strength: float, add_noise: float | None
) -> Denoising:
    def level(name: str, value: float | None) -> float | None:
        return None if value is None else check_number(name, value, zero_allowed=True, below=1000)

    strength = check_number("strength", strength, zero_allowed=True, below=100)
    return Denoising(restoration, level("sigma", sigma), strength, level("add_noise", add_noise))


def _parse_missing(missing: str | float | Sequence[float]) -> str | float | Colour:
    if isinstance(missing, str) and missing in ("alpha", "impulse", "nan", "nodata"):
        return missing
    if isinstance(missing, str | Real):
        with suppress(ValueError):
            return value if math.isfinite(value := float(missing)) else "nan"
    if not isinstance(missing, int | float) and (colour := parse_colour(missing)):
        return colour
    raise QpassError(
        f"{spelled('missing')} must be alpha, impulse, nan, nodata, a value such as -9999, or a colour such as "
        f"#ff00ff or 255,0,255, not {missing!r}"
    )


def _parse_boxes(given: Any) -> tuple[tuple[int, ...], ...]:
    def parse(box: Any) -> tuple[int, ...]:
        with suppress(TypeError, ValueError):
            x, y, width, height = map(int, box.split(",")) if isinstance(box, str) else map(operator.index, box)
            if min(x, y) >= 0 and min(width, height) > 0:
                return x, y, width, height
        raise QpassError(
            f"{spelled('box')} must be X,Y,W,H in whole pixels from the top left, as in 40,30,200,50, not {box!r}"
        )

    if given is None:
        return ()
    is_one = isinstance(given, str) or not isinstance(given, Iterable) or any(isinstance(item, Real) for item in given)
    return tuple(map(parse, [given] if is_one else given))
