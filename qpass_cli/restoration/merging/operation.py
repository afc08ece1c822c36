"""Merging, as an operation."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from qpass_cli.catalogue import MASKS
from qpass_cli.errors import QpassError, notify, spelled
from qpass_cli.imaging.picture import float_range
from qpass_cli.imaging.sequences.frames import Frames, Outline
from qpass_cli.restoration.denoising.pipeline import Averaged
from qpass_cli.restoration.denoising.repair import Diagnosis, cleaned, diagnose
from qpass_cli.restoration.draft import Draft, Packed
from qpass_cli.restoration.merging.merger import merge_shots
from qpass_cli.restoration.merging.placing import Viewpoint
from qpass_cli.restoration.merging.request import Merging
from qpass_cli.restoration.operation import Inputs, Operation
from qpass_cli.restoration.run import Run
from qpass_cli.runtime.progress import Progress
from qpass_cli.runtime.threads import serial_blas

_MOST_NAMED = 5
_FAINT = 0.7  # In levels of 255. Noise that the mean has brought under this is left.
_STRIP_ROWS = 256
# With more pixels, the denoiser would take most of the time. Its fast recipe loses up to 0.3 dB on a mean of shots.
_LARGE = 4_000_000


class Merge(Operation[Merging]):
    counts_passes = True

    def outline(self) -> Outline:
        """Describe one picture for each channel."""
        frames = self.inputs.frames
        stack, firsts = frames.outline.stack, [places[0] for places in frames.channel_places]
        return Outline(len(firsts), stack=stack and stack.part(frames.count, firsts))

    def apply(self, inputs: Inputs, progress: Progress) -> Iterator[Draft]:
        if (frames := inputs.frames).count < 2:
            raise QpassError(
                "there is only one frame, and merge needs several; give more shots, or run denoise on this one"
            )
        run, masks = Run(self.request.restoration, progress), list[Packed]()
        take_mask = (lambda mask: masks.append(Packed(mask))) if MASKS in inputs.wanted else None
        with serial_blas:
            with run.part(0.9):
                view, averaged, left_out, kept, is_focus_stack, rank, passes = merge_shots(
                    frames, self.request, run, take_mask
                )
            if len(left_out) == frames.count - 1:
                remedy = f"give shots of one scene, or use {spelled('align', False)}"
                raise QpassError(f"no other frame can be aligned with the first; {remedy}")
            with run.part(0.1):
                is_uneven = bool(kept) or is_focus_stack or self.request.moving == "keep"
                draft = _without_noise(view, averaged, run, is_uneven=is_uneven)
        if left_out:
            notify(f"left out, since it cannot be aligned with the rest: {_named(frames, left_out)}")
        if kept:
            notify(
                "something moves too little to show the ground behind it, and is kept whole from "
                f"{_named(frames, kept)}; give shots over a longer time to remove it, or use "
                f"{spelled('moving', 'keep')} to keep everything"
            )
        if is_focus_stack:
            notify("the shots differ in focus, so each place is taken from those that are sharpest there")
        used = frames.count - len(left_out)
        yield replace(
            draft, figures={"frames": used, "algorithm": "fused", "rank": rank, "passes": passes}, extras={MASKS: masks}
        )


def _named(frames: Frames, places: list[int]) -> str:
    more = f" and {len(places) - _MOST_NAMED} more" * (len(places) > _MOST_NAMED)
    return ", ".join(map(frames.name_of, places[:_MOST_NAMED])) + more


def _without_noise(view: Viewpoint, averaged: Averaged, run: Run, *, is_uneven: bool) -> Draft:
    """Remove the noise that the mean has left, which is that of the first frame, times a share for each place.

    If `is_uneven`, parts that matter come from a single frame, and so the noisiest places decide whether to filter.
    """
    first = Draft.of(view.first)
    lit, damage = diagnose(first)
    share_left = np.quantile(averaged.noise_left[::4, ::4], 0.995 if is_uneven else 0.5)
    is_faint = damage.noise.sigma * lit.level * share_left < _FAINT * view.layer.level
    # Later frames may pass the first one's range of floats.
    limits = (-np.inf, np.inf) if view.first.value_range else view.first.levels
    draft = replace(first, unrounded=not is_faint).copy()
    mean = replace(view.layer, samples=draft.samples, limits=limits)
    for top in range(0, view.first.height, _STRIP_ROWS):
        mean.write(averaged.image[box := (slice(top, top + _STRIP_ROWS), slice(None))], box)
    if not is_faint:
        source = replace(lit, samples=draft.samples, limits=limits if view.first.value_range else lit.limits)
        averaged = averaged if lit.levels == view.layer.levels else averaged._replace(image=source.read())
        diagnosis = Diagnosis(source, replace(damage, jpeg=(), stripes=None))
        if view.first.height * view.first.width > _LARGE:
            run = run.stage(replace(run.request, effort="fast"))
        draft = cleaned(replace(draft, unrounded=False), diagnosis, 1, run, averaged)
    value_range = view.first.value_range and float_range(draft.samples, view.first.gaps)
    return replace(draft, picture=replace(draft.picture, value_range=value_range))
