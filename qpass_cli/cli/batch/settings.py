"""The options that every batch shares, by what they govern. A command that lacks an option gets its default."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, TypeVar

from qpass_cli.imaging.limits import DEFAULT_MAX_PIXELS
from qpass_cli.parsing.colours import WHITE, Colour
from qpass_cli.parsing.selection import ALL

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

_Group = TypeVar("_Group", bound="DataclassInstance")


@dataclass(frozen=True)
class Reading:
    inputs: Sequence[str]
    recursive: bool = False
    companions: Mapping[str, str] = field(default_factory=dict)  # The paths of masks and references, by their role.
    strip: bool = False
    max_pixels: int = DEFAULT_MAX_PIXELS
    frames: slice = field(default_factory=lambda: ALL)
    sequence: bool = False  # Whether the inputs are the frames of one.


@dataclass(frozen=True)
class Writing:
    force: bool
    output: str | None = None
    image_format: str | None = None
    skip_existing: bool | None = None  # None where the command has no such option.
    keep_times: bool = False
    jpeg_quality: int | None = None
    background: Colour = WHITE


@dataclass(frozen=True)
class Reporting:
    as_json: bool
    report: str | None
    quiet: bool
    force: bool
    min_psnr: float | None = None


@dataclass(frozen=True)
class Computing:
    jobs: int | None = 1
    scheduler: str | None = None


def pick(group: type[_Group], options: Mapping[str, object]) -> _Group:
    return group(**{one.name: options[one.name] for one in fields(group) if one.name in options})
