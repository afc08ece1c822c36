"""Finding an unknown kernel, from coarse to fine. Its support follows what each scale finds, so it needs no size."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from qpass_cli.arrays import Box, Float32
from qpass_cli.restoration.deblurring import psf as psfs
from qpass_cli.restoration.deblurring.edges import EdgeModel, Stage
from qpass_cli.restoration.deblurring.recipes import Recipe
from qpass_cli.restoration.deblurring.scene import DISPLAY, LINEAR, Scene
from qpass_cli.runtime.threads import thread_map

LARGEST = 151  # The side of the largest kernel that is looked for.
_ZOOM = 2**0.5
_SCALES = [2 ** (-step / 2) for step in range(8, -1, -1)]
_LEAST_SIDE = 30  # Of the picture at the coarsest scale.
_FIRST_REACH, _GROWTH = 6, 4  # In pixels of each scale: the support at the start, and its margin at the later ones.
_WINDOW_PER_KERNEL = 5
# At coarse scales, a kernel that is kept smooth or keeps its faint weights spreads without end.
_COARSE = Stage((3e-3, 8e-4), floor=0.06)
_FINE = Stage((8e-4, 3e-4), floor=0.035, emphasis=0.3, smoothness=0.025)
_TAIL = 0.25  # Of a kernel's largest weight.
_SAME = 0.95  # The likeness from which two kernels count as one.
# A kernel may be a disc or a Gaussian if its least spread is this share of its greatest, or this many pixels.
_STOUT, _THICK = 0.5, 8
_JUDGED_SPREAD = 3.5  # A wider one is judged at a smaller scale, since it leaves only noise at the full one.
_FORMULA_BONUS = 1.02  # A formula has far fewer values to fit, so it wins even at this many times the cost.


class Estimate(NamedTuple):
    psf: Float32
    gamma: float  # The tone curve under which it was found.
    is_confirmed: bool = False  # Whether another search has found it too.


def find_psf(scene: Scene, recipe: Recipe) -> Estimate:
    """Run several searches through the coarse scales, and go on with the result that explains the picture best.

    A search can stick at a wrong kernel. Searches under another tone curve, or from another scale, seldom stick too.
    """

    def climb(gamma: float, psf: Float32 | None, scales: Sequence[float]) -> Estimate:
        for scale in scales:
            psf = np.pad(psfs.POINT, _FIRST_REACH) if psf is None else psfs.recentred(psf, _ZOOM, _GROWTH)
            psf = psfs.cropped(psf, min(max(LARGEST * scale, 2 * _FIRST_REACH + 1), 0.6 * scale * min(scene.shape)))
            model = scene.model(gamma, window_for(scene, psf, scale, recipe), scale, len(psf))
            psf = refined(model, psf, recipe) if scale == 1 else _improved(model, psf, _COARSE, recipe)
        assert psf is not None
        return Estimate(psf, gamma)

    scales = [scale for scale in _SCALES if min(scene.shape) * scale >= _LEAST_SIDE]
    split = max(1, len(scales) - recipe.single_scales)
    starts = [(gamma, min(skipped, split - 1)) for gamma in (LINEAR, DISPLAY) for skipped in recipe.starts]
    rivals = thread_map(lambda start: climb(start[0], None, scales[start[1] : split]), dict.fromkeys(starts))
    scale, largest = scales[split - 1], max((rival.psf for rival in rivals), key=len)
    window = window_for(scene, largest, scale, recipe)
    judges = {gamma: scene.model(gamma, window, scale, len(largest)) for gamma, _ in starts}
    # Straight lines in the scene give a kernel a faint tail, so each result also competes without its faint parts.
    _, winner, best = min(
        (
            (judges[rival.gamma].relative_cost(psf), index, psf)
            for index, rival in enumerate(rivals)
            for psf in (rival.psf, psfs.pruned(rival.psf, _TAIL))
        ),
        key=lambda entry: entry[0],
    )
    psf, found_under, _ = climb(rivals.pop(winner).gamma, best, scales[split:])
    window = window_for(scene, psf, 1, recipe)
    if (gamma := scene.tone_curve(psf, window)) != found_under:
        psf = refined(scene.model(gamma, window, 1, len(psf)), psf, recipe)
    psf = psfs.recentred(psf)
    is_confirmed = any(psfs.likeness(best, rival.psf) > _SAME for rival in rivals)
    return Estimate(_simplified(scene, psf, gamma, recipe), gamma, is_confirmed)


def window_for(scene: Scene, psf: Float32, scale: float, recipe: Recipe) -> Box:
    return scene.richest(max(recipe.window, _WINDOW_PER_KERNEL * len(psf)) / scale)


def refined(model: EdgeModel, psf: Float32, recipe: Recipe) -> Float32:
    """Improve a kernel that is nearly right."""
    return _improved(model, psf, _FINE, recipe)


def _improved(model: EdgeModel, psf: Float32, stage: Stage, recipe: Recipe) -> Float32:
    for price in np.geomspace(*stage.prices, recipe.alternations).tolist():
        psf = model.improved(psf, price, stage)
    return psf


def _simplified(scene: Scene, psf: Float32, gamma: float, recipe: Recipe) -> Float32:
    """Return the disc or the Gaussian that explains the picture as well as a stout kernel does, or else that kernel."""
    least, most = psfs.spreads(psf)
    if least < np.clip(_STOUT * most, 0.5, _THICK):
        return psf
    scale = min(1, _JUDGED_SPREAD / least)
    free = psfs.recentred(psf, scale)
    model = scene.model(gamma, window_for(scene, free, scale, recipe), scale, 2 * len(free))

    @cache
    def cost(formula: Callable[[float], Float32], size: float) -> float:
        return model.relative_cost(formula(size * scale))

    # A disc's radius is twice its spread.
    radius = min(2 * least * np.geomspace(0.8, 1.3, 6), key=partial(cost, psfs.disc))
    formulas = [(psfs.disc, radius * step) for step in (0.96, 1, 1.04)] + [
        (psfs.gaussian, least * step) for step in (0.9, 1.05)
    ]
    formula, size = min(formulas, key=lambda choice: cost(*choice))
    return formula(size) if cost(formula, size) < _FORMULA_BONUS * model.relative_cost(free) else psf
