"""Deconvolution of one tile with a known kernel, by plug-and-play ADMM.

Blur mixes light, so the data are fitted in linear light. Noise is even on the stored scale, so the misfit is weighted
by the tone curve's slope, and the prior works on the stored values. Planes are (channel, h, w), with white at 1.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from qpass_cli.arrays import Array, Float32, Mask
from qpass_cli.restoration.deblurring import fourier, loops
from qpass_cli.restoration.deblurring.priors import Prior
from qpass_cli.restoration.run import Run
from qpass_cli.runtime.threads import thread_map

_TOE = np.float32(0.1)  # Under this value the curve's slope is taken as constant, lest black get endless weight.
_HEADROOM = 8  # Highlights past this many times white bypass the prior, which would spread their edges as ripples.
_GLARE_RIM = 3
_EVEN_GROUND = 0.03  # How much a dark ground may vary, over the height of the brightest light on it.
_PAPER = 0.3  # Where more than this share is white, it is no light but a white ground, and dark detail on it is true.
_RIM = 4  # Pixels beyond the kernel's reach, in which opposite edges meet.
# The prior's weight, and the noise that it assumes in the last round, in deviations. They give the best PSNR on crops
# of CID22 photos and on Levin's.
_PRIOR_WEIGHT, _LAST_LEVEL = 0.8, 3.1
# ADMM's penalty on the blurred light, and the least ratio of that on the sharp light to it. They only set how soon it
# settles, which takes longest at the borders and in the shadows. So a dark picture gets a greater penalty.
_PENALTY, _LEAST_BALANCE = 0.18, 0.02


class Blur(NamedTuple):
    """How a picture was degraded."""

    psf: Float32
    gamma: float  # The power that turns stored values into light.
    sigma: float  # Of the noise and of all else that the kernel does not explain, on the stored scale.


class Schedule(NamedTuple):
    """The rounds of a deconvolution."""

    priors: Sequence[Prior]  # One for each round.
    first_level: float  # The noise that the first prior assumes, in levels of 255.
    steps: int  # Of the fit to the data, in each round.
    memory: float  # The share of what the prior removed that the next round gives back: ADMM's multiplier.


class Observed(NamedTuple):
    planes: Float32
    clipped: Mask  # The samples whose light may be more than they say.
    glaring: Mask  # Those of them that lie at the edge of a light far brighter than white.
    visible: Mask | None  # (h, w).
    darkest: float  # The value of no light at all, which the result cannot go under.


def to_light(values: Float32, gamma: float) -> Float32:
    return values if gamma == 1 else np.maximum(values, 0) ** np.float32(gamma)


def from_light(light: Float32, gamma: float) -> Float32:
    return light if gamma == 1 else np.maximum(light, 0) ** np.float32(1 / gamma)


def light_weights(values: Float32, gamma: float) -> Float32:
    """Return the inverse square of the tone curve's slope, which turns squared errors of light into stored ones."""
    if gamma == 1:
        return np.ones_like(values)
    return (np.square(np.maximum(values, 0)) + _TOE**2) ** np.float32(1 - gamma) / np.float32(gamma**2)


def deconvolve(observed: Observed, blur: Blur, schedule: Schedule, run: Run) -> Float32:
    """Return the sharp planes, after one round for each prior, at falling levels of noise."""
    _, height, width = observed.planes.shape
    estimate = fourier.extended(observed.planes, len(blur.psf) + 2 * _RIM)
    transfer = fourier.transfer_function(blur.psf, estimate.shape)
    fits = [_ChannelFit(observed, index, start, transfer, blur) for index, start in enumerate(estimate)]
    last, rounds = _LAST_LEVEL * blur.sigma, len(schedule.priors)
    levels = np.geomspace(max(schedule.first_level / 255, 2 * last), last, rounds).tolist()
    multiplier = np.zeros_like(estimate)

    def fitted(targets: Float32, coupling: float) -> Float32:
        return np.stack(thread_map(lambda i: fits[i].fitted(targets[i], coupling, schedule.steps), range(len(fits))))

    for phase, (prior, level) in enumerate(zip(schedule.priors, levels, strict=True)):
        noisy = fitted(estimate - multiplier, _PRIOR_WEIGHT * (blur.sigma / level) ** 2) + multiplier
        bounded = noisy.clip(-_HEADROOM, _HEADROOM)
        removed = bounded - prior(bounded, level, phase, run)
        estimate, multiplier = noisy - removed, np.float32(schedule.memory) * removed
        run.advance(1 / rounds)
    least = np.stack([from_light(fit.least_sharp, blur.gamma) for fit in fits])
    return np.maximum(estimate, least)[:, :height, :width]


def _is_dark_field(plane: Float32) -> bool:
    """Tell whether a plane shows lights on an even dark ground, as pictures of stars and of fluorescence do."""
    darkest, usual = np.quantile(plane[::3, ::3], (0.01, 0.5))
    return bool(usual - darkest < _EVEN_GROUND * (plane.max() - usual))


class _ChannelFit:
    """Finds the light that explains one channel and stays near a target. Each call continues from the last.

    It splits off the blurred and the sharp light, so that each gets its own weights and bounds, and one FFT solves the
    rest. What is outside the frame, invisible or clipped has no weight. So it is inferred, and nothing rings there.
    """

    def __init__(self, observed: Observed, index: int, start: Float32, transfer: Array, blur: Blur) -> None:
        shape, clipped, gamma = start.shape, observed.clipped[index], blur.gamma
        self._gamma, self._transfer, self._light = gamma, transfer, to_light(start, gamma).copy()
        self.least_sharp = np.full(shape, observed.darkest if gamma == 1 else 0, np.float32)
        around, near = 2 * len(blur.psf) + 1, np.full(shape, _is_dark_field(observed.planes[index]))
        if (glaring := observed.glaring[index]).any():
            # Such a light magnifies every error of the fit, so its rim is only a bound too.
            glaring = glaring & (ndimage.uniform_filter(clipped.astype(np.float32), around) < _PAPER)
            clipped = clipped | ndimage.maximum_filter(glaring, _GLARE_RIM)
            near |= ndimage.maximum_filter(fourier.zero_extended(glaring, shape) > 0, around)
        if near.any():  # Near lights, nothing may become darker than its surroundings were, as ringing would.
            self.least_sharp[near] = ndimage.minimum_filter(ndimage.uniform_filter(self._light, 5), around)[near]
        known = np.ones_like(clipped) if observed.visible is None else observed.visible
        weights = light_weights(start, gamma)
        self._penalty = np.float32(_PENALTY * max(np.exp(np.log(weights).mean()), 1))
        weights *= fourier.zero_extended(known & ~clipped, shape)
        self._pull = weights / (weights + self._penalty)
        self._least_blurred = np.where(fourier.zero_extended(known & clipped, shape), self._light, np.float32(-np.inf))
        self._blurred_state = fft.irfft2(fft.rfft2(self._light) * transfer, shape)
        self._sharp, self._sharp_state, self._balance = self._light.copy(), self._light.copy(), _LEAST_BALANCE

    def fitted(self, target: Float32, coupling: float, steps: int) -> Float32:
        """Return the stored values that minimise the misfit plus `coupling` times the squared distance to `target`."""
        shape, balance = target.shape, max(coupling, _LEAST_BALANCE)
        weights = light_weights(target, self._gamma) * np.float32(coupling / balance)
        target, pull = to_light(target, self._gamma), weights / (weights + self._penalty)
        # The state holds a multiplier divided by the balance, which has changed.
        self._sharp_state = self._sharp + (self._sharp_state - self._sharp) * np.float32(self._balance / balance)
        self._balance = balance
        inverse = np.reciprocal(self._transfer.real**2 + self._transfer.imag**2 + np.float32(balance))
        from_blurred, from_sharp = self._transfer.conj() * inverse, np.float32(balance) * inverse
        blurred, sharp, far = np.empty((3, *shape), np.float32)
        for _ in range(steps):
            loops.reflect(self._blurred_state, self._light, self._pull, self._least_blurred, blurred, far)
            spectrum = fft.rfft2(far) * from_blurred
            loops.reflect(self._sharp_state, target, pull, self.least_sharp, sharp, far)
            spectrum += fft.rfft2(far) * from_sharp
            self._sharp = fft.irfft2(spectrum, shape)
            loops.relax(self._sharp_state, self._sharp, sharp)
            loops.relax(self._blurred_state, fft.irfft2(spectrum * self._transfer, shape, overwrite_x=True), blurred)
        loops.reflect(self._sharp_state, target, pull, self.least_sharp, sharp, far)
        return from_light(sharp, self._gamma)
