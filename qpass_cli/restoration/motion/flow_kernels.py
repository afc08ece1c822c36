"""The kernels of the block flow. `here` and `there` are planes with a margin, and `flow` is in their pixels."""

from __future__ import annotations

import numpy as np

from qpass_cli.arrays import Float32
from qpass_cli.linalg.batch.lanes import LANES, load, splat, store, sum_of_lanes
from qpass_cli.runtime.jit import allocating_kernel, routine
from qpass_cli.runtime.primitives import greater, lesser

BLOCK = 8  # In pixels of the frame. The flow is found at half that size.
CELL, _WINDOW = BLOCK // 2, 12
MARGIN = _WINDOW + 2
_CORNER = MARGIN - (_WINDOW - CELL) // 2
_DAMPING = 4.0  # In squared errors of one pixel. More keeps flat blocks from drifting, and slows the others.
_NOISE_CORRELATION = 0.3  # Of white noise, between neighbours in a halved plane.
# A row of a window is one vector. Its spare lanes read on into the margin or the next row, and are multiplied by 0.
_IN_WINDOW = (np.arange(LANES) < _WINDOW).astype(np.float32)


@routine
def _compare(here: Float32, there: Float32, top: int, left: int, down: float, across: float, misses: Float32) -> float:
    """Write to `misses` the shifted window of `there` less the window of `here` at this corner. Return its variance."""
    y = lesser(greater(top + down, 0.0), there.shape[0] - _WINDOW - 2.0)
    x = lesser(greater(left + across, 0.0), there.shape[1] - _WINDOW - 2.0)
    row, column = int(y), int(x)
    lower, right, inside = np.float32(y - row), np.float32(x - column), load(_IN_WINDOW, (0,))
    totals = energies = above = splat(0)
    for i in range(-1, _WINDOW):
        below = load(there, (row + i + 1, column))
        below += splat(right) * (load(there, (row + i + 1, column + 1)) - below)
        if i >= 0:
            miss = (above + splat(lower) * (below - above) - load(here, (top + i, left))) * inside
            store(misses, (i, 0), miss)
            totals, energies = totals + miss, energies + miss * miss
        above = below
    total, squares = sum_of_lanes(totals), sum_of_lanes(energies)
    # Interpolating smooths the noise, which would otherwise favour half pixels.
    loss = 2 * (1 - _NOISE_CORRELATION)
    kept = (1 - loss * lower * (1 - lower)) * (1 - loss * right * (1 - right))
    return greater(squares - total * total / _WINDOW**2, 0.0) / _WINDOW**2 * 2 / (1 + kept)


@allocating_kernel
def measure_blocks(here: Float32, there: Float32, flow: Float32, errors: Float32) -> None:
    """Put each block's mean squared error in `errors`."""
    misses = np.empty((_WINDOW, LANES), np.float32)
    for row in range(flow.shape[0]):
        for column in range(flow.shape[1]):
            down, across = np.float64(flow[row, column, 0]), np.float64(flow[row, column, 1])
            errors[row, column] = _compare(
                here, there, _CORNER + row * CELL, _CORNER + column * CELL, down, across, misses
            )


@allocating_kernel
def search_blocks(here: Float32, there: Float32, flow: Float32, certainty: Float32, is_backward: bool) -> None:
    """Improve `flow`. `certainty` gets the inverse covariance of each shift, as the planes yy, xy and xx."""
    rows, columns, step = flow.shape[0], flow.shape[1], -1 if is_backward else 1
    misses, trial = np.empty((_WINDOW, LANES), np.float32), np.empty((_WINDOW, LANES), np.float32)
    for index in range(rows * columns):
        row, column = divmod(rows * columns - 1 - index if is_backward else index, columns)
        top, left = _CORNER + row * CELL, _CORNER + column * CELL
        down, across, least = 0.0, 0.0, np.inf
        # The candidates are the block's own shift, and those of the two blocks just visited.
        for choice in range(3):
            other_row = lesser(greater(row - step * (choice == 1), 0), rows - 1)
            other_column = lesser(greater(column - step * (choice == 2), 0), columns - 1)
            y, x = np.float64(flow[other_row, other_column, 0]), np.float64(flow[other_row, other_column, 1])
            if choice == 0 or abs(y - down) + abs(x - across) > 0.5:
                error = _compare(here, there, top, left, y, x, trial)
                if error < 0.85 * least:
                    down, across, least, misses, trial = y, x, error, trial, misses
        yy = xx = xy = ym = xm = ys = xs = total = splat(0)
        for i in range(_WINDOW):
            line, miss, inside = top + i, load(misses, (i, 0)), load(_IN_WINDOW, (0,))
            dy = (load(here, (line + 1, left)) - load(here, (line - 1, left))) * inside
            dx = (load(here, (line, left + 1)) - load(here, (line, left - 1))) * inside
            yy, xx, xy, ym, xm = yy + dy * dy, xx + dx * dx, xy + dy * dx, ym + dy * miss, xm + dx * miss
            ys, xs, total = ys + dy, xs + dx, total + miss
        # The means are taken out, so that a change of brightness is no motion.
        count, damping = _WINDOW**2, _DAMPING * least + 1
        rise, run, offset = sum_of_lanes(ys), sum_of_lanes(xs), sum_of_lanes(total) / count
        a, c = sum_of_lanes(yy) - rise * rise / count + damping, sum_of_lanes(xx) - run * run / count + damping
        b, p, q = (
            sum_of_lanes(xy) - run * rise / count,
            sum_of_lanes(ym) - rise * offset,
            sum_of_lanes(xm) - run * offset,
        )
        flow[row, column, 0] = down - lesser(greater(2 * (c * p - b * q) / (a * c - b * b), -1.0), 1.0)
        flow[row, column, 1] = across - lesser(greater(2 * (a * q - b * p) / (a * c - b * b), -1.0), 1.0)
        share = 1 / (count * (least + 1))
        certainty[0, row, column], certainty[1, row, column], certainty[2, row, column] = (
            a * share,
            b * share,
            c * share,
        )
