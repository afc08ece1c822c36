"""The paper's matrix completion loop, which `layout="whole"` uses."""

from __future__ import annotations

from itertools import islice

from scipy import ndimage

from qpass_cli.arrays import Float32, Mask
from qpass_cli.errors import notify
from qpass_cli.linalg.driver import factorise, make_generator
from qpass_cli.linalg.recovery.completion import completion_rounds
from qpass_cli.linalg.sources.arrays import ArraySource
from qpass_cli.restoration.request import Restoration
from qpass_cli.restoration.run import Run

MAX_ITERATIONS = 100
_PAPER_RANK = 30

# Each round draws a new sketch, so the iterates never stand still. Convergence is judged on the fit to
# the known pixels, averaged over this many rounds.
_WINDOW = 8
_TOLERANCE = 1e-3


def complete(image: Float32, known: Mask, run: Run, paper_rank: int = _PAPER_RANK) -> Float32:
    """Improve a first guess, (h, w, 3): approximate by low rank, blur, put the known pixels back, and repeat."""
    request = run.request
    rank = fitting_rank(image, request, paper_rank)
    generator, limit = make_generator(request.seed), request.iterations or MAX_ITERATIONS

    def approximate(guess: Float32) -> Float32:
        factors = factorise(ArraySource(guess), rank, request.method, generator)
        run.note(factors.rank, factors.passes, len(misfits) + 1)
        return ndimage.gaussian_filter(factors.reconstruct()[..., 1:], request.smooth, mode="nearest", axes=(0, 1))

    misfits: list[float] = []
    for filled, misfit in islice(completion_rounds(image, known, approximate), limit):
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
