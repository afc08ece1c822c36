"""Pass-efficient quaternion SVD, and image compression and restoration built on it."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from qpass_cli import quaternion as quaternion
    from qpass_cli.codec.api import compress, decompress, info
    from qpass_cli.errors import FormatError, QpassError, QpassWarning
    from qpass_cli.imaging.matrices import open_matrix
    from qpass_cli.imaging.metrics import psnr, ssim
    from qpass_cli.linalg.bounds import krylov_bound, subspace_bound
    from qpass_cli.linalg.driver import qsvd, svd
    from qpass_cli.linalg.factors import Factors
    from qpass_cli.linalg.sources.blocks import RowBlocks
    from qpass_cli.linalg.sources.operators import Operator
    from qpass_cli.linalg.tensor_driver import TensorFactors, qtsvd
    from qpass_cli.restoration.damage.impulses import find_impulses
    from qpass_cli.restoration.denoising.api import denoise
    from qpass_cli.restoration.inpainting.api import inpaint
    from qpass_cli.restoration.merging.api import merge
    from qpass_cli.restoration.superresolution.api import superres

__version__ = "1.0.0"

__all__ = [
    "Factors",
    "FormatError",
    "Operator",
    "QpassError",
    "QpassWarning",
    "RowBlocks",
    "TensorFactors",
    "compress",
    "decompress",
    "denoise",
    "find_impulses",
    "info",
    "inpaint",
    "krylov_bound",
    "merge",
    "open_matrix",
    "psnr",
    "qsvd",
    "qtsvd",
    "ssim",
    "subspace_bound",
    "superres",
    "svd",
]

# Names load on first use, so that a command imports only what it runs.
_HOMES = {
    "codec.api": ("compress", "decompress", "info"),
    "errors": ("FormatError", "QpassError", "QpassWarning"),
    "imaging.matrices": ("open_matrix",),
    "imaging.metrics": ("psnr", "ssim"),
    "linalg.bounds": ("krylov_bound", "subspace_bound"),
    "linalg.driver": ("qsvd", "svd"),
    "linalg.factors": ("Factors",),
    "linalg.sources.blocks": ("RowBlocks",),
    "linalg.tensor_driver": ("TensorFactors", "qtsvd"),
    "linalg.sources.operators": ("Operator",),
    "restoration.damage.impulses": ("find_impulses",),
    "restoration.denoising.api": ("denoise",),
    "restoration.inpainting.api": ("inpaint",),
    "restoration.merging.api": ("merge",),
    "restoration.superresolution.api": ("superres",),
}


if not TYPE_CHECKING:  # Seen by a type checker, this would make every misspelt name valid.

    def __getattr__(name: str) -> object:
        if name == "quaternion":
            return import_module(f"{__name__}.quaternion")
        for module, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"{__name__}.{module}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__, "quaternion"})
