"""Factors as a .npz file.

The archive has the arrays u, s, v and perhaps mean, and nothing else, so that scripts can unpack it. The source's shape
and the figures are JSON in the comment of the zip file.
"""

from __future__ import annotations

import json
import math
import os
import zipfile
from dataclasses import fields
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from qpass_cli.arrays import Array
from qpass_cli.errors import FormatError
from qpass_cli.linalg.factors import Factors, error_floor
from qpass_cli.output.atomic import atomic_output

_ARRAYS = ("u", "s", "v", "mean")
_FIGURES = tuple(field.name for field in fields(Factors) if field.name not in _ARRAYS)


def save_factors(factors: Factors, file: str | os.PathLike[str] | BinaryIO) -> None:
    if isinstance(file, str | os.PathLike):
        with atomic_output(Path(file), replace=True) as stream:
            save_factors(factors, stream)
        return
    with zipfile.ZipFile(file, "w") as archive:
        archive.comment = json.dumps({name: getattr(factors, name) for name in _FIGURES}).encode()
        for name in _ARRAYS:
            if (array := getattr(factors, name)) is not None:
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    np.lib.format.write_array(member, array, allow_pickle=False)


def load_factors(file: str | os.PathLike[str] | BinaryIO) -> Factors:
    """Read factors. A file without the comment, as earlier releases wrote, has 0 passes and an unknown error."""
    if isinstance(file, str | os.PathLike):
        with open(file, "rb") as stream:
            return load_factors(stream)
    name = getattr(file, "name", "the file")
    try:
        with zipfile.ZipFile(file) as archive:
            present = [key for key in _ARRAYS if f"{key}.npy" in archive.namelist()]
            arrays = {key: np.lib.format.read_array(archive.open(f"{key}.npy"), allow_pickle=False) for key in present}
            stated = json.loads(archive.comment) if archive.comment.startswith(b"{") else {}
    except MemoryError:
        raise
    except Exception as error:  # Zip, zlib and NumPy's parser each have their own kinds of exception.
        raise FormatError(f"{name} is not a .npz file of factors, or is damaged; write it again") from error
    shape = stated.get("source_shape", [])
    if not _fit_together(arrays, shape):
        raise FormatError(f"{name} does not hold arrays u, s and v that fit together; write it with Factors.save")
    figures: dict[str, Any] = {"passes": 0, "algorithm": "subspace", "bytes_read": 0, "relative_error": None}
    figures |= {"error_floor": error_floor(arrays["s"].dtype)} | {key: stated[key] for key in _FIGURES if key in stated}
    figures["source_shape"] = tuple(shape)
    return Factors(arrays["u"], arrays["s"], arrays["v"], mean=arrays.get("mean"), **figures)


def _fit_together(arrays: dict[str, Array], shape: object) -> bool:
    if not {"u", "s", "v"} <= set(arrays) or any(array.dtype.kind not in "fc" for array in arrays.values()):
        return False
    u, s, v = arrays["u"], arrays["s"], arrays["v"]
    entry = u.shape[2:]
    if s.ndim != 1 or entry not in ((), (4,)) or not u.shape[1:] == v.shape[1:] == (len(s), *entry):
        return False
    if "mean" in arrays and arrays["mean"].shape != (len(v), *entry):
        return False
    if not isinstance(shape, list) or not all(isinstance(size, int) and size > 0 for size in shape):
        return False
    row_sizes = (3 * len(v), 4 * len(v)) if entry else (len(v),)
    return not shape or (shape[0] == len(u) and math.prod(shape[1:]) in row_sizes)
