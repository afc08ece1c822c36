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


def choose_denoising(
    restoration: Restoration, *, sigma: float | None, strength: float, add_noise: float | None
) -> Denoising:
    def level(name: str, value: float | None) -> float | None:
        return None if value is None else check_number(name, value, zero_allowed=True, below=1000)

    strength = check_number("strength", strength, zero_allowed=True, below=100)
    return Denoising(restoration, level("sigma", sigma), strength, level("add_noise", add_noise))
