"""The options of `inpaint`, checked once, without loading NumPy or Numba."""

from __future__ import annotations

import math
import operator
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from numbers import Real
from typing import Any

from qpass_cli.choices import FILLS, Fill
from qpass_cli.errors import QpassError, check_choice, check_integer, check_number, one_of, spelled
from qpass_cli.parsing.colours import Colour, parse_colour
from qpass_cli.restoration.request import Restoration

# One rectangle or several, each as four numbers or as "X,Y,W,H".
Boxes = str | Sequence[int] | Sequence[str | Sequence[int]]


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
    within: tuple[tuple[int, ...], ...] = ()  # The boxes to which `missing` is limited, if any.
    eagerness: float = 1  # With which scratches are looked for.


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
    within: Boxes | None = None,
) -> Inpainting:
    boxes, sources = _parse_boxes(box), has_mask + (missing is not None) + (drop is not None)
    if sources > 1 or not (sources or boxes):
        raise QpassError(f"{one_of('mask', 'missing', 'drop')}, or {spelled('box')}, to say which pixels to fill")
    copies = check_choice("fill", fill, FILLS) == "texture" or has_avoid
    if copies and (fill == "smooth" or restoration.layout == "whole"):
        option = spelled("avoid") if has_avoid else spelled("fill", fill)
        raise QpassError(f"{option} copies texture, which a smooth fill and the whole layout do not; leave one out")
    eagerness = 1.0
    if isinstance(missing, str) and (given := re.fullmatch(r"scratches:(\d*\.?\d+)", missing)):
        missing, eagerness = "scratches", check_number("the amount of scratches", float(given[1]), below=100)
    if (limits := _parse_boxes(within, "within")) and missing is None:
        raise QpassError(f"{spelled('within')} limits {spelled('missing')}; add that, or use {spelled('box')}")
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
        limits,
        eagerness,
    )


def _parse_missing(missing: str | float | Sequence[float]) -> str | float | Colour:
    if isinstance(missing, str) and missing in ("scratches", "alpha", "impulse", "nan", "nodata"):
        return missing
    if isinstance(missing, str | Real):
        with suppress(ValueError):
            return value if math.isfinite(value := float(missing)) else "nan"
    if not isinstance(missing, int | float) and (colour := parse_colour(missing)):
        return colour
    raise QpassError(
        f"{spelled('missing')} must be scratches, alpha, impulse, nan, nodata, a value such as -9999, or a colour "
        f"such as #ff00ff or 255,0,255, not {missing!r}"
    )


def _parse_boxes(given: Any, option: str = "box") -> tuple[tuple[int, ...], ...]:
    def parse(box: Any) -> tuple[int, ...]:
        with suppress(TypeError, ValueError):
            x, y, width, height = map(int, box.split(",")) if isinstance(box, str) else map(operator.index, box)
            if min(x, y) >= 0 and min(width, height) > 0:
                return x, y, width, height
        raise QpassError(
            f"{spelled(option)} must be X,Y,W,H in whole pixels from the top left, as in 40,30,200,50, not {box!r}"
        )

    if given is None:
        return ()
    is_one = isinstance(given, str) or not isinstance(given, Iterable) or any(isinstance(item, Real) for item in given)
    return tuple(map(parse, [given] if is_one else given))
