"""The options of `merge`, checked once, without loading NumPy or Numba."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from qpass_cli.errors import check_integer
from qpass_cli.restoration.request import Restoration, choose_restoration

if TYPE_CHECKING:
    from qpass_cli.arrays import Seed


@dataclass(frozen=True)
class Merging:
    restoration: Restoration  # For the noise that the mean leaves.
    passes: int
    rank: int
    align: bool


def choose_merging(*, passes: int | None, rank: int | None, align: bool, seed: Seed) -> Merging:
    passes = check_integer("passes", 2 if passes is None else passes, 1)
    return Merging(choose_restoration(seed=seed), passes, check_integer("rank", 2 if rank is None else rank, 1), align)
