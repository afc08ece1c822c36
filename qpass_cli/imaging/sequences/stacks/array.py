"""tifffile's description of an array: a JSON object with its shape, and perhaps the names of its axes."""

from __future__ import annotations

import json
import math
from collections.abc import Hashable, Sequence
from contextlib import suppress
from typing import Any

from qpass_cli.imaging.sequences.stacks.grid import place_of, spanned

_ALONG_ONE_CHANNEL, _UNNAMED = "TZ", "QI"
# Our own field, which says that the file had its axis of channels last. It is not written to TIFF files.
_CHANNELS_LAST = "qpass_channels_last"


def _parsed(description: str, count: int) -> tuple[dict[str, Any], list[int], str]:
    """Return the fields, and the lengths and names of the axes that run over `count` pages."""
    shape, axes = (fields := json.loads(description))["shape"], fields.get("axes")
    if not all(isinstance(length, int) and length > 0 for length in shape):
        raise ValueError("the shape is impossible")
    leading = max(end for end in range(len(shape) - 1) if math.prod(shape[:end]) == count)
    return fields, shape[:leading], axes[:leading].upper() if isinstance(axes, str) else "Q" * leading


def fits(description: str, count: int) -> bool:
    try:
        _, lengths, axes = _parsed(description, count)
    except (ValueError, KeyError, TypeError, RecursionError):
        return False
    return len(axes) == len(lengths)


def says_more(description: str, count: int, page_shape: tuple[int, ...], *, is_planar: bool) -> bool:
    """Tell whether a description fits this many pages, and says more than their number and their shape."""
    if not fits(description, count):
        return False
    fields = json.loads(description)
    is_plain = fields["shape"] == [count, *page_shape] and not fields.keys() - {"shape", "truncated"}
    return is_planar or (count > 1 and not is_plain)


def axis_of_planes(description: str) -> str:
    """Return the name of the axis before a picture's two, which is Q if it has none."""
    axes = json.loads(description).get("axes")
    return axes[-3].upper() if isinstance(axes, str) and len(axes) > 2 else "Q"


def with_channels_first(description: str) -> tuple[str, list[int]] | None:
    """Describe an array whose axes end in YXC as one that ends in CYX, and give its old shape. Return None for others.

    Three channels are taken for colours, and so are four in a single picture.
    """
    with suppress(ValueError, KeyError, TypeError, AttributeError, RecursionError):
        *leading, height, width, channels = shape = (fields := json.loads(description))["shape"]
        if fields["axes"].upper()[len(leading) :] == "YXC" and channels not in (1, 3, *[4] * (not leading)):
            changes = {"shape": [*leading, channels, height, width], "axes": fields["axes"][:-3] + "CYX"}
            return json.dumps(fields | changes | {_CHANNELS_LAST: True}), shape
    return None


def with_channels_last(description: str) -> tuple[str, int]:
    """Undo `with_channels_first`, if that applies. Also return how many frames then make one page."""
    if not (fields := json.loads(description)).pop(_CHANNELS_LAST, False):
        return description, 1
    if not fields["axes"].endswith("CYX"):  # One channel was chosen.
        return json.dumps(fields), 1
    *leading, channels, height, width = fields["shape"]
    changes = {"shape": [*leading, height, width, channels], "axes": fields["axes"][:-3] + "YXC"}
    return json.dumps(fields | changes), channels


def stated_pages(description: str, page_size: int) -> int:
    """Count the pages of an array that is stored under its first page's directory alone, or return 0."""
    with suppress(ValueError, KeyError, TypeError):
        if (fields := json.loads(description))["truncated"]:
            return int(math.prod(map(int, fields["shape"])) // page_size)
    return 0


def channels_of(description: str, count: int) -> list[Hashable]:
    """Name each page's channel. Only time and depth run within one, or failing those the longest unnamed axis."""
    _, lengths, axes = _parsed(description, count)
    within = [axis for axis, name in enumerate(axes) if name in _ALONG_ONE_CHANNEL]
    unnamed = [axis for axis, name in enumerate(axes) if name in _UNNAMED]
    within = within or sorted(unnamed, key=lambda axis: -lengths[axis])[:1]
    places = (place_of(page, lengths) for page in range(count))
    return [tuple(index for axis, index in enumerate(place) if axis not in within) for place in places]


def part(description: str, count: int, pages: Sequence[int]) -> str | None:
    """Describe some of the pages, without axes that are left with one index, or return None if they fill no grid."""
    fields, lengths, axes = _parsed(description, count)
    if (indices := spanned([place_of(page, lengths) for page in pages])) is None:
        return None
    kept = [axis for axis, along in enumerate(indices) if len(along) > 1]
    if "axes" in fields:
        fields["axes"] = "".join(axes[axis] for axis in kept) + str(fields["axes"])[len(lengths) :]
    return json.dumps(fields | {"shape": [*(len(indices[axis]) for axis in kept), *fields["shape"][len(lengths) :]]})


def public(description: str) -> str:
    return json.dumps(
        {name: value for name, value in json.loads(description).items() if name in ("shape", "axes", _CHANNELS_LAST)}
    )


def for_pages(description: str, count: int, shape: tuple[int, ...]) -> tuple[str, bool]:
    """Fit a description to pages of a new shape. Also tell whether their samples must be stored as planes."""
    fields, lengths, axes = _parsed(description, count)
    old, names = fields["shape"][len(lengths) :], str(fields.get("axes", ""))[len(lengths) :]
    is_planar = len(old) == len(shape) == 3 and old[0] == shape[2] != old[2]
    new = [shape[2], *shape[:2]] if is_planar else [*shape, *[1] * (old[2:] == [1] and len(shape) == 2)]
    if "axes" in fields and len(names) != len(new):
        fields["axes"] = axes + "YXS"[: len(new)]
    fields.pop("truncated", None)
    return json.dumps(fields | {"shape": [*lengths, *new]}), is_planar
