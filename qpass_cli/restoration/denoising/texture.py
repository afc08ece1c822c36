"""Giving back the texture that the filter took with the noise."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

from qpass_cli.arrays import Float32
from qpass_cli.restoration.damage.noise_model import BLOCK, RINGS, Noise, ring_of_coefficients

_BLUR, _WINDOW = 0.6, 7  # In pixels. The finest scale is nearly all noise, and is not given back.
# A lower allowance or a higher share keeps more of wood and skin, and more noise with them.
_ALLOWANCE, _MOST = 0.8, 0.6
# An excess that lasts over a square this wide is fur or pile, and is given back in full: over 1, to undo the blur.
_AREA, _IN_FULL = 31, 1.15
# A woven texture is one peak in the spectrum of a square of this side. Noise can reach `_PEAK` times its mean energy.
_SQUARE, _PEAK = 32, 10


def lost_texture(noisy: Float32, cleaned: Float32, noise: Noise) -> Float32:
    """Return the luma that the filter removed beyond what the noise explains, at one frequency or in one place."""
    removed, gains = noisy - cleaned, noise.gain_map(cleaned)
    weave = _spectral_peaks(removed, noise, gains)
    return weave + _local_excess(removed - weave, noise, gains)


def _local_excess(removed: Float32, noise: Noise, gains: Float32) -> Float32:
    removed = ndimage.gaussian_filter(removed, _BLUR)
    response = np.exp(-0.5 * np.square(ring_of_coefficients(BLOCK) * np.pi / BLOCK * _BLUR))
    expected = float(np.square(noise.deviations(BLOCK)[0] * response)[1:].mean()) * gains
    energy = ndimage.uniform_filter(ndimage.uniform_filter(removed * removed, _WINDOW), _WINDOW)
    excess = np.maximum(energy, 0) / expected
    share = _MOST * (1 - _ALLOWANCE / np.maximum(excess, _ALLOWANCE))
    lasting = np.exp(ndimage.uniform_filter(np.log(excess + 0.05), _AREA))
    return removed * (share + (_IN_FULL - share) * (1 - 1 / np.maximum(lasting, 1)))


def _spectral_peaks(removed: Float32, noise: Noise, gains: Float32) -> Float32:
    """Return the periodic part of `removed`, by thresholding its Fourier transform in squares that overlap by half."""
    (height, width), half = removed.shape, _SQUARE // 2
    taper = np.sin(np.pi * (np.arange(_SQUARE, dtype=np.float32) + 0.5) / _SQUARE)
    window, rings = np.outer(taper, taper), 2 * BLOCK * np.hypot(fft.fftfreq(_SQUARE)[:, None], fft.rfftfreq(_SQUARE))
    expected = np.square(half * np.interp(rings, RINGS, noise.spectra[0]), dtype=np.float32) + 1
    padded = np.pad(removed, [(half, half + -side % half) for side in removed.shape])
    peaks = np.zeros_like(padded)
    for top in range(0, len(padded) - half, half):
        spectra = fft.rfft2(sliding_window_view(padded[top : top + _SQUARE], window.shape)[0, ::half] * window)
        ratios = (np.square(spectra.real) + np.square(spectra.imag)) / expected
        gain = gains[min(top, height - 1)].take(np.arange(len(spectra)) * half, mode="clip")
        is_peak = ratios > _PEAK * np.maximum(gain * gain, ratios.mean(axis=(1, 2)) / 2).clip(1)[:, None, None]
        found = np.flatnonzero(is_peak.any(axis=(1, 2)))
        for left, square in zip(found * half, fft.irfft2(spectra[found] * is_peak[found]) * window, strict=True):
            peaks[top : top + _SQUARE, left : left + _SQUARE] += square
    return peaks[half : half + height, half : half + width]
