"""The options that take one of a few words, as types and as lists."""

from __future__ import annotations

from typing import Literal, get_args

Algorithm = Literal["subspace", "krylov", "fused", "exact"]
AlgebraName = Literal["real", "complex", "quaternion"]
Layout = Literal["patches", "whole"]
Sketch = Literal["quaternion", "real"]
Fill = Literal["auto", "smooth", "texture"]
Effort = Literal["fast", "default", "best"]
Reduction = Literal["bicubic", "box", "decimate"]
Precision = Literal["full", "mixed"]
Moving = Literal["remove", "keep"]
Tune = Literal["eye", "psnr"]
ExportFormat = Literal["jpg", "webp", "avif", "jxl", "png", "gif", "heic"]
# `StoredLayout` is what a file holds, as `info` calls it. `CoderName` is what wrote it: a folder of codec/coders/, or
# codec/original.py.
StoredLayout = Literal[Layout, "lossless", "original"]
CoderName = Literal["blocks", "lossless", "whole", "legacy", "original"]

ALGORITHMS: tuple[Algorithm, ...] = get_args(Algorithm)
ALGEBRAS: tuple[AlgebraName, ...] = get_args(AlgebraName)
LAYOUTS: tuple[Layout, ...] = get_args(Layout)
SKETCHES: tuple[Sketch, ...] = get_args(Sketch)
FILLS: tuple[Fill, ...] = get_args(Fill)
EFFORTS: tuple[Effort, ...] = get_args(Effort)
REDUCTIONS: tuple[Reduction, ...] = get_args(Reduction)
PRECISIONS: tuple[Precision, ...] = get_args(Precision)
MOVINGS: tuple[Moving, ...] = get_args(Moving)
TUNES: tuple[Tune, ...] = get_args(Tune)
EXPORT_FORMATS: tuple[ExportFormat, ...] = get_args(ExportFormat)
