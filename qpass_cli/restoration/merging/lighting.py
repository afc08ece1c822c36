"""Measuring each frame's exposure, and fitting its light at a low rank."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qpass_cli.arrays import Float32, Mask, Seed
from qpass_cli.imaging.smoothing import blurred, box_mean, brightness
from qpass_cli.linalg.driver import factorise
from qpass_cli.linalg.factors import Factors
from qpass_cli.linalg.method import choose_method
from qpass_cli.linalg.quaternion import expand
from qpass_cli.linalg.sources.blocks import RowBlocks
from qpass_cli.restoration.merging.trust import trust_in

_LEAST_CORRELATION, _LEAST_SHARE = 0.9, 0.01
_DARK, _BRIGHT = 12, 240  # Levels outside this range are too dark or too bright to measure a gain by.
_SOFTNESS = 2.0  # The blur of the light, in pixels of the small copies. Anything finer is not a change of light.


def exposure_of(frame: Float32, shown: Mask, reference: Float32) -> Float32:
    """Return the gain of each channel, measured at the places where both pictures show one texture."""
    own, wanted, means = brightness(frame), brightness(reference), (box_mean(frame, 5), box_mean(reference, 5))
    a, b = map(brightness, means)
    variances = (box_mean(own * own, 5) - a * a + 1) * (box_mean(wanted * wanted, 5) - b * b + 1)
    usable = shown & (box_mean(own * wanted, 5) - a * b > _LEAST_CORRELATION * np.sqrt(np.maximum(variances, 1)))
    gains, places = np.ones(3, np.float32), 3 * np.flatnonzero(usable)
    near_white = box_mean(np.maximum(frame, reference) > _BRIGHT, 5)  # One clipped pixel spoils the mean around it.
    for channel in range(3):
        mean, goal, spoilt = (values.take(places + channel) for values in (*means, near_white))
        fair = (np.minimum(mean, goal) > _DARK) & (spoilt == 0)
        if np.count_nonzero(fair) > _LEAST_SHARE * a.size:
            gains[channel] = np.median(mean[fair] / goal[fair])
    return gains


@dataclass(frozen=True)
class Scene:
    """The empty scene at a small size, in each frame's light. Its matrix has a frame in each row."""

    background: Float32
    scale: float  # The squared distance that trust is measured in.
    factors: Factors | None = None

    def explain(self, frame: Float32, shown: Mask) -> tuple[Float32, Float32]:
        """Return how the frame's light differs from the background's, and the trust in each pixel."""
        light, difference = np.zeros_like(frame), frame - self.background
        trust = trust_in(difference, self.scale) * shown
        for _ in range(2 if self.factors else 0):
            basis, softened = self._bases
            light = ((basis @ _trusted(difference, light, trust).ravel()) @ softened).reshape(frame.shape)
            trust = trust_in(difference - light, self.scale) * shown
        return light, trust

    def row(self, frame: Float32, light: Float32, trust: Float32) -> Float32:
        """Return the frame as a row, with the background in place of what is not trusted."""
        return (self.background + _trusted(frame - self.background, light, trust)).reshape(1, -1, 3)

    @cached_property
    def _bases(self) -> tuple[Float32, Float32]:
        """The real matrix that multiplies a pure row by V, and a blurred copy. Its transpose multiplies by V*."""
        assert self.factors
        rows = expand(self.factors.v, 4).reshape(*self.background.shape[:2], 4, -1)[:, :, 1:]
        basis = np.ascontiguousarray(np.moveaxis(rows, 3, 0), np.float32)
        softened = np.stack([blurred(image, _SOFTNESS, truncate=2) for image in basis])
        return basis.reshape(len(basis), -1), softened.reshape(len(basis), -1)


def _trusted(difference: Float32, light: Float32, trust: Float32) -> Float32:
    """Return the difference where it is trusted, and the light elsewhere."""
    return light + np.stack([trust] * 3, axis=2) * (difference - light)


def fit_rows(rows: Iterable[Float32], count: int, pixels: int, rank: int, seed: Seed) -> Factors:
    """Factor the rows in one pass, as they come."""
    source = RowBlocks(iter(rows), (count, pixels, 3), np.float32)
    return factorise(source, min(rank, count, pixels), choose_method(passes=1), seed)
