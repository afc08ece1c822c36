"""Keeping results from flickering: where a frame is as the last one was, so is its result."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from qpass_cli.arrays import Mask
from qpass_cli.imaging.picture import Picture
from qpass_cli.imaging.sequences.canvas import differing
from qpass_cli.imaging.sequences.frames import kind_of
from qpass_cli.restoration.draft import Draft
from qpass_cli.restoration.raster.morphology import dilated
from qpass_cli.restoration.raster.tiles import nearest

_REACH = 3  # In pixels of the input. Further from a change, a filter's result hardly depends on it.


def changes(picture: Picture, last: Picture) -> Mask | None:
    """Return the pixels in which two frames differ, or None if they differ in size or type."""
    return differing(picture.to_array(3), last.to_array(3)) if kind_of(picture) == kind_of(last) else None


def is_repeat(picture: Picture, last: Picture) -> bool:
    return (changed := changes(picture, last)) is not None and not changed.any()


def steadied(drafts: Iterable[Draft]) -> Iterator[Draft]:
    """Give each draft the last one's result wherever the input has not changed. Results may be larger than inputs."""
    last: Draft | None = None
    for draft in drafts:
        if last and (changed := changes(draft.given, last.given)) is not None and not changed.all():
            picture = draft.picture
            fresh = dilated(changed, 2 * _REACH + 1)[nearest(changed.shape, (picture.height, picture.width))]
            if picture.alpha is not None:
                picture = replace(picture, alpha=np.where(fresh, picture.alpha, np.asarray(last.picture.alpha)))
            draft = replace(draft, picture=picture, samples=np.where(fresh[..., None], draft.samples, last.samples))
        yield (last := draft)
