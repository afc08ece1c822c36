"""Other people's denoisers. One that is not installed is listed as skipped."""

from __future__ import annotations

import shutil
import subprocess
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from qpass_cli.arrays import UInt8
from qpass_cli.bench import peers
from qpass_cli.bench.result import Result
from qpass_cli.errors import QpassError
from qpass_cli.imaging.picture import to_samples

Denoiser = Callable[[UInt8, float], UInt8]  # The second argument is the noise level or the strength.


def cbm3d(result: Result) -> Denoiser | None:
    if (bm3d := peers.optional("bm3d", "CBM3D", result)) is None:
        result.skipped["CBM3D"] = "pip install bm3d, if its non-commercial licence suits you"
        return None
    return lambda image, sigma: to_samples(bm3d.bm3d_rgb(image / 255, sigma / 255) * 255, np.uint8)


def non_local_means(result: Result) -> Denoiser | None:
    if (cv2 := peers.optional("cv2", "non-local means (OpenCV)", result)) is None:
        return None
    return lambda image, h: cv2.fastNlMeansDenoisingColored(image[..., ::-1].copy(), None, h, 2 * h)[..., ::-1]


def quantsmooth(result: Result) -> Callable[[bytes, float], UInt8] | None:
    if not (program := shutil.which("jpegqs")):
        result.skipped["jpeg-quantsmooth"] = "apt install jpegqs"
        return None

    def smooth(data: bytes, quality: float) -> UInt8:
        with TemporaryDirectory() as folder:
            source, target = Path(folder, "a.jpg"), Path(folder, "b.jpg")
            source.write_bytes(data)
            if subprocess.run([program, "-q", f"{quality:g}", source, target], capture_output=True).returncode:
                raise QpassError(f"{program} failed; install it again")
            return peers.decode(target.read_bytes())

    return smooth
