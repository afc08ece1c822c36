"""Metrics that stand in for the eye. Both are other people's programs, which read files."""

from __future__ import annotations

import math
import re
import shutil
import subprocess
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from PIL import Image

from qpass_cli.arrays import UInt8
from qpass_cli.bench.peers import optional
from qpass_cli.bench.result import Result
from qpass_cli.errors import QpassError

Metric = Callable[[UInt8, UInt8], float]  # Higher is better.


@contextmanager
def _as_files(*images: UInt8) -> Iterator[list[str]]:
    with TemporaryDirectory() as folder:
        paths = [str(Path(folder, f"{index}.ppm")) for index in range(len(images))]
        for image, path in zip(images, paths, strict=True):
            Image.fromarray(np.broadcast_to(image, (*image.shape[:2], 3)).copy()).save(path)
        yield paths


def ssimulacra2(reference: UInt8, image: UInt8) -> float:
    from ssimulacra2 import compute_ssimulacra2

    with _as_files(reference, image) as paths:
        return float(compute_ssimulacra2(*paths))


def butteraugli(reference: UInt8, image: UInt8) -> float:
    """Return Butteraugli's 3-norm as -20 log10 of it, so that higher is better."""
    with _as_files(reference, image) as paths:
        ran = subprocess.run(["butteraugli_main", *paths, "--pnorm", "3"], capture_output=True, text=True)
    if not (found := re.search(r"3-norm: (\S+)", ran.stdout)):
        raise QpassError("butteraugli_main gave no 3-norm; install libjxl-devtools again")
    return -20 * math.log10(max(float(found[1]), 1e-6))


def available_metrics(result: Result) -> dict[str, Metric]:
    metrics: dict[str, Metric] = {}
    if optional("ssimulacra2", "SSIMULACRA2", result):
        metrics["SSIMULACRA2"] = ssimulacra2
    if shutil.which("butteraugli_main"):
        metrics["Butteraugli"] = butteraugli
    else:
        result.skipped["Butteraugli"] = "apt install libjxl-devtools"
    return metrics
