"""The passes of a merge. The first keeps a sample and finds the scene in it, and each later one refines that."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from qpass_cli.arrays import Array, Float32, Mask
from qpass_cli.errors import QpassError, notify, spelled
from qpass_cli.imaging.picture import Picture
from qpass_cli.imaging.sequences.frames import Frames
from qpass_cli.linalg.driver import make_generator
from qpass_cli.restoration.denoising.pipeline import Averaged
from qpass_cli.restoration.merging.blending import Blend
from qpass_cli.restoration.merging.lighting import Scene, exposure_of, fit_rows
from qpass_cli.restoration.merging.masks import moved_in
from qpass_cli.restoration.merging.placing import STILL, Aligner, Placed, Viewpoint, is_brighter, moved_mask
from qpass_cli.restoration.merging.request import Merging
from qpass_cli.restoration.merging.start import first_guess
from qpass_cli.restoration.merging.trust import distance_scale
from qpass_cli.restoration.run import Run
from qpass_cli.runtime.threads import thread_map

# The sample has this many frames at least and at most, and between those it fits in this many bytes.
_SAMPLE_FRAMES, _SAMPLE_BYTES = (10, 100), 200_000_000
# Up to this many frames are photos, and get the first one's exposure, which its metadata states. A clip gets the
# median, since its camera may still be settling at the start.
_MOST_PHOTOS = 16
# Frames are aligned in parallel, in batches that do not depend on the number of cores.
_BATCH, _BATCH_PIXELS = 4, 5_000_000
_ROUNDS = 2  # The rounds of reweighting on the sample's small copies, which cost no pass.

Explained = tuple[Float32, Float32, Float32]  # A small copy, its light and the trust in it.
Numbered = Iterable[tuple[int, Picture]]


class Merged(NamedTuple):
    viewpoint: Viewpoint
    averaged: Averaged
    left_out: list[int]  # The frames that could not be aligned.
    rank: int
    passes: int  # As they were counted.


def merge_shots(frames: Frames, request: Merging, run: Run, take_mask: Callable[[Mask], object] | None) -> Merged:
    """Make all the passes. In the last, `take_mask` is given what moved in each frame."""
    readings, count, share = [frames.pictures()], frames.count, 1 / request.passes
    view = Viewpoint(next(readings[0]))

    def checked(pictures: Iterable[Picture]) -> Numbered:
        for index, picture in enumerate(pictures):
            view.check(picture, frames.name_of(index))
            yield index, picture

    def read_again() -> Numbered:
        readings.append(frames.pictures())
        return checked(readings[-1])

    size = min(count, int(np.clip(_SAMPLE_BYTES // view.first.colour.nbytes, *_SAMPLE_FRAMES)))
    if take_mask and request.passes == 1 and size < count:
        raise QpassError(f"masks for over {size} frames need a second reading; give {spelled('passes', 2)}")
    wanted, sample = set(np.linspace(0, count - 1, size).round().astype(int).tolist()), dict[int, Picture]()
    with run.part(share):
        for index, picture in checked(chain([view.first], readings[0])):
            if index in wanted:
                sample[index] = picture
            run.advance(0.2 / count)
        merger = Merger(view, sample, count, request, run)
    if request.passes > 1:
        sample.clear()
    for _ in range(request.passes - 2):
        with run.part(share):
            merger.refit(read_again(), count)
    with run.part(0 if sample else share):
        merger.blend(sample.items() if sample else read_again(), len(sample) or count, take_mask)
    return Merged(view, merger.averaged, merger.left_out, merger.rank, len(readings))


class Merger:
    """An estimate of the empty scene. It is complete once it is made from a sample, and each call improves it."""

    def __init__(self, view: Viewpoint, sample: dict[int, Picture], count: int, request: Merging, run: Run) -> None:
        self.viewpoint, self._request, self._run = view, request, run
        self._generator, self._aligner = (
            make_generator(request.restoration.seed),
            Aligner(view, is_wanted=request.align),
        )
        with run.part(0.3):
            usable = self._aligner.survey(sample, run.advance)
        if request.align and not self._aligner.is_active:
            notify("the shots are too small or too plain to be aligned, and are merged as they lie")
        self._scene, self._gains, self.averaged, self._scale = self._from_sample(sample, usable, count)
        self._aligner.see(self.averaged.image)

    @property
    def left_out(self) -> list[int]:
        return sorted(index for index, matrix in self._aligner.matrices.items() if matrix is None)

    @property
    def rank(self) -> int:
        return self._scene.factors.rank if self._scene.factors else 0

    def refit(self, frames: Numbered, count: int) -> None:
        """Blend the frames anew, and fit the scene's light to them."""
        self._scene = self._fitted(self._scene, self._round(frames, count, None), count)

    def blend(self, frames: Numbered, count: int, take_mask: Callable[[Mask], object] | None) -> None:
        """Blend the frames anew."""
        deque(self._round(frames, count, take_mask), maxlen=0)

    def _from_sample(
        self, sample: dict[int, Picture], usable: list[int], count: int
    ) -> tuple[Scene, dict[int, Float32], Averaged, float]:
        """Return the first scene, the exposure of each frame, their blend, and the scale of distances from it."""

        def place(index: int) -> Placed:
            matrix = self._aligner.matrices.get(index)
            return self.viewpoint.place(sample[index], STILL if matrix is None else matrix)

        smalls, in_view, clipped = map(np.stack, zip(*(place(index)[2:] for index in usable), strict=True))
        guess = smalls[0]
        for is_first in (True, False):  # The first frame may hide too much of the scene to measure exposures by.
            gains = np.array(
                [exposure_of(small, seen, guess) for small, seen in zip(smalls, in_view & ~clipped, strict=True)]
            )
            gains /= (usual := gains[0].copy() if count <= _MOST_PHOTOS else np.median(gains, axis=0))
            shown = in_view & ~(clipped & np.array(list(map(is_brighter, gains)))[:, None, None])
            guess = first_guess(smalls / gains[:, None, None], shown) if is_first else guess * usual
        smalls /= gains[:, None, None]
        scene = Scene(guess, distance_scale(smalls - guess, shown))
        for _ in range(_ROUNDS):
            explained = ((small, *scene.explain(small, seen)) for small, seen in zip(smalls, shown, strict=True))
            scene = self._fitted(scene, explained, len(smalls))
            lights = [scene.explain(small, seen)[0] for small, seen in zip(smalls, shown, strict=True)]
            scene = replace(scene, background=scene.background + np.median(lights, axis=0).astype(np.float32))
        aligned = {index: gain for index, gain in zip(usable, gains, strict=True) if index in self._aligner.matrices}
        blend = Blend(self.viewpoint.shape, self.viewpoint.reduction, None, np.inf)
        corners = []
        for index, gain, small, seen in zip(usable, gains, smalls, shown, strict=True):
            image, visible, *_ = place(index).at_exposure(gain, self.viewpoint.white)
            blend.add(image, visible, gain, *scene.explain(small, seen))
            corners.append((_some_of(image), _some_of(visible)))
            self._run.advance(0.5 / len(usable))
        averaged = blend.finish()
        some, visible = map(np.stack, zip(*corners, strict=True))
        return scene, aligned, averaged, distance_scale(some - _some_of(averaged.image), visible)

    def _fitted(self, scene: Scene, explained: Iterable[Explained], count: int) -> Scene:
        """Make one round of iteratively reweighted least squares, from each frame with its light and its trust."""
        total, weights = np.zeros_like(scene.background), np.full(scene.background.shape[:2], 1e-20, np.float32)

        def rows() -> Iterator[Float32]:
            nonlocal total, weights
            for small, light, trust in explained:
                total += trust[..., None] * (small - light - scene.background)
                weights += trust
                yield scene.row(small, light, trust)

        factors = fit_rows(rows(), count, weights.size, self._request.rank, self._generator)
        return replace(scene, background=scene.background + total / weights[..., None], factors=factors)

    def _round(self, frames: Numbered, count: int, take_mask: Callable[[Mask], object] | None) -> Iterator[Explained]:
        """Blend the frames, and yield what the scene explains of each."""
        view, scene = self.viewpoint, self._scene
        blend = Blend(view.shape, view.reduction, self.averaged.image, self._scale)

        def prepared(index: int, picture: Picture, near: int) -> tuple[Placed | None, Explained]:
            if (placed := self._aligner.place(index, picture, scene, near)) is None:
                return None, (scene.background, 0 * scene.background, 0 * scene.background[..., 0])
            if index not in self._gains:
                usable = placed.small_shown & ~placed.small_clipped
                self._gains[index] = exposure_of(placed.small, usable, scene.background)
            placed = placed.at_exposure(self._gains[index], view.white)
            small = placed.small / self._gains[index]
            return placed, (small, *scene.explain(small, placed.small_shown))

        frames = iter(frames)
        while batch := list(islice(frames, max(1, min(_BATCH, _BATCH_PIXELS // math.prod(view.shape))))):
            ready = thread_map(lambda frame: prepared(*frame, batch[0][0] - 1), batch)
            for index, _ in batch:
                placed, explained = ready.pop(0)
                if placed:
                    blend.add(placed.image, placed.shown, self._gains[index], *explained[1:])
                self._run.advance(1 / count)
                if take_mask:
                    take_mask(self._mask_of(index, placed))
                del placed
                yield explained
        self.averaged = blend.finish()

    def _mask_of(self, index: int, placed: Placed | None) -> Mask:
        """Return what moved in a frame, where it is in that frame and not in the first."""
        if placed is None or (matrix := self._aligner.matrices[index]) is None:
            return np.zeros(self.viewpoint.shape, bool)
        difference = np.subtract(placed.image, self.averaged.image, out=placed.image)
        moved = moved_in(difference, placed.shown, self._scale, self.viewpoint.reduction)
        return moved if matrix is STILL else moved_mask(moved, np.linalg.inv(matrix))


def _some_of(image: Array) -> Array:
    """Return pixels from all over, enough to measure the noise."""
    step = 1 + int(np.sqrt(image.shape[0] * image.shape[1]) / 100)
    return image[::step, ::step].copy()
