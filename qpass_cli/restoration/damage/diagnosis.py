"""Diagnosing a photo: its noise, stripes and compression artefacts, measured once for the whole picture."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from qpass_cli.imaging.lossy import JpegPlane, Lossy
from qpass_cli.imaging.picture import ValueRange
from qpass_cli.restoration.damage.block_spectra import coefficient_energies, sample_blocks
from qpass_cli.restoration.damage.jpeg_artefacts import jpeg_noise
from qpass_cli.restoration.damage.jpeg_grid import find_jpeg_planes
from qpass_cli.restoration.damage.noise_estimation import estimate_noise
from qpass_cli.restoration.damage.noise_model import BLOCK, RINGS, Noise
from qpass_cli.restoration.damage.stripes import Stripes, find_stripes
from qpass_cli.restoration.damage.tone import find_darkness
from qpass_cli.restoration.raster.exposure import exposed
from qpass_cli.restoration.raster.layers import Layer
from qpass_cli.runtime.threads import together

# A JPEG with quantisation steps up to this may have been saved from an earlier and coarser JPEG.
_FINE_STEP = 8
# Over this range of evidence, grain goes from being left to being removed in full.
_DOUBT = (0.5, 0.65)
# Up to the first value of evidence, the grain may still be texture. The photo then changes by at most the second, in
# levels of 255, which keeps it within 40 dB of what it was.
_SURE, _SAFE_CHANGE = 1.5, 2.4
# The range for a user who never said that there is noise. A JPEG file may be straight from a camera, and needs less.
_CAUTIOUS_DOUBT, _CAUTIOUS_DOUBT_OF_JPEG = (_SURE, 1.8), (0.85, 1.05)
# A camera smooths the flat areas in which noise is measured, and sharpens the rest. So the filter also assumes white
# noise of this many times the measured luma and chroma, up to a limit. More wipes out texture, less leaves blotches.
_HIDDEN_PER_LUMA, _HIDDEN_PER_CHROMA, _MOST_HIDDEN = 3.0, 3.0, (16.5, 28.0)


@dataclass(frozen=True)
class Damage:
    sigma: float  # The deviation of the noise, as measured or given, even if it is too doubtful to remove.
    evidence: float  # How sure it is that this is noise; see `Estimate`.
    noise: Noise  # The part of the noise that is to be removed.
    hidden: Noise  # What a camera's processing hides from the measurement.
    artefacts: Noise  # What lossy compression did, as the noise that a filter should assume.
    format: str | None = None
    jpeg: tuple[JpegPlane, ...] = ()
    # The black and white at which white noise was clipped, if it was. Clipping shifts the noise's mean.
    clipped_at: ValueRange | None = None
    stripes: Stripes | None = None

    @property
    def kinds(self) -> list[str]:
        found = "stripes" if self.stripes else None, "noise" if self.noise.sigma else None, self.format
        return [kind for kind in found if kind]

    @property
    def total(self) -> Noise:
        return self.noise.plus(self.hidden).plus(self.artefacts)

    @property
    def most_change(self) -> float:
        """The largest root mean square change that cleaning may make, in levels of 255."""
        if not self.noise.sigma:
            return math.inf
        return math.hypot(_SAFE_CHANGE * max(1, self.evidence / _SURE) ** 2, 0.8 * self.artefacts.luma)


def find_damage(
    layer: Layer, lossy: Lossy | None, sigma: float | None = None, *, cautious: bool = False
) -> tuple[Layer, Damage]:
    """Return the layer at the exposure at which its damage shows, and that damage.

    `sigma` is the deviation of white noise, if that is known. `cautious` leaves grain that may be texture. The layer is
    first measured as it would be shown. Linear data looks black that way, so unless the result is sure, it is
    brightened and measured again.
    """
    lit = exposed(layer)
    damage = _damage_of(layer, lossy, sigma, cautious=cautious, may_brighten=lit is layer)
    if lit is layer or damage.format or (sigma is None and damage.evidence >= _SURE):
        return layer, damage
    return lit, _damage_of(lit, None, sigma and sigma * layer.level / lit.level, cautious=cautious, may_brighten=False)


def _damage_of(layer: Layer, lossy: Lossy | None, sigma: float | None, *, cautious: bool, may_brighten: bool) -> Damage:
    doubt = _DOUBT if not cautious else _CAUTIOUS_DOUBT_OF_JPEG if lossy and lossy.planes else _CAUTIOUS_DOUBT
    layer, gain = layer.for_measuring(), 1.0
    planes, stripes = together(lambda: _jpeg_planes(layer, lossy), lambda: find_stripes(layer, cautious=cautious))
    guessed = _noise_from_rate(layer, lossy.bits_per_pixel) if lossy and not planes else None
    artefacts = jpeg_noise(planes) if planes else guessed or Noise.white(0)
    if sigma is None:
        estimate = partial(estimate_noise, is_subsampled=_is_subsampled(planes, lossy))
        measured, evidence = estimate(layer, artefacts=artefacts.luma)
        # The noise of a dark photo is a level or two, and shows only once the photo is brightened.
        if may_brighten and evidence < _SURE and (darkness := find_darkness(layer)):
            gain, black = darkness.gain * darkness.lift, layer.levels[0]
            bright = replace(layer, levels=(black, black + 255 * layer.level / gain))
            measured, evidence = estimate(bright, artefacts=gain * artefacts.luma)
            measured, doubt = measured.darkened(gain), _DOUBT
    else:
        measured, evidence = Noise.white(sigma, layer.samples.shape[2]), math.inf
    noise = measured.times(float(np.interp(evidence, doubt, (0, 1))))
    hidden = _hidden_noise(noise, artefacts, gain) if evidence < math.inf else Noise.white(0)
    format = "JPEG" if planes else lossy.format if lossy and guessed else None
    clipped_at = _clipping(layer) if noise.is_white and noise.sigma and not format else None
    return Damage(measured.sigma, evidence, noise, hidden, artefacts, format, planes, clipped_at, stripes)


def _is_subsampled(planes: tuple[JpegPlane, ...], lossy: Lossy | None) -> bool:
    """Whether the chroma was halved both ways. For a fine JPEG, only its file can tell, and not its pixels."""
    if len(planes) < 2 or min(planes[1].reduction) == 1:
        return False
    return bool(lossy and lossy.planes) or planes[1].steps[:3, :3].mean() > _FINE_STEP


def _clipping(layer: Layer) -> ValueRange | None:
    low, high = ((limit - layer.levels[0]) / layer.level for limit in layer.limits or layer.levels)
    return (low, high) if np.isin(layer.samples[::3, ::3], layer.limits or layer.levels).mean() > 1e-3 else None


def _hidden_noise(noise: Noise, artefacts: Noise, gain: float) -> Noise:
    luma = min(_HIDDEN_PER_LUMA * noise.luma, _MOST_HIDDEN[0] / gain)
    luma *= 1 + min(artefacts.luma, 6) / 20  # Compression hides more of the noise.
    chroma = min(max(luma, _HIDDEN_PER_CHROMA * noise.chroma), _MOST_HIDDEN[1] / gain) if noise.chroma else 0
    return Noise(np.outer([luma, chroma, chroma], np.ones(len(RINGS))))


def _jpeg_planes(layer: Layer, lossy: Lossy | None) -> tuple[JpegPlane, ...]:
    if not lossy or not lossy.planes:
        return find_jpeg_planes(layer)
    step = float(lossy.planes[0].steps[:3, :3].mean())
    earlier = find_jpeg_planes(layer, 0.6 + 0.3 * step) if step <= _FINE_STEP else ()
    return earlier if earlier and earlier[0].steps[:3, :3].mean() > 2.5 * step else lossy.planes


def _noise_from_rate(layer: Layer, bits_per_pixel: float) -> Noise | None:
    """Estimate the artefacts of a codec whose quantisation steps cannot be read, from its bit rate.

    The estimate follows the step at which a plain transform coder would spend as many bits on this picture.
    """
    blocks, _ = sample_blocks(layer, BLOCK, 2000)
    if not len(blocks):
        return None
    magnitudes = np.sqrt(coefficient_energies(blocks)[..., 1:])
    steps = np.geomspace(1, 256, 17)
    indices = (np.floor(magnitudes / step + 0.4) for step in steps)
    rates = [float(np.sum(3.6 * (index > 0) + 1.1 * np.log2(1 + index))) / len(index) / 64 for index in indices]
    step = float(np.interp(bits_per_pixel, rates[::-1], steps[::-1]))
    # A higher level blurs, and a lower one leaves ringing. This suits eight CID22 photos as WebP, AVIF, HEIC and JPEG
    # 2000.
    level = 0.38 * step**0.8
    return Noise(np.outer([level, 1.4 * level, 1.4 * level], np.ones(len(RINGS)))) if step > 3 else None
