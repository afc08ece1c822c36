"""Optical flow as one shift for each block: a search among the neighbours' shifts, refined by Lucas and Kanade's step.

That is the inverse search of Kroeger, Timofte, Dai and Van Gool (ECCV 2016). A block keeps a shift of its own only if
that is clearly better than its surroundings', or flat areas would match noise to noise, which does not average away.
"""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from qpass_cli.arrays import Float32
from qpass_cli.imaging.pyramid import gaussian_pyramid, smoothly_halved
from qpass_cli.imaging.smoothing import brightness, filtered_planes, gaussian_taps, mirrored
from qpass_cli.restoration.motion.flow_kernels import BLOCK, CELL, MARGIN, measure_blocks, search_blocks

_LEAST_SIDE = 12
# A shift is accepted if it leaves at most this share of the error: first for the surroundings' shift against none, then
# for the block's own against both. Lower values miss motion, and higher ones fit noise.
_OVER_STILL, _OVER_SURROUNDINGS = 0.97, 0.7
# Applied twice, this has a deviation of 2 blocks. More is steadier, and follows the edge of a moving thing less well.
_HALF_SURROUNDINGS = gaussian_taps(2**0.5, 4)
# The weight of the whole frame in each block's surroundings. More steadies a pan, and follows a rotation less well.
_FAR = 0.01
# The mismatch that marks a cut: a share of the contrast, plus a number of levels that noise alone does not reach.
_CUT, _LEAST_CUT = 0.25, 1.5


class Pyramid:
    """A frame's brightness at a half of its size, a quarter, and so on, each with a margin."""

    def __init__(self, image: Float32) -> None:
        half = smoothly_halved(brightness(image))
        self.levels = [
            np.ascontiguousarray(np.pad(plane, MARGIN, mode="edge"), np.float32)
            for plane in gaussian_pyramid(half, _LEAST_SIDE)
        ]

    def plane(self, level: int) -> Float32:
        return self.levels[level][MARGIN:-MARGIN, MARGIN:-MARGIN]


def find_flow(here: Pyramid, there: Pyramid) -> Float32:
    """Return how far down and across each block of `here` lies in `there`, as (row, column, 2) in pixels."""
    flow = _overall_shift(here.plane(-1), there.plane(-1)).reshape(1, 1, 2)
    for level in reversed(range(len(here.levels))):
        rows, columns = (-(-side // CELL) for side in here.plane(level).shape)
        parents = np.minimum(np.arange(rows) // 2, len(flow) - 1), np.minimum(np.arange(columns) // 2, len(flow[0]) - 1)
        flow = 2 * _refined(here.levels[level], there.levels[level], flow[np.ix_(*parents)], sweeps=2)
    return flow


def extended(flow: Float32, onward: Float32, here: Pyramid, there: Pyramid) -> Float32:
    """Return the flow from `here` to `there`, given `flow` to a frame between them and the flow `onward` from that."""
    rows, columns = (
        np.rint(place + flow[..., axis] / BLOCK).astype(np.intp).clip(0, flow.shape[axis] - 1)
        for axis, place in enumerate(np.ogrid[: len(flow), : flow.shape[1]])
    )
    return 2 * _refined(here.levels[0], there.levels[0], (flow + onward[rows, columns]) / 2, sweeps=1)


def is_cut(here: Pyramid, there: Pyramid, flow: Float32) -> bool:
    """Whether the scene changes between the frames, so that the flow matches them no better than chance would."""
    first, second = (smoothly_halved(smoothly_halved(pyramid.plane(0))) for pyramid in (here, there))
    places = np.indices(first.shape) + flow.transpose(2, 0, 1) / BLOCK
    moved = ndimage.map_coordinates(second, places, order=1, mode="nearest")
    miss, *spreads = (np.abs(plane - np.median(plane)) for plane in (moved - first, first, second))
    return bool(np.quantile(miss, 0.6) > _CUT * max(spread.mean() for spread in spreads) + _LEAST_CUT)


def _overall_shift(here: Float32, there: Float32) -> Float32:
    """Return the shift of the whole frame, by cross-correlation. A quick pan moves further than a block can search."""
    size = 2 * len(here), 2 * here.shape[1]
    first, second = (np.fft.rfft2(plane - plane.mean(), size) for plane in (here, there))
    peak = np.unravel_index(np.fft.irfft2(second * first.conj(), size).argmax(), size)
    return ((np.array(peak) + here.shape) % size - here.shape).astype(np.float32)


def _refined(here: Float32, there: Float32, flow: Float32, sweeps: int) -> Float32:
    def errors_of(shifts: Float32) -> Float32:
        measure_blocks(here, there, shifts, errors := np.empty(flow.shape[:2], np.float32))
        return errors

    certainty = np.empty((3, *flow.shape[:2]), np.float32)
    for sweep in range(sweeps):
        search_blocks(here, there, flow, certainty, sweep == 1)
    common = _consensus(flow, certainty)
    still, shared = errors_of(np.zeros_like(flow)), errors_of(common)
    moves = ndimage.uniform_filter((shared - _OVER_STILL * still) / (shared + still + 1e-6), 3) < 0
    is_apart = errors_of(flow) < _OVER_SURROUNDINGS * np.where(moves, shared, still)
    return np.where(is_apart[..., None], flow, common * moves[..., None])


def _consensus(flow: Float32, certainty: Float32) -> Float32:
    """The mean of the shifts around each block, each counted in the directions in which it is certain."""
    down, across = planes = np.ascontiguousarray(flow.transpose(2, 0, 1))
    usual = _median_of_five_rows(_median_of_five_rows(planes).swapaxes(1, 2)).swapaxes(1, 2)
    yy, xy, xx = certainty / (1 + 4 * np.square(planes - usual).sum(axis=0)) ** 2
    sums = np.stack([yy, xy, xx, yy * down + xy * across, xy * down + xx * across])
    everywhere = _FAR * sums.mean(axis=(1, 2), keepdims=True) + np.reshape([1e-3, 0, 1e-3, 0, 0], (5, 1, 1))
    around = filtered_planes(filtered_planes(sums, _HALF_SURROUNDINGS), _HALF_SURROUNDINGS)
    yy, xy, xx, down, across = around + everywhere
    return (np.dstack([xx * down - xy * across, yy * across - xy * down]) / (yy * xx - xy * xy)[..., None]).astype("f4")


def _median_of_five_rows(planes: Float32) -> Float32:
    rows = planes.shape[1]
    padded = planes.take(mirrored(np.arange(-2, rows + 2), rows), axis=1)
    a, b, c, d, e = (padded[:, start : start + rows] for start in range(5))
    low, high = np.maximum(np.minimum(a, b), np.minimum(c, d)), np.minimum(np.maximum(a, b), np.maximum(c, d))
    return np.maximum(np.minimum(low, high), np.minimum(np.maximum(low, high), e))
