"""The legacy encoder: analyse a picture once, then try quantiser steps until the target is met."""

from __future__ import annotations

import numpy as np

from qpass_cli.arrays import Array, Float32, Int32, UInt8
from qpass_cli.codec.coders.legacy import decoder, stream
from qpass_cli.codec.coders.legacy.basis import MAX_RANK, cell_matrices, learn_reflections, patch_matrix
from qpass_cli.codec.coders.legacy.choices import LEARNED_RANK, Partition, choose_slopes
from qpass_cli.codec.coders.legacy.quantiser import quantise, quantise_overview
from qpass_cli.codec.coders.legacy.smoothing import ringing
from qpass_cli.codec.coders.legacy.stream import GAIN_UNIT, STEP_RANGE, Grid, Overview, Settings, Strip
from qpass_cli.codec.coders.legacy.transform import analyse_overview, mix_cells
from qpass_cli.codec.container.fields import join_fields
from qpass_cli.codec.entropy.range_coder import Writer
from qpass_cli.codec.rate.search import initial_step, search
from qpass_cli.codec.rate.target import Encoded, Target
from qpass_cli.codec.request import Compression
from qpass_cli.codec.transform.planes import Planes
from qpass_cli.codec.transform.square_blocks import BLOCK_8, BLOCK_16, CELL, analyse
from qpass_cli.errors import notify
from qpass_cli.runtime.threads import thread_map

# Strips past this many samples are transformed again for each trial, so that memory stays bounded.
_CACHED_SAMPLES = 40_000_000
# Smoothing that removes less than this share of the squared error is not worth the decoder's time.
_LEAST_SMOOTHING_GAIN = 0.01


def encode(colour: Array, target: Target, request: Compression) -> Encoded:
    rank = request.rank
    if rank is not None and rank > MAX_RANK:
        notify(f"rank {rank} is above the {MAX_RANK} coordinates of a patch that can be learned; using {MAX_RANK}")
        rank = MAX_RANK
    planes = Planes(colour)
    sample, share = planes.sample()
    by_block_size = _analyse_at_each_size(sample)
    step = initial_step(by_block_size[BLOCK_16], colour, target, STEP_RANGE)
    reflections, passes = np.zeros((0, MAX_RANK), np.int32), 0
    if rank != 0:
        matrix = patch_matrix(by_block_size[BLOCK_8].reshape(len(sample), CELL**2, -1), step)
        reflections, factors = learn_reflections(matrix, rank or LEARNED_RANK, request.method, request.seed)
        passes = factors.passes
    if rank is None:
        reflections = reflections[: Partition(by_block_size, step).choose_rank(reflections, share)]
    del sample, by_block_size

    analysis = _Analysis(planes, reflections, step)
    if target.size is not None:
        step = search(lambda step: len(analysis.encode(step)), target, step, STEP_RANGE)
    else:
        step = search(lambda step: target.psnr_of(colour, analysis.decode(step)), target, step, STEP_RANGE)
    return Encoded("legacy", analysis.encode(step), analysis.decode(step), len(reflections), passes)


def _analyse_at_each_size(lapped: Float32) -> list[Array]:
    return [analyse(lapped, mode) for mode in range(BLOCK_8 + 1)]


class _Analysis:
    """A picture with its modes chosen near one step, ready to be quantised at any other."""

    def __init__(self, planes: Planes, reflections: Int32, step: float) -> None:
        self._planes, self._reflections = planes, reflections
        self._grid = Grid(planes.height, planes.width)
        self._matrices = cell_matrices(reflections)
        self._cache: dict[int, Array] = {}
        chosen = thread_map(lambda index: self._choose_modes(index, step), range(len(self._grid.strips)))
        self._modes, self._slopes, means = zip(*chosen, strict=True)
        self._dc_coefficients = analyse_overview(np.concatenate(means, axis=1))
        self._pixels, self._decoded_step = np.empty_like(planes.colour, order="C"), 0.0
        self._gains = self._fit_smoothing_gains(step)

    def _choose_modes(self, index: int, step: float) -> tuple[Array, Array, Array]:
        rows = self._grid.strips[index]
        by_block_size = _analyse_at_each_size(self._planes.lapped(rows))
        modes, _ = Partition(by_block_size, step).choose(self._matrices)
        coefficients = self._coefficients_for(by_block_size, modes)
        if rows.start * self._planes.colour[0].size < _CACHED_SAMPLES:
            self._cache[index] = coefficients
        return modes, choose_slopes(coefficients, step), coefficients[:, 0].copy()

    def _coefficients_for(self, by_block_size: list[Array], modes: UInt8) -> Float32:
        coefficients = by_block_size[BLOCK_8]
        for mode in range(BLOCK_8):
            np.copyto(coefficients, by_block_size[mode], where=modes == mode)
        mix_cells(coefficients, modes, self._matrices)
        return coefficients

    def _quantised_strip(self, index: int, step: float) -> Strip:
        modes, slopes, coefficients = self._modes[index], self._slopes[index], self._cache.get(index)
        if coefficients is None:
            coefficients = self._coefficients_for(
                _analyse_at_each_size(self._planes.lapped(self._grid.strips[index])), modes
            )
        return Strip(modes, slopes, quantise(coefficients, slopes, step))

    def _quantised_overview(self, step: float) -> Overview:
        return Overview(self._reflections, quantise_overview(self._dc_coefficients, step))

    def _fit_smoothing_gains(self, step: float) -> UInt8:
        """The strength of smoothing that leaves the least error in each channel."""

        def moments(item: tuple[slice, Array]) -> Array:
            rows, padded = item
            errors = padded[:, CELL:-CELL, CELL:-CELL] - self._planes.plain(rows)
            found = (ringing(plane, step) for plane in padded)
            pairs = zip(errors, found, strict=True)
            return np.array([(np.vdot(e, e), np.vdot(e, r), np.vdot(r, r)) for e, r in pairs], np.float64)

        batches = decoder.unsmoothed_strips(
            self._grid, step, self._quantised_overview(step), lambda index: self._quantised_strip(index, step)
        )
        error, cross, energy = np.sum([part for batch in batches for part in thread_map(moments, batch)], axis=0).T
        gains = cross / np.maximum(energy, 1e-30)
        worthwhile = gains * cross > _LEAST_SMOOTHING_GAIN * error.sum()
        return np.rint(gains * worthwhile * GAIN_UNIT).clip(0, 255).astype(np.uint8)

    def _settings(self, step: float) -> Settings:
        return Settings(step, self._gains, self._planes.colours)

    def decode(self, step: float) -> Array:
        """The pixels that `encode(step)` decodes to. The array is reused by the next call."""
        if step != self._decoded_step:
            overview = self._quantised_overview(step)
            decoder.paint(
                self._pixels, self._settings(step), overview, lambda index: self._quantised_strip(index, step)
            )
            self._decoded_step = step
        return self._pixels

    def encode(self, step: float) -> bytes:
        def strip_field(index: int) -> bytes:
            writer = Writer()
            stream.code_strip(writer, self._quantised_strip(index, step))
            return writer.finish()

        writer = Writer()
        stream.code_overview(writer, self._quantised_overview(step))
        strips = thread_map(strip_field, range(len(self._modes)))
        return join_fields([stream.pack_settings(self._settings(step)), writer.finish(), *strips])
