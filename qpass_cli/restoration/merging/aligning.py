"""Deciding how each frame has moved against the first, and whether it is left out."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Literal

import numpy as np

from qpass_cli.arrays import Float32, Float64
from qpass_cli.imaging.picture import Picture
from qpass_cli.imaging.smoothing import brightness
from qpass_cli.restoration.merging.blemishes import Blemishes, find_blemishes
from qpass_cli.restoration.merging.lighting import Scene, exposure_of
from qpass_cli.restoration.merging.placing import STILL, Placed, Viewpoint
from qpass_cli.restoration.merging.trust import trust_in
from qpass_cli.restoration.motion.block_flow import Pyramid, find_flow
from qpass_cli.restoration.motion.compensation import compensated
from qpass_cli.restoration.motion.homography import Alignment, Levels, Reference
from qpass_cli.restoration.motion.warping import warped_mask
from qpass_cli.restoration.raster.morphology import dilated
from qpass_cli.runtime.threads import thread_map

# A shift under this many pixels is not worth the blur of resampling: in any shot, and from a camera that stands still.
_SLIGHT, _SLIGHT_IF_FIXED = 0.08, 0.35
# A homography has left no parallax if it has this support, or if it moves the picture by less than this many pixels.
_RIGID, _TREMBLING = 0.85, 2.0
_MANY_RIGID = 10  # If so many frames have no parallax, others that move no further are taken to have none.
_MOST_PARALLAX = 0.015  # As a share of the longer side.
_FIXED_SHARE = 0.25  # A camera stands still if this share of its frames show that it does.
# A frame from a fixed camera shows some of the scene if it reaches either of these.
_LEAST_STILL_CORNERS, _LEAST_TRUST = 3, 0.2
_PROBES = 4  # The frames on which the ways of aligning are tried.
_ENOUGH_CORNERS = 40  # If fewer agree, the shots are tiny or mostly plain, and crowded corners are tried.
_SIDE_BY_SIDE = 2  # The frames that are read at once. Each is large.

# What optical flow follows after the homography.
Flow = Literal["none", "parallax", "subjects"]


class Aligner:
    """Aligns frames to the first. Those that cannot be aligned get another try, against the merged picture."""

    def __init__(self, viewpoint: Viewpoint, *, is_wanted: bool) -> None:
        self._view, self.is_active, self._is_fixed, self._is_crowded = viewpoint, is_wanted, True, False
        self._blemishes: Blemishes | None = None
        self._scene: Reference | None = None
        self._flow_to: Callable[[], Pyramid] | None = None
        self._rigid, self._follows_subjects = set[int](), False
        self._without_parallax = _TREMBLING  # The motion up to which there is known to be no parallax.
        self.matrices: dict[int, Float64 | None] = {0: STILL}  # None for a frame that is left out.

    def survey(self, sample: Mapping[int, Picture], advance: Callable[[float], None]) -> list[int]:
        """Return the frames from which to guess the scene. A fixed camera's may show too little of it to be aligned."""
        first, *others = sample
        probes = [first, *others[:: -max(1, len(others) // _PROBES)][:_PROBES]]
        reference, known = self._choose({index: sample[index] for index in probes}) if self.is_active else (None, {})
        if reference is None or reference.is_featureless:
            self.is_active = False
            return list(sample)
        self._is_crowded = reference.is_crowded
        found, still, near, last = dict[int, Alignment | None](), 0, None, known[first]
        for place, index in enumerate(others):
            if index not in known:
                coming = [one for one in others[place:] if one not in known][:_SIDE_BY_SIDE]
                known |= zip(coming, self._levels_of([sample[one] for one in coming]), strict=True)
            one = step = reference.align(levels := known.pop(index), near)
            if not (one and (one.is_clear or one.motion < _SLIGHT_IF_FIXED)):
                step = Reference(last, crowded=self._is_crowded).align(levels)
            found[index], last, still = one, levels, still + bool(step and step.motion < _SLIGHT_IF_FIXED)
            near = one.matrix if one and one.is_clear and one.motion >= _SLIGHT_IF_FIXED else None
            advance(1 / len(others))
        self._is_fixed = still >= _FIXED_SHARE * len(others)
        motions = [one.motion for one in found.values() if one and one.support > _RIGID]
        if len(motions) >= _MANY_RIGID:
            self._without_parallax = max(self._without_parallax, float(np.quantile(motions, 0.9)))
        self._rigid = {index for index, one in found.items() if self._is_rigid(one)}
        self.matrices |= {index: matrix for index in others if (matrix := self._accepted(found[index])) is not None}
        return [index for index in sample if self._is_fixed or index in self.matrices]

    def link(self, sample: Mapping[int, Picture]) -> list[int]:
        """Align each frame anew, through the one before it, and return those that can be used.

        This is for a focus stack, in which only neighbours have the same parts in focus. Nothing is done if the last
        frame lies on the first, since the steps would only add up their errors.
        """
        if self.is_active and self.matrices.get(max(sample)) is not STILL:
            (_, first), *others = sample.items()
            last, matrix = self._levels(self._view.read(first)), STILL
            for index, picture in others:
                levels = self._levels(self._view.read(picture))
                if step := Reference(last, crowded=self._is_crowded).align(levels):
                    self.matrices[index] = matrix = step.matrix @ matrix
                    last = levels
        return [index for index in sample if self._is_fixed or index in self.matrices]

    def see(self, scene: Float32, *, flow: Flow) -> None:
        """Take the merged picture as the reference from now on."""
        if self.is_active:
            self._scene = Reference(self._levels(scene), crowded=self._is_crowded)
            self._flow_to = None if flow == "none" else cache(lambda: Pyramid(scene))
            self._follows_subjects = flow == "subjects"

    def place(self, index: int, picture: Picture, scene: Scene | None = None, near: int = 0) -> Placed | None:
        """Return the frame at the first one's place, or None if it is left out.

        A frame that is not yet aligned is tried against the `scene`, and without one it stays as it lies. `near` is a
        frame just before it, which has been placed.
        """
        image = self._view.read(picture)
        if scene and index not in self.matrices:
            self.matrices[index] = self._against(index, picture, image, scene, self.matrices.get(near))
        if (matrix := self.matrices.get(index, STILL)) is None:
            return None
        if self._blemishes:
            self._blemishes.spikes.fill(image)
        image, shown = self._view.moved(picture, matrix, image)
        # A camera that moves sees near things shift against far ones, which no homography follows.
        has_parallax = matrix is not STILL and index not in self._rigid
        if self._flow_to and index and (has_parallax or self._follows_subjects):
            flow = find_flow(self._flow_to(), Pyramid(image))
            if not self._follows_subjects:
                flow *= np.linalg.norm(flow, axis=2, keepdims=True) < _MOST_PARALLAX * max(image.shape)
            if flow.any():
                image = np.ascontiguousarray(compensated(image, flow)[: len(image), : image.shape[1]])
        placed = self._view.placed(image, shown)
        if not self._blemishes:
            return placed
        mask = self._blemishes.everything.mask
        return placed._replace(blemished=mask if matrix is STILL else dilated(warped_mask(mask, matrix), 3))

    def _choose(self, probes: Mapping[int, Picture]) -> tuple[Reference, dict[int, Levels]]:
        """Return the reference that suits some frames, and their levels.

        If they seem still, that may be because of the sensor's blemishes. Those are filled in from now on if the rest
        of the scene then clearly moves.
        """
        reference, found = _tried(levels := self._levels_of(list(probes.values())))
        if sum(not _has_moved(one) for one in found) >= len(found) / 2:
            self._blemishes = find_blemishes(brightness(self._view.read(picture)) for picture in probes.values())
        if self._blemishes:
            other, without = _tried(cleaned := self._levels_of(list(probes.values())), is_sparse=True)
            if sum(map(_was_held, found, without)) >= len(found) / 2:
                reference, levels = other, cleaned
            else:
                self._blemishes = None
        return reference, dict(zip(probes, levels, strict=True))

    def _levels_of(self, pictures: Sequence[Picture]) -> list[Levels]:
        pairs = (pictures[start : start + _SIDE_BY_SIDE] for start in range(0, len(pictures), _SIDE_BY_SIDE))
        return [
            one for pair in pairs for one in thread_map(lambda picture: self._levels(self._view.read(picture)), pair)
        ]

    def _levels(self, image: Float32) -> Levels:
        plane = brightness(image)
        if self._blemishes:
            self._blemishes.everything.fill(plane)
        return Levels(plane)

    def _against(
        self, index: int, picture: Picture, image: Float32, scene: Scene, near: Float64 | None
    ) -> Float64 | None:
        def trust_at(matrix: Float64) -> float:
            small, shown, _ = self._view.placed(*self._view.moved(picture, matrix, image)).small
            small /= exposure_of(small, shown, scene.background)
            return float((trust_in(small - scene.background, scene.scale) * shown).mean())

        if (reference := self._scene) is None:
            return STILL
        found = reference.align(levels := self._levels(image), None if near is STILL else near)
        if self._is_rigid(found):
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

    def _is_rigid(self, found: Alignment | None) -> bool:
        return bool(found and (found.support > _RIGID or found.motion < self._without_parallax))

    def _accepted(self, found: Alignment | None) -> Float64 | None:
        if found and found.motion < (_SLIGHT_IF_FIXED if self._is_fixed else _SLIGHT):
            return STILL
        return found.matrix if found and (found.is_clear or not self._is_fixed) else None


def _tried(levels: Sequence[Levels], *, is_sparse: bool = False) -> tuple[Reference, list[Alignment | None]]:
    """Return a reference made of the first picture, with crowded corners if need be, and the others' alignments.

    `is_sparse` says that the scene may be a few things on a noisy ground, whose corners would blur the support.
    """
    first, *others = levels
    found = list(map((reference := Reference(first)).align, others))
    counts = [one.corners if one and (one.is_clear or not is_sparse) else 0 for one in found]
    if reference.is_featureless or np.median(counts) < _ENOUGH_CORNERS:
        closer = list(map((crowded := Reference(first, crowded=True)).align, others))
        are_clear = sum(bool(one and one.is_clear) for one in closer) >= len(others) / 2
        if are_clear or (reference.is_featureless and any(closer)):
            return crowded, closer
    return reference, found


def _has_moved(found: Alignment | None) -> bool:
    return bool(found and found.is_clear and found.motion >= _TREMBLING)


def _was_held(found: Alignment | None, without_blemishes: Alignment | None) -> bool:
    """Whether the blemishes kept a frame's motion from being found."""
    if not (without_blemishes and _has_moved(without_blemishes)):
        return False
    return not found or found.motion < without_blemishes.motion / 2
