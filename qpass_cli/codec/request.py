"""The options of `compress`, checked once. NumPy is not needed for that, so a batch starts its workers sooner."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from qpass_cli.choices import EXPORT_FORMATS, TUNES, CoderName, ExportFormat, Layout, Tune
from qpass_cli.errors import QpassError, check_choice, check_integer, check_number, spelled
from qpass_cli.imaging.formats import format_of_suffix
from qpass_cli.linalg.method import Method, MethodOptions, choose_layout, choose_method
from qpass_cli.parsing.sizes import parse_size
from qpass_cli.runtime.progress import Progress

if TYPE_CHECKING:
    from qpass_cli.arrays import Seed

DEFAULT_PSNR, DEFAULT_QUALITY = 40.0, 80.0
TARGET_NAMES = ("quality", "size", "lossless", "psnr", "bpp", "tune")
POSITION_NOTICE = "the output tells by GPS where the picture was taken"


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
    names_factorisation: bool  # Whether a rank, a layout or an option of the method was given.
    to: ExportFormat | None = None  # The format to write in place of .qpass.
    max_width: int | None = None
    max_height: int | None = None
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

    def budget(self, pixels: int, input_bytes: int | None) -> int | None:
        """Return the most bytes that a file with this many pixels may have, if the target is a size."""
        if self.share is None:
            return self.size if self.bpp is None else int(self.bpp * pixels / 8)
        if input_bytes is None:
            raise QpassError("a size in percent is a share of an input file; give a file, or a size in bytes")
        return int(self.share * input_bytes)


def export_format_of(suffix: str) -> ExportFormat | None:
    """Return the name under which `to` knows the format with this extension, if it does."""
    known = format_of_suffix(suffix.lower())
    return next((name for name in EXPORT_FORMATS if known and name in known.suffixes), None)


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
    to: str | None = None,
    max_width: int | None = None,
    max_height: int | None = None,
) -> Compression:
    names_layout = layout is not None or rank is not None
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
    if to is not None:
        to = check_choice("to", (isinstance(to, str) and export_format_of(to)) or to, EXPORT_FORMATS)
        if names_layout or sets_method:
            raise QpassError(
                f"{spelled('to', to)} factors no matrix; leave out {spelled('rank')}, {spelled('layout')} "
                "and the other options of a factorisation"
            )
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
        names_factorisation=names_layout or sets_method,
        to=None if to is None else export_format_of(to),
        max_width=None if max_width is None else check_integer("max_width", max_width, 1),
        max_height=None if max_height is None else check_integer("max_height", max_height, 1),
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
