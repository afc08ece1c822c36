"""Diagnosing and cleaning one draft. Stills, sequences, merges and enlargements are all cleaned here."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import ndimage

from qpass_cli.arrays import Mask
from qpass_cli.imaging.harmonic_fill import smooth_fill
from qpass_cli.restoration.damage.diagnosis import Damage, find_damage
from qpass_cli.restoration.damage.impulses import impulses_of, shows_photons
from qpass_cli.restoration.damage.page_specks import find_page_specks
from qpass_cli.restoration.denoising.descreening import descreened
from qpass_cli.restoration.denoising.request import Denoising
from qpass_cli.restoration.draft import Draft
from qpass_cli.restoration.inpainting.filling import fill_by_tiles
from qpass_cli.restoration.raster.exposure import exposed
from qpass_cli.restoration.raster.layers import Layer, nominal_level
from qpass_cli.restoration.run import Run

if TYPE_CHECKING:
    from qpass_cli.restoration.denoising.multiscale import Filter
    from qpass_cli.restoration.denoising.pipeline import Averaged

# Fewer impulses than this share are filled from their neighbours. A low-rank fill would not show, and is slower.
_MANY_IMPULSES = 2e-3
_LIGHT_REACH = 5  # In pixels. Less gives back noise with the light, and more takes light from a spot to its ground.


class Diagnosis(NamedTuple):
    """A picture's stripes, noise and compression damage."""

    layer: Layer  # The picture, at the exposure at which the damage shows.
    damage: Damage  # In levels of that exposure.


def diagnose(draft: Draft, sigma: float | None = None, *, cautious: bool = False) -> Diagnosis:
    """Measure the damage. `sigma` is that of white noise that the user knows of, in levels of 255."""
    layer = draft.layer
    sigma = sigma and sigma * nominal_level(draft.picture) / layer.level
    return Diagnosis(*find_damage(layer, draft.picture.lossy, sigma, cautious=cautious))


def cleaned(
    draft: Draft,
    diagnosis: Diagnosis,
    strength: float,
    run: Run,
    averaged: Averaged | None = None,
    clean: Filter | None = None,
) -> Draft:
    """Remove the damage that was diagnosed, and note it among the figures. A strength of 0 only notes its level."""
    (source, damage), is_whole = diagnosis, run.request.layout == "whole"
    kinds = replace(damage, stripes=None).kinds if is_whole else damage.kinds
    with run.part(1):
        if (kinds and strength) or (is_whole and run.request.rank):
            target = replace(source, samples=(draft := draft.copy()).samples)
            if is_whole:
                _truncate(source, target, damage, strength, run)
            else:
                from qpass_cli.restoration.denoising.pipeline import remove_damage

                remove_damage(source, target, damage, strength, run, averaged, clean)
                if damage.noise.sigma and shows_photons(replace(draft.layer, samples=source.samples)):
                    _restore_light(source, target)
            draft = replace(draft, picture=replace(draft.picture, lossy=None))
    return draft.noting(run.figures | {"sigma": damage.sigma * source.level / nominal_level(draft.picture)}, kinds)


def prepared(draft: Draft, request: Denoising, run: Run) -> tuple[Draft, float]:
    """Remove what would mislead the diagnosis: impulses and a printed screen. Also return their share of the run."""
    if request.is_prepared or request.restoration.layout == "whole":
        return draft, 0
    draft, share = without_impulses(draft, run)
    return descreened(draft) if request.sigma is None else draft, share


def without_impulses(draft: Draft, run: Run) -> tuple[Draft, float]:
    """Remove dead and hot pixels, or the specks of a page. Also return the share of the run that this took."""
    if (specks := find_page_specks(draft.layer)) is not None:
        if specks.any():
            draft = draft.copy().noting({}, ["specks"])
            draft.samples[specks] = sum(draft.layer.levels) - draft.samples[specks]
        return draft, 0
    impulses = impulses_of(draft.layer.for_measuring(), cautious=True)
    if share := min(0.3, 20 * np.count_nonzero(impulses) / impulses.size):
        draft = draft.copy().noting({}, ["impulses"])
        with run.part(share):
            _fill(exposed(draft.layer), impulses, run)
    return draft, share


def _restore_light(source: Layer, target: Layer) -> None:
    """Give each neighbourhood the mean that it had. The filters trust a lone photon less than the dark around it."""
    image = target.read()
    lost = ndimage.gaussian_filter(source.read() - image, (_LIGHT_REACH, _LIGHT_REACH, 0))
    if target.samples.dtype.kind != "f":  # The light may be less than one count, which plain rounding would lose.
        lost += np.random.default_rng(0).uniform(-0.5, 0.5, (*target.shape, 1)) / target.level
    target.write_visible(image + lost)


def _truncate(source: Layer, target: Layer, damage: Damage, strength: float, run: Run) -> None:
    from qpass_cli.restoration.denoising.truncated_svd import truncate

    image = source.read()
    change = truncate(image - source.offset, damage.sigma * max(strength, 1), run) + source.offset - image
    image += min(strength, 1) * change
    target.write_visible(image)


def _fill(layer: Layer, impulses: Mask, run: Run) -> None:
    if np.count_nonzero(impulses) < _MANY_IMPULSES * impulses.size:
        fill_by_tiles(layer, impulses, lambda image, unknown, _: smooth_fill(image, ~unknown), run)
        return
    from qpass_cli.restoration.inpainting.low_rank import fill_tile
    from qpass_cli.restoration.low_rank.group_iteration import GroupIteration

    loop = GroupIteration(run.stage(replace(run.request, rank=None)))
    fill_by_tiles(layer, impulses, lambda image, unknown, _: fill_tile(image, unknown, loop), loop.run)
