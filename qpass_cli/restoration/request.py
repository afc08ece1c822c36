"""The options that all restorations share, checked once, without loading NumPy or Numba."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Unpack

from qpass_cli.choices import EFFORTS, Effort, Layout
from qpass_cli.errors import QpassError, check_choice, check_integer, check_number, spelled
from qpass_cli.linalg.method import Method, MethodOptions, choose_layout, choose_method

if TYPE_CHECKING:
    from qpass_cli.arrays import Seed

PAPER_SMOOTH = 0.6


@dataclass(frozen=True)
class Restoration:
    """What all tasks share: how to factor, and for how long."""

    layout: Layout
    rank: int | None
    method: Method
    effort: Effort
    smooth: float | None  # If it is not given, the paper's, unless the picture is a matrix of low rank.
    iterations: int | None
    seed: Seed


def choose_restoration(
    *,
    layout: Layout | None = None,
    rank: int | None = None,
    effort: Effort = "default",
    smooth: float | None = None,
    iterations: int | None = None,
    seed: Seed = 0,
    whole_passes: int = 2,
    **method: Unpack[MethodOptions],
) -> Restoration:
    whole = (layout := choose_layout(layout, rank)) == "whole"
    if smooth is not None and not whole:
        raise QpassError(
            f"{spelled('smooth', smooth)} belongs to {spelled('layout', 'whole')}; add that, or leave it out"
        )
    return Restoration(
        layout,
        None if rank is None else check_integer("rank", rank, 1),
        choose_method(**method, default_passes=whole_passes if whole else 3, default_oversample=5 if whole else 0),
        check_choice("effort", effort, EFFORTS),
        None if smooth is None else check_number("smooth", smooth, zero_allowed=True, below=100),
        None if iterations is None else check_integer("iterations", iterations, 1, 100_000),
        seed,
    )
