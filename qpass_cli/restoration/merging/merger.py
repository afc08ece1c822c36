"""The passes of a merge. The first keeps a sample and finds the scene in it, and each later one refines that."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from qpass_cli.arrays import Array, Float32, Mask
from qpass_cli.errors import QpassError, spelled
from qpass_cli.imaging.picture import Picture
from qpass_cli.imaging.sequences.frames import Frames
from qpass_cli.linalg.driver import make_generator
from qpass_cli.restoration.denoising.pipeline import Averaged
from qpass_cli.restoration.merging.blending import Blend
from qpass_cli.restoration.merging.lighting import Scene, exposure_of, fit_rows
from qpass_cli.restoration.merging.masks import moved_in
from qpass_cli.restoration.merging.placing import STILL, Aligner, Placed, Viewpoint, is_brighter, moved_mask
from qpass_cli.restoration.merging.start import first_guess
from qpass_cli.restoration.merging.trust import distance_scale
from qpass_cli.restoration.request import Merging
from qpass_cli.restoration.run import Run
from qpass_cli.runtime.threads import thread_map

# The sample has this many frames at least and at most, and between those it fits in this many bytes.
_SAMPLE_FRAMES, _SAMPLE_BYTES = (10, 100), 200_000_000
# So few are photos, and get the exposure that the first one's metadata states. A clip's camera may yet be settling.
_MOST_PHOTOS = 16
_BATCH, _BATCH_PIXELS = 4, 5_000_000  # Frames are placed side by side, the same ones on any number of cores.
_ROUNDS = 2  # Of reweighting on the sample's small copies, which costs no pass.

Explained = tuple[Float32, Float32, Float32]  # A small copy, its light and the trust in it.
Numbered = Iterable[tuple[int, Picture]]


class Merger:
    def __init__(self, frames: Frames, request: Merging, run: Run, name_of: Callable[[int], str]) -> None:
        self._frames, self._request, self._run, self._name_of = frames, request, run, name_of
        self._generator, self._gains = make_generator(request.restoration.seed), dict[int, Float32]()
        self.passes = 0
        self.result: Averaged | None = None

    @property
    def left_out(self) -> list[int]:
        return sorted(index for index, matrix in self._aligner.matrices.items() if matrix is None)

    @property
    def rank(self) -> int:
        return self._scene.factors.rank if self._scene.factors else 0

    def run(self, *, with_masks: bool) -> Iterator[Mask]:
        """The masks come in the last pass, one for each frame."""
        passes, count = self._request.passes, self._frames.count
        with self._run.part(1 / passes):
            sample = self._first_pass(with_masks=with_masks)
        last: Numbered = sample.items()
        if passes > 1:
            last = self._read()
            sample.clear()
        for _ in range(passes - 2):
            with self._run.part(1 / passes):
                self._middle_pass()
        with self._run.part((passes > 1) / passes):
            for index, placed, _ in self._round(last, len(sample) or count):
                if with_masks:
                    yield self._mask_of(index, placed)
                del placed

    def _read(self) -> Iterator[tuple[int, Picture]]:
        self.passes += 1
        for index, picture in enumerate(self._frames.pictures()):
            if self.passes == 1 and not index:
                self.viewpoint = Viewpoint(picture)
            self.viewpoint.check(picture, self._name_of(index))
            yield index, picture

    def _first_pass(self, *, with_masks: bool) -> dict[int, Picture]:
        sample, count = dict[int, Picture](), self._frames.count
        for index, picture in self._read():
            if not index:
                size = min(count, int(np.clip(_SAMPLE_BYTES // picture.colour.nbytes, *_SAMPLE_FRAMES)))
                wanted = set(np.linspace(0, count - 1, size).round().astype(int).tolist())
                if with_masks and self._request.passes == 1 and size < count:
                    raise QpassError(f"masks for over {size} frames need a second reading; give {spelled('passes', 2)}")
            if index in wanted:
                sample[index] = picture
            self._run.advance(0.2 / count)
        self._aligner = Aligner(self.viewpoint, is_wanted=self._request.align)
        with self._run.part(0.3):
            usable = self._aligner.survey(sample, self._run.advance)
        self._find_scene(sample, usable)
        return sample

    def _find_scene(self, sample: dict[int, Picture], usable: list[int]) -> None:
        def place(index: int) -> Placed:
            matrix = self._aligner.matrices.get(index)
            return self.viewpoint.place(sample[index], STILL if matrix is None else matrix)

        smalls, in_view, clipped = map(np.stack, zip(*(place(index)[2:] for index in usable), strict=True))
        guess = smalls[0]
        for is_first in (True, False):  # The first frame may hide too much of the scene to measure exposures by.
            gains = np.array(
                [exposure_of(small, seen, guess) for small, seen in zip(smalls, in_view & ~clipped, strict=True)]
            )
            gains /= (usual := gains[0].copy() if self._frames.count <= _MOST_PHOTOS else np.median(gains, axis=0))
            shown = in_view & ~(clipped & np.array(list(map(is_brighter, gains)))[:, None, None])
            guess = first_guess(smalls / gains[:, None, None], shown) if is_first else guess * usual
        smalls /= gains[:, None, None]
        scene = Scene(guess, distance_scale(smalls - guess, shown))
        for _ in range(_ROUNDS):
            explained = ((small, *scene.explain(small, seen)) for small, seen in zip(smalls, shown, strict=True))
            scene = self._fitted(scene, explained, len(smalls))
            lights = [scene.explain(small, seen)[0] for small, seen in zip(smalls, shown, strict=True)]
            scene = replace(scene, background=scene.background + np.median(lights, axis=0).astype(np.float32))
        self._gains = {
            index: gain for index, gain in zip(usable, gains, strict=True) if index in self._aligner.matrices
        }
        self._scene, blend = scene, Blend(self.viewpoint.shape, self.viewpoint.reduction, None, np.inf)
        corners = []
        for index, gain, small, seen in zip(usable, gains, smalls, shown, strict=True):
            image, visible, *_ = place(index).at_exposure(gain, self.viewpoint.white)
            blend.add(image, visible, gain, *scene.explain(small, seen))
            corners.append((_some_of(image), _some_of(visible)))
            self._run.advance(0.5 / len(usable))
        self.result = blend.finish()
        some, visible = map(np.stack, zip(*corners, strict=True))
        self._scale = distance_scale(some - _some_of(self.result.image), visible)
        self._aligner.see(self.result.image)

    def _fitted(self, scene: Scene, explained: Iterable[Explained], count: int) -> Scene:
        """A round of iteratively reweighted least squares, from each frame with its light and its trust."""
        total, weights = np.zeros_like(scene.background), np.full(scene.background.shape[:2], 1e-20, np.float32)

        def rows() -> Iterator[Float32]:
            nonlocal total, weights
            for small, light, trust in explained:
                total += trust[..., None] * (small - light - scene.background)
                weights += trust
                yield scene.row(small, light, trust)

        factors = fit_rows(rows(), count, weights.size, self._request.rank, self._generator)
        return replace(scene, background=scene.background + total / weights[..., None], factors=factors)

    def _middle_pass(self) -> None:
        explained = (parts for _, _, parts in self._round(self._read(), self._frames.count))
        self._scene = self._fitted(self._scene, explained, self._frames.count)

    def _round(self, frames: Numbered, count: int) -> Iterator[tuple[int, Placed | None, Explained]]:
        """Blend the frames anew. Yield each as it was blended, or None if it was left out."""
        assert self.result is not None
        view, scene, self._last, self.result = self.viewpoint, self._scene, self.result.image, None
        blend = Blend(view.shape, view.reduction, self._last, self._scale)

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
                yield index, placed, explained
                del placed
        self.result = blend.finish()

    def _mask_of(self, index: int, placed: Placed | None) -> Mask:
        """In the frame's own place."""
        if placed is None or (matrix := self._aligner.matrices[index]) is None:
            return np.zeros(self.viewpoint.shape, bool)
        difference = np.subtract(placed.image, self._last, out=placed.image)
        moved = moved_in(difference, placed.shown, self._scale, self.viewpoint.reduction)
        return moved if matrix is STILL else moved_mask(moved, np.linalg.inv(matrix))


def _some_of(image: Array) -> Array:
    """Pixels from all over, enough to measure the noise."""
    step = 1 + int(np.sqrt(image.shape[0] * image.shape[1]) / 100)
    return image[::step, ::step].copy()
