"""Matrix completion for `layout="whole"`: the paper's loop for pictures, and the engine's for data of low rank."""

from __future__ import annotations

from dataclasses import replace
from itertools import islice

import numpy as np
from scipy import ndimage

from qpass_cli.arrays import Array, Float32, Mask
from qpass_cli.errors import collect_notices, notify
from qpass_cli.imaging.harmonic_fill import smooth_fill
from qpass_cli.linalg.driver import factorise, make_generator
from qpass_cli.linalg.quaternion import norm
from qpass_cli.linalg.recovery import approximator, completion
from qpass_cli.linalg.sources.arrays import ArraySource
from qpass_cli.restoration.raster.layers import Layer
from qpass_cli.restoration.request import PAPER_SMOOTH, Restoration
from qpass_cli.restoration.run import Run

MAX_ITERATIONS = 100
_PAPER_RANK = 30

# Each round draws a new sketch, so the iterates never stand still. Convergence is judged on the fit to
# the known pixels, averaged over this many rounds.
_WINDOW = 8
_TOLERANCE = 1e-3

# The trial of low rank takes enough rows and columns for this many known entries in each, for each unit of the rank.
_TRIAL_ENTRIES, _TRIAL_ROUNDS, _HELD_OUT_SHARE = 10, 60, 0.05
# The fit must leave at most this share of the neighbours' error. Where the two are close, a full run fits the noise.
_CLEAR_WIN = 0.7


def fill_whole(layer: Layer, missing: Mask, run: Run) -> None:
    """Fill the missing pixels by completing the layer as one matrix.

    Floats may be data of low rank, which a blur would spoil. So unless one is asked for, a trial decides.
    """
    known = ~missing if layer.visible is None else ~missing & layer.visible
    image = layer.read(unknown=missing)
    rank = min(run.request.rank or _PAPER_RANK, *layer.shape)
    if layer.samples.dtype.kind == "f" and not run.request.smooth and _has_low_rank(layer, image, known, rank):
        np.copyto(layer.samples, _recovered(layer.samples, known, run), where=missing[..., None])
        return
    if layer.offset:  # Signed samples have no black or white, so what is missing may lie beyond all that is known.
        layer = replace(layer, limits=(-np.inf, np.inf))
    layer.write(complete(smooth_fill(image, ~missing) - layer.offset, ~missing, run) + layer.offset, where=missing)


def _has_low_rank(layer: Layer, image: Float32, known: Mask, rank: int) -> bool:
    """Say whether a fit of this rank predicts pixels that are held out clearly better than their neighbours do.

    A matrix of low rank has it in any of its rows and columns, so a large one is tried on some of them.
    """
    generator = np.random.default_rng(0)
    count = round(_TRIAL_ENTRIES * rank * known.size / (int(known.sum()) or 1))
    part = np.ix_(*(generator.permutation(side)[:count] for side in known.shape))
    held_out = np.zeros_like(known)
    held_out[part] = known[part] & (generator.random(known[part].shape) < _HELD_OUT_SHARE)
    if not held_out.any() or not (given := known & ~held_out)[part].any():
        return False
    values, tested = (image[part] - layer.offset)[..., : layer.samples.shape[2]], held_out[part]
    with collect_notices():
        fit = completion.complete(_as_matrix(values), ~given[part], rank=rank, iterations=_TRIAL_ROUNDS)
    by_rank = np.atleast_3d(fit.reconstruct(like_source=True)) - values
    by_neighbours = (smooth_fill(image, given)[part] - image[part])[..., : values.shape[2]]
    return norm(by_rank[tested]) < _CLEAR_WIN * norm(by_neighbours[tested])


def _recovered(samples: Array, known: Mask, run: Run) -> Array:
    """Return the samples as the engine completes them. A row or column with too few known is filled smoothly."""
    request, method = run.request, run.request.method
    fit = completion.complete(
        _as_matrix(samples),
        ~known,
        rank=fitting_rank(samples, request, _PAPER_RANK),
        passes=method.passes,
        oversample=method.oversample,
        algorithm=method.algorithm,
        iterations=request.iterations or approximator.MAX_ITERATIONS,
        rng=request.seed,
    )
    rounds = fit.iterations or 1
    run.note(fit.rank, fit.passes // rounds, rounds)
    run.advance(1)
    is_determined = np.outer(known.sum(axis=1) >= fit.rank, known.sum(axis=0) >= fit.rank)
    return smooth_fill(np.atleast_3d(fit.reconstruct(like_source=True)), is_determined | known)


def _as_matrix(samples: Array) -> Array:
    """Return grey as a real matrix, and colour as a quaternion one."""
    return samples[..., 0] if samples.shape[2] == 1 else samples


def complete(image: Float32, known: Mask, run: Run, paper_rank: int = _PAPER_RANK) -> Float32:
    """Improve a first guess, (h, w, 3): approximate by low rank, blur, put the known pixels back, and repeat."""
    request = run.request
    rank = fitting_rank(image, request, paper_rank)
    generator, limit = make_generator(request.seed), request.iterations or MAX_ITERATIONS
    blur = PAPER_SMOOTH if request.smooth is None else request.smooth

    def approximate(guess: Float32) -> Float32:
        factors = factorise(ArraySource(guess), rank, request.method, generator)
        run.note(factors.rank, factors.passes, len(misfits) + 1)
        return ndimage.gaussian_filter(factors.reconstruct()[..., 1:], blur, mode="nearest", axes=(0, 1))

    misfits: list[float] = []
    for filled, misfit in islice(completion.completion_rounds(image, known, approximate), limit):
        image = filled
        misfits.append(misfit)
        run.advance(1 / limit)
        if len(misfits) >= 2 * _WINDOW:
            earlier, latest = sum(misfits[-2 * _WINDOW : -_WINDOW]), sum(misfits[-_WINDOW:])
            if earlier - latest <= _TOLERANCE * earlier:
                break
    return image


def fitting_rank(image: Float32, request: Restoration, default: int) -> int:
    height, width, _ = image.shape
    rank = min(request.rank or default, height, width)
    if request.rank and request.rank > rank:
        notify(f"rank {request.rank} is above the size of a {width} x {height} image; using {rank}")
    return rank
