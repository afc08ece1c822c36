"""Scoring a trial file against the pictures that it was made from."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from qpass_cli.arrays import Array
from qpass_cli.codec.export.search import Measure
from qpass_cli.codec.rate.ssimulacra2 import Ssimulacra2
from qpass_cli.imaging.convert import flattened
from qpass_cli.imaging.metrics import visible_psnr
from qpass_cli.imaging.picture import Picture
from qpass_cli.imaging.scoring import comparable_colours
from qpass_cli.imaging.sequences.frames import Frames

# A picture with alpha is scored on a dark and on a light ground, as the metric's own program does.
_GROUNDS = (26, 26, 26), (230, 230, 230)
# The metric sees nothing of a picture with a shorter side than this, so such a picture is repeated to fill it.
_LEAST_SIDE, _REPEATED_SIDE = 8, 64


class Judge:
    """Measures decoded files against a reference. A sequence gets the result of its worst frame."""

    def __init__(self, reference: Frames) -> None:
        self._reference = reference

    def measure(self, measure: Measure, decoded: Frames) -> float:
        """Return the SSIMULACRA2 score or the PSNR."""
        pairs = zip(self._reference.pictures(), decoded.pictures(), strict=True)
        return min((_psnr if measure == "psnr" else self._score)(*pair) for pair in pairs)

    def is_exact(self, decoded: Frames) -> bool:
        """Tell whether every frame has the reference's alpha, and its colour wherever that is visible."""
        pairs = zip(self._reference.pictures(), decoded.pictures(), strict=True)
        return all(_psnr(good, other) == np.inf and _have_same_alpha(good, other) for good, other in pairs)

    @cached_property
    def _metrics_of_still(self) -> list[Ssimulacra2]:
        return _metrics(self._reference.first())

    def _score(self, reference: Picture, decoded: Picture) -> float:
        metrics = self._metrics_of_still if self._reference.count == 1 else _metrics(reference)
        views = _views(_as_shown(decoded, reference), has_grounds=len(metrics) > 1)
        return min(metric.score(view) for metric, view in zip(metrics, views, strict=True))


def _metrics(reference: Picture) -> list[Ssimulacra2]:
    return [Ssimulacra2(view) for view in _views(reference, has_grounds=reference.alpha is not None)]


def _views(picture: Picture, *, has_grounds: bool) -> list[Array]:
    views = [flattened(picture, ground).colour for ground in _GROUNDS] if has_grounds else [picture.colour]
    missing = [(0, _REPEATED_SIDE - side if side < _LEAST_SIDE else 0) for side in (picture.height, picture.width)]
    return [np.pad(view, [*missing, (0, 0)], mode="symmetric") for view in views]


def _as_shown(decoded: Picture, reference: Picture) -> Picture:
    """Round a 10-bit file of an 8-bit picture to 8 bits, as most programs will."""
    return decoded.with_depth(min(decoded.depth, reference.depth))


def _psnr(reference: Picture, decoded: Picture) -> float:
    return visible_psnr(*comparable_colours(reference, _as_shown(decoded, reference)), reference.visible)


def _have_same_alpha(first: Picture, second: Picture) -> bool:
    opacities = [1 if one.alpha is None else one.alpha / one.levels[1] for one in (first, second)]
    return bool(np.all(opacities[0] == opacities[1]))
