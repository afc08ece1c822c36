"""Colours as users spell them."""

from __future__ import annotations

from collections.abc import Sequence

Colour = tuple[float, float, float]  # In levels of 255.

WHITE: Colour = (255, 255, 255)


def parse_colour(colour: str | Sequence[float]) -> Colour | None:
    """Parse a name, "#ff00ff", "255,0,255", one level, or a sequence of levels. Return None for anything else."""
    from PIL import ImageColor

    try:
        if isinstance(colour, str):
            numeric = not colour.strip("0123456789., ")
            levels = [float(part) for part in (colour.split(",") if numeric else ImageColor.getrgb(colour)[:3])]
        else:
            levels = [float(part) for part in colour]
        red, green, blue = levels * 3 if len(levels) == 1 else levels
    except (TypeError, ValueError):
        return None
    return (red, green, blue) if all(0 <= level <= 255 for level in levels) else None
