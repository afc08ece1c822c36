"""Deblurring, as an operation and as a step of other operations."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import repeat

import numpy as np

from qpass_cli.arrays import Float32
from qpass_cli.catalogue import PSF
from qpass_cli.errors import notify, spelled
from qpass_cli.imaging.picture import Picture, check_finite, float_range
from qpass_cli.records import Record
from qpass_cli.restoration.deblurring import given
from qpass_cli.restoration.deblurring import psf as psfs
from qpass_cli.restoration.deblurring.diagnosis import Diagnosis, Verdict, diagnose, may_be_sharp
from qpass_cli.restoration.deblurring.estimation import LARGEST
from qpass_cli.restoration.deblurring.recipes import RECIPES
from qpass_cli.restoration.deblurring.request import Deblurring
from qpass_cli.restoration.deblurring.scene import LINEAR
from qpass_cli.restoration.deblurring.tiling import remove_blur
from qpass_cli.restoration.draft import Draft, Packed, drafts_of
from qpass_cli.restoration.operation import Inputs, Operation
from qpass_cli.restoration.raster.exposure import exposed
from qpass_cli.restoration.raster.layers import Layer, colour_layer
from qpass_cli.restoration.run import Run
from qpass_cli.runtime.progress import Progress
from qpass_cli.runtime.threads import serial_blas

_DIAGNOSIS_SHARE = 0.25  # Of the progress.
_NOTABLE_LOSS = 0.005  # The share of the light that may be lost to clipping without a notice.


class Deblur(Operation[Deblurring]):
    baseline_keys = {"psnr_db": "blurred_psnr_db"}  # noqa: RUF012

    def apply(self, inputs: Inputs, progress: Progress) -> Iterator[Draft]:
        count = inputs.frames.count
        drawn: Iterable[Float32 | None] = repeat(None)
        if companion := inputs.companions.get(PSF):
            first = inputs.frames.first()
            drawn = (
                given.from_picture(one, companion.name, first)
                for one in companion.frames.matched_to(count, companion.name)
            )
        # The frames of one file must be of one size.
        side = LARGEST if self.inputs.frames.count > 1 and not companion and not self.request.shape else 0
        for draft, psf in zip(drafts_of(inputs.frames), drawn, strict=False):
            draft, diagnosis = _deblurred(draft, psf, self.request, progress)
            if diagnosis.blur.gamma == LINEAR and draft.samples.dtype == np.uint16:
                _check_light(draft)
            if advice := _advice(diagnosis.verdict):
                notify(advice)
            yield replace(draft, extras={PSF: [Packed(given.to_samples(diagnosis.blur.psf, side))]})


def deblurred(drafts: Iterable[Draft], request: Deblurring, progress: Progress) -> Iterator[Draft]:
    """Find and remove each frame's blur. A frame that is sharp, or whose blur is not found, passes unchanged."""
    for draft in drafts:
        # Cleaning leaves a picture smooth, which can pass for blur. So it must have looked blurred as it was given.
        is_spared = request.cautious and may_be_sharp(exposed(colour_layer(draft.given)))
        yield draft if is_spared else _deblurred(draft, None, request, progress)[0]


def _advice(verdict: Verdict) -> str | None:
    remedy = f"{spelled('psf')} names a blur"
    return {
        "sharp": f"the image looks sharp, at least in part, and is unchanged; {remedy} to remove anyway",
        "unknown": f"no blur was found that can be trusted, and the image is unchanged; {remedy}",
        "doubtful": f"the blur that was found is uncertain, so only part of it was removed; {remedy}",
    }.get(verdict)


def _check_light(draft: Draft) -> None:
    before, after = (float(samples.sum(dtype=np.float64)) for samples in (draft.given.colour, draft.samples))
    if after < (1 - _NOTABLE_LOSS) * before and draft.samples.max() == np.iinfo(np.uint16).max:
        notify(
            f"{1 - after / before:.1%} of the light was lost in peaks that pass 16 bits; convert to floats to keep it"
        )


def _deblurred(draft: Draft, psf: Float32 | None, request: Deblurring, progress: Progress) -> tuple[Draft, Diagnosis]:
    check_finite(draft.picture)
    if request.shape:
        psf = given.from_shape(request.shape, draft.picture)
    run, recipe, source = Run(request.restoration, progress), RECIPES[request.restoration.effort], exposed(draft.layer)
    with serial_blas:
        with run.part(_DIAGNOSIS_SHARE):
            diagnosis = diagnose(source, psf, recipe)
        blur, share = diagnosis.blur, diagnosis.trust * min(request.strength, 1)
        if request.cautious and (diagnosis.trust < 1 or psfs.kind(blur.psf) == "softness"):
            share = 0
        with run.part(1 - _DIAGNOSIS_SHARE):
            if share:
                draft = draft.copy()
                target = replace(source, samples=draft.samples)
                if is_unbounded := blur.gamma == LINEAR and draft.picture.value_range is not None:
                    # A star is brighter when it is sharp, and clipping it would lose light.
                    target = replace(target, limits=(-np.inf, np.inf))
                sharper = blur._replace(sigma=blur.sigma / max(request.strength, 1))
                remove_blur(source, target, diagnosis.parts, sharper, share, recipe.schedule, run)
                draft = replace(draft, picture=_described(draft.picture, target, is_unbounded))
    figures = Record(blur=psfs.kind(blur.psf), blur_size=psfs.extent(blur.psf), blur_trust=diagnosis.trust)
    return draft.noting(figures, ["blur"] if share else []), diagnosis


def _described(picture: Picture, result: Layer, is_unbounded: bool) -> Picture:
    value_range = float_range(result.samples, picture.gaps) if is_unbounded else picture.value_range
    return replace(picture, lossy=None, value_range=value_range)
