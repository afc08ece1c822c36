"""All that `denoise` does to a picture's colour, in order: impulses, and then stripes, noise and compression damage."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from qpass_cli.arrays import Array, Mask
from qpass_cli.imaging.harmonic_fill import smooth_fill
from qpass_cli.imaging.picture import Picture
from qpass_cli.records import Record
from qpass_cli.restoration.damage.diagnosis import find_damage
from qpass_cli.restoration.damage.impulses import impulses_of
from qpass_cli.restoration.inpainting.filling import fill_by_tiles
from qpass_cli.restoration.raster.exposure import exposed
from qpass_cli.restoration.raster.layers import Layer, colour_layer, nominal_level
from qpass_cli.restoration.run import Run

# Fewer impulses than this share are filled from their neighbours. A low-rank fill would not show, and is slower.
_MANY_IMPULSES = 2e-3


class Findings(NamedTuple):
    sigma: float  # In the levels that users mean.
    kinds: list[str]

    def figures(self, picture: Picture, strength: float) -> Record:
        removed = self.kinds if strength else []
        return Record(width=picture.width, height=picture.height, sigma=self.sigma, removed=removed)


def repair(picture: Picture, cleaned: Array, sigma: float | None, strength: float, run: Run) -> Findings:
    """`cleaned` comes in as a copy of the picture's colour, perhaps in floats. A strength of 0 only measures."""
    level = nominal_level(picture)
    source, share = without_impulses(colour_layer(picture), cleaned.dtype, run)
    if (kinds := ["impulses"] * bool(share)) and strength:
        cleaned[...] = source.samples
    source, damage = find_damage(source, picture.lossy, sigma and sigma * level / source.level)
    with run.part(1 - share):
        if damage.kinds and strength:
            from qpass_cli.restoration.denoising.pipeline import remove_damage

            remove_damage(source, replace(source, samples=cleaned), damage, strength, run)
    return Findings(damage.sigma * source.level / level, kinds + damage.kinds)


def without_impulses(layer: Layer, dtype: DTypeLike, run: Run) -> tuple[Layer, float]:
    """Also return the share of the run that this took, which is 0 if there were none."""
    impulses = impulses_of(layer.for_measuring(), cautious=True)
    if share := min(0.3, 20 * np.count_nonzero(impulses) / impulses.size):
        layer = replace(layer, samples=layer.samples.astype(dtype))
        with run.part(share):
            _fill(exposed(layer), impulses, run)
    return layer, share


def _fill(layer: Layer, impulses: Mask, run: Run) -> None:
    if np.count_nonzero(impulses) < _MANY_IMPULSES * impulses.size:
        fill_by_tiles(layer, impulses, lambda image, unknown, _: smooth_fill(image, ~unknown), run)
        return
    from qpass_cli.restoration.inpainting.low_rank import fill_tile
    from qpass_cli.restoration.low_rank.group_iteration import GroupIteration

    loop = GroupIteration(run.stage(replace(run.request, rank=None)))
    fill_by_tiles(layer, impulses, lambda image, unknown, _: fill_tile(image, unknown, loop), loop.run)
