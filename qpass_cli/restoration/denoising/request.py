"""The options of `denoise`, checked once, without loading NumPy or Numba."""

from __future__ import annotations

from dataclasses import dataclass

from qpass_cli.errors import check_number
from qpass_cli.restoration.request import Restoration


@dataclass(frozen=True)
class Denoising:
    restoration: Restoration
    sigma: float | None
    strength: float
    add_noise: float | None
    # For a user who never said that there is noise: what may be texture is left alone.
    cautious: bool = False
    is_prepared: bool = False  # Whether the caller has dealt with impulses and a printed screen.


def choose_denoising(
    restoration: Restoration, *, sigma: float | None, strength: float, add_noise: float | None
) -> Denoising:
    def level(name: str, value: float | None) -> float | None:
        return None if value is None else check_number(name, value, zero_allowed=True, below=1000)

    strength = check_number("strength", strength, zero_allowed=True, below=100)
    return Denoising(restoration, level("sigma", sigma), strength, level("add_noise", add_noise))
