"""The ladders that a search climbs: for each way to make a file smaller, its settings from the smallest to the best."""

from __future__ import annotations

from typing import Literal, NamedTuple

import numpy as np

from qpass_cli.arrays import Float64


class Ladder(NamedTuple):
    """One way to trade size for quality in one format."""

    name: str  # Its key in the model.
    settings: Float64
    # What a setting is: the encoder's own level, the number of colours, or the step to which samples are rounded.
    varies: Literal["level", "colours", "rounding"] = "level"
    halves_chroma: bool = False
    for_psnr: bool = False
    is_thorough: bool = False  # Such a ladder is slow. It follows a quick one, which shows it where to start.


_JPEG_STEPS = np.geomspace(160, 0.15, 240)
_QUALITIES = np.arange(101.0)
_COLOURS = np.unique(np.geomspace(2, 256, 90).round())
_ROUNDINGS = np.geomspace(24, 1.1, 64)


def _fewer_colours(name: str) -> list[Ladder]:
    return [Ladder(f"{name} palette", _COLOURS, "colours"), Ladder(f"{name} rounded", _ROUNDINGS, "rounding")]


# By the name of the format, in the order in which they are tried.
FOR_THE_EYE = {
    "JPEG": [Ladder("JPEG", _JPEG_STEPS), Ladder("JPEG 4:2:0", _JPEG_STEPS, halves_chroma=True)],
    # Lossy WebP always halves chroma, which caps its quality. Its lossless coder takes over from there.
    "WebP": [Ladder("WebP", np.linspace(0, 100, 201)), *_fewer_colours("WebP")],
    "AVIF": [Ladder("AVIF", _QUALITIES[:-1]), Ladder("AVIF thorough", _QUALITIES[:-1], is_thorough=True)],
    "HEIC": [Ladder("HEIC", _QUALITIES[::2])],
    "JPEG XL": [Ladder("JPEG XL", np.geomspace(25, 0.05, 240))],
    "PNG": _fewer_colours("PNG"),
    "GIF": _fewer_colours("GIF")[:1],
}
FOR_PSNR = FOR_THE_EYE | {
    "JPEG": [
        Ladder("JPEG for PSNR", _JPEG_STEPS[:-30], for_psnr=True),
        Ladder("JPEG 4:2:0 for PSNR", _JPEG_STEPS[:-30], halves_chroma=True, for_psnr=True),
    ],
    "AVIF": [
        Ladder("AVIF for PSNR", _QUALITIES, for_psnr=True),
        Ladder("AVIF thorough for PSNR", _QUALITIES, for_psnr=True, is_thorough=True),
    ],
}
