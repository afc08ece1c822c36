"""Blind noise estimation: white noise in the finest band, and a camera's grain in the middle one.

Levels are deviations of DCT coefficients in opponent colours, out of 255.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from qpass_cli.arrays import Array, Float64, Mask
from qpass_cli.restoration.damage.block_spectra import (
    MOST_BLOCKS,
    BlockSpectra,
    block_spectra,
    noisy_blocks,
    structure_of,
)
from qpass_cli.restoration.damage.noise_floor import NoiseFloor, fit_noise_floor
from qpass_cli.restoration.damage.noise_model import BRIGHTNESSES, RINGS, Noise
from qpass_cli.restoration.raster.layers import Layer
from qpass_cli.restoration.raster.palette import has_few_colours

_LEAST_BLOCKS = 24
_ENOUGH_BLOCKS = 150  # Fewer blocks overlap so much that one small drawing can pass for grain.
_MIDDLE, _FINE = (4, 5), (7, 9)  # The first and last ring of each band.
_CUTS_FINE = 3.5  # Compression artefacts of this level or more have erased the fine band of faint noise.
_FLATNESS = 1.3  # A spectrum is white if its middle is at most this many times its fine end.
# The least level of white noise in each colour. Clean photos measure up to these.
_LEAST_WHITE = np.array([3.0, 1.5, 1.5])
_LEAST_WHITE_LUMA = 8  # The least level of white noise that shows in luma alone.
_LUMA_PER_CHROMA = 1.6
# The cost of a block that lies under the noise floor. It is high for white noise, which is on every block. For grain, a
# higher cost takes the patches that a camera has smoothed for the floor, and a lower one takes even texture for it.
_WHITE_CONTRADICTION, _GRAIN_CONTRADICTION = 8, 2
_EVEN = 0.06  # If the gains vary by less than this across the brightnesses, they are all set to 1.
_STEEPNESS = (1.7, 2.4)  # The ratio of low rings to middle ones. Over this range, a block ceases to look like noise.
# A block under the first share of the artefacts' level has lost its noise to compression. That noise cannot have been
# much over the second share, so such a block still tells against a floor that lies on a texture.
_WIPED, _MOST_WIPED = 0.25, 0.4
# The coherence that noise may have, at three levels of artefacts. Texture has 0.24 or more. JPEG adds some, and a
# coarse JPEG leaves too little detail to judge by.
_CHANCE_COHERENCE = (0, 6, 12), (0.15, 0.19, 0.14)
_LOST_TINT = 2.5  # Halving the chroma both ways divides the tint of the CID22 textures by at least this.
# Luma noise without chroma noise adds no evidence past the first level. Past the second, it is grass, sand or stars.
_VISIBLE, _MOST_LUMA_ALONE = 8, 11


class Estimate(NamedTuple):
    noise: Noise
    # How sure it is that this is noise and not texture. Real high-ISO photos have 1 to 8, most clean ones have under
    # 0.5, and white noise has infinity.
    evidence: float


NO_NOISE = Estimate(Noise.white(0), 0)


def estimate_noise(
    layer: Layer,
    usable: Mask | None = None,
    most_blocks: int = MOST_BLOCKS,
    *,
    artefacts: float = 0,
    is_subsampled: bool = False,
) -> Estimate:
    """Measure the noise of a layer, in its `usable` pixels.

    `artefacts` is the luma level of any lossy compression, and `is_subsampled` says that the chroma is 4:2:0. Both
    change how noise looks.
    """
    blocks, share = noisy_blocks(layer, most_blocks, usable)
    if len(blocks) < _LEAST_BLOCKS or has_few_colours(blocks[:: 1 + len(blocks) // 500]):
        return NO_NOISE
    spectra = block_spectra(blocks)
    white = _white_noise(spectra) or (None if spectra.is_grey else _white_luma(spectra, artefacts))
    return Estimate(white, math.inf) if white else _grain(spectra, share, artefacts, _LOST_TINT if is_subsampled else 1)


def _flattest(spectra: BlockSpectra, colours: slice, rings: tuple[int, int]) -> tuple[Float64, Float64, Array]:
    """Fit the noise floor of these colours and rings.

    Return its gains, its flattest blocks' levels, and those blocks.
    """
    spectra, everywhere = _before_clipping(spectra), np.ones(len(spectra.energies))
    levels = np.sqrt(spectra.band(*rings)[:, colours].mean(axis=1))
    floor = fit_noise_floor(levels, spectra.brightness, everywhere, everywhere, _WHITE_CONTRADICTION)
    if np.log(np.interp(spectra.brightness, BRIGHTNESSES, floor.curve)).std() < _EVEN:
        floor = floor._replace(curve=np.ones_like(floor.curve))
    gains, energies = _split_gains(spectra, floor)
    # The blocks are chosen by other frequencies than are measured, so that choosing adds no bias.
    activity = np.where(floor.weights > 0.3, energies[..., [1, 2, 6]].sum(axis=(1, 2)), np.inf)
    flattest = np.argsort(activity)[: max(_LEAST_BLOCKS, len(levels) // 25)]
    return gains, np.sqrt(energies[flattest].mean(axis=0)), np.bincount(flattest, minlength=len(levels))


def _before_clipping(spectra: BlockSpectra) -> BlockSpectra:
    """Undo the loss of energy to clipping.

    Gaussian noise keeps a known part of its variance when a share is clipped.
    """
    share = spectra.clipped.clip(1e-6, 0.55)
    limit = ndtri(1 - share)
    density = np.exp(-0.5 * limit**2) / math.sqrt(2 * math.pi)
    kept = 1 - share - limit * density + share * limit**2 - (share * limit - density) ** 2
    return spectra._replace(energies=spectra.energies / kept[:, None, None])


def _level(levels: Float64, rings: tuple[int, int]) -> Float64:
    return np.sqrt(np.square(levels[:, rings[0] : rings[1] + 1]).mean(axis=1))


def _white_noise(spectra: BlockSpectra) -> Noise | None:
    """Return the white noise, if there is any.

    It is measured at the finest scale and in chroma, where detail is least.
    """
    judged_colours = slice(0, 1) if spectra.is_grey else slice(1, 3)
    gains, levels, _ = _flattest(spectra, judged_colours, _FINE)
    middle, fine = _level(levels, _MIDDLE), _level(levels, _FINE)
    is_flat = (middle <= _FLATNESS * fine) & (fine > _LEAST_WHITE[: len(fine)])
    if spectra.is_grey and fine[0] > _LEAST_WHITE_LUMA:  # Grey has no chroma to check, so a flat fine band is enough.
        is_flat |= levels[0, 6] <= _FLATNESS * fine[0]
    if not is_flat[judged_colours].all():
        return None
    if not spectra.is_grey and (not is_flat[0] or fine[0] < _LUMA_PER_CHROMA * fine[1:].mean()):
        fine[0] = min(fine[0], 1.03 * fine[1:].mean())
    return Noise(np.outer(_three_colours(fine), np.ones(len(RINGS))), gains, is_white=True)


def _white_luma(spectra: BlockSpectra, artefacts: float) -> Noise | None:
    """Return noise that is white in luma alone: film grain, or white noise whose chroma was blurred or subsampled."""
    bands = (_MIDDLE, _FINE) if artefacts < _CUTS_FINE else ((3, 3), _MIDDLE)
    gains, levels, chosen = _flattest(spectra, slice(0, 1), bands[1])
    middle, fine = (_level(levels, rings) for rings in bands)
    if (
        middle[0] > (_FLATNESS if bands[1] == _FINE else 1.1) * fine[0]
        or fine[0] < _LEAST_WHITE_LUMA
        or _randomness(spectra, chosen, artefacts) < 0.55
    ):
        return None
    levels[0] = min(middle[0], fine[0])
    levels[1:] = np.minimum(1.5 * levels[1:], levels[0])  # The flattest blocks understate the chroma noise.
    return Noise(levels, gains)


def _grain(spectra: BlockSpectra, share: float, artefacts: float, lost_tint: float) -> Estimate:
    levels = np.sqrt(spectra.band(2, 5)[:, 0])
    steepness = np.sqrt((spectra.band(1, 2)[:, 0] + 1) / (spectra.band(3, 4)[:, 0] + 1))
    counted, is_wiped = spectra.clipped <= max(0.1, float(np.median(spectra.clipped))), levels < _WIPED * artefacts
    levels, likeness = np.where(is_wiped, _MOST_WIPED * artefacts, levels), np.interp(steepness, _STEEPNESS, (1, 0))
    floor = fit_noise_floor(levels, spectra.brightness, likeness * ~is_wiped, counted, _GRAIN_CONTRADICTION)
    if floor.support <= 0:
        return NO_NOISE
    gains, energies = _split_gains(spectra, floor)
    # An edge between two colours of one brightness is not noise.
    chroma = energies[:, 1:, 1:4].sum(axis=(1, 2))
    weights = floor.weights * (chroma <= 4 * _weighted_median(chroma, floor.weights) + 20)
    measured = _three_colours(np.sqrt(np.average(energies, axis=0, weights=weights)))
    # The lowest frequencies are mostly picture, so the noise there is extrapolated.
    measured[:, 0] = measured[:, 1] * np.clip(measured[:, 1] / (measured[:, 2] + 1e-6), 1, 1.9)
    noise = Noise(measured, gains)
    randomness = _randomness(spectra, weights, artefacts, lost_tint)
    breadth = min(1, len(levels) / _ENOUGH_BLOCKS)
    return Estimate(noise, _evidence(noise, floor.support * share, spectra) * randomness * breadth)


def _evidence(noise: Noise, support: float, spectra: BlockSpectra) -> float:
    """Score how much a noise floor looks like a sensor's noise, and not like an even texture.

    Noise shows in photos at their camera's full size, where the lens leaves the picture soft. The floor then stands out
    against the finest detail. Noise also lies on many blocks, has colour, and falls off with frequency.
    """
    luma = noise.luma + 1e-6
    chroma = min(luma / 2, _MOST_LUMA_ALONE) if spectra.is_grey else noise.chroma
    level = min(luma, max(_VISIBLE, 1.3 * chroma)) * min(1, max(_MOST_LUMA_ALONE, 1.5 * chroma) / luma)
    middle, detail = (math.sqrt(spectra.band(*rings)[:, 0].mean()) + 1 for rings in ((2, 5), (6, 9)))
    softness, fall = float(np.clip(middle / detail, 3.5, 7)) / 4.4, 1 / (noise.spectra[0, 8] / luma + 0.1)
    return level / detail * math.sqrt(softness * (support + 0.03) * (chroma + 1) * fall)


def _randomness(spectra: BlockSpectra, weights: Array, artefacts: float, lost_tint: float = 1) -> float:
    """Return about 1 for noise, and less for blocks that have a direction, or whose chroma follows their luma."""
    chosen = np.flatnonzero(weights > 0.1 * weights.max())
    chosen = chosen[:: 1 + len(chosen) // 600]
    coherence, tint = (
        float(np.average(sign, weights=weights[chosen])) for sign in structure_of(spectra.blocks[chosen])
    )
    chance = float(np.interp(artefacts, *_CHANCE_COHERENCE))
    return math.pow(min(1, chance / (coherence + 1e-6)) * float(np.clip(1.1 - lost_tint * tint, 0, 1)), 2.5)


def _split_gains(spectra: BlockSpectra, floor: NoiseFloor) -> tuple[Float64, Array]:
    """Return the noise's gain at each brightness, which averages 1 over the image, and the energies divided by it."""
    levels = np.interp(spectra.brightness, BRIGHTNESSES, floor.curve)
    typical = np.sqrt(np.square(levels).mean())
    return floor.curve / typical, spectra.energies * np.square(typical / levels)[:, None, None]


def _weighted_median(values: Array, weights: Array) -> float:
    return float(np.quantile(values, 0.5, weights=weights, method="inverted_cdf"))


def _three_colours(values: Float64) -> Float64:
    return np.concatenate([values, np.zeros((3 - len(values), *values.shape[1:]))])
