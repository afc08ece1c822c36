"""Changes of light between frames: a gain for the exposure, and a low-rank fit for the rest."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from qpass_cli.arrays import Float32, Mask, Seed
from qpass_cli.linalg.driver import factorise
from qpass_cli.linalg.factors import Factors
from qpass_cli.linalg.method import choose_method
from qpass_cli.linalg.quaternion import conjugate_transpose, matmul
from qpass_cli.linalg.sources.blocks import RowBlocks
from qpass_cli.restoration.merging.trust import trust_in

_LEAST_CORRELATION, _LEAST_SHARE = 0.9, 0.01
_DARK, _BRIGHT = 12, 240  # Levels outside this range are too dark or too bright to measure a gain by.
_SOFTNESS = 2.0  # The blur of the light, in pixels of the small copies. Anything finer is not a change of light.


def exposure_of(frame: Float32, shown: Mask, reference: Float32) -> Float32:
    """Return the frame's gain in each channel, measured where it shows the same texture as the reference."""

    def local(values: Float32) -> Float32:
        return ndimage.uniform_filter(values, (5, 5, 1)[: values.ndim])

    (own, wanted), means = (image.mean(axis=2) for image in (frame, reference)), (local(frame), local(reference))
    a, b = (mean.mean(axis=2) for mean in means)
    product, variances = (
        local(own * wanted) - a * b,
        (local(own * own) - a * a + 1) * (local(wanted * wanted) - b * b + 1),
    )
    usable = shown & (product > _LEAST_CORRELATION * np.sqrt(np.maximum(variances, 1)))
    gains = np.ones(3, np.float32)
    for channel, (mean, goal) in enumerate(zip(*(mean[usable].T for mean in means), strict=True)):
        if (
            fair := (np.minimum(mean, goal) > _DARK) & (np.maximum(mean, goal) < _BRIGHT)
        ).sum() > _LEAST_SHARE * a.size:
            gains[channel] = np.median(mean[fair] / goal[fair])
    return gains


@dataclass(frozen=True)
class Scene:
    """The empty scene at a small size, in each frame's light. Its matrix has a frame in each row."""

    background: Float32
    scale: float  # The squared distance that trust is measured in.
    factors: Factors | None = None

    def explain(self, frame: Float32, shown: Mask) -> tuple[Float32, Float32]:
        """Return how the frame's light differs from the background's, and the trust in each of its pixels."""
        light = np.zeros_like(frame)
        trust = trust_in(frame - self.background, self.scale) * shown
        if self.factors is None:
            return light, trust
        v = self.factors.v
        for _ in range(2):
            coefficients = matmul(self.row(frame, light, trust) - self.background.reshape(1, -1, 3), v)
            light = matmul(v, conjugate_transpose(coefficients))[..., 1:].reshape(frame.shape)
            light = -ndimage.gaussian_filter(light, (_SOFTNESS, _SOFTNESS, 0), truncate=2)
            trust = trust_in(frame - light - self.background, self.scale) * shown
        return light, trust

    def row(self, frame: Float32, light: Float32, trust: Float32) -> Float32:
        """Return the frame as a row of the matrix, with the background in place of what is not trusted."""
        expected = self.background + light
        return (expected + trust[..., None] * (frame - expected)).reshape(1, -1, 3)


def fit_rows(rows: Iterable[Float32], count: int, pixels: int, rank: int, seed: Seed) -> Factors:
    """Factor the matrix of these rows in one pass, as they arrive."""
    source = RowBlocks(iter(rows), (count, pixels, 3), np.float32)
    return factorise(source, min(rank, count, pixels), choose_method(passes=1), seed)
