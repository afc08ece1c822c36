"""ImageJ's description of a stack, as lines of NAME=VALUE, and its binary metadata.

The pages run through the channels, then the slices, then the times. What ImageJ keeps in a page's own tags, its colour
table and whether 0 is white, travels as two more lines.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from qpass_cli.arrays import Array, UInt8
from qpass_cli.errors import notify
from qpass_cli.imaging.sequences.stacks.grid import place_of, spanned

# The sizes of the parts of ImageJ's binary metadata, and their bytes, with the least significant byte first.
Annotations = tuple[tuple[int, ...], bytes]
SIZES_TAG, ANNOTATIONS_TAG = 50838, 50839
TABLE, INVERTED = "colormap", "whiteiszero"
_AXES = ("frames", "slices", "channels")
_REGIONS = ("ROI", "Overlays")
_LONGEST_RAMP_STEP = 48  # Summed over red, green and blue. Fire has 4, and a photo's palette over 100.


def entries_of(description: str) -> dict[str, str]:
    return dict(line.partition("=")[::2] for line in description.splitlines())


def changed(description: str, changes: Mapping[str, object]) -> str:
    """Return a description with some entries set, and those that are None removed."""
    entries = {**entries_of(description), **changes}
    return "".join(f"{name}={value}\n" for name, value in entries.items() if value is not None)


def _lengths(description: str, count: int) -> list[int]:
    """Return the lengths of _AXES. Where they do not make up the pages, ImageJ takes those for slices."""
    stated = [entries_of(description).get(axis, "") for axis in _AXES]
    lengths = [max(1, int(length)) if length.isdecimal() and len(length) < 7 else 1 for length in stated]
    channels = lengths[2] if count % lengths[2] == 0 else 1
    return lengths if np.prod(lengths) == count else [1, count // channels, channels]


def channels_of(description: str, count: int) -> list[Hashable]:
    channels = _lengths(description, count)[2]
    return [page % channels for page in range(count)]


def part(
    description: str, annotations: Annotations | None, count: int, pages: Sequence[int]
) -> tuple[str, Annotations | None]:
    """Describe some of the pages. If they do not fill a grid of the axes, they become one run of slices."""
    lengths = _lengths(description, count)
    if (indices := spanned([place_of(page, lengths) for page in pages])) is None:
        is_whole = pages[0] % lengths[2] == 0 and len(pages) % lengths[2] == 0
        sets = f"volumes of {lengths[1]} slices" if is_whole else f"sets of {lengths[2]} channels"
        notify(f"the chosen frames are not whole {sets}, so they become one run of slices")
        channels = list(range(lengths[2])) if is_whole else [pages[0] % lengths[2]]
        indices = [[0], list(range(len(pages) // len(channels))), channels]
    fields = {axis: len(along) if len(along) > 1 else None for axis, along in zip(_AXES, indices, strict=True)}

    def narrow(named: dict[str, Any]) -> None:
        for name, chosen, size in (("Labels", pages, 1), ("LUTs", indices[2], 1), ("Ranges", indices[2], 2)):
            every = named.get(name, ())
            every = [every] if isinstance(every, str) or np.ndim(every) == 2 else every
            named[name] = [value for index in chosen for value in every[size * index : size * (index + 1)]]
        _drop_regions(named, "the whole stack")

    return changed(description, {"images": len(pages)} | fields), _edited(annotations, narrow)


def resized(
    description: str, annotations: Annotations | None, across: float, down: float
) -> tuple[str, Annotations | None]:
    """Describe the stack once its sides are multiplied. The origin is stated in pixels."""
    entries, origin = entries_of(description), {}
    for name, factor in (("xorigin", across), ("yorigin", down)):
        with suppress(KeyError, ValueError):
            origin[name] = float(entries[name]) * factor
    return changed(description, origin), _edited(annotations, lambda named: _drop_regions(named, "the old size"))


def public(annotations: Annotations | None) -> Annotations | None:
    """Leave out all but the colour tables and the display ranges."""

    def keep_the_look(named: dict[str, Any]) -> None:
        for name in named.keys() - {"LUTs", "Ranges"}:
            del named[name]

    return _edited(annotations, keep_the_look)


def is_ramp(table: Array) -> bool:
    """Tell a table that colours measurements from a palette, whose indices mean nothing as numbers."""
    steps = np.abs(np.diff(table.astype(int))).sum(axis=0)
    return bool(steps.sum() <= _LONGEST_RAMP_STEP * np.count_nonzero(steps))


def table_of(description: str) -> UInt8 | None:
    """Return the colour table, as (3, 256)."""
    with suppress(KeyError, ValueError):
        return np.frombuffer(bytes.fromhex(entries_of(description)[TABLE]), np.uint8).reshape(3, 256)
    return None


def pack_annotations(named: dict[str, Any]) -> Annotations | None:
    """Pack ImageJ's binary metadata, from the dictionary that tifffile makes of it."""
    import tifffile

    if tags := {code: value for code, _, _, value, _ in tifffile.imagej_metadata_tag(named, "<")}:
        return tuple(np.frombuffer(tags[SIZES_TAG], "<u4").tolist()), bytes(tags[ANNOTATIONS_TAG])
    return None


def _drop_regions(named: dict[str, Any], owner: str) -> None:
    if [named.pop(name) for name in _REGIONS if name in named]:
        notify(f"ImageJ's selections and overlays belong to {owner}, and are left out")


def _edited(annotations: Annotations | None, edit: Callable[[dict[str, Any]], None]) -> Annotations | None:
    if annotations is None:
        return None
    from tifffile.tifffile import imagej_metadata

    try:
        named = imagej_metadata(annotations[1], annotations[0], "<")
    except Exception:  # A .qpass file can hold any bytes here.
        notify("left out, since it is damaged: ImageJ's colour tables and labels")
        return None
    edit(named)
    return pack_annotations({name: value for name, value in named.items() if len(value)})
