"""The options of `restore`, checked once, without loading NumPy or Numba."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

from qpass_cli.errors import check_choice, check_number
from qpass_cli.restoration.request import Restoration
from qpass_cli.restoration.superresolution.request import Enlargement, choose_enlargement

# For each word that `skip` takes, the steps that it leaves out.
SKIPPABLE = {
    **{step: (step,) for step in ("impulses", "screen", "noise", "blur", "darkness", "fading")},
    "tone": ("darkness", "fading"),
}


@dataclass(frozen=True)
class Restoring:
    restoration: Restoration
    scratches: float  # How eagerly they are looked for. 0 is not at all.
    skipped: frozenset[str]
    enlargement: Enlargement | None


def choose_restoring(
    restoration: Restoration, *, scratches: bool | float | None, skip: str | Iterable[str], scale: float | None
) -> Restoring:
    words = [word.strip() for item in ([skip] if isinstance(skip, str) else skip) for word in str(item).split(",")]
    skipped = frozenset(step for word in words if word for step in SKIPPABLE[check_choice("skip", word, [*SKIPPABLE])])
    amount = check_number(
        "scratches",
        float(scratches is True) if isinstance(scratches, bool | None) else scratches,
        zero_allowed=True,
        below=100,
    )
    enlargement = None
    if scale is not None:
        enlargement = choose_enlargement(
            restoration,
            scale=scale,
            width=None,
            height=None,
            reduction="bicubic",
            simulate=False,
            denoise=False,
            pixel_art=False,
        )
    return Restoring(restoration, amount, skipped, enlargement)
