"""Denoising a sequence in one reading, through a window of frames that never crosses a cut."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace
from itertools import groupby, islice, pairwise
from typing import NamedTuple

import numpy as np

from qpass_cli.arrays import Float32
from qpass_cli.choices import Effort
from qpass_cli.imaging.picture import ValueRange
from qpass_cli.imaging.sequences.frames import kind_of
from qpass_cli.restoration.damage.impulses import has_impulses
from qpass_cli.restoration.damage.stripes import Stripes, find_stripes
from qpass_cli.restoration.denoising.pipeline import HEADROOM, Averaged
from qpass_cli.restoration.denoising.repair import Diagnosis, cleaned, diagnose, prepared
from qpass_cli.restoration.denoising.request import Denoising
from qpass_cli.restoration.denoising.sliding_dct import filter_sliding
from qpass_cli.restoration.denoising.temporal_average import Expected, average, expect
from qpass_cli.restoration.draft import Draft
from qpass_cli.restoration.motion.block_flow import Pyramid, extended, find_flow, is_cut
from qpass_cli.restoration.motion.compensation import compensated
from qpass_cli.restoration.raster.exposure import exposed
from qpass_cli.restoration.raster.layers import Layer
from qpass_cli.restoration.raster.tiles import EVERYTHING
from qpass_cli.restoration.run import Run
from qpass_cli.runtime.progress import Progress
from qpass_cli.runtime.threads import serial_blas, thread_count, thread_map, together


class _Recipe(NamedTuple):
    radius: int  # Frames on either side.
    measured_every: int
    # A quick recipe takes the sliding DCT for BM3D, and makes up for that with more neighbours, which cost far less.
    is_quick: bool = False


_RECIPES: dict[Effort, _Recipe] = {
    "fast": _Recipe(4, 8, is_quick=True),
    "default": _Recipe(7, 3),
    "best": _Recipe(12, 3),
}
_MOST_AT_ONCE = 4  # Quick work is shared among the cores by frames. More at once would take more memory.
_DRIFT = 1.25  # The level of a shot stays, until the frames in the window measure this many times more or less.


@dataclass
class _Frame:
    draft: Draft  # Without its impulses.
    layer: Layer  # That of the draft.
    exposure: ValueRange  # That of the pyramids of its shot.
    pyramid: Pyramid
    shot: int
    back: Float32 | None = None  # The flow to the frame before, and to the one after.
    onward: Float32 | None = None
    measured: Diagnosis | None = None
    stripes: Stripes | None = None


class _Task(NamedTuple):
    frame: _Frame
    sides: tuple[Sequence[_Frame], Sequence[_Frame]]
    measured: Diagnosis
    expected: Expected


def denoise_sequence(drafts: Iterator[Draft], request: Denoising, progress: Progress) -> Iterator[Draft]:
    """Clean each draft with the help of its neighbours."""
    recipe = _RECIPES[request.restoration.effort]
    at_once = min(thread_count(), _MOST_AT_ONCE) if recipe.is_quick else 1

    def clean(task: _Task) -> Draft:
        run = Run(request.restoration, progress if at_once == 1 else None)
        with serial_blas:
            return _cleaned(task, request.strength, run, is_quick=recipe.is_quick and any(task.sides))

    tasks = _tasks(_linked(_repaired(drafts, request, recipe, at_once), request, recipe), recipe.radius)
    return map(clean, tasks) if at_once == 1 else _in_background(clean, tasks, at_once)


def _in_background(clean: Callable[[_Task], Draft], tasks: Iterator[_Task], at_once: int) -> Iterator[Draft]:
    """Clean frames on other threads, in order, while this one decodes and links the next and writes the last."""
    with ThreadPoolExecutor(at_once) as pool:
        running = deque[Future[Draft]]()
        for task in tasks:
            running.append(pool.submit(clean, task))
            if len(running) > at_once:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()


def _tasks(frames: Iterator[_Frame], radius: int) -> Iterator[_Task]:
    """Yield each frame with its neighbours, and with the damage that is usual among them."""
    for _, shot in groupby(frames, lambda frame: frame.shot):
        kept: tuple[Diagnosis, Expected] | None = None
        for before, frame, after in _windows(shot, radius):
            usual = sorted((other.measured for other in (frame, *before, *after) if other.measured), key=_noise_level)
            now = usual[len(usual) // 2]
            if (
                kept is None
                or not _noise_level(kept[0]) / _DRIFT <= _noise_level(now) <= _noise_level(kept[0]) * _DRIFT
            ):
                with serial_blas:
                    kept = now, expect(now.damage)
            yield _Task(frame, (before, after), *kept)


def _noise_level(diagnosis: Diagnosis) -> float:
    """Return the deviation of the noise that is to be removed, in samples."""
    return diagnosis.damage.noise.sigma * diagnosis.layer.level


def _repaired(
    drafts: Iterator[Draft], request: Denoising, recipe: _Recipe, at_once: int
) -> Iterator[tuple[Draft, bool]]:
    """Yield the drafts without their impulses, each with whether it was searched in full.

    A quick recipe searches one frame in several. If that has none, it only glances at the next ones.
    """

    def repair(given: Draft) -> tuple[Draft, bool]:
        is_searched = is_suspect or has_impulses(given.layer.for_measuring())
        return _prepared(given, request) if is_searched else given, is_searched

    for first in drafts:
        with serial_blas:
            searched = _prepared(first, request)
        yield searched, True
        is_suspect, others = searched is not first or not recipe.is_quick, islice(drafts, recipe.measured_every - 1)
        while batch := list(islice(others, at_once)):
            with serial_blas:
                results = thread_map(repair, batch)
            yield from results


def _prepared(draft: Draft, request: Denoising) -> Draft:
    return prepared(draft, request, Run(request.restoration, None))[0]


def _linked(drafts: Iterator[tuple[Draft, bool]], request: Denoising, recipe: _Recipe) -> Iterator[_Frame]:
    """Yield the frames numbered by shot, and joined to their neighbours by optical flow."""
    last: _Frame | None = None
    for given, is_searched in drafts:
        with serial_blas:
            if not (frame := last and _following(last, given)):
                draft = given if is_searched else _prepared(given, request)  # A new page has faults of its own.
                lit, place = exposed(layer := draft.layer), 0
                frame = _Frame(draft, layer, lit.levels, _pyramid_of(lit), last.shot + 1 if last else 0)
            if place % recipe.measured_every == 0:
                frame.measured = diagnose(frame.draft, request.sigma, cautious=request.cautious)
        yield (last := frame)
        place += 1


def _pyramid_of(layer: Layer) -> Pyramid:
    return Pyramid(layer.read().clip(-HEADROOM, HEADROOM))


def _following(last: _Frame, draft: Draft) -> _Frame | None:
    """Make the next frame of the same shot, or return None after a cut."""
    if kind_of(last.draft.picture) != kind_of(draft.picture):
        return None
    here, there = last.pyramid, _pyramid_of(replace(layer := draft.layer, levels=last.exposure))
    last.onward, back = together(lambda: find_flow(here, there), lambda: find_flow(there, here))
    if is_cut(here, there, last.onward):
        return None
    return _Frame(draft, layer, last.exposure, there, last.shot, back)


def _windows(frames: Iterator[_Frame], radius: int) -> Iterator[tuple[Sequence[_Frame], _Frame, Sequence[_Frame]]]:
    """Yield each frame between its neighbours, the nearest first. Near an end of the shot, the other side has more."""
    window, place = list(islice(frames, 2 * radius + 1)), 0
    while place < len(window):
        if place > radius and (following := next(frames, None)):
            window, place = [*window[1:], following], place - 1
        yield window[:place][::-1], window[place], window[place + 1 :]
        place += 1


def _cleaned(task: _Task, strength: float, run: Run, *, is_quick: bool) -> Draft:
    frame, sides, measured, expected = task
    picture, (lit, damage), averaged = frame.draft.picture, measured, None
    source = replace(frame.layer, levels=lit.levels, limits=None if lit.levels == picture.levels else picture.levels)
    if any(sides) and not damage.noise.sigma:  # With no noise to average, each frame's own artefacts are measured.
        if not is_quick or damage.kinds or picture.lossy:
            source, own = diagnose(frame.draft, 0)
            damage = replace(own, sigma=damage.sigma * lit.level / source.level)
    elif any(sides) and strength:
        averaged = _averaged(frame, source, sides, expected, has_stripes=bool(damage.stripes))
        # An average no longer lies within the steps of one JPEG.
        damage = replace(damage, jpeg=(), stripes=frame.stripes)
    clean = filter_sliding if is_quick and not run.request.rank else None
    return cleaned(frame.draft, Diagnosis(source, damage), strength, run, averaged, clean)


def _averaged(
    frame: _Frame,
    source: Layer,
    sides: tuple[Sequence[_Frame], Sequence[_Frame]],
    expected: Expected,
    *,
    has_stripes: bool,
) -> Averaged:
    def image_of(one: _Frame) -> Float32:
        layer = replace(one.layer, levels=source.levels)
        # Hidden pixels need no smooth fill here, as long as they fail to match.
        if layer.visible is not None and one is not frame:
            layer = Layer(np.where(layer.visible[..., None], layer.samples, layer.samples.dtype.type(0)), layer.levels)
        image = layer.read()
        if has_stripes:
            one.stripes = one.stripes or find_stripes(layer)
        if has_stripes and one.stripes:
            image -= one.stripes.within(EVERYTHING)
        return image.clip(-HEADROOM, HEADROOM, out=image) if source.limits else image

    def moved(side: Sequence[_Frame], *, is_onward: bool) -> Iterator[Float32]:
        flow = None
        for last, other in pairwise([frame, *side]):
            step = last.onward if is_onward else last.back
            assert step is not None
            flow = step if flow is None else extended(flow, step, frame.pyramid, other.pyramid)
            yield compensated(image_of(other), flow)

    return average(image_of(frame), (moved(sides[0], is_onward=False), moved(sides[1], is_onward=True)), expected)
