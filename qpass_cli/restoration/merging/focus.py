"""Recognising a focus stack, and weighing each part of its shots by how sharp it is."""

from __future__ import annotations

import numpy as np

from qpass_cli.arrays import Float32, Mask
from qpass_cli.imaging.pyramid import smoothly_halved
from qpass_cli.imaging.smoothing import blurred, brightness
from qpass_cli.restoration.merging.placing import Placed, Viewpoint
from qpass_cli.restoration.merging.trust import squared_distances

_LARGE = 2_000_000  # With more pixels, detail is measured at half the size, since the finest is mostly noise.
_WINDOW = 2.0  # In cells. More is steadier in noise, and less follows the edge of a near thing better.
_POWER = 6  # Of the detail, in a weight. More picks one shot, and less averages several.
_LEAST_DETAIL = 0.02  # A little more than rounding makes.
_SOFT = 3  # A place is soft in a shot if another has this many times its detail.
_LEAST_SOFT_SHARE = 0.08  # Of the picture, in the best shot. It must also be twice the share in which things move.
_LEAST_LIKENESS = 0.25  # A correlation.
_WIDE, _BLURS = 4, (0.7, 1.4, 2.8, 5.6)  # In pixels of the small copies.


class Focus:
    """The fine detail of some frames, in cells of a few pixels."""

    def __init__(self, view: Viewpoint) -> None:
        self._view, self.cell = view, 4 if view.shape[0] * view.shape[1] > _LARGE else 2
        self._most: Float32 = np.zeros((), np.float32)
        self._details = list[Float32]()

    def note(self, placed: Placed) -> None:
        """Measure one more frame of the sample."""
        self._most = np.maximum(self._most, detail := self._detail_of(placed))
        self._details.append(self._view.sampled(detail, self.cell))

    def is_stack(self, smalls: Float32, shown: Mask, gains: Float32, scale: float) -> bool:
        """Whether even the best of the noted frames is a blurred copy of others in a good part of the picture."""
        details = np.stack(self._details) * shown / np.square(gains.mean(axis=1))[:, None, None]
        # Focus changes over wide areas. A geometric mean ignores what is sharp only here and there.
        wide = np.exp([blurred(np.log(detail + _LEAST_DETAIL), _WIDE) for detail in details])
        soft = _SOFT * wide < wide.max(axis=0)
        best = int(soft.mean(axis=(1, 2)).argmin())
        if (soft := soft[best] & shown[best]).mean() < _LEAST_SOFT_SHARE:
            return False
        sharpest = np.take_along_axis(smalls, details.argmax(axis=0)[None, ..., None], 0)[0]
        plain, *misses = (
            blurred(squared_distances(image - smalls[best]), 2)
            for image in (sharpest, *(blurred(sharpest, sigma) for sigma in _BLURS))
        )
        is_same = np.min([plain, *misses], axis=0) < scale / 4 + plain / 4
        if (soft := soft & is_same).mean() < max(_LEAST_SOFT_SHARE, 2 * (shown[best] & ~is_same).mean()):
            return False
        # What defocus takes away has the shape of the detail that it leaves. Snow and ripples have their own.
        own = brightness(smalls[best])
        lost, left = blurred(brightness(sharpest) - own, 1)[soft], (blurred(own, 1) - blurred(own, 3))[soft]
        return bool(lost @ left > _LEAST_LIKENESS * np.linalg.norm(lost) * np.linalg.norm(left))

    def weights(self, placed: Placed, gains: Float32) -> Float32:
        """Return the weight of each cell of a frame."""
        return np.clip(self._detail_of(placed) / self._most / gains.mean() ** 2, 0.01, 10) ** _POWER

    def _detail_of(self, placed: Placed) -> Float32:
        """Return the local mean of the squared Laplacian."""
        plane = smoothly_halved(brightness(placed.image)) if self.cell == 4 else blurred(brightness(placed.image), 0.6)
        plane -= blurred(plane, 1, truncate=2)
        return blurred(smoothly_halved(np.square(plane, out=plane)), _WINDOW) + np.float32(_LEAST_DETAIL)
