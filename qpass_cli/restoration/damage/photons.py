"""Recognising a picture so dim that single photons show. They are as sharp as hot pixels, and they are the picture."""

from __future__ import annotations

import numpy as np

from qpass_cli.arrays import Float32

_HIGHEST_PEDESTAL = 64  # In levels of 255.
# A sample has caught light if it is this many deviations of the read noise, and this many levels, over the pedestal.
_CLEAR, _LEAST_CLEAR = 5, 11
_LIT, _LEAST_LIT = 3, 2  # The same for the median of 3 x 3 samples, which has less noise.
# Fewer specks than this share of the unlit samples, or than this number, are taken for a sensor's hot pixels.
_LEAST_SHARE, _LEAST_COUNT = 1e-3, 20
_LEAST_ROUGHNESS = 0.45  # Of the lit parts, as a share of the shot noise that they would have.


def photon_height(image: Float32, *, is_brightened: bool) -> float:
    """Return how much one photon adds to a sample of an (h, w, c) image, or 0 if its specks are not photons.

    Light that comes in steps of `height` has the variance `height` times its level. So bright specks on the black
    are faults if the rest of the picture is smoother than that, and photons if it is as rough, or if there is no rest.
    """
    lowest, pedestal = np.quantile(image[::3, ::3], (0.02, 0.25), axis=(0, 1)).astype(np.float32)
    if pedestal.max() > _HIGHEST_PEDESTAL and not is_brightened:
        return 0
    # Photons only add, so the samples under the pedestal show the read noise, with any picture that is there.
    light, finest = image - pedestal, np.abs(np.diff(np.diff(image[1:, 1:], axis=0), axis=1)) / 2 / 0.6745
    read_noise = np.minimum((pedestal - lowest) / 1.38, np.median(finest[::3, ::3]))
    level, clear = _middle(_middle(light).swapaxes(0, 1)).swapaxes(0, 1), np.maximum(_CLEAR * read_noise, _LEAST_CLEAR)
    inner, is_unlit = light[1:-1, 1:-1], level <= np.maximum(_LIT * read_noise, _LEAST_LIT)
    specks = inner[is_unlit & (inner > level + clear)]
    dark_specks = np.count_nonzero(inner < -clear)
    if len(specks) < max(_LEAST_COUNT, _LEAST_SHARE * int(is_unlit.sum()), 4 * int(dark_specks)):
        return 0
    height = float(np.median(specks))
    if height + pedestal.max() >= 255 and not is_brightened:  # One photon does not make white.
        return 0
    # Noise that is clipped at black looks as if it only added, too. But it takes every value, and photons come whole.
    if (lowest <= image.min()).any():
        steps = inner[is_unlit] / height
        halves, wholes = (np.count_nonzero(np.abs(steps - share) < 1 / 6) for share in (0.5, 1))
        if halves > wholes / 2:
            return 0
    if len(lit := finest[~is_unlit]) < _LEAST_COUNT:
        return height
    return height if np.median(lit / np.sqrt(height * level[~is_unlit])) > _LEAST_ROUGHNESS else 0


def _middle(values: Float32) -> Float32:
    """Return the median of every three rows."""
    above, own, below = values[:-2], values[1:-1], values[2:]
    return np.maximum(np.minimum(above, own), np.minimum(np.maximum(above, own), below))
