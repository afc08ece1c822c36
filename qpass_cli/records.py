"""The figures that qpass reports. These keys are those of `--json`, and stay as they are once released."""

from __future__ import annotations

from typing import Literal, TypedDict, cast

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
    layout: StoredLayout | Literal["lossy"]
    algorithm: Algorithm
    rank: int
    passes: int

    format: str
    quality: float
    trials: int
    container_bytes: int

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
    blur: str
    blur_size: int
    blur_trust: float
    blurred_psnr_db: float

    algebra: str
    rows: int
    columns: int
    bytes_read: int
    relative_error: float | None
    error_floor: float
    tol_met: bool


def as_record(summary: Summary) -> Record:
    """Return a summary as a record. Its keys are all a record's, which a type checker cannot know."""
    return cast(Record, {**summary})
