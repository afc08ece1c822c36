"""Decoding the stored numbers to pixels, a few strips at a time. The encoder also uses this to check its result."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from qpass_cli.arrays import Array, Float32
from qpass_cli.codec.coders.legacy import stream
from qpass_cli.codec.coders.legacy.basis import cell_matrices
from qpass_cli.codec.coders.legacy.quantiser import dequantise_overview
from qpass_cli.codec.coders.legacy.smoothing import ringing
from qpass_cli.codec.coders.legacy.stream import GAIN_UNIT, Grid, Overview, Settings, Strip
from qpass_cli.codec.coders.legacy.synthesis import synthesise
from qpass_cli.codec.coders.legacy.transform import synthesise_overview
from qpass_cli.codec.container.fields import split_fields
from qpass_cli.codec.container.header import Header
from qpass_cli.codec.entropy.range_coder import Reader
from qpass_cli.codec.transform.painting import Batch, paint_batches, unlapped_batches
from qpass_cli.codec.transform.planes import store_colours
from qpass_cli.codec.transform.square_blocks import CELL


def decode(data: bytes, header: Header) -> Array:
    grid = Grid(header.height, header.width)
    settings_field, overview_field, *strip_fields = split_fields(data, 2 + len(grid.strips))
    settings = stream.parse_settings(settings_field, header.channels)
    reader = Reader(overview_field)
    overview = stream.code_overview(reader, stream.blank_overview(header, grid))
    reader.finish()

    def read_strip(index: int) -> Strip:
        rows, reader = grid.strips[index], Reader(strip_fields[index])
        strip = stream.code_strip(reader, stream.blank_strip(header.channels, rows.stop - rows.start, grid.width))
        reader.finish()
        return strip

    pixels = np.empty((header.height, header.width, header.channels), f"u{header.depth // 8}")
    paint(pixels, settings, overview, read_strip)
    return pixels


def paint(pixels: Array, settings: Settings, overview: Overview, strip_at: Callable[[int], Strip]) -> None:
    def smooth(padded: Float32) -> Float32:
        planes = padded[:, CELL:-CELL, CELL:-CELL].copy()
        for plane, source, gain in zip(planes, padded, settings.gains.tolist(), strict=True):
            if gain:
                plane -= ringing(source, settings.step) * (gain / GAIN_UNIT)
        return planes

    batches = unsmoothed_strips(Grid(*pixels.shape[:2]), settings.step, overview, strip_at)
    paint_batches(pixels, batches, smooth, partial(store_colours, colours=settings.colours))


def unsmoothed_strips(grid: Grid, step: float, overview: Overview, strip_at: Callable[[int], Strip]) -> Iterator[Batch]:
    means = synthesise_overview(dequantise_overview(overview.values, step))
    inverses = {mode: np.linalg.inv(matrix) for mode, matrix in cell_matrices(overview.reflections).items()}

    def lapped(index: int) -> Array:
        rows = grid.strips[index]
        padded = np.zeros((len(means), rows.stop - rows.start + 2 * CELL, grid.width + 2 * CELL), np.float32)
        strip_means = means[:, rows.start // CELL : rows.stop // CELL]
        synthesise(strip_at(index), strip_means, step, inverses, padded[:, CELL:-CELL, CELL:-CELL])
        return padded

    return unlapped_batches(grid.strips, lapped)
