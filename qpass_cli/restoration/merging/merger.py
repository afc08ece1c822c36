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
from qpass_cli.imaging.smoothing import blurred
from qpass_cli.linalg.driver import make_generator
from qpass_cli.linalg.sources.memory import read_ahead
from qpass_cli.restoration.denoising.pipeline import Averaged
from qpass_cli.restoration.merging.aligning import Aligner
from qpass_cli.restoration.merging.blending import Blend, Guide, Weighed
from qpass_cli.restoration.merging.focus import Focus
from qpass_cli.restoration.merging.lighting import Scene, exposure_of, fit_rows
from qpass_cli.restoration.merging.masks import moved_in
from qpass_cli.restoration.merging.placing import STILL, Placed, Small, Viewpoint
from qpass_cli.restoration.merging.request import Merging
from qpass_cli.restoration.merging.start import first_guess
from qpass_cli.restoration.merging.subjects import find_subjects
from qpass_cli.restoration.merging.trust import LEAST_SCALE, PER_NOISE, distance_scale, noise_distance
from qpass_cli.restoration.motion.warping import warped_mask
from qpass_cli.restoration.run import Run
from qpass_cli.runtime.threads import thread_map

# The sample has this many frames at least and at most, and between those it fits in this many bytes.
_SAMPLE_FRAMES, _SAMPLE_BYTES = (10, 100), 200_000_000
# Up to this many frames are photos, and get the first one's exposure, which its metadata states. A clip gets the
# median, since its camera may still be settling at the start.
_MOST_PHOTOS = 16
# Frames are aligned in parallel, in batches that do not depend on the number of cores.
_BATCH, _BATCH_PIXELS = 8, 5_000_000
_ROUNDS = 2  # The rounds of reweighting on the sample's small copies, which cost no pass.
# When what moves is kept, this squared distance takes the place of `LEAST_SCALE`, or faint ghosts would get in.
_STRICT_SCALE = 6.0**2

Explained = tuple[Float32, Float32, Float32]  # A small copy, its light and the trust in it.
Numbered = Iterable[tuple[int, Picture]]


class Merged(NamedTuple):
    viewpoint: Viewpoint
    averaged: Averaged
    left_out: list[int]  # The frames that could not be aligned.
    kept: list[int]  # The frames from which a subject was kept whole.
    is_focus_stack: bool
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
        return checked(read_ahead(readings[-1]))  # type: ignore[arg-type]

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
    return Merged(
        view, merger.averaged, merger.left_out, merger.kept, merger.is_focus_stack, merger.rank, len(readings)
    )


class Merger:
    """An estimate of the merged picture. It is complete once it is made from a sample, and each call improves it."""

    averaged: Averaged
    _gains: dict[int, Float32]  # The exposure of each frame that has been placed.

    def __init__(self, view: Viewpoint, sample: dict[int, Picture], count: int, request: Merging, run: Run) -> None:
        self._view, self._request, self._run, self._keeps = view, request, run, request.moving == "keep"
        self._generator, self._aligner = (
            make_generator(request.restoration.seed),
            Aligner(view, is_wanted=request.align),
        )
        self._focus: Focus | None = None
        self._subjects = dict[int, Float32]()  # For some frames, the share of each place that they alone supply.
        with run.part(0.3):
            usable = self._aligner.survey(sample, run.advance)
        if request.align and not self._aligner.is_active:
            notify("the shots are too small or too plain to be aligned, and are merged as they lie")
        with run.part(0.2):
            self._find_scene(chosen := {index: sample[index] for index in usable}, count)
        if self._focus:
            with run.part(0):
                self._find_scene(chosen := {index: sample[index] for index in self._aligner.link(sample)}, count)
        self._guide, self._scale = self._first_guide(chosen)
        self._aligner.see(self._guide.image, flow="subjects" if self._keeps else "none" if self._focus else "parallax")
        self._gains = {index: gain for index, gain in self._gains.items() if index in self._aligner.matrices}

    @property
    def left_out(self) -> list[int]:
        return sorted(index for index, matrix in self._aligner.matrices.items() if matrix is None)

    @property
    def kept(self) -> list[int]:
        return sorted(self._subjects)

    @property
    def is_focus_stack(self) -> bool:
        return self._focus is not None

    @property
    def rank(self) -> int:
        return self._scene.factors.rank if self._scene.factors else 0

    def refit(self, frames: Numbered, count: int) -> None:
        """Blend the frames anew, and fit the scene's light to them."""
        self._scene = self._fitted(self._round(frames, count, None), count)

    def blend(self, frames: Numbered, count: int, take_mask: Callable[[Mask], object] | None) -> None:
        """Blend the frames anew."""
        deque(self._round(frames, count, take_mask), maxlen=0)

    def _find_scene(self, sample: dict[int, Picture], count: int) -> None:
        """Find the exposures, the background and its light on small copies, and any subjects or changes of focus."""
        focus, copies, blemished = Focus(self._view), list[Small](), list[Mask]()
        for _, placed in self._placed(sample):
            focus.note(placed)
            copies.append(placed.small)
            blemished += [] if placed.blemished is None else [self._view.sampled(placed.blemished)]
            self._run.advance(1 / len(sample))
        guess, first_is_usual = copies[0].image, count <= _MOST_PHOTOS or self._keeps
        for is_first in (True, False):  # The first frame may hide too much of the scene to measure exposures by.
            gains = np.array([exposure_of(image, seen & ~clipped, guess) for image, seen, clipped in copies])
            gains /= (usual := gains[0].copy() if first_is_usual else np.median(gains, axis=0))
            lit = (copy.at_exposure(gain, self._view.white) for copy, gain in zip(copies, gains, strict=True))
            smalls, shown = map(np.stack, zip(*lit, strict=True))
            if not self._keeps:
                guess = (
                    first_guess(smalls, shown & ~np.stack(blemished) if blemished else shown)
                    if is_first
                    else guess * usual
                )
        del copies
        self._gains = dict(zip(sample, gains, strict=True))
        self._scene = Scene(guess, distance_scale(smalls - guess, shown))

        def explained() -> Iterator[Explained]:
            return ((small, *self._scene.explain(small, seen)) for small, seen in zip(smalls, shown, strict=True))

        for _ in range(_ROUNDS):
            self._scene = self._fitted(explained(), len(smalls))
            if not self._keeps:
                usual_light = np.median([light for _, light, _ in islice(explained(), first_is_usual or None)], axis=0)
                self._scene = replace(self._scene, background=self._scene.background + usual_light)
        if self._keeps:
            self._scene = replace(self._scene, scale=self._scene.scale - LEAST_SCALE + _STRICT_SCALE)
        elif self._focus or focus.is_stack(smalls, shown, gains, self._scene.scale):
            self._focus = focus
        else:
            unlit = np.stack([small - light for small, light, _ in explained()])
            if blemished:
                unlit = np.where(np.stack(blemished)[..., None], self._scene.background, unlit)
            indices, aligner = list(sample), self._aligner
            aligned = [
                place for place, index in enumerate(indices) if index in aligner.matrices or not aligner.is_active
            ]
            subjects = find_subjects(unlit, shown, self._scene, aligned)
            self._subjects = {indices[place]: blurred(mask, 0.7).round(3) for place, mask in subjects.items()}

    def _first_guide(self, sample: dict[int, Picture]) -> tuple[Guide, float]:
        """Return the blend of the sample, or the first frame if that is kept, and the scale of distances from it."""
        blend, glimpses = self._new_blend(None), []
        for index, placed in self._placed(sample):
            weighed, _ = self._weighed(blend, index, placed)
            if not (self._keeps and index):
                blend.add(weighed)
            glimpses.append((_some_of(placed.image), _some_of(placed.shown)))
            self._run.advance(0.3 / len(sample))
        image = blend.finish().image
        some, shown = (np.stack(parts)[int(self._keeps) :] for parts in zip(*glimpses, strict=True))
        noise = noise_distance(some - _some_of(image), shown) if len(some) else 0.0
        scale = LEAST_SCALE + PER_NOISE * noise
        if self._keeps:
            return Guide(image, _STRICT_SCALE / 2 + noise / 2, 1.3 * noise, is_mean=False), scale
        return Guide(image, scale), scale

    def _placed(self, sample: dict[int, Picture]) -> Iterator[tuple[int, Placed]]:
        for batch in self._batches(sample.items()):
            ready = thread_map(lambda frame: self._aligner.place(*frame), batch)
            yield from ((index, placed) for index, _ in batch if (placed := ready.pop(0)))

    def _batches(self, frames: Numbered) -> Iterator[list[tuple[int, Picture]]]:
        frames, size = iter(frames), max(1, min(_BATCH, _BATCH_PIXELS // math.prod(self._view.shape)))
        return iter(lambda: list(islice(frames, size)), [])

    def _new_blend(self, guide: Guide | None) -> Blend:
        if self._focus:  # The sharp shot is the odd one out, so no shot is judged against the others.
            return Blend(self._view, self._focus.cell, None)
        return Blend(self._view, self._view.reduction, guide)

    def _weighed(self, blend: Blend, index: int, placed: Placed) -> tuple[Weighed, Explained]:
        if index not in self._gains:
            image, seen, clipped = placed.small
            self._gains[index] = exposure_of(image, seen & ~clipped, self._scene.background)
        small, shown = placed.small.at_exposure(gains := self._gains[index], self._view.white)
        light, trust = explained = self._scene.explain(small, shown)
        if self._focus:
            trust = self._focus.weights(placed, gains)
            light = np.zeros((*trust.shape, 3), np.float32)
        for owner, share in self._subjects.items():
            trust = np.maximum(trust, share) if owner == index else trust * (1 - share)
        return blend.weighed(placed, gains, light, trust), (small, *explained)

    def _fitted(self, explained: Iterable[Explained], count: int) -> Scene:
        """Make one round of iteratively reweighted least squares, from each frame with its light and its trust."""
        scene = self._scene
        total, weights = np.zeros_like(scene.background), np.full(scene.background.shape[:2], 1e-20, np.float32)

        def rows() -> Iterator[Float32]:
            nonlocal total, weights
            for small, light, trust in explained:
                total += trust[..., None] * (small - light - scene.background)
                weights += trust
                yield scene.row(small, light, trust)

        factors = fit_rows(rows(), count, weights.size, self._request.rank, self._generator)
        change = 0 if self._keeps else total / weights[..., None]
        return replace(scene, background=scene.background + change, factors=factors)

    def _round(self, frames: Numbered, count: int, take_mask: Callable[[Mask], object] | None) -> Iterator[Explained]:
        """Blend the frames, and yield what the scene explains of each."""
        blend, background = self._new_blend(self._guide), self._scene.background

        def prepared(index: int, picture: Picture, near: int) -> tuple[Weighed | None, Explained, Mask | None]:
            if (placed := self._aligner.place(index, picture, self._scene, near)) is None:
                return None, (background, 0 * background, 0 * background[..., 0]), None
            return *self._weighed(blend, index, placed), self._mask_of(index, placed) if take_mask else None

        for batch in self._batches(frames):
            ready = thread_map(lambda frame: prepared(*frame, batch[0][0] - 1), batch)  # noqa: B023
            while ready:
                weighed, explained, mask = ready.pop(0)
                if weighed:
                    blend.add(weighed)
                del weighed
                self._run.advance(1 / count)
                if take_mask:
                    take_mask(np.zeros(self._view.shape, bool) if mask is None else mask)
                yield explained
        self.averaged = blend.finish()
        if not self._keeps:
            self._guide = self._guide._replace(image=self.averaged.image)

    def _mask_of(self, index: int, placed: Placed) -> Mask:
        """Return what moved in a frame, where it is in that frame and not in the first."""
        moved = moved_in(placed.image - self._guide.image, placed.shown, self._scale, self._view.reduction)
        matrix = self._aligner.matrices[index]
        return moved if matrix is None or matrix is STILL else warped_mask(moved, np.linalg.inv(matrix))


def _some_of(image: Array) -> Array:
    """Return pixels from all over, enough to measure the noise."""
    step = 1 + int(np.sqrt(image.shape[0] * image.shape[1]) / 100)
    return image[::step, ::step].copy()
