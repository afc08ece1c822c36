"""Enlarging, as an operation and as a step of other operations."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

from qpass_cli.errors import notify, spelled
from qpass_cli.imaging.metrics import psnr_y
from qpass_cli.imaging.picture import Picture
from qpass_cli.imaging.scoring import comparable_colours, pooled
from qpass_cli.imaging.sequences.frames import Frames, Outline
from qpass_cli.records import Record
from qpass_cli.restoration.denoising.operation import denoised
from qpass_cli.restoration.denoising.request import Denoising
from qpass_cli.restoration.draft import Draft, drafts_of
from qpass_cli.restoration.operation import Inputs, Operation
from qpass_cli.restoration.steadiness import is_repeat, steadied
from qpass_cli.restoration.superresolution.pictures import enlarge_bicubic, enlarge_draft, simulate_reduction
from qpass_cli.restoration.superresolution.pipeline import whole_step
from qpass_cli.restoration.superresolution.request import Enlargement
from qpass_cli.runtime.progress import Progress, part_of


class Superres(Operation[Enlargement]):
    labels = ("bicubic", "qpass")
    baseline_keys = {score: f"bicubic_{score}" for score in ("psnr_db", "ssim", "psnr_y_db")}  # noqa: RUF012

    def __init__(self, request: Enlargement, inputs: Inputs) -> None:
        super().__init__(request, inputs)
        if request.simulate:
            self.originals, small = simulate_reduction(inputs.frames, request)
            self.inputs = replace(inputs, frames=small)
        self._first, self._first_original = self.inputs.frames.first(), self.originals and self.originals.first()
        self._first_size = self.size_of_result(self._first)

    def apply(self, inputs: Inputs, progress: Progress) -> Iterator[Draft]:
        request, drafts = self.request, drafts_of(inputs.frames)
        if request.denoise and not (request.simulate or request.pixel_art or request.restoration.layout == "whole"):
            share = 1 / (1 + whole_step((self._first.height, self._first.width), self._first_size) ** 2)
            cleaning = Denoising(replace(request.restoration, rank=None), None, 1, None, cautious=True)
            drafts = denoised((replace(d, unrounded=True) for d in drafts), cleaning, part_of(progress, 0, share))
            progress = part_of(progress, share, 1 - share)
        return self.enlarged(drafts, progress)

    def enlarged(self, drafts: Iterator[Draft], progress: Progress) -> Iterator[Draft]:
        return map(self._with_finer_dpi, steadied(self._results(drafts, progress)))

    def outline(self) -> Outline:
        outline = super().outline()
        if outline.stack is None or self.request.simulate:
            return outline
        return replace(outline, stack=outline.stack.resized(*self._finer((1, 1))))

    def size_of_result(self, picture: Picture) -> tuple[int, int]:
        """Return the size asked for. A simulation returns to the size of its first frame, where that fits."""
        original, scale = self._first_original, self.request.scale or 1
        if original and (picture.height, picture.width) == (int(original.height / scale), int(original.width / scale)):
            return original.height, original.width
        height, width = self.request.size_from(picture.height, picture.width)
        self.inputs.limits.check_picture(width, height)
        return height, width

    def conclude(self, figures: Record) -> None:
        if kinds := figures.get("removed"):
            names = {"noise": f"noise of sigma {figures['sigma']:.1f}", "screen": "a printed screen"}
            named = " and ".join(names.get(kind, kind if kind.islower() else f"{kind} damage") for kind in kinds)
            notify(f"removed {named} before enlarging; {spelled('denoise', False)} keeps it")

    def baseline(self) -> Frames:
        reduction = self.request.reduction
        return self.inputs.frames.each(lambda small: enlarge_bicubic(small, self.size_of_result(small), reduction))

    def score(self, reference: Frames, frames: Frames) -> Record:
        """Score the frames, and also their luma without its border, as papers on enlarging do."""
        border = math.ceil(self.request.scale_for(self._first.height, self._first.width))
        pairs = map(comparable_colours, reference.matched_to(frames.count, "the reference"), frames.pictures())
        return super().score(reference, frames) | {"psnr_y_db": pooled(psnr_y(*pair, border=border) for pair in pairs)}

    def _results(self, drafts: Iterator[Draft], progress: Progress) -> Iterator[Draft]:
        last = None
        for draft in drafts:
            if last and is_repeat(draft.given, last.given):
                yield replace(last, duration=draft.duration, extras=draft.extras)
            else:
                yield (last := enlarge_draft(draft, self.size_of_result(draft.picture), self.request, progress))

    @property
    def _measured_scale(self) -> tuple[float, float] | None:
        """Return a stack's new pixels per unit.

        Unlike a photo's dots per inch, it is a measurement and must stay true.
        """
        stack = self.inputs.frames.outline.stack
        return stack.resolution if stack and not self.request.simulate else None

    def _finer(self, resolution: tuple[float, float]) -> tuple[float, float]:
        (height, width), (across, down) = self._first_size, resolution
        return across * width / self._first.width, down * height / self._first.height

    def _with_finer_dpi(self, draft: Draft) -> Draft:
        if not (self._measured_scale and (dpi := draft.picture.metadata.dpi)):
            return draft
        metadata = replace(draft.picture.metadata, dpi=self._finer(dpi))
        return replace(draft, picture=replace(draft.picture, metadata=metadata))
