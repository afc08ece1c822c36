"""Exposure for linear and HDR data, whose brightest pixel says nothing of how bright the picture is."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qpass_cli.restoration.raster.layers import Layer

_MOST_SAMPLES = 100_000
# White is at most this many times the median: a scene's mid-grey is about 18 % of white in linear light.
_WHITE_PER_MEDIAN = 8
_LEAST_GAIN = 2.5, 1.5  # An exposure that brightens by less is left alone: in most data, and in floats that pass 1.


def exposed(layer: Layer) -> Layer:
    """The layer with black and white set by the bulk of its samples. Highlights then lie past 255, and are kept.

    It is the same layer where that changes little, and for 8 bits, which are made to be shown as they are.
    """
    if layer.levels == (0, 255):
        return layer
    skip = int(np.sqrt(layer.samples.size / _MOST_SAMPLES)) | 1
    some = layer.samples[::skip, ::skip]
    some = (some if layer.visible is None else some[layer.visible[::skip, ::skip]]).astype(np.float64)
    if not (some := some[np.isfinite(some)]).size:
        return layer
    (low, high), darkest = layer.levels, float(np.quantile(some, 0.002))
    if not (lit := some[some > darkest]).size:
        return layer
    median, bright = np.quantile(lit, (0.5, 0.99)).tolist()
    # A sensor's pedestal, or the sky's glow, is taken off where it is large beside what lies on it.
    black = max(low, 0) if 0 < darkest < median / 2 else darkest
    span = min(_WHITE_PER_MEDIAN * (median - black), max(bright - black, 2 * (median - black)))
    if span * _LEAST_GAIN[high not in (1, 65535)] > high - low:
        return layer
    return replace(layer, levels=(black, black + span), limits=layer.limits or layer.levels)
