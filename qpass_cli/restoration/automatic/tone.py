"""Brightening a dark picture, and giving a faded one its black and white back."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator
from functools import partial

import numpy as np
from scipy import ndimage

from qpass_cli.arrays import Box, Float32
from qpass_cli.restoration.damage.tone import Darkness, Fading, find_darkness, find_fading, sample_colours
from qpass_cli.restoration.draft import Draft
from qpass_cli.restoration.raster.layers import Layer
from qpass_cli.restoration.raster.tiles import even_tiles

_TILE = 1024
_SMALL_SIDE, _REACH = 256, 17  # The light is estimated on a copy this small, over squares this wide.
_EDGE = 20  # In levels of 255. The light follows a step of more than this, so that no halo forms beside it.
_CUT = 20  # A frame whose mean colour differs this much from the last one's begins a new shot.


def toned(drafts: Iterable[Draft], skipped: Collection[str]) -> Iterator[Draft]:
    """Correct the tone. A shot keeps the correction of its first frame, so that it does not flicker."""
    fault: Darkness | Fading | None = None
    last: Float32 | None = None
    for draft in drafts:
        layer = draft.layer
        # The numbers of a map or a measurement do not stand for black and white.
        is_photo = (
            not draft.picture.metadata.sample_type
            and layer.levels[0] >= -0.1
            and (layer.levels[1] <= 1.5 or not draft.picture.value_range)
        )
        if not is_photo or not len(colours := sample_colours(layer)):
            yield draft
            continue
        if last is None or np.abs(colours.mean(axis=0) - last).max() > _CUT:
            fault = (None if "darkness" in skipped else find_darkness(layer)) or (
                None if "fading" in skipped else find_fading(layer)
            )
        last = colours.mean(axis=0)
        if isinstance(fault, Darkness):
            yield _changed(draft, _brightening(layer, fault)).noting({}, ["darkness"])
        else:
            yield _unfaded(draft, fault).noting({}, ["fading"]) if fault else draft


def _unfaded(draft: Draft, fading: Fading) -> Draft:
    return _changed(draft, lambda image, _: fading.undone(image))


def _changed(draft: Draft, change: Callable[[Float32, Box], Float32]) -> Draft:
    source, target = draft.layer, (draft := draft.copy()).layer
    for box, _, _ in even_tiles(source.shape, _TILE, 0):
        target.write_visible(change(source.read(box), box), box)
    return draft


def _brightening(layer: Layer, darkness: Darkness) -> Callable[[Float32, Box], Float32]:
    """Return the function that brightens a tile.

    The lift falls off with the light at each place, which comes from a guided filter (He, Sun and Tang, 2013). So the
    highlights stay, and the detail within the shadows gains as much as they do.
    """
    gain, lift = darkness
    if lift == 1:
        return lambda image, _: image * gain
    step, mean = 1 + max(layer.shape) // _SMALL_SIDE, partial(ndimage.uniform_filter, size=_REACH)
    small = gain * layer.part((np.s_[step // 2 :: step], np.s_[step // 2 :: step])).read().max(axis=2)
    variance = np.maximum(mean(small * small) - mean(small) ** 2, 0)
    slope = variance / (variance + _EDGE**2)
    terms = mean(slope), mean((1 - slope) * mean(small))

    def brighten(image: Float32, box: Box) -> Float32:
        places = np.meshgrid(*((np.r_[side] - step // 2) / step for side in box), indexing="ij")
        factor, offset = (ndimage.map_coordinates(term, places, order=1, mode="nearest") for term in terms)
        values = gain * image.max(axis=2)
        # A small light in the dark counts as its own brightness, so that it is not pushed past white.
        light = np.maximum(factor * values + offset, 2 * values - 255).clip(0, 255)
        return image * (gain * (1 + (lift - 1) * (1 - light / 255) ** 3))[..., None]

    return brighten
