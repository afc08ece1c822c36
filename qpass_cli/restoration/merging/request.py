"""The options of `merge`, checked once, without loading NumPy or Numba."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from qpass_cli.choices import MOVINGS, Moving
from qpass_cli.errors import check_choice, check_integer
from qpass_cli.restoration.request import Restoration, choose_restoration

if TYPE_CHECKING:
    from qpass_cli.arrays import Seed


@dataclass(frozen=True)
class Merging:
    restoration: Restoration  # For the noise that the mean leaves.
    passes: int
    rank: int
    align: bool
    moving: Moving


def choose_merging(*, passes: int | None, rank: int | None, align: bool, moving: Moving, seed: Seed) -> Merging:
    passes = check_integer("passes", 2 if passes is None else passes, 1)
    rank = check_integer("rank", 2 if rank is None else rank, 1)
    return Merging(choose_restoration(seed=seed), passes, rank, align, check_choice("moving", moving, MOVINGS))
