"""Setting the black and white of a layer whose samples use only a small part of their range."""

from __future__ import annotations

from dataclasses import replace

from qpass_cli.imaging.exposure import estimate_exposure, sample_values
from qpass_cli.restoration.raster.layers import Layer

_UNDER_BLACK = 0.002  # The share of the samples that may lie under black. Noisy pictures often have dead pixels.
# An exposure that would brighten a layer by less than this is not applied. The second is for floats that pass 1.
_LEAST_GAIN, _LEAST_HDR_GAIN = 2.5, 1.5


def exposed(layer: Layer) -> Layer:
    """Return the layer with black and white set by the bulk of its samples. Highlights lie past 255, and are kept.

    The layer itself is returned if that would change little, or if it has 8 bits, which are made to be shown as is.
    """
    if layer.levels == (0, 255):
        return layer
    if (exposure := estimate_exposure(sample_values(layer.samples, layer.visible), _UNDER_BLACK)) is None:
        return layer
    low, high = layer.levels
    # A sensor's pedestal, or the sky's glow, is taken off only if it is large beside the signal on top of it.
    if 0 < exposure.black < exposure.median / 2:
        exposure = exposure._replace(black=max(low, 0))
    # The median stays at or under mid-grey, so that the noise of an empty sky is not stretched to full contrast.
    span = max(exposure.white - exposure.black, 2 * (exposure.median - exposure.black))
    if span * (_LEAST_GAIN if high in (1, 65535) else _LEAST_HDR_GAIN) > high - low:
        return layer
    return replace(layer, levels=(exposure.black, exposure.black + span), limits=layer.limits or layer.levels)
