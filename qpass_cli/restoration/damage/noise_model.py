"""Noise as a spectrum for each opponent colour, and a gain for each brightness."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import fft, ndimage

from qpass_cli.arrays import Array, Float32, Float64

BLOCK = 8
# A spectrum is given at these rings. A ring holds the DCT coefficients of a block at one distance from the DC term.
RINGS = np.arange(11)
BRIGHTNESSES = np.linspace(0, 255, 17)

# Luma, red against blue, and green against both. It is orthonormal, so white noise stays white.
OPPONENT = (np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])).astype(np.float32)


def to_opponent(image: Float32) -> Float32:
    """Convert an (h, w, 3) RGB image to three planes of opponent colours."""
    return (OPPONENT @ image.reshape(-1, 3).T).reshape(3, *image.shape[:2])


def from_opponent(planes: Float32) -> Float32:
    """Convert three planes of opponent colours, or the luma plane of a grey image, to (h, w, 3) RGB."""
    return (planes.reshape(len(planes), -1).T @ OPPONENT[: len(planes)]).reshape(*planes.shape[1:], 3)


def ring_of_coefficients(size: int) -> Float64:
    return np.hypot(*np.ogrid[:size, :size]).ravel() * BLOCK / size


@dataclass(frozen=True, eq=False)
class Noise:
    spectra: Array  # (opponent colour, ring): the deviation of a DCT coefficient, in levels of 255.
    gains: Array = field(default_factory=lambda: np.ones(len(BRIGHTNESSES)))
    is_white: bool = False

    @classmethod
    def white(cls, sigma: float, channels: int = 3) -> Noise:
        """Return white noise with the deviation `sigma` in each stored channel."""
        levels = [sigma] * 3 if channels == 3 else [sigma * np.sqrt(3), 0, 0]
        return cls(np.outer(levels, np.ones(len(RINGS))), is_white=True)

    @property
    def sigma(self) -> float:
        """The deviation of a sample at the typical brightness."""
        return float(np.sqrt(np.square(self.deviations(BLOCK)).mean()))

    @property
    def luma(self) -> float:
        """The level in the middle rings, where a camera's grain is."""
        return float(self.spectra[0, 2:6].mean())

    @property
    def chroma(self) -> float:
        """The level of chroma in the first ring, where a camera's blotches of colour are."""
        return float(self.spectra[1:, 1].mean())

    def plus(self, other: Noise) -> Noise:
        """The sum of two independent noises."""
        own, others = np.square(self.spectra), np.square(other.spectra)
        share = own[0].sum() / max(own[0].sum() + others[0].sum(), 1e-12)
        gains = np.sqrt(share * np.square(self.gains) + (1 - share) * np.square(other.gains))
        return Noise(np.sqrt(own + others), gains)

    def deviations(self, size: int, octave: int = 0) -> Float32:
        """Return the deviations in a patch's DCT, as (colour, coefficient), once the image is halved `octave` times."""
        rings = ring_of_coefficients(size) / 2**octave
        return np.array([np.interp(rings, RINGS, spectrum) / 2**octave for spectrum in self.spectra], np.float32)

    def gain_map(self, luma: Float32) -> Float32:
        table = np.interp(np.arange(256), BRIGHTNESSES, self.gains).astype(np.float32)
        return table.take((ndimage.uniform_filter(luma, 5) * 3**-0.5).clip(0, 255).astype(np.uint8))

    def times(self, factor: float | Array) -> Noise:
        return replace(self, spectra=self.spectra * factor)

    def darkened(self, gain: float) -> Noise:
        """Return the noise of a picture, from that which was measured after it had been brightened by `gain`."""
        return replace(self.times(1 / gain), gains=np.interp(gain * BRIGHTNESSES, BRIGHTNESSES, self.gains))

    def sample(self, image: Float32, generator: np.random.Generator) -> Float32:
        """Draw random noise of this kind for an (h, w, 3) image."""
        height, width, _ = image.shape
        rings = BLOCK * np.hypot(np.arange(height)[:, None] / height, np.arange(width) / width)
        spectrum = generator.standard_normal((3, height, width), np.float32)
        spectrum *= [np.interp(rings, RINGS, deviations) for deviations in self.spectra]
        return from_opponent(fft.idctn(spectrum, axes=(1, 2), norm="ortho") * self.gain_map(to_opponent(image)[0]))
