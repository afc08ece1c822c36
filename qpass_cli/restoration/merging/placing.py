"""Aligning each frame with the first one."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qpass_cli.arrays import Array, Float32, Float64, Mask
from qpass_cli.errors import QpassError
from qpass_cli.imaging.picture import Picture, check_finite
from qpass_cli.restoration.merging.lighting import Scene, exposure_of
from qpass_cli.restoration.merging.trust import trust_in
from qpass_cli.restoration.motion.block_flow import Pyramid, find_flow
from qpass_cli.restoration.motion.compensation import compensated
from qpass_cli.restoration.motion.homography import Alignment, Levels, Reference
from qpass_cli.restoration.motion.warping import warped
from qpass_cli.restoration.raster.exposure import exposed
from qpass_cli.restoration.raster.layers import colour_layer

STILL: Float64 = np.eye(3)
_SMALL_PIXELS = 25_000  # The background is decided on small copies of about this many pixels.
# A shift under this many pixels is not worth the blur of resampling: in any shot, and from a camera that stands still.
_SLIGHT, _SLIGHT_IF_FIXED = 0.08, 0.35
_RIGID = 0.85  # If this share of the corners agree with a homography, there is no parallax to correct.
_MOST_PARALLAX = 0.015  # As a share of the longer side.
_FIXED_SHARE = 0.25  # A camera stands still if this share of its frames show that it does.
# A frame from a fixed camera shows some of the scene if it reaches either of these.
_LEAST_STILL_CORNERS, _LEAST_TRUST = 3, 0.2


class Placed(NamedTuple):
    image: Float32
    shown: Mask
    small: Float32
    small_shown: Mask
    small_clipped: Mask

    def at_exposure(self, gains: Float32, white: float) -> Placed:
        """Return the frame with its clipped pixels hidden, if its exposure is brighter than the usual one."""
        if not is_brighter(gains):
            return self
        shown = self.shown & ~_is_clipped(self.image, white)
        return self._replace(shown=shown, small_shown=self.small_shown & ~self.small_clipped)


def is_brighter(gains: Float32) -> bool:
    return bool(gains.max() > 1.03)


def _is_clipped(image: Float32, white: float) -> Mask:
    return np.maximum(np.maximum(image[..., 0], image[..., 1]), image[..., 2]) >= white


class Viewpoint:
    """The first frame's size, range of samples and position, which all frames are brought to."""

    def __init__(self, first: Picture) -> None:
        self.first, self.layer, self.shape = first, exposed(colour_layer(first)), (first.height, first.width)
        self.reduction = min(max(1, round(np.sqrt(first.height * first.width / _SMALL_PIXELS))), *self.shape)
        self.white = np.inf if first.value_range else (first.levels[1] - self.layer.levels[0]) / self.layer.level - 3

    def check(self, picture: Picture, name: str) -> None:
        if (picture.height, picture.width) != self.shape:
            raise QpassError(
                f"{name} is {picture.width} x {picture.height} but the first is {self.first.width} x "
                f"{self.first.height}; merge needs shots of one size"
            )
        check_finite(picture)

    def read(self, picture: Picture) -> Float32:
        scale = 1 if picture.value_range and self.first.value_range else picture.levels[1] / self.first.levels[1]
        return replace(
            colour_layer(picture), levels=(scale * self.layer.levels[0], scale * self.layer.levels[1])
        ).read()

    def place(self, picture: Picture, matrix: Float64) -> Placed:
        image, shown = self.read(picture), colour_layer(picture).visible
        return self.placed(image, shown) if matrix is STILL else self.placed(*_moved(image, shown, matrix))

    def placed(self, image: Float32, shown: Mask | None) -> Placed:
        small = self.reduced(image).clip(-255, 510)
        clipped = self.reduced(_is_clipped(image, self.white)[..., None])[..., 0] > 0.2
        if shown is None:
            return Placed(image, np.ones(self.shape, bool), small, np.ones(small.shape[:2], bool), clipped)
        return Placed(image, shown, small, self.reduced(shown[..., None])[..., 0] > 0.5, clipped)

    def reduced(self, image: Array) -> Float32:
        step, (height, width) = self.reduction, (side // self.reduction for side in self.shape)
        rows = image[: height * step].reshape(height, step, -1).sum(axis=1, dtype=np.float32)
        rows = rows.reshape(height, -1, image.shape[2])
        return np.add.reduce([rows[:, start : width * step : step] for start in range(step)]) / np.float32(step**2)


def _moved(image: Float32, shown: Mask | None, matrix: Float64) -> tuple[Float32, Mask]:
    image, inside = warped(image, matrix)
    return image, inside if shown is None else inside & moved_mask(shown, matrix)


def moved_mask(mask: Mask, matrix: Array) -> Mask:
    from PIL import Image

    # Pillow's pixels have their corners, and not their middles, at whole numbers.
    half = np.array([[1, 0, 0.5], [0, 1, 0.5], [0, 0, 1]])
    entries = (half @ matrix @ np.linalg.inv(half)).ravel()
    moved = Image.fromarray(mask).transform(mask.shape[::-1], Image.Transform.PERSPECTIVE, entries[:8] / entries[8])
    return np.array(moved)


class Aligner:
    """Aligns frames with the first. A frame that fails gets another try, against the empty scene."""

    def __init__(self, viewpoint: Viewpoint, *, is_wanted: bool) -> None:
        self._view, self.is_active, self._is_fixed = viewpoint, is_wanted, True
        self._scene: Reference | None = None
        self._pyramid: Pyramid | None = None
        self._rigid = set[int]()
        self.matrices: dict[int, Float64 | None] = {0: STILL}  # None for a frame that is left out.

    def survey(self, sample: Mapping[int, Picture], advance: Callable[[float], None]) -> list[int]:
        """Return the frames from which to guess the scene. A fixed camera's may show too little of it to be aligned."""
        first, *others = sample
        reference = Reference(last := Levels(self._view.read(sample[first]))) if self.is_active else None
        if reference is None or reference.is_featureless:
            self.is_active = False
            return list(sample)
        found, still, near = dict[int, Alignment | None](), 0, None
        for index in others:
            found[index] = one = reference.align(levels := Levels(self._view.read(sample[index])), near)
            step = one if one and (one.is_clear or one.motion < _SLIGHT_IF_FIXED) else Reference(last).align(levels)
            last, still = levels, still + bool(step and step.motion < _SLIGHT_IF_FIXED)
            near = one.matrix if one and one.is_clear and one.motion >= _SLIGHT_IF_FIXED else None
            advance(1 / len(others))
        self._is_fixed = still >= _FIXED_SHARE * len(others)
        self._rigid = {index for index, one in found.items() if one and one.support > _RIGID}
        self.matrices |= {index: matrix for index in others if (matrix := self._accepted(found[index])) is not None}
        return [index for index in sample if self._is_fixed or index in self.matrices]

    def see(self, scene: Float32) -> None:
        if self.is_active:
            self._scene, self._pyramid = Reference(Levels(scene)), Pyramid(scene)

    def place(self, index: int, picture: Picture, scene: Scene, near: int) -> Placed | None:
        """Align a frame, or return None if it must be left out.

        `near` is an earlier frame close to it, already placed.
        """
        image = self._view.read(picture)
        if index not in self.matrices:
            self.matrices[index] = self._against(index, picture, image, scene, self.matrices.get(near))
        if (matrix := self.matrices[index]) is None:
            return None
        shown = colour_layer(picture).visible
        if matrix is not STILL:
            image, shown = _moved(image, shown, matrix)
            # A camera that moves sees near things shift against far ones, which no homography follows.
            if self._pyramid and index not in self._rigid and (flow := find_flow(self._pyramid, Pyramid(image))).any():
                flow *= np.linalg.norm(flow, axis=2, keepdims=True) < _MOST_PARALLAX * max(shown.shape)
                image = np.ascontiguousarray(compensated(image, flow)[: len(shown), : shown.shape[1]])
        return self._view.placed(image, shown)

    def _against(
        self, index: int, picture: Picture, image: Float32, scene: Scene, near: Float64 | None
    ) -> Float64 | None:
        def trust_at(matrix: Float64) -> float:
            _, _, small, shown, _ = self._view.place(picture, matrix)
            small /= exposure_of(small, shown, scene.background)
            return float((trust_in(small - scene.background, scene.scale) * shown).mean())

        if (reference := self._scene) is None:
            return STILL
        found = reference.align(levels := Levels(image), None if near is STILL else near)
        if found and found.support > _RIGID:
            self._rigid.add(index)
        if (matrix := self._accepted(found)) is not None:
            return matrix
        if reference.is_featureless or not self._is_fixed:
            return STILL if reference.is_featureless else None
        if found and trust_at(found.matrix) > trust_at(STILL):
            return found.matrix
        return (
            STILL if reference.still_corners(levels) >= _LEAST_STILL_CORNERS or trust_at(STILL) > _LEAST_TRUST else None
        )

    def _accepted(self, found: Alignment | None) -> Float64 | None:
        if found and found.motion < (_SLIGHT_IF_FIXED if self._is_fixed else _SLIGHT):
            return STILL
        return found.matrix if found and (found.is_clear or not self._is_fixed) else None
