"""Third-order quaternion tensors under the block-circulant product of Pan and Ng, as (t, m, n, 4) arrays.

A Fourier transform of the quaternions themselves would not diagonalise the product, since j conjugates the Fourier
factors. That of the slices' complex adjoints does. Frequency -k follows from frequency k, so only half are kept, and
frequencies 0 and t / 2 are quaternion matrices still.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from qpass_cli.arrays import Array
from qpass_cli.errors import QpassError
from qpass_cli.linalg.quaternion import as_components, conjugate
from qpass_cli.linalg.sources.arrangement import check_real, working_dtype
from qpass_cli.linalg.sources.base import unmasked


def as_tensor(x: ArrayLike) -> Array:
    tensor = as_components(unmasked(x))
    if tensor.ndim != 4 or tensor.shape[3] not in (3, 4) or not tensor.size:
        raise QpassError(f"the tensor has shape {tensor.shape}; it must be (t, m, n, 4) or (t, m, n, 3), and not empty")
    check_real(tensor.dtype)
    return tensor.astype(working_dtype(tensor.dtype), copy=False)


def to_spectrum(x: Array) -> Array:
    """Return the (t // 2 + 1, 2m, 2n) complex adjoints of the frequencies, with blocks as in `to_complex`."""
    parts, (_, rows, columns, components) = fft.rfft(x, axis=0), x.shape
    real, i, j, k = (parts[..., unit] if unit >= -components else 0 for unit in range(-4, 0))
    adjoints = np.empty((len(parts), rows, 2, columns, 2), parts.dtype)
    adjoints[:, :, 0, :, 0], adjoints[:, :, 0, :, 1] = real + 1j * i, j + 1j * k
    adjoints[:, :, 1, :, 0], adjoints[:, :, 1, :, 1] = 1j * k - j, real - 1j * i
    return adjoints.reshape(len(parts), 2 * rows, 2 * columns)


def from_spectrum(adjoints: Array, slices: int) -> Array:
    (a, b), (c, d) = adjoints.reshape(len(adjoints), adjoints.shape[1] // 2, 2, -1, 2).transpose(2, 4, 0, 1, 3)
    return fft.irfft(np.stack([a + d, -1j * (a - d), b - c, -1j * (b + c)], axis=-1) / 2, slices, axis=0)


def tensor_product(a: Array, b: Array) -> Array:
    return from_spectrum(to_spectrum(a) @ to_spectrum(b), len(a))


def tensor_transpose(x: Array) -> Array:
    return np.ascontiguousarray(conjugate(np.roll(x[::-1], 1, axis=0)).swapaxes(1, 2))
