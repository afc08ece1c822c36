"""Denoising, as an operation and as a step of other operations."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from copy import deepcopy
from dataclasses import replace
from itertools import chain, islice, tee

import numpy as np

from qpass_cli.errors import notify, spelled
from qpass_cli.imaging.picture import Picture, check_finite, float_range, to_samples
from qpass_cli.imaging.sequences.frames import Frames
from qpass_cli.linalg.driver import make_generator
from qpass_cli.records import Record
from qpass_cli.restoration.denoising.repair import cleaned, diagnose, prepared
from qpass_cli.restoration.denoising.request import Denoising
from qpass_cli.restoration.draft import Draft, drafts_of
from qpass_cli.restoration.operation import Inputs, Operation
from qpass_cli.restoration.raster.layers import nominal_level
from qpass_cli.restoration.run import Run
from qpass_cli.restoration.steadiness import steadied
from qpass_cli.runtime.progress import Progress
from qpass_cli.runtime.threads import serial_blas

_NOTICEABLE = 2  # In levels of 255.


class Denoise(Operation[Denoising]):
    baseline_keys = {"psnr_db": "noisy_psnr_db"}  # noqa: RUF012

    def __init__(self, request: Denoising, inputs: Inputs) -> None:
        super().__init__(request, inputs)
        if request.add_noise is not None:
            self.originals, self.inputs = (
                inputs.frames,
                replace(inputs, frames=_with_added_noise(inputs.frames, request)),
            )

    def apply(self, inputs: Inputs, progress: Progress) -> Iterator[Draft]:
        return denoised(drafts_of(inputs.frames), self.request, progress)

    def conclude(self, figures: Record) -> None:
        request = self.request
        has_rank = request.restoration.layout == "whole" and request.restoration.rank
        if request.sigma is None and request.strength and not has_rank and not figures["removed"]:
            found = "no noise or compression damage was found"
            if figures["sigma"] >= _NOTICEABLE:
                found = f"the grain, of sigma {figures['sigma']:.1f}, looks like the picture's own texture"
            notify(f"{found}, and the image is unchanged; {spelled('sigma')} sets a level to remove")


def denoised(drafts: Iterable[Draft], request: Denoising, progress: Progress) -> Iterator[Draft]:
    """Remove impulses, stripes, noise and compression damage. The frames of a sequence clean each other."""
    if request.strength:
        return steadied(_cleaned(iter(drafts), request, progress))
    given, measured = tee(drafts)
    return (
        draft.noting(result.figures | {"removed": draft.figures.get("removed", [])})
        for draft, result in zip(given, _cleaned(measured, request, progress), strict=True)
    )


def _cleaned(drafts: Iterator[Draft], request: Denoising, progress: Progress) -> Iterator[Draft]:
    opening = list(islice(drafts := map(_checked, drafts), 2))
    is_whole, is_still, drafts = request.restoration.layout == "whole", len(opening) == 1, chain(opening, drafts)
    del opening
    if not is_whole and not is_still:
        from qpass_cli.restoration.denoising.sequence import denoise_sequence

        yield from denoise_sequence(drafts, request, progress)
        return
    for given in drafts:
        run = Run(request.restoration, progress)
        with serial_blas:
            draft, share = prepared(given, request, run)
            with run.part(1 - share):
                draft = cleaned(draft, diagnose(draft, request.sigma, cautious=request.cautious), request.strength, run)
        yield draft


def _checked(draft: Draft) -> Draft:
    check_finite(draft.picture)
    return draft


def _with_added_noise(frames: Frames, request: Denoising) -> Frames:
    """Add white noise, which is the same at every reading, in any order."""
    if not (sigma := request.add_noise):
        return frames
    first = make_generator(request.restoration.seed)
    entropy = int(deepcopy(first).integers(2**63))

    def noisy(place: int, picture: Picture) -> Picture:
        check_finite(picture)
        generator = np.random.default_rng([entropy, place]) if frames.count > 1 else first
        colour = generator.standard_normal(picture.colour.shape, np.float32)
        colour *= sigma * nominal_level(picture)
        colour = to_samples(colour + picture.colour, picture.colour.dtype)
        value_range = picture.value_range and float_range(colour, picture.gaps)
        return replace(picture, colour=colour, value_range=value_range, lossy=None).with_gaps(picture.gaps)

    return frames.each_at(noisy).with_common_range()
