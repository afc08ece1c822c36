"""Enlarging and reducing one picture, with its alpha, gaps and metadata."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from qpass_cli.choices import Reduction
from qpass_cli.errors import QpassError, notify
from qpass_cli.imaging import geo
from qpass_cli.imaging.picture import Picture, check_finite
from qpass_cli.imaging.sequences.frames import Frames
from qpass_cli.restoration.draft import Draft
from qpass_cli.restoration.raster.exposure import exposed
from qpass_cli.restoration.raster.layers import Layer, alpha_layer, blank_like, colour_layer
from qpass_cli.restoration.raster.tiles import nearest
from qpass_cli.restoration.run import Run
from qpass_cli.restoration.superresolution.completion import enlarge_by_completion
from qpass_cli.restoration.superresolution.pipeline import Enlarger, enlarge_layer, whole_step
from qpass_cli.restoration.superresolution.request import Enlargement
from qpass_cli.restoration.superresolution.resampling import along_both, interpolate, reduction_matrix, resizing_matrix
from qpass_cli.runtime.progress import Progress
from qpass_cli.runtime.threads import serial_blas


def enlarge_draft(draft: Draft, size: tuple[int, int], request: Enlargement, progress: Progress) -> Draft:
    """Enlarge a draft to this height and width."""
    small = draft.picture
    check_finite(small)
    run = Run(request.restoration, progress)
    scale = request.scale_for(small.height, small.width)
    if request.pixel_art:
        large = _as_squares(draft.finished(), size)
        run.advance(1)
    else:
        with serial_blas:
            large = _restored(draft, size, request.reduction, run)
    if large.metadata.geo and not request.simulate:
        ratios = size[1] / small.width, size[0] / small.height
        tags = geo.enlarged(large.metadata.geo, *ratios, first_centres_meet=request.reduction == "decimate")
        large = replace(large, metadata=replace(large.metadata, geo=tags))
    return draft.with_picture(large).noting(run.figures | {"scale": scale})


def _restored(draft: Draft, size: tuple[int, int], reduction: Reduction, run: Run) -> Picture:
    small, colour = draft.picture, draft.layer
    step = whole_step(colour.shape, size)
    if run.request.layout == "whole":
        enlarger = Enlarger(
            lambda image, _: enlarge_by_completion(image - colour.offset, step, reduction, run) + colour.offset,
            step,
            reduction,
            tiled=False,
        )
        return _enlarge(small, colour, size, enlarger, run)
    from qpass_cli.restoration.low_rank.group_iteration import GroupIteration
    from qpass_cli.restoration.superresolution.back_projection import enlarge_tile

    back_project = partial(enlarge_tile, scale=step, reduction=reduction, loop=GroupIteration(run))
    return _enlarge(small, exposed(colour), size, Enlarger(back_project, step, reduction, bounded=True), run)


def _as_squares(small: Picture, size: tuple[int, int]) -> Picture:
    places = nearest((small.height, small.width), size)
    alpha = None if small.alpha is None else small.alpha[places]
    return replace(small, colour=small.colour[places], alpha=alpha)


def enlarge_bicubic(small: Picture, size: tuple[int, int], reduction: Reduction) -> Picture:
    step = whole_step((small.height, small.width), size)
    if size == (step * small.height, step * small.width):
        return _enlarge(small, colour_layer(small), size, _bicubic(step, reduction), Run.unseen())
    return _resized(small, size)


def simulate_reduction(frames: Frames, request: Enlargement) -> tuple[Frames, Frames]:
    """Return the frames, cut to a multiple of a whole scale, and their reductions."""
    originals = frames.each(partial(_cut_to_scale, scale=request.scale or 1))
    return originals, originals.each(partial(_reduced, request=request))


def _cut_to_scale(picture: Picture, scale: float) -> Picture:
    check_finite(picture)
    height, width = int(picture.height / scale), int(picture.width / scale)
    if not height or not width:
        raise QpassError(
            f"{picture.width} x {picture.height} is too small to reduce {scale} times; give a larger image"
        )
    if not isinstance(scale, int):
        return picture
    if (height * scale, width * scale) != (picture.height, picture.width):
        notify(f"cut to {width * scale} x {height * scale}, a multiple of the scale, for the simulation")
    box = slice(height * scale), slice(width * scale)
    return replace(picture, colour=picture.colour[box], alpha=None if picture.alpha is None else picture.alpha[box])


def _reduced(picture: Picture, request: Enlargement) -> Picture:
    scale = request.scale or 1
    size = int(picture.height / scale), int(picture.width / scale)
    if not isinstance(scale, int):
        return _resized(picture, size)
    return _filtered(picture, [reduction_matrix(side, scale, request.reduction) for side in size])


def _bicubic(step: int, reduction: Reduction) -> Enlarger:
    return Enlarger(lambda image, _: interpolate(image, step, reduction), step, reduction)


def _enlarge(small: Picture, colour: Layer, size: tuple[int, int], enlarger: Enlarger, run: Run) -> Picture:
    large = blank_like(small, *size)
    enlarge_layer(colour, Layer(large.colour, colour.levels, limits=colour.limits), enlarger, run)
    if (alpha := alpha_layer(small)) and (large_alpha := alpha_layer(large)):
        enlarge_layer(alpha, large_alpha, _bicubic(enlarger.step, enlarger.reduction), Run.unseen())
    return _with_gaps_of(small, large)


def _resized(picture: Picture, size: tuple[int, int]) -> Picture:
    sides = zip((picture.height, picture.width), size, strict=True)
    return _filtered(picture, [resizing_matrix(slice(0, side), slice(0, to), to / side) for side, to in sides])


def _filtered(picture: Picture, matrices: list[sparse.csr_array]) -> Picture:
    result = blank_like(picture, matrices[0].shape[0], matrices[1].shape[0])
    for layer_of in (colour_layer, alpha_layer):
        if (source := layer_of(picture)) and (target := layer_of(result)):
            target.write(along_both(matrices, source.read()))
    return _with_gaps_of(picture, result)


def _with_gaps_of(source: Picture, resized: Picture) -> Picture:
    if (gaps := source.gaps) is not None:
        places = nearest((source.height, source.width), (resized.height, resized.width))
        gaps = np.asarray(gaps.any(axis=2, keepdims=True))[places]
    return resized.with_gaps(gaps)
