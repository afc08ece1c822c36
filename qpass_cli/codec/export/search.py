"""The search along a ladder of encoder settings for the rung that meets a goal."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from qpass_cli.arrays import Float64

Measure = Literal["size", "quality", "psnr"]

_LEAST_SHARE_OF_BUDGET = 0.95
_QUALITY_SLACK = 1.0
_PSNR_OVER = 0.4
# How far a measured slope may be from the model's before it is taken for noise.
_SLOPES = 0.2, 5.0


def levelled(measure: Measure, value: float) -> float:
    """Put a size, a score or a PSNR on a finite scale that rises about evenly along a ladder."""
    if measure == "size":
        return math.log(max(value, 1))
    return -math.log(max(100 - value, 0.01)) if measure == "quality" else min(value, 150)


class Goal(NamedTuple):
    """A greatest size in bytes, a least SSIMULACRA2 score, or a least PSNR in dB."""

    measure: Measure
    value: float

    @property
    def window(self) -> tuple[float, float]:
        """The results that are close enough to end the search."""
        if self.measure == "size":
            return _LEAST_SHARE_OF_BUDGET * self.value, self.value
        if self.measure == "quality":
            slack = min(_QUALITY_SLACK, (100 - self.value) / 4)
            return self.value - slack, self.value + slack
        return self.value, self.value + _PSNR_OVER

    def is_met_by(self, result: float) -> bool:
        return result <= self.value if self.measure == "size" else result >= self.window[0]


def search(try_rung: Callable[[int], float], predicted: Float64, goal: Goal) -> dict[int, float]:
    """Try rungs until one is in the goal's window or none is left, and return the result of each that was tried.

    `predicted` holds a model's `levelled` result for every rung, and rises. The search is the secant method with that
    prediction as its variable, so the model gives both the first rung and the shape of the curve.
    """
    low, high = goal.window
    aim = levelled(goal.measure, (low + high) / 2)
    under, over = -1, len(predicted)  # The nearest rungs that are known to fall short of the window, and to pass it.
    results, wanted = dict[int, float](), aim
    while over - under > 1:
        rung = int(np.clip(np.abs(predicted - wanted).argmin(), under + 1, over - 1))
        results[rung] = result = try_rung(rung)
        if low <= result <= high:
            break
        under, over = (rung, over) if result < low else (under, rung)
        is_bracketed = under in results and over in results
        # Secants can creep along a curve with a bend in it, so after a few trials every other one halves the bracket.
        if is_bracketed and len(results) > 3 and len(results) % 2 == 0:
            wanted = predicted[(under + over) // 2]
            continue
        pair, slope = [under, over] if is_bracketed else list(results)[-2:], 1.0
        if len(pair) == 2:
            first, second = (levelled(goal.measure, results[one]) for one in pair)
            slope = (second - first) / (predicted[pair[1]] - predicted[pair[0]])
            slope = slope if is_bracketed and slope > 0 else float(np.clip(slope, *_SLOPES))
        wanted = predicted[rung] + (aim - levelled(goal.measure, result)) / slope
    return results
