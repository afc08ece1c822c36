"""Finding darkness and fading, from a sample of a picture's colours. Levels are out of 255."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qpass_cli.arrays import Float32
from qpass_cli.restoration.raster.layers import Layer

_MOST_SAMPLES, _LEAST_SAMPLES = 80_000, 100
_EXTREME = 0.0003  # This share of the picture may lie past its black, and past its white.

_UNDEREXPOSED = 128  # A picture whose white is under this has had under a quarter of its light.
_MOST_GAIN = 16
# Shadows are lifted if the median is under the first level, towards the second, and by at most the third times.
_GLOOMY, _COMFORTABLE, _MOST_LIFT = 56, 125, 3.2
# A black ground has no detail to bring out. These are its most variation and its most level, as shares of white.
_EMPTY_SPREAD, _EMPTY_LEVEL = 0.04, 0.25

# A print has faded if no channel comes this near to black or to white, and their mean range is no more than this.
_LEAST_FOG, _DULLEST_WHITE, _MOST_FADED_RANGE = 22, 246, 200
# Fading raises a black to at most the first level, and lowers a white to at least the second. Past those, or further
# than the third from the other channels, it is the scene that lacks the colour, as a sunset lacks blue.
_MOST_FOG, _LEAST_WHITE, _MOST_CAST = 85, 175, 50
_GRAIN, _MOST_GLINT = 3, 20
# In a picture of one colour, nine pixels in ten are this near to the colour that their brightness predicts, as a share
# of its range of brightness.
_TINT = 0.045


class Darkness(NamedTuple):
    gain: float  # For the whole picture.
    lift: float  # A further gain for its shadows alone.


class Fading(NamedTuple):
    black: Float32  # What black and white have become, in each channel.
    white: Float32
    keeps_tint: bool  # Whether it is a toned print, such as a sepia one, whose colour is its own.

    def undone(self, image: Float32) -> Float32:
        stretched = image.mean(axis=2, keepdims=True) if self.keeps_tint else image
        return image - stretched + (stretched - self.black) * (255 / (self.white - self.black))


def sample_colours(layer: Layer, border: float = 0) -> Float32:
    """Return (n, 3) colours from all over a layer, less a border. Each is a mean of 3 x 3 pixels, against noise."""
    return _means(_sample_squares(layer, border))


def _means(squares: Float32) -> Float32:
    return np.einsum("nyxc->nc", squares) / np.float32(9)


def _sample_squares(layer: Layer, border: float) -> Float32:
    stride = 1 + int(np.sqrt(layer.shape[0] * layer.shape[1] / _MOST_SAMPLES))
    rows, columns = (np.arange(int(border * side), int((1 - border) * side) - 2, stride) for side in layer.shape)
    if not len(rows) or not len(columns):
        return np.zeros((0, 3, 3, 3), np.float32)
    squares, whole = layer.windows(rows, columns, 3)
    return squares[whole]


def find_darkness(layer: Layer) -> Darkness | None:
    """Find how much a picture should be brightened. Return None if it is bright enough, or its dark part is empty."""
    if (
        np.median(layer.part((np.s_[:: 1 + layer.shape[0] // 40], np.s_[:: 1 + layer.shape[1] // 40])).read())
        > _UNDEREXPOSED
    ):
        return None
    colours = sample_colours(layer.for_measuring())
    if len(colours) < _LEAST_SAMPLES:
        return None
    values = np.maximum(np.maximum(colours[:, 0], colours[:, 1]), colours[:, 2])
    dark, median, ground, white, peak = np.quantile(values, (0.1, 0.5, 0.6, 1 - _EXTREME, 1)).tolist()
    if white - values.min() < 6 or (ground - dark < _EMPTY_SPREAD * peak and ground < _EMPTY_LEVEL * peak):
        return None
    gain = min(255 / white, _MOST_GAIN) if 0 < white < _UNDEREXPOSED else 1
    lift = min(_COMFORTABLE / max(gain * median, 1), _MOST_LIFT) if gain * median < _GLOOMY else 1
    return Darkness(gain, lift) if gain * lift > 1 else None


def find_fading(layer: Layer) -> Fading | None:
    """Find what black and white have faded to. Return None if the picture reaches either."""
    squares = _sample_squares(layer.for_measuring(), border=0.04)  # A scan may show the print's margin, or the lid.
    if len(colours := _means(squares)) < _LEAST_SAMPLES:
        return None
    black, white = np.quantile(colours, (_EXTREME, 1 - _EXTREME), axis=0).astype(np.float32)
    # A stain, such as yellowed varnish, darkens one channel from end to end, and so hides the fog in it.
    fog = np.delete(black, white.argmin()) if white.min() < np.median(white) - _MOST_CAST else black
    if fog.min() < _LEAST_FOG or white.max() > _DULLEST_WHITE or not 40 < (white - black).mean() < _MOST_FADED_RANGE:
        return None
    red, green, blue = colours.mean(axis=0)
    if red >= green >= blue and is_monochrome(colours):
        black, white = np.full_like(black, black.min()), np.full_like(white, white.max())
        return Fading(np.minimum(black, _MOST_FOG), np.maximum(white, _LEAST_WHITE), keeps_tint=True)
    # Glints and cracks of shadow are truer ends than any area. Noise carries them a little too far, and dust much.
    darkest, lightest = squares.min(axis=(0, 1, 2)) + _GRAIN, squares.max(axis=(0, 1, 2)) - _GRAIN
    black, white = darkest.clip(black - _MOST_GLINT, black), lightest.clip(white, white + _MOST_GLINT)
    black = np.minimum(black, min(_MOST_FOG, black.min() + _MOST_CAST))
    return Fading(black, np.maximum(white, max(_LEAST_WHITE, white.max() - _MOST_CAST)), keeps_tint=False)


def is_monochrome(colours: Float32) -> bool:
    """Tell whether (n, 3) colours are all shades of one, as in a grey or a sepia print."""
    if len(colours := colours[:: 1 + len(colours) // 5000]) < _LEAST_SAMPLES:
        return False
    powers = np.vander(colours.mean(axis=1) / 255, 4)
    misses = np.linalg.norm(colours - powers @ np.linalg.lstsq(powers, colours)[0], axis=1)
    return bool(np.quantile(misses, 0.9) < _TINT * 255 * np.ptp(powers[:, 2]))
