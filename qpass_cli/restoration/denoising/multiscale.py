"""BM3D's two stages on one tile, over a DCT pyramid: a pilot, and an empirical Wiener filter that it guides."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from qpass_cli.arrays import Float32
from qpass_cli.choices import Effort
from qpass_cli.linalg.driver import gaussian_sketch, make_generator
from qpass_cli.restoration.damage.noise_model import Noise
from qpass_cli.restoration.denoising.collaborative_filter import BlockMatching, Noisy, filter_collaboratively
from qpass_cli.restoration.denoising.patch_dct import PATCH
from qpass_cli.restoration.denoising.shrinkage import Wiener, threshold_groups
from qpass_cli.restoration.run import Run

Projection = Callable[[Float32], Float32]
Filter = Callable[[Float32, Noise, Float32, Projection | None], Float32]  # As `MultiscaleFilter` is called.


@dataclass(frozen=True, kw_only=True)
class _Recipe:
    pilot: BlockMatching  # For the hard threshold, which gives BM3D's basic estimate.
    final: BlockMatching  # For the Wiener filter.
    rank: int


# Each trades PSNR against time, on crops of CID22 photos with white noise and as JPEGs. The final groups are odd in
# size, since rows that lie a power of two apart evict each other from the cache.
_RECIPES: dict[Effort, _Recipe] = {
    "fast": _Recipe(
        pilot=BlockMatching(stride=5, group_size=8, search_radius=7),
        final=BlockMatching(stride=6, group_size=15, search_radius=7),
        rank=5,
    ),
    "default": _Recipe(
        pilot=BlockMatching(stride=5, group_size=8, search_radius=15),
        final=BlockMatching(stride=5, group_size=25, search_radius=15),
        rank=8,
    ),
    "best": _Recipe(
        pilot=BlockMatching(stride=3, group_size=8, search_radius=23),
        final=BlockMatching(stride=3, group_size=39, search_radius=23, channels=3),
        rank=14,
    ),
}
_OCTAVES = 4
_LEAST_SIDE = 8
# For each colour, the halved image contributes up to this share of its highest frequency.
_CROSSOVERS = (0.72, 0.9, 0.9)
# Rounding leaves this much noise in any channel. A floor is needed because the filter divides by the deviation.
_LEAST_DEVIATION = 0.15


class MultiscaleFilter:
    def __init__(self, run: Run) -> None:
        request, recipe = run.request, _RECIPES[run.request.effort]
        rank = min(request.rank or recipe.rank, PATCH**2)
        self._run, self._recipe = (
            run,
            replace(recipe, final=replace(recipe.final, group_size=max(recipe.final.group_size, rank))),
        )
        count = self._recipe.final.group_size
        columns = min(rank + request.method.oversample, count, PATCH**2)
        # One sketch serves all tiles, so that they agree where they overlap.
        sketch = gaussian_sketch(count, columns, "real", np.float32, make_generator(request.seed))
        self._wiener = Wiener(rank, request.method, sketch)

    def __call__(
        self, planes: Float32, noise: Noise, gains: Float32, constrain: Projection | None = None, octave: int = 0
    ) -> Float32:
        """Denoise `planes`, (colour, h, w) in opponent colours.

        `gains`, (h, w), scales the noise at each pixel. `constrain` is applied to the pilot.
        """
        channels, height, width = planes.shape
        if min(height, width) < _LEAST_SIDE:
            padding = [(0, max(0, _LEAST_SIDE - side)) for side in (height, width)]
            larger = np.pad(planes, [(0, 0), *padding], mode="symmetric")
            return self(larger, noise, np.pad(gains, padding, mode="edge"))[:, :height, :width]
        deviations = np.maximum(noise.deviations(PATCH, octave)[:channels], _LEAST_DEVIATION / 2**octave)
        noisy = Noisy(planes, deviations, gains)
        pilot = filter_collaboratively(noisy, None, self._recipe.pilot, threshold_groups, phase=0)
        self._run.advance(0.2)
        pilot = constrain(pilot) if constrain else pilot
        estimate = filter_collaboratively(noisy, pilot, self._recipe.final, self._wiener, phase=1)
        self._run.note(self._wiener.rank, max(self._wiener.passes), 1)
        self._run.advance(0.55)
        with self._run.part(0.25):
            if octave + 1 < _OCTAVES and min(height, width) >= 2 * _LEAST_SIDE:
                coarse = self(_halved(planes), noise, gains[: height - 1 : 2, : width - 1 : 2], None, octave + 1)
                estimate = _with_low_frequencies(estimate, coarse)
        return estimate


def _halved(planes: Float32) -> Float32:
    """Halve the planes by cutting their spectrum, which leaves the noise at each frequency as it was."""
    _, height, width = planes.shape
    spectrum = fft.dctn(planes, axes=(1, 2), norm="forward")
    return fft.idctn(spectrum[:, : height // 2, : width // 2], axes=(1, 2), norm="forward")


def _with_low_frequencies(fine: Float32, coarse: Float32) -> Float32:
    """Blend in the low frequencies of the halved image's result, which is free of blotches larger than a patch."""
    channels, height, width = coarse.shape
    frequencies = np.hypot(np.arange(height)[:, None] / height, np.arange(width) / width)
    shares = np.maximum(1 - frequencies / np.reshape(_CROSSOVERS[:channels], (-1, 1, 1)), 0)
    spectrum = fft.dctn(fine, axes=(1, 2), norm="forward")
    low = spectrum[:, :height, :width]
    low += shares * (fft.dctn(coarse, axes=(1, 2), norm="forward") - low)
    return fft.idctn(spectrum, axes=(1, 2), norm="forward")
