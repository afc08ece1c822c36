"""What blur a picture has, and whether removing it would do good."""

from __future__ import annotations

from typing import Literal, NamedTuple

import numpy as np

from qpass_cli.arrays import Float32
from qpass_cli.restoration.deblurring import psf as psfs
from qpass_cli.restoration.deblurring.calibration import calibrate
from qpass_cli.restoration.deblurring.deconvolution import Blur
from qpass_cli.restoration.deblurring.estimation import find_psf, window_for
from qpass_cli.restoration.deblurring.recipes import Recipe
from qpass_cli.restoration.deblurring.rings import find_rings
from qpass_cli.restoration.deblurring.scene import DISPLAY, LINEAR, Scene
from qpass_cli.restoration.deblurring.sharpness import sharpness
from qpass_cli.restoration.deblurring.tiling import Part, observe, plain_parts
from qpass_cli.restoration.deblurring.variation import local_parts
from qpass_cli.restoration.raster.layers import Layer

_LEAST_SIDE = 64  # A smaller picture has too few edges to tell its blur by.
_SHARP = 0.36  # A picture with this sharpness has a part in focus, so any blur in the rest is taken as meant.
_SOFTEST_LENS = 0.26  # Cameras' photos at their full size have this sharpness or more, and most shaken ones less.
# Sharp photos give a small kernel and not a point. Its spread in pixels is under the first value. From the second as
# sharpness, only weights over the third share of the peak count, since soft shading adds a faint halo or tail.
_LEAST_SPREAD, _NEARLY_SHARP, _CORE = 1.0, 0.28, 0.3
# Over these ranges of relative costs, a kernel goes from being trusted to being dropped. Right ones have 0.7 to 1, and
# wrong ones from 0.97 up. Two searches seldom end at the same wrong one, so a kernel that two have found may cost more.
_DOUBT, _CONFIRMED_DOUBT = (0.96, 0.985), (1.0, 1.04)
_WORST_MISFIT = 5 / 255  # A right kernel seldom leaves more of the picture unexplained.
_LEAST_EXTENT, _CONFIRMED_EXTENT = 5, 3  # A kernel that is reduced to fewer pixels no longer shows its errors.
_KERNEL_ERROR = 1 / 255  # A kernel that was found is never exact, so even a clean picture gets this much noise.
_RING_SIDES = (192, 512)  # The least that resolves the rings, and the most that is used.
_RING_EVIDENCE = (1.05, 2)  # For faint rings and for clear ones. Shaken and soft photos have up to 0.9.
_LEAST_RADIUS = 2.3  # A spectrum without rings is fitted best by the smallest disc.
_TRIAL_SIDE, _TRIAL_PER_KERNEL = 160, 3

Verdict = Literal["blurred", "doubtful", "sharp", "unknown"]


class Diagnosis(NamedTuple):
    verdict: Verdict
    blur: Blur = Blur(psfs.POINT, 1, 0)
    trust: float = 0.0  # The share of the change that is applied.
    parts: tuple[Part, ...] = ()


def diagnose(layer: Layer, given: Float32 | None, recipe: Recipe) -> Diagnosis:
    """Find the blur of a picture, or if its kernel is `given`, only the tone curve and the noise."""
    scene = Scene(layer)
    if given is not None:
        return Diagnosis("blurred", _calibrated(layer, scene, given, recipe), 1.0, plain_parts(layer.shape, given))
    if min(layer.shape) < _LEAST_SIDE or not scene.has_detail:
        return Diagnosis("unknown")
    if (steepest := sharpness(scene.light(LINEAR), scene.usable)) >= _SHARP:
        return Diagnosis("sharp")
    if (disc := _disc_by_its_rings(scene, recipe)) is not None:
        return Diagnosis("blurred", _calibrated(layer, scene, disc, recipe), 1.0, plain_parts(layer.shape, disc))
    psf, gamma, is_confirmed = find_psf(scene, recipe)
    if psfs.spreads(psf if steepest < _NEARLY_SHARP else psf * (psf > _CORE * psf.max()))[1] < _LEAST_SPREAD:
        return Diagnosis("sharp")
    if not (trust := _trust(scene, psf, gamma, recipe, is_confirmed)):
        return Diagnosis("unknown")
    blur = _calibrated(layer, scene, psf, recipe, gamma)
    if blur.sigma > _WORST_MISFIT and not is_confirmed:
        return Diagnosis("unknown")
    blur = blur._replace(sigma=max(blur.sigma, _KERNEL_ERROR))
    varies = recipe.follows_changes and psfs.kind(psf) == "shake"
    parts = (varies and local_parts(scene, psf, gamma, recipe)) or plain_parts(layer.shape, psf)
    return Diagnosis("blurred" if trust == 1 else "doubtful", blur, trust, parts)


def may_be_sharp(layer: Layer) -> bool:
    """Tell quickly whether a picture is no softer than a good lens can leave it, or has too little in it to judge."""
    if min(layer.shape) < _LEAST_SIDE:
        return True
    scene = Scene(layer)
    return sharpness(scene.light(LINEAR), scene.usable) >= _SOFTEST_LENS or not scene.has_detail


def _disc_by_its_rings(scene: Scene, recipe: Recipe) -> Float32 | None:
    """Return a disc whose rings are clear in the spectrum, or faint there and borne out by the edges."""
    if min(scene.shape) < _RING_SIDES[0]:
        return None
    radius, evidence = find_rings(scene.light(DISPLAY)[scene.richest(_RING_SIDES[1])])
    disc = psfs.disc(radius)
    if radius < _LEAST_RADIUS or evidence < _RING_EVIDENCE[0]:
        return None
    is_clear = evidence > _RING_EVIDENCE[1]
    return disc if is_clear or _trust(scene, disc, DISPLAY, recipe, is_confirmed=True) == 1 else None


def _trust(scene: Scene, psf: Float32, gamma: float, recipe: Recipe, is_confirmed: bool) -> float:
    """Judge a kernel at the scale where it explains most, since noise and texture hide its merit at the finest."""
    doubt, least_extent = (_CONFIRMED_DOUBT, _CONFIRMED_EXTENT) if is_confirmed else (_DOUBT, _LEAST_EXTENT)
    costs = []
    for scale in (0.25, 0.5, 1, 0.125):
        if scale == 1 or scale * psfs.extent(psf) >= least_extent:
            small = psfs.recentred(psf, scale)
            costs.append(
                scene.model(gamma, window_for(scene, small, scale, recipe), scale, len(small)).relative_cost(small)
            )
            if costs[-1] <= doubt[0]:
                break
    return round(float(np.interp(min(costs), doubt, (1, 0))), 1)


def _calibrated(layer: Layer, scene: Scene, psf: Float32, recipe: Recipe, gamma: float | None = None) -> Blur:
    box = scene.richest(max(_TRIAL_SIDE, _TRIAL_PER_KERNEL * len(psf)))
    return calibrate(observe(layer, box), psf, gamma or scene.tone_curve(psf, box), recipe.gentler_gammas)
