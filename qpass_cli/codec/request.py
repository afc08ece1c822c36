"""The options of `compress`, checked once. NumPy is not needed for that, so a batch starts its workers sooner."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from qpass_cli.choices import TUNES, CoderName, Layout, Tune
from qpass_cli.errors import QpassError, check_choice, check_integer, check_number, spelled
from qpass_cli.linalg.method import Method, MethodOptions, choose_layout, choose_method
from qpass_cli.parsing.sizes import parse_size
from qpass_cli.runtime.progress import Progress

if TYPE_CHECKING:
    from qpass_cli.arrays import Seed

DEFAULT_PSNR, DEFAULT_QUALITY = 40.0, 80.0
TARGET_NAMES = ("quality", "size", "lossless", "psnr", "bpp", "tune")


@dataclass(frozen=True)
class Compression:
    """The checked options of `compress`.

    Without a target or a rank for the whole layout, the default target applies.
    """

    coder: CoderName
    rank: int | None
    method: Method
    seed: Seed
    psnr: float | None
    bpp: float | None
    quality: float | None
    size: int | None
    share: float | None  # The size, as a share of the input file's.
    for_eye: bool
    progress: Progress = None
    extra_db: float = 0  # For a patch, which must make up for the rest of its frame.

    @property
    def lossless(self) -> bool:
        return self.coder == "lossless"

    @property
    def factors_a_matrix(self) -> bool:
        """Whether the user asked for the image's own factors, or for a learned basis."""
        return self.coder in ("whole", "legacy")

    @property
    def has_default_target(self) -> bool:
        is_unset = (self.psnr, self.bpp, self.quality, self.size, self.share) == (None,) * 5 and not self.lossless
        return is_unset and not (self.coder == "whole" and self.rank)


def choose_compression(
    *,
    method: MethodOptions,
    seed: Seed,
    layout: Layout | None = None,
    rank: int | None = None,
    psnr: float | None = None,
    bpp: float | None = None,
    quality: float | None = None,
    size: int | str | None = None,
    lossless: bool | None = False,
    tune: Tune | None = None,
) -> Compression:
    layout = choose_layout(layout, rank)
    targets = {"quality": quality, "size": size, "psnr": psnr, "bpp": bpp, "lossless": lossless or None}
    given = [spelled(name, value) for name, value in targets.items() if value is not None]
    if len(given) > 1:
        raise QpassError(f"{given[0]} and {given[1]} both set the quality; give only one")
    if rank is not None:
        rank = check_integer("rank", rank, 1 if layout == "whole" else 0)
    if given and rank and layout == "whole":
        raise QpassError(f"{spelled('rank', rank)} already sets the quality of the whole layout; leave out {given[0]}")
    is_classic = layout == "whole" or rank is not None
    if (
        tune is not None
        and check_choice("tune", tune, TUNES) != ("psnr" if quality is None else "eye")
        and size is None
        and bpp is None
    ):
        raise QpassError(
            f"{spelled('tune', tune)} chooses the aim of {spelled('size')} and {spelled('bpp')}; "
            "give one of those, or leave it out"
        )
    for_eye = quality is not None or tune == "eye" or (size is not None and tune is None and not is_classic)
    if is_classic and (for_eye or lossless):
        raise QpassError(
            f"{spelled('rank')} and {spelled('layout', 'whole')} aim at PSNR; "
            "leave them out to code for the eye or without loss"
        )
    if quality is not None and (quality := check_number("quality", quality, zero_allowed=True)) > 100:
        raise QpassError(f"{spelled('quality')} must be from 0 to 100, not {quality:g}")
    checked = choose_method(**method)
    sets_method = checked != choose_method() or any(method.get(name) for name in ("passes", "oversample", "algorithm"))
    share = _parse_share(size) if isinstance(size, str) and size.rstrip().endswith("%") else None
    return Compression(
        coder=_choose_coder(
            layout, rank, exact=bool(lossless) or quality == 100, for_eye=for_eye, sets_method=sets_method
        ),
        rank=rank,
        method=checked,
        seed=seed,
        psnr=None if psnr is None else check_number("psnr", psnr, below=1000),
        bpp=None if bpp is None else check_number("bpp", bpp, below=1e6),
        quality=quality,
        size=None if size is None or share else parse_size("size", size, "200k, 1.5M or 25%"),
        share=share,
        for_eye=for_eye,
    )


def _choose_coder(layout: Layout, rank: int | None, *, exact: bool, for_eye: bool, sets_method: bool) -> CoderName:
    """The one place where options select a coder."""
    if exact:
        return "lossless"
    if layout == "whole":
        return "whole"
    # Of the two block coders, only the legacy one has a factorisation for these options to set.
    return "legacy" if rank is not None or (sets_method and not for_eye) else "blocks"


def _parse_share(size: str) -> float:
    try:
        return check_number("size", float(size.rstrip()[:-1])) / 100
    except ValueError:
        raise QpassError(f"{spelled('size')} must be a size such as 200k, 1.5M or 25%, not {size!r}") from None
