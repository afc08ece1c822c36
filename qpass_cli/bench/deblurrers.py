"""The peers of `deblur`, and the priors that it could have had."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from scipy import ndimage

from qpass_cli.arrays import Array, Float32, UInt8
from qpass_cli.bench.peers import optional
from qpass_cli.bench.result import Result
from qpass_cli.imaging.picture import to_samples
from qpass_cli.restoration.deblurring import psf as psfs
from qpass_cli.restoration.deblurring.diagnosis import diagnose
from qpass_cli.restoration.deblurring.priors import Prior, low_rank_groups, sparse_groups
from qpass_cli.restoration.deblurring.recipes import RECIPES
from qpass_cli.restoration.deblurring.scene import DISPLAY, LINEAR
from qpass_cli.restoration.deblurring.tiling import remove_blur
from qpass_cli.restoration.raster.layers import Layer
from qpass_cli.restoration.run import Run

# It is given an (h, w, c) image and its kernel, and yields a result for each of its settings.
Deblurrer = Callable[[UInt8, Float32], Iterator[UInt8]]


def peers(result: Result) -> dict[str, Deblurrer]:
    found: dict[str, Deblurrer] = {"unsharp mask": _unsharp_masks}
    if restoration := optional("skimage.restoration", "Richardson-Lucy and Wiener (scikit-image)", result):
        found["Wiener"] = _by_planes(restoration.wiener, (0.001, 0.003, 0.01, 0.03, 0.1))
        found["Richardson-Lucy"] = _by_planes(restoration.richardson_lucy, (10, 20, 40, 80))
    return found


def _unsharp_masks(image: UInt8, psf: Float32) -> Iterator[UInt8]:
    for sigma in (1, 2, 4):
        detail = image - ndimage.gaussian_filter(image.astype(np.float32), (sigma, sigma, 0))
        yield from (to_samples(image + amount * detail, np.uint8) for amount in (0.5, 1, 2))


def _by_planes(method: Callable[[Array, Float32, float], Array], settings: tuple[float, ...]) -> Deblurrer:
    """Give a peer each channel, as stored and in linear light, with a tapered margin against ringing."""

    def run(image: UInt8, psf: Float32) -> Iterator[UInt8]:
        rim = len(psf)
        for gamma in (LINEAR, DISPLAY):
            light = (np.moveaxis(image, 2, 0) / np.float32(255)) ** gamma
            padded = [np.pad(plane, rim, "linear_ramp", end_values=plane.mean()) for plane in light]
            for setting in settings:
                sharp = np.dstack([method(plane, psf, setting)[rim:-rim, rim:-rim] for plane in padded])
                yield to_samples(255 * sharp.clip(0, 1) ** (1 / gamma), np.uint8)

    return run


def _real_groups(planes: Float32, sigma: float, phase: int, run: Run) -> Float32:
    """Shrink each channel on its own. A grey group is a real matrix times one quaternion, so its QSVD is its SVD."""
    return np.concatenate([low_rank_groups(plane[None], sigma, phase, run) for plane in planes])


PRIORS: dict[str, Prior] = {
    "quaternion groups": low_rank_groups,
    "real groups": _real_groups,
    "thresholded groups": sparse_groups,
}


def with_each_prior(image: UInt8, psf: Float32) -> dict[str, UInt8]:
    """Deconvolve as the default effort does, but with one prior in every round."""
    recipe, source = RECIPES["default"], Layer(image, (0, 255))
    found, results = diagnose(source, psfs.normalised(psf), recipe), {name: image.copy() for name in PRIORS}
    for name, prior in PRIORS.items():
        schedule = recipe.schedule._replace(priors=(prior,) * len(recipe.schedule.priors))
        remove_blur(source, replace(source, samples=results[name]), found.parts, found.blur, 1, schedule, Run.unseen())
    return results
