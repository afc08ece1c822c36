"""The figures that qpass reports. These keys are those of `--json`, and stay as they are once released."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypedDict, cast

from qpass_cli.choices import Algorithm, StoredLayout


class Summary(TypedDict):
    """The figures that every command reports for a .qpass file."""

    width: int
    height: int
    frames: int
    layout: StoredLayout
    algorithm: Algorithm
    rank: int
    passes: int
    bytes: int
    bpp: float


class Info(Summary):
    """What `info` returns."""

    channels: int
    depth: int
    alpha: bool
    value_range: list[float] | None
    metadata: list[str]
    version: int


class Record(TypedDict, total=False):
    """One input's figures. docs/commands.md says when each is present."""

    input: str
    outputs: list[str]
    seconds: float
    notices: list[str]
    skipped: bool
    input_bytes: int
    output_bytes: int
    error: str

    width: int
    height: int
    frames: int
    layout: StoredLayout
    algorithm: Algorithm
    rank: int
    passes: int

    psnr_db: float
    ssim: float
    psnr_y_db: float
    bicubic_psnr_db: float
    bicubic_ssim: float
    bicubic_psnr_y_db: float

    bytes: int
    bpp: float
    channels: int
    depth: int
    alpha: bool
    value_range: list[float] | None
    metadata: list[str]
    version: int

    iterations: int
    missing_fraction: float
    scale: float
    sigma: float
    removed: list[str]
    noisy_psnr_db: float

    rows: int
    columns: int
    bytes_read: int
    relative_error: float | None
    error_floor: float
    tol_met: bool


def as_record(summary: Summary) -> Record:
    """Every key of a summary is one of a record, which a type checker cannot know."""
    return cast(Record, {**summary})


class Tally:
    """The figures and the progress of a sequence, as its frames are done."""

    def __init__(self, count: int, progress: Callable[[float], None] | None) -> None:
        self.figures, self._count, self._done, self._progress = Record(frames=count), count, 0, progress

    def advance(self, share: float) -> None:
        """To this share of the current frame."""
        if self._progress:
            self._progress(min(1, (self._done + share) / self._count))

    def add(self, figures: Record) -> None:
        """Levels are means over the frames, and counts the greatest. The size is that of the first."""
        self._done, total = self._done + 1, cast(dict[str, Any], self.figures)
        for key, value in cast(dict[str, Any], figures).items():
            so_far = total.setdefault(key, value)
            if key in ("sigma", "missing_fraction"):
                total[key] += (value - so_far) / self._done
            elif key in ("rank", "passes", "iterations"):
                total[key] = max(so_far, value)
            elif key == "removed":
                total[key] = list(dict.fromkeys([*so_far, *value]))
        self.advance(0)
