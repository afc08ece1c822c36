"""Measuring the noise and the tone curve that go with a kernel, by trial deconvolutions of a small part."""

from __future__ import annotations

import numpy as np
from scipy import ndimage, signal

from qpass_cli.arrays import Float32
from qpass_cli.restoration.deblurring.deconvolution import Blur, Observed, Schedule, deconvolve, light_weights, to_light
from qpass_cli.restoration.deblurring.priors import sparse_groups
from qpass_cli.restoration.run import Run

# Without a multiplier the rounds settle quickly, so the misfit that is left is the data's and not the solver's.
_TRIAL = Schedule((sparse_groups,) * 3, first_level=20, steps=8, memory=0)
_USUAL_SIGMA, _LEAST_SIGMA = 2 / 255, 0.2 / 255
_SIGMA_PER_MISFIT = 1.05
_ROUGHNESS_POWER, _CLEAR_GAIN = 4, 1.3  # The roughness of a trial varies far less than its misfit.


def calibrate(part: Observed, psf: Float32, gamma: float, gentler_gammas: tuple[float, ...]) -> Blur:
    """Take the noise from the misfit of a quick deconvolution, and lower `gamma` while that is clearly better.

    Cameras add contrast to the display's curve. A power that is too great for them makes the shadows ring.
    """
    sigma = max(_USUAL_SIGMA, _white_noise(part.planes))
    misfit, roughness = _trial(part, Blur(psf, gamma, sigma))
    for gentler in gentler_gammas if gamma > 1 else ():
        other = _trial(part, Blur(psf, gentler, sigma))
        if misfit * roughness**_ROUGHNESS_POWER <= _CLEAR_GAIN * other[0] * other[1] ** _ROUGHNESS_POWER:
            break
        gamma, (misfit, roughness) = gentler, other
    if misfit < sigma / 2:  # The trial took fine detail for noise, and that is much of its misfit.
        misfit, _ = _trial(part, Blur(psf, gamma, max(misfit / 2, _LEAST_SIGMA)))
    return Blur(psf, gamma, max(_SIGMA_PER_MISFIT * misfit, _LEAST_SIGMA))


def _white_noise(planes: Float32) -> float:
    """Return the deviation of the finest diagonal detail, by its median. A blurred picture has only noise there."""
    detail = np.diff(np.diff(planes, axis=1), axis=2)
    return float(np.median(np.abs(detail))) / 2 / 0.6745 if detail.size else 0


def _trial(part: Observed, blur: Blur) -> tuple[float, float]:
    """Return the root mean square misfit of a quick deconvolution, and the root mean square step in its result."""
    sharp = deconvolve(part, blur, _TRIAL, Run.unseen())
    reach = min(len(blur.psf) // 2, min(sharp.shape[1:]) // 4)
    light = np.pad(to_light(sharp, blur.gamma), [(0, 0), *[(len(blur.psf) // 2,) * 2] * 2], "edge")
    misfit = signal.fftconvolve(light, blur.psf[None], "valid", axes=(1, 2)) - to_light(part.planes, blur.gamma)
    misfit *= np.sqrt(light_weights(part.planes, blur.gamma))
    counted = ~part.clipped.any(axis=0) & (True if part.visible is None else part.visible)
    counted = ndimage.minimum_filter(counted, 5) & np.pad(np.ones(np.subtract(counted.shape, 2 * reach), bool), reach)
    if not counted.any():
        return blur.sigma, 1.0
    return float(np.sqrt(np.square(misfit[:, counted]).mean())), float(
        np.diff(sharp, axis=1, prepend=sharp[:, :1]).std()
    )
