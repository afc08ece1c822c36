"""The types of arrays, boxes and seeds, shared by every layer."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

# An array whose dtype follows the user's data.
Array = NDArray[Any]

Mask = NDArray[np.bool_]
UInt8 = NDArray[np.uint8]
UInt16 = NDArray[np.uint16]
Int64 = NDArray[np.int64]
Int32 = NDArray[np.int32]
Indices = NDArray[np.intp]
Float32 = NDArray[np.float32]
Float64 = NDArray[np.float64]
Complex128 = NDArray[np.complex128]

# A rectangle of a picture, as the slices of its rows and of its columns.
Box = tuple[slice, slice]

Seed = int | np.random.Generator | np.random.SeedSequence | None
