"""Denoising by shrinking the DCTs of overlapping patches, without BM3D's search for similar ones.

It has a hard threshold and a Wiener stage at each of several scales, as in Pierazzo, Morel and Facciolo's multi-scale
DCT denoising. The picture is cut into 4 x 4 parts, which are filtered side by side, one in each lane.
"""

from __future__ import annotations

import numpy as np

from qpass_cli.arrays import Float32, Indices
from qpass_cli.imaging.pyramid import halved
from qpass_cli.imaging.smoothing import mirrored
from qpass_cli.linalg.batch.kernels import Lanes
from qpass_cli.linalg.batch.lanes import LANES, if_greater, load, splat, store
from qpass_cli.linalg.batch.source import new_batch
from qpass_cli.restoration.damage.noise_model import Noise
from qpass_cli.restoration.denoising.multiscale import Projection
from qpass_cli.restoration.denoising.patch_dct import PATCH, Line, dct, inverse_dct, row_of
from qpass_cli.runtime.jit import helper, kernel, routine, unsigned

# The hard threshold, in deviations, at full size and at the coarser ones; and the noise variance in the Wiener gain.
# They give the best PSNR on real clips and on pans across CID22 photos, once those are averaged in time.
_THRESHOLD, _COARSE_THRESHOLD, _WIENER_NOISE = 2.9, 3.2, 0.55
_SLOPE_PRIOR = 10  # In limits of one coefficient. A patch whose luma has less energy predicts little of its chroma.
_OCTAVES, _STRIDE = 3, 2
_PARTS, _MARGIN = 4, PATCH
_LEAST_SIDE, _LEAST_DEVIATION = 16, 0.15


def filter_sliding(
    planes: Float32, noise: Noise, gains: Float32, constrain: Projection | None = None, octave: int = 0
) -> Float32:
    """Denoise `planes`, (colour, h, w) in opponent colours. The arguments are those of a `MultiscaleFilter`."""
    channels, height, width = planes.shape
    variances = np.square(np.maximum(noise.deviations(PATCH, octave)[:channels], _LEAST_DEVIATION / 2**octave))
    variances[:, 0] = 0  # A patch keeps its mean.
    noisy, levels = _in_lanes(planes), _in_lanes(np.square(gains)[None])[0]

    def stage(guide: Float32, caution: float, stride: int) -> Float32:
        (sums := new_batch(channels + 1, *noisy.shape[1:3])).fill(0)
        limits, room = variances * np.float32(caution), new_batch(7, PATCH, PATCH)
        _shrink_patches(noisy, guide, guide is noisy, limits, levels, stride, room, sums)
        return sums[:-1]

    pilot = stage(noisy, (_COARSE_THRESHOLD if octave else _THRESHOLD) ** 2, _STRIDE)
    if constrain:
        pilot = _in_lanes(constrain(_from_lanes(pilot, height, width)))
    estimate = _from_lanes(stage(pilot, _WIENER_NOISE, 1 if octave + 1 == _OCTAVES else _STRIDE), height, width)
    if octave + 1 < _OCTAVES and min(height, width) >= _LEAST_SIDE:
        coarse = filter_sliding(halved(planes, (1, 2)), noise, halved(gains), None, octave + 1)
        _add_doubled(np.pad(coarse - halved(estimate, (1, 2)), ((0, 0), (1, 1), (1, 1)), mode="edge"), estimate)
    return estimate


def _in_lanes(planes: Float32) -> Float32:
    """Return the planes as (colour, row, column, part), where each part has a margin."""

    def places(side: int) -> Indices:
        length = -(-side // (2 * _PARTS)) * 2
        return mirrored(np.arange(-_MARGIN, length + _MARGIN)[:, None] + length * np.arange(_PARTS), side)

    rows, columns = map(places, planes.shape[1:])
    lanes = new_batch(len(planes), len(rows), len(columns))
    _cut(np.ascontiguousarray(planes, np.float32), rows, columns, lanes)
    return lanes


def _from_lanes(lanes: Float32, height: int, width: int) -> Float32:
    _join(lanes, planes := np.empty((len(lanes), height, width), np.float32))
    return planes


@kernel
def _cut(planes: Float32, rows: Indices, columns: Indices, lanes: Float32) -> None:
    for channel in range(len(planes)):
        for y in range(len(rows)):
            for down in range(_PARTS):
                source, target = planes[channel, rows[y, down]], lanes[channel, y]
                for x in range(len(columns)):
                    for across in range(_PARTS):
                        target[x, down * _PARTS + across] = source[unsigned(columns[x, across])]


@kernel
def _join(lanes: Float32, planes: Float32) -> None:
    rows, columns = lanes.shape[1] - 2 * _MARGIN, lanes.shape[2] - 2 * _MARGIN
    for channel in range(len(planes)):
        for y in range(rows):
            source = lanes[channel, y + _MARGIN]
            for lane in range(LANES):
                row, left = lane // _PARTS * rows + y, lane % _PARTS * columns
                if row < planes.shape[1]:
                    target = planes[channel, row, left : left + columns]
                    for x in range(len(target)):
                        target[x] = source[x + _MARGIN, lane]


@kernel
def _add_doubled(half: Float32, planes: Float32) -> None:
    """Enlarge `half`, which has a margin, by linear interpolation, and add it to `planes`."""
    near, far, one = np.float32(0.75), np.float32(0.25), unsigned(1)
    for channel in range(len(planes)):
        for y in range(planes.shape[1]):
            own, other, target = half[channel, y // 2 + 1], half[channel, y // 2 + 2 * (y % 2)], planes[channel, y]
            for x in range(unsigned(len(target))):
                at, beside = (x >> one) + one, (x >> one) + ((x & one) << one)
                target[x] += near * (near * own[at] + far * other[at]) + far * (
                    near * own[beside] + far * other[beside]
                )


@helper
def _run(plane: Float32, y: int, x: int) -> Line:
    return (
        load(plane, (y, x, 0)), load(plane, (y, x + 1, 0)), load(plane, (y, x + 2, 0)),
        load(plane, (y, x + 3, 0)), load(plane, (y, x + 4, 0)), load(plane, (y, x + 5, 0)),
    )  # fmt: skip


@routine
def _transform(plane: Float32, top: int, left: int, square: Float32, spectrum: Float32) -> None:
    for i in range(PATCH):
        across = dct(_run(plane, top + i, left))
        for v in range(PATCH):
            store(square, (v, i, 0), across[v])
    for v in range(PATCH):
        down = dct(row_of(square, v))
        for u in range(PATCH):
            store(spectrum, (v, u, 0), down[u])


@helper
def _product(first: Float32, second: Float32) -> Lanes:
    """Return the inner product of two spectra without their means."""
    total = splat(0)
    for v in range(PATCH):
        for u in range(v == 0, PATCH):
            total += load(first, (v, u, 0)) * load(second, (v, u, 0))
    return total


@kernel
def _shrink_patches(
    noisy: Float32,
    pilot: Float32,
    is_hard: bool,
    limits: Float32,
    levels: Float32,
    stride: int,
    room: Float32,
    sums: Float32,
) -> None:
    """Write the filtered planes to `sums`, which starts at zero and has one more plane, for the weights.

    limits: (colour, coefficient). Times `levels`, they are the energies at which a coefficient is cut, or halved.
    Chroma is predicted from the patch's luma, and only the rest of it is shrunk.
    """
    channels, height, width, _ = noisy.shape
    square, zero, one = room[6], splat(0), splat(1)
    for top in range(0, height - PATCH + 1, stride):
        for left in range(0, width - PATCH + 1, stride):
            level, kept, slope, energy = load(levels, (top + PATCH // 2, left + PATCH // 2, 0)), zero, zero, one
            luma, luma_guide = room[0], room[0 if is_hard else 3]
            for channel in range(channels):
                spectrum, guide = room[channel], room[channel if is_hard else 3 + channel]
                _transform(noisy[channel], top, left, square, spectrum)
                if not is_hard:
                    _transform(pilot[channel], top, left, square, guide)
                if channel == 1:
                    energy = _product(luma_guide, luma_guide) + level * splat(_SLOPE_PRIOR * limits[1, 1]) + splat(1e-6)
                if channel:
                    slope = _product(guide, luma_guide) / energy
                for v in range(PATCH):
                    for u in range(PATCH):
                        at, limit = (v, u, 0), level * splat(limits[channel, u * PATCH + v])
                        predicted, signal = slope * load(luma, at), load(guide, at) - slope * load(luma_guide, at)
                        signal = signal * signal + splat(1e-12)
                        gain = if_greater(limit, signal, zero, one) if is_hard else signal / (signal + limit)
                        store(spectrum, at, predicted + gain * (load(spectrum, at) - predicted))
                        kept += gain * gain
            weight = one / kept
            for channel in range(channels):
                for v in range(PATCH):
                    down = inverse_dct(row_of(room[channel], v))
                    for i in range(PATCH):
                        store(square, (i, v, 0), down[i])
                for i in range(PATCH):
                    line = inverse_dct(row_of(square, i))
                    for j in range(PATCH):
                        place = channel, top + i, left + j, 0
                        store(sums, place, load(sums, place) + line[j] * weight)
            for i in range(PATCH):
                for j in range(PATCH):
                    place = channels, top + i, left + j, 0
                    store(sums, place, load(sums, place) + weight)
    for channel in range(channels):
        for y in range(height):
            for x in range(width):
                store(sums, (channel, y, x, 0), load(sums, (channel, y, x, 0)) / load(sums, (channels, y, x, 0)))
