"""The chain of `restore`. Each step measures the picture as the steps before have left it, and most then do nothing."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from qpass_cli.catalogue import MASKS
from qpass_cli.errors import notify, spelled
from qpass_cli.imaging.picture import Picture, check_finite
from qpass_cli.imaging.sequences.frames import Frames, Outline
from qpass_cli.records import Record
from qpass_cli.restoration.automatic.request import Restoring
from qpass_cli.restoration.automatic.tone import toned
from qpass_cli.restoration.deblurring.operation import deblurred
from qpass_cli.restoration.deblurring.request import Deblurring
from qpass_cli.restoration.denoising.descreening import descreened
from qpass_cli.restoration.denoising.operation import denoised
from qpass_cli.restoration.denoising.repair import without_impulses
from qpass_cli.restoration.denoising.request import Denoising
from qpass_cli.restoration.draft import Draft, Packed, drafts_of
from qpass_cli.restoration.operation import Inputs, Operation
from qpass_cli.restoration.run import Run
from qpass_cli.runtime.progress import Progress, part_of
from qpass_cli.runtime.threads import serial_blas

# What the user is told for each kind of damage. Any other kind is the name of a lossy format.
_DONE = {
    "impulses": "removed hot or dead pixels",
    "specks": "removed specks",
    "scratches": "filled dust or scratches",
    "screen": "removed the dots of a printed screen",
    "stripes": "removed stripes",
    "noise": "removed noise",
    "blur": "removed blur",
    "darkness": "brightened it",
    "fading": "restored faded tones",
}


class Restore(Operation[Restoring]):
    def __init__(self, request: Restoring, inputs: Inputs) -> None:
        super().__init__(request, inputs)
        self._superres = None
        if request.enlargement:
            from qpass_cli.restoration.superresolution.operation import Superres

            self._superres = Superres(request.enlargement, inputs)

    def apply(self, inputs: Inputs, progress: Progress) -> Iterator[Draft]:
        request, restoration = self.request, self.request.restoration
        cleaning = Denoising(restoration, None, 1, None, cautious=True, is_prepared=True)
        # Each step with its name, and about its share of the time when it has work to do.
        chain: list[tuple[str, float, Callable[[Iterator[Draft], Progress], Iterator[Draft]]]] = [
            ("impulses", 1, self._each(lambda draft, run: without_impulses(draft, run)[0])),
            ("screen", 1, self._each(lambda draft, _: descreened(draft))),
            *[("scratches", 10, self._each(self._without_scratches))] * bool(request.scratches),
            ("noise", 10, lambda drafts, progress: denoised(drafts, cleaning, progress)),
            ("blur", 10, lambda drafts, progress: deblurred(drafts, Deblurring(restoration, cautious=True), progress)),
            ("tone", 1, lambda drafts, _: toned(drafts, request.skipped)),
        ]
        if self._superres:
            chain.append(("enlarging", 40, self._superres.enlarged))
        chain = [step for step in chain if step[0] not in request.skipped]
        drafts: Iterator[Draft] = map(_opened, drafts_of(inputs.frames))
        total, start = sum(share for _, share, _ in chain), 0.0
        for _, share, step in chain:
            drafts, start = step(drafts, part_of(progress, start / total, share / total)), start + share
        return drafts

    def outline(self) -> Outline:
        return self._superres.outline() if self._superres else super().outline()

    def size_of_result(self, picture: Picture) -> tuple[int, int]:
        return self._superres.size_of_result(picture) if self._superres else super().size_of_result(picture)

    def baseline(self) -> Frames:
        return self._superres.baseline() if self._superres else super().baseline()

    def conclude(self, figures: Record) -> None:
        done = [_DONE.get(kind, f"removed {kind} compression damage") for kind in figures["removed"]]
        if self._superres:
            done.append(f"enlarged it {figures['scale']:g} times")
        if done:
            notify(" and ".join(filter(None, (", ".join(done[:-1]), done[-1]))))
        else:
            advice = "" if self.request.scratches else f"; for dust and cracks, add {spelled('scratches', True)}"
            notify(f"found nothing to restore, and the picture is unchanged{advice}")

    def _each(self, step: Callable[[Draft, Run], Draft]) -> Callable[[Iterator[Draft], Progress], Iterator[Draft]]:
        """Make a step for sequences of one that takes each frame alone."""

        def for_all(drafts: Iterator[Draft], progress: Progress) -> Iterator[Draft]:
            for draft in drafts:
                with serial_blas:
                    result = step(draft, Run(self.request.restoration, progress))
                yield result

        return for_all

    def _without_scratches(self, draft: Draft, run: Run) -> Draft:
        from qpass_cli.restoration.damage.scratches import find_scratches
        from qpass_cli.restoration.inpainting.operation import fill_colour

        mask = find_scratches(draft.layer, self.request.scratches)
        if mask.any():
            draft = draft.copy().noting({}, ["scratches"])
            fill_colour(draft.layer, mask, np.zeros_like(mask), None, run)
        draft = replace(draft, extras={MASKS: [Packed(mask)]}) if MASKS in self.inputs.wanted else draft
        return draft.noting({"missing_fraction": float(mask.mean())})


def _opened(draft: Draft) -> Draft:
    check_finite(draft.picture)
    return replace(draft, unrounded=True).noting({}, [])
