"""Denoising a sequence in one reading, through a window of frames that never crosses a cut."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby, islice, pairwise
from typing import NamedTuple

import numpy as np

from qpass_cli.arrays import Float32
from qpass_cli.choices import Effort
from qpass_cli.imaging.picture import Picture, ValueRange, check_finite
from qpass_cli.imaging.sequences.frames import kind_of
from qpass_cli.records import Tally
from qpass_cli.restoration.damage.diagnosis import Damage, find_damage
from qpass_cli.restoration.damage.stripes import Stripes, find_stripes
from qpass_cli.restoration.denoising.pipeline import HEADROOM, Averaged, remove_damage
from qpass_cli.restoration.denoising.repair import Findings, without_impulses
from qpass_cli.restoration.denoising.temporal_average import Expected, average, expect
from qpass_cli.restoration.motion.block_flow import Pyramid, extended, find_flow, is_cut
from qpass_cli.restoration.motion.compensation import compensated
from qpass_cli.restoration.raster.exposure import exposed
from qpass_cli.restoration.raster.layers import Layer, colour_layer, nominal_level
from qpass_cli.restoration.raster.tiles import EVERYTHING
from qpass_cli.restoration.request import Denoising
from qpass_cli.restoration.run import Run
from qpass_cli.runtime.threads import serial_blas, together

_RADII: dict[Effort, int] = {"fast": 3, "default": 7, "best": 12}  # Frames on either side.
_MEASURED_EVERY = 3
_DRIFT = 1.25  # The level of a shot stays, until the frames in the window measure this many times more or less.


class _Measured(NamedTuple):
    layer: Layer  # For its exposure.
    damage: Damage

    @property
    def level(self) -> float:
        """Of the noise that is to be removed, in samples."""
        return self.damage.noise.sigma * self.layer.level


@dataclass
class _Frame:
    picture: Picture
    layer: Layer  # Without its impulses.
    has_impulses: bool
    exposure: ValueRange  # That of the pyramids of its shot.
    pyramid: Pyramid
    shot: int
    back: Float32 | None = None  # The flow to the frame before, and to the one after.
    onward: Float32 | None = None
    measured: _Measured | None = None
    stripes: Stripes | None = None


def denoise_sequence(
    pictures: Iterator[Picture], request: Denoising, tally: Tally
) -> Iterator[tuple[Picture, Picture]]:
    """Each frame with its result."""
    for _, shot in groupby(_linked(pictures, request), lambda frame: frame.shot):
        kept: tuple[_Measured, Expected] | None = None
        for before, frame, after in _windows(shot, _RADII[request.restoration.effort]):
            run, near = Run(request.restoration, tally.advance), [frame, *before, *after]
            usual = sorted((other.measured for other in near if other.measured), key=lambda one: one.level)
            with serial_blas:
                now = usual[len(usual) // 2]
                if kept is None or not kept[0].level / _DRIFT <= now.level <= kept[0].level * _DRIFT:
                    kept = now, expect(now.damage)
                result, found = _cleaned(frame, (before, after), *kept, request.strength, run)
            tally.add(found.figures(result, request.strength) | run.figures)
            yield frame.picture, result


def _linked(pictures: Iterator[Picture], request: Denoising) -> Iterator[_Frame]:
    last: _Frame | None = None
    for picture in pictures:
        check_finite(picture)
        with serial_blas:
            layer, share = without_impulses(colour_layer(picture), picture.colour.dtype, Run(request.restoration, None))
            if not (frame := last and _following(last, picture, layer, has_impulses=bool(share))):
                lit, place = exposed(layer), 0
                frame = _Frame(picture, layer, bool(share), lit.levels, _pyramid_of(lit), last.shot + 1 if last else 0)
            if place % _MEASURED_EVERY == 0:
                sigma = request.sigma and request.sigma * nominal_level(picture) / layer.level
                frame.measured = _Measured(*find_damage(layer, picture.lossy, sigma))
        yield (last := frame)
        place += 1


def _pyramid_of(layer: Layer) -> Pyramid:
    return Pyramid(layer.read().clip(-HEADROOM, HEADROOM))


def _following(last: _Frame, picture: Picture, layer: Layer, *, has_impulses: bool) -> _Frame | None:
    """The next frame of the same shot, or None after a cut."""
    if kind_of(last.picture) != kind_of(picture):
        return None
    here, there = last.pyramid, _pyramid_of(replace(layer, levels=last.exposure))
    last.onward, back = together(lambda: find_flow(here, there), lambda: find_flow(there, here))
    if is_cut(here, there, last.onward):
        return None
    return _Frame(picture, layer, has_impulses, last.exposure, there, last.shot, back)


def _windows(frames: Iterator[_Frame], radius: int) -> Iterator[tuple[Sequence[_Frame], _Frame, Sequence[_Frame]]]:
    """Each frame between its neighbours, the nearest first. Near an end of the shot, the other side has more."""
    window, place = list(islice(frames, 2 * radius + 1)), 0
    while place < len(window):
        if place > radius and (following := next(frames, None)):
            window, place = [*window[1:], following], place - 1
        yield window[:place][::-1], window[place], window[place + 1 :]
        place += 1


def _cleaned(
    frame: _Frame,
    sides: tuple[Sequence[_Frame], Sequence[_Frame]],
    measured: _Measured,
    expected: Expected,
    strength: float,
    run: Run,
) -> tuple[Picture, Findings]:
    picture, (lit, damage), averaged = frame.picture, measured, None
    source = replace(frame.layer, levels=lit.levels, limits=None if lit.levels == picture.levels else picture.levels)
    if any(sides) and not damage.noise.sigma:  # Each frame has artefacts of its own.
        source, own = find_damage(frame.layer, picture.lossy, 0)
        damage = replace(own, sigma=damage.sigma * lit.level / source.level)
    elif any(sides) and strength:
        averaged = _averaged(frame, source, sides, expected, has_stripes=bool(damage.stripes))
        # An average no longer lies within the steps of one JPEG.
        damage = replace(damage, jpeg=(), stripes=frame.stripes)
    colour = (frame.layer.samples if strength else picture.colour).copy()
    with run.part(1):
        if damage.kinds and strength:
            remove_damage(source, replace(source, samples=colour), damage, strength, run, averaged)
    found = Findings(
        damage.sigma * source.level / nominal_level(picture), ["impulses"] * frame.has_impulses + damage.kinds
    )
    return replace(picture, colour=colour).with_gaps(picture.gaps).with_fresh_metadata(), found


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
        if layer.visible is not None and one is not frame:  # What is hidden need only fail to match.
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
