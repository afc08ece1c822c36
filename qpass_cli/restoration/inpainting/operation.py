"""Inpainting, as an operation."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial
from typing import TYPE_CHECKING

import numpy as np

from qpass_cli.arrays import Box, Float32, Mask
from qpass_cli.catalogue import MASKS
from qpass_cli.errors import notify
from qpass_cli.imaging.harmonic_fill import smooth_fill
from qpass_cli.imaging.picture import Picture, ValueRange, check_finite, float_range
from qpass_cli.imaging.sequences.frames import Frame, Frames
from qpass_cli.linalg.driver import make_generator
from qpass_cli.records import Record
from qpass_cli.restoration.draft import Draft, Packed
from qpass_cli.restoration.inpainting.filling import fill_by_tiles
from qpass_cli.restoration.inpainting.grain import noise_around, with_grain
from qpass_cli.restoration.inpainting.hole_widths import wide_holes
from qpass_cli.restoration.inpainting.masks.missing import Marker
from qpass_cli.restoration.inpainting.request import Inpainting
from qpass_cli.restoration.inpainting.sequence import FillMemory
from qpass_cli.restoration.low_rank.matrix_completion import fill_whole
from qpass_cli.restoration.operation import Inputs, Operation
from qpass_cli.restoration.raster.layers import Layer, alpha_layer, colour_layer
from qpass_cli.restoration.run import Run
from qpass_cli.runtime.progress import Progress
from qpass_cli.runtime.threads import serial_blas

if TYPE_CHECKING:
    from qpass_cli.restoration.inpainting.clip import Clip


class Inpaint(Operation[Inpainting]):
    def __init__(self, request: Inpainting, inputs: Inputs) -> None:
        super().__init__(request, inputs)
        self.originals = None if request.drop is None else inputs.frames
        self._marker = Marker(request, inputs)

    def apply(self, inputs: Inputs, progress: Progress) -> Iterator[Draft]:
        @cache
        def known_range() -> ValueRange:
            """Return the range of all float frames without their missing pixels, which may hold anything."""
            marked = self._marker.marked(inputs)
            lows, highs = zip(
                *(_range_of(frame.picture, missing) for frame, missing, _ in marked if frame.picture.value_range),
                strict=True,
            )
            return min(lows), max(highs)

        memory = FillMemory() if inputs.frames.count > 1 else None

        def in_range(frame: Frame, missing: Mask) -> Frame:
            if not (picture := frame.picture).value_range:
                return frame
            value_range = known_range() if memory else _range_of(picture, missing)
            return frame._replace(picture=replace(picture, value_range=value_range))

        marked = (
            (in_range(frame, missing), missing, avoided) for frame, missing, avoided in self._marker.marked(inputs)
        )
        clip = None
        if memory and self.request.restoration.layout != "whole":
            from qpass_cli.restoration.inpainting.clip import Clip

            clip = Clip(marked)
        for (picture, duration), missing, avoided in clip or marked:
            draft, run = Draft.of(picture, duration), Run(self.request.restoration, progress)
            if missing.any():
                draft = draft.with_picture(filled(draft.picture, missing, avoided, self.request, run, memory, clip))
            if MASKS in inputs.wanted:
                draft = replace(draft, extras={MASKS: [Packed(missing)]})
            yield draft.noting(run.figures | {"missing_fraction": float(missing.mean())})

    def conclude(self, figures: Record) -> None:
        if not figures["missing_fraction"]:
            notify("no pixel is marked as missing; the image is unchanged")

    def baseline(self) -> Frames:
        """Return the first frame, with what is missing shown on it."""
        from qpass_cli.imaging.comparison import with_outline, with_pixels_marked

        (picture, _), missing, _ = next(self._marker.marked(self.inputs))
        return Frames.of((with_outline if self.request.drop is None else with_pixels_marked)(picture, missing))


def _range_of(picture: Picture, missing: Mask) -> ValueRange:
    gaps = picture.gaps
    return float_range(picture.colour, missing[..., None] if gaps is None else missing[..., None] | gaps)


def filled(
    picture: Picture,
    missing: Mask,
    avoided: Mask | None,
    request: Inpainting,
    run: Run,
    memory: FillMemory | None,
    clip: Clip | None = None,
) -> Picture:
    """Return the picture with its missing pixels filled.

    `clip` has the frames around it, which may show what is hidden, and `memory` has the fills of the frames before.
    """
    check_finite(picture, ~missing)
    result = replace(
        picture, colour=picture.colour.copy(), alpha=None if picture.alpha is None else picture.alpha.copy()
    )
    colour, gaps = colour_layer(result, also_visible=missing), picture.gaps
    fill = "smooth" if run.request.layout == "whole" else request.fill
    textured = missing if fill == "texture" else wide_holes(missing) if fill == "auto" else np.zeros_like(missing)
    with serial_blas:
        pending = memory.recall(colour, missing, textured) if memory else missing
        if clip:
            pending = pending & ~clip.lend(result)
        if pending.any():
            fill_colour(colour, pending, textured & pending, avoided, run)
        if memory:
            memory.keep(colour, missing)
        if clip:
            clip.keep(result)
    if (alpha := alpha_layer(result)) and request.missing == "alpha":
        alpha.samples[missing] = alpha.levels[1]
    elif alpha:
        fill_by_tiles(alpha, missing, lambda image, unknown, _: smooth_fill(image, ~unknown), Run.unseen())
    return result.with_gaps(None if gaps is None else gaps & ~missing[..., None])


def fill_colour(colour: Layer, missing: Mask, textured: Mask, avoided: Mask | None, run: Run) -> None:
    if run.request.layout == "whole":
        fill_whole(colour, missing, run)
        return
    from qpass_cli.restoration.inpainting.low_rank import fill_tile
    from qpass_cli.restoration.low_rank.group_iteration import GroupIteration

    loop, generator = GroupIteration(run), make_generator(run.request.seed)

    def fill_smoothly(layer: Layer, holes: Mask) -> None:
        def fill(image: Float32, unknown: Mask, box: Box) -> Float32:
            measure = partial(noise_around, colour, missing, box)
            return with_grain(fill_tile(image, unknown, loop), unknown, measure, generator)

        fill_by_tiles(layer, holes, fill, run)

    if not textured.any():
        fill_smoothly(colour, missing)
        return
    from qpass_cli.restoration.inpainting.exemplar.holes import fill_with_texture

    # The narrow damage goes first, so that what it covers can be copied.
    share = float(np.count_nonzero(textured) / np.count_nonzero(missing))
    with run.part(1 - share):
        shown = ~textured if colour.visible is None else colour.visible & ~textured
        fill_smoothly(replace(colour, visible=shown), missing & ~textured)
    with run.part(share):
        if (left := fill_with_texture(colour, textured, avoided, loop, generator)).any():
            notify("there is too little intact picture to copy texture from, so the fill is smooth")
            with run.part(float(np.count_nonzero(left) / np.count_nonzero(textured))):
                fill_smoothly(colour, left)
