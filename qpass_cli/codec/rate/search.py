"""The search for the quantiser step that meets a target."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from qpass_cli.arrays import Array, Float32
from qpass_cli.codec.rate.target import Target, UnreachableError
from qpass_cli.imaging.metrics import decibels, peak_value

_DB_PER_STEP = 6.0
_CLOSE_ENOUGH_DB = 0.05
_TRIALS = 24
# A rough model of a quantiser and an entropy coder, for the first step that is tried. It was tuned on twelve
# photos outside the Kodak set.
_MEAN_ROUNDING = 0.38
_BITS_PER_NONZERO, _BITS_PER_OCTAVE = 3.6, 1.1


def search(
    measure: Callable[[float], float],
    target: Target,
    guess: float,
    limits: tuple[float, float],
    close_enough: float = _CLOSE_ENOUGH_DB,
) -> float:
    """Return the step within `limits`, as a float32, that meets the target with the least to spare.

    `measure` gives the size or the PSNR at a step. The search is the secant method on the logarithm of the step, kept
    inside the bracket found so far. It stops once a step meets the target by no more than `close_enough` dB.
    """
    # The position rises with the margin: finer steps for a PSNR, coarser ones for a size.
    sign = -1 if target.size is None else 1
    lowest, highest = sorted(sign * math.log(limit) for limit in limits)
    missed, met = -math.inf, math.inf
    position, slope = sign * math.log(guess), _DB_PER_STEP
    best, previous = None, None
    for trial in range(_TRIALS):
        step = float(np.float32(math.exp(sign * position)).clip(*limits))
        measured = measure(step)
        margin = target.margin(measured)
        if margin >= 0:
            met, best = position, step
            if margin <= close_enough or position <= lowest:
                break
        else:
            missed = position
            if position >= highest:
                raise UnreachableError(measured)
        if met - missed < 1e-3:
            break
        if previous and math.isfinite(rise := margin - previous[1]):
            slope = min(max(rise / (position - previous[0]), slope / 4), 4 * _DB_PER_STEP)
        previous = position, margin
        move = (close_enough / 2 - margin) / slope
        position = min(max(position + min(max(move, -2.0), 2.0), lowest), highest)
        if not missed < position < met or (trial > 3 and trial % 2 and met - missed < math.inf):
            position = (missed + met) / 2
        elif best is None and trial == _TRIALS - 2:
            position = highest
    if best is None:
        raise UnreachableError(measured)
    return best


def initial_step(coefficients: Float32, colour: Array, target: Target, limits: tuple[float, float]) -> float:
    """Guess the step, by bisecting on a plain quantiser's error or bit count over a sample of the coefficients."""
    flat = coefficients.ravel()
    magnitudes = np.abs(flat[:: max(1, flat.size // 30_000) | 1]).astype(np.float64)
    low, high = limits
    for _ in range(14):
        step = (low * high) ** 0.5
        indices = np.floor(magnitudes / step + _MEAN_ROUNDING)
        if target.size is not None:
            bits = np.mean(_BITS_PER_NONZERO * (indices > 0) + _BITS_PER_OCTAVE * np.log2(1 + indices))
            too_fine = bits * colour.size / 8 > target.size
        else:
            error = float(np.mean(np.square(magnitudes - indices * step)))
            too_fine = decibels(error, peak_value(colour.dtype)) + 0.5 > (target.psnr or 0)
        low, high = (step, high) if too_fine else (low, step)
    return float(np.float32(step))
