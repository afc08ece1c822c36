"""Pass-efficient quaternion SVD, and image compression and restoration built on it."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING

from qpass_cli.catalogue import COMMANDS as _COMMANDS

if TYPE_CHECKING:
    from qpass_cli import quaternion as quaternion
    from qpass_cli.codec.api import compress as compress
    from qpass_cli.codec.api import decompress as decompress
    from qpass_cli.codec.api import info as info
    from qpass_cli.errors import FormatError, QpassError, QpassWarning
    from qpass_cli.imaging.matrices import open_matrix
    from qpass_cli.imaging.metrics import psnr, ssim
    from qpass_cli.linalg.bounds import krylov_bound, subspace_bound
    from qpass_cli.linalg.clifford import CliffordFactors, clifford_svd
    from qpass_cli.linalg.driver import qsvd, svd
    from qpass_cli.linalg.factors import Factors
    from qpass_cli.linalg.recovery.completion import complete
    from qpass_cli.linalg.recovery.robust_pca import robust_pca
    from qpass_cli.linalg.sources.blocks import RowBlocks
    from qpass_cli.linalg.sources.operators import Operator
    from qpass_cli.linalg.tensor_driver import TensorFactors, qtsvd
    from qpass_cli.restoration.automatic.api import restore as restore
    from qpass_cli.restoration.damage.impulses import find_impulses
    from qpass_cli.restoration.deblurring.api import deblur as deblur
    from qpass_cli.restoration.denoising.api import denoise as denoise
    from qpass_cli.restoration.inpainting.api import inpaint as inpaint
    from qpass_cli.restoration.merging.api import merge as merge
    from qpass_cli.restoration.superresolution.api import superres as superres

__version__ = "1.0.0"

__all__ = [
    "CliffordFactors",
    "Factors",
    "FormatError",
    "Operator",
    "QpassError",
    "QpassWarning",
    "RowBlocks",
    "TensorFactors",
    "clifford_svd",
    "complete",
    "find_impulses",
    "krylov_bound",
    "open_matrix",
    "psnr",
    "qsvd",
    "qtsvd",
    "robust_pca",
    "ssim",
    "subspace_bound",
    "svd",
]
__all__ += [name for name, command in _COMMANDS.items() if command.package]

# Names load on first use, so that a command imports only what it runs. The catalogue has the commands' own.
_HOMES = {
    "errors": ("FormatError", "QpassError", "QpassWarning"),
    "imaging.matrices": ("open_matrix",),
    "imaging.metrics": ("psnr", "ssim"),
    "linalg.bounds": ("krylov_bound", "subspace_bound"),
    "linalg.clifford": ("CliffordFactors", "clifford_svd"),
    "linalg.driver": ("qsvd", "svd"),
    "linalg.factors": ("Factors",),
    "linalg.recovery.completion": ("complete",),
    "linalg.recovery.robust_pca": ("robust_pca",),
    "linalg.sources.blocks": ("RowBlocks",),
    "linalg.tensor_driver": ("TensorFactors", "qtsvd"),
    "linalg.sources.operators": ("Operator",),
    "restoration.damage.impulses": ("find_impulses",),
}


if not TYPE_CHECKING:  # Seen by a type checker, this would make every misspelt name valid.

    def __getattr__(name: str) -> object:
        if name == "quaternion":
            return import_module(f"{__name__}.quaternion")
        if name in _COMMANDS and (package := _COMMANDS[name].package):
            return getattr(import_module(f"{__name__}.{package}.api"), name)
        for module, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"{__name__}.{module}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__, "quaternion"})
