"""Preventing flicker: where a frame equals the one before it, so does its result."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from qpass_cli.arrays import Mask
from qpass_cli.imaging.picture import Picture
from qpass_cli.imaging.sequences.canvas import differing
from qpass_cli.imaging.sequences.frames import kind_of
from qpass_cli.restoration.raster.morphology import dilated
from qpass_cli.restoration.raster.tiles import nearest

_REACH = 3  # In pixels of the input. Further from a change, a filter's result hardly depends on it.


def changes(picture: Picture, last: Picture) -> Mask | None:
    """Return the pixels in which a frame differs from the last one, or None if the two are of different kinds."""
    return differing(picture.to_array(3), last.to_array(3)) if kind_of(picture) == kind_of(last) else None


def is_repeat(picture: Picture, last: Picture) -> bool:
    return (changed := changes(picture, last)) is not None and not changed.any()


def steadied(steps: Iterable[tuple[Picture, Picture]]) -> Iterator[Picture]:
    """Yield the results of (frame, result) pairs, keeping the last result where the frame has not changed."""
    last: tuple[Picture, Picture] | None = None
    for picture, result in steps:
        if last and (changed := changes(picture, last[0])) is not None and not changed.all():
            fresh = dilated(changed, 2 * _REACH + 1)[nearest(changed.shape, (result.height, result.width))]
            alpha = None if result.alpha is None else np.where(fresh, result.alpha, np.asarray(last[1].alpha))
            result = replace(result, colour=np.where(fresh[..., None], result.colour, last[1].colour), alpha=alpha)
        yield (last := (picture, result))[1]
