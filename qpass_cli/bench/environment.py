"""The versions and hardware that a result was measured with."""

from __future__ import annotations

import platform
import re
from contextlib import suppress
from importlib import metadata
from pathlib import Path

from threadpoolctl import threadpool_info

from qpass_cli import __version__
from qpass_cli.bench.result import Environment
from qpass_cli.runtime.threads import core_count

_PACKAGES = ("numpy", "scipy", "numba", "pillow", "constriction", "imagecodecs")
_PEERS = (
    "scikit-learn",
    "fbpca",
    "dask",
    "scikit-image",
    "opencv-contrib-python-headless",
    "quatica",
    "bm3d",
    "ssimulacra2",
    "torch",
    "transformers",
)


def describe_environment() -> Environment:
    versions = {"qpass": __version__, "python": platform.python_version()}
    for package in _PACKAGES + _PEERS:
        with suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    processor = platform.processor()
    with suppress(OSError, IndexError):
        processor = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())[0]
    blas = [
        {key: library.get(key) for key in ("internal_api", "version", "architecture", "num_threads")}
        for library in threadpool_info()
        if library["user_api"] == "blas"
    ]
    hardware: dict[str, str | int] = {
        "processor": processor,
        "machine": platform.machine(),
        "cores": core_count(),
        "system": platform.system(),
    }
    return {"versions": versions, "blas": blas, "hardware": hardware}
