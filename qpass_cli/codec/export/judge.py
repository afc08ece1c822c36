"""Scoring a trial file against the pictures that it was made from."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from qpass_cli.arrays import Array
from qpass_cli.codec.export.search import Measure
from qpass_cli.codec.rate.ssimulacra2 import Ssimulacra2
from qpass_cli.imaging.convert import flattened
from qpass_cli.imaging.files import by_pillow
from qpass_cli.imaging.formats import format_of_suffix, recognise
from qpass_cli.imaging.input_files import ReadOptions, head_of
from qpass_cli.imaging.limits import NO_LIMITS
from qpass_cli.imaging.metrics import visible_psnr
from qpass_cli.imaging.picture import Picture
from qpass_cli.imaging.scoring import comparable_colours
from qpass_cli.imaging.sequences.frames import Frames
from qpass_cli.imaging.sequences.reader import open_frames

# A picture with alpha is scored on a dark and on a light ground, as the metric's own program does.
_GROUNDS = (26, 26, 26), (230, 230, 230)
# With a side too short for all six scales, the metric's weights slip onto other planes, and it can miss any damage to
# grey. Such a picture is also scored mirrored out to that length, and a picture too short for one scale only that way.
_SIDE_FOR_ONE_SCALE, _SIDE_FOR_ALL_SCALES = 8, 225
# To choose between files, it is enough to score bands of this many rows that have about this many pixels in all.
_BAND_ROWS, _SAMPLE_PIXELS = 128, 500_000


class Judge:
    """Measures decoded files against a reference. A sequence gets the result of its worst frame."""

    def __init__(self, reference: Frames) -> None:
        self._reference = reference

    def measure(self, measure: Measure, data: bytes) -> float:
        """Return the SSIMULACRA2 score or the PSNR of a file."""
        pairs = zip(self._reference.pictures(), self._shown(data).pictures(), strict=True)
        return min((_psnr if measure == "psnr" else self._score)(*pair) for pair in pairs)

    def estimate(self, data: bytes) -> float:
        """Return the score of some bands of a file, which is quicker for a large picture."""
        pairs = zip(self._sample._reference.pictures(), self._shown(data).each(_bands).pictures(), strict=True)
        return min(self._sample._score(*pair) for pair in pairs)

    @cached_property
    def _sample(self) -> Judge:
        return Judge(self._reference.each(_bands))

    def _shown(self, data: bytes) -> Frames:
        """Decode a file as viewers do. They narrow a 10-bit AVIF to 8 bits roughly, which costs it a point or two."""
        if (
            self._reference.count == 1
            and self._reference.first().depth == 8
            and recognise(head_of(data)) == format_of_suffix("avif")
        ):
            from PIL.AvifImagePlugin import AvifImageFile

            return Frames.of(Picture.from_array(by_pillow.opened(AvifImageFile, data, NO_LIMITS)))
        return open_frames(data, ReadOptions(NO_LIMITS))

    def is_exact(self, decoded: Frames) -> bool:
        """Tell whether every frame has the reference's alpha, and its colour wherever that is visible."""
        pairs = zip(self._reference.pictures(), decoded.pictures(), strict=True)
        return all(_psnr(good, other) == np.inf and _have_same_alpha(good, other) for good, other in pairs)

    @cached_property
    def _metrics_of_still(self) -> list[Ssimulacra2]:
        return _metrics(self._reference.first())

    def _score(self, reference: Picture, decoded: Picture) -> float:
        metrics = self._metrics_of_still if self._reference.count == 1 else _metrics(reference)
        views = _views(decoded, has_grounds=reference.alpha is not None)
        return min(metric.score(view) for metric, view in zip(metrics, views, strict=True))


def _bands(picture: Picture) -> Picture:
    every = max(1, min(round(picture.width * picture.height / _SAMPLE_PIXELS), picture.height // (2 * _BAND_ROWS)))
    rows = np.arange(picture.height) // _BAND_ROWS % every == every // 2
    return replace(picture, colour=picture.colour[rows], alpha=None if picture.alpha is None else picture.alpha[rows])


def _metrics(reference: Picture) -> list[Ssimulacra2]:
    return [Ssimulacra2(view) for view in _views(reference, has_grounds=reference.alpha is not None)]


def _views(picture: Picture, *, has_grounds: bool) -> list[Array]:
    views = [flattened(picture, ground).colour for ground in _GROUNDS] if has_grounds else [picture.colour]
    missing = [(0, max(0, _SIDE_FOR_ALL_SCALES - side)) for side in (picture.height, picture.width)]
    shorter = min(picture.height, picture.width)
    mirrored = [np.pad(view, [*missing, (0, 0)], "symmetric") for view in views if shorter < _SIDE_FOR_ALL_SCALES]
    return views * (shorter >= _SIDE_FOR_ONE_SCALE) + mirrored


def _psnr(reference: Picture, decoded: Picture) -> float:
    return visible_psnr(*comparable_colours(reference, decoded), reference.visible)


def _have_same_alpha(first: Picture, second: Picture) -> bool:
    opacities = [1 if one.alpha is None else one.alpha / one.levels[1] for one in (first, second)]
    return bool(np.all(opacities[0] == opacities[1]))
