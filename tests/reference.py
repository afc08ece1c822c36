"""Quaternion algebra that shares no code with the package, for checking it."""

import numpy as np


def hamilton(p, q):
    a, b, c, d = p
    e, f, g, h = q
    return np.array(
        [
            a * e - b * f - c * g - d * h,
            a * f + b * e + c * h - d * g,
            a * g - b * h + c * e + d * f,
            a * h + b * g - c * f + d * e,
        ]
    )


def full(x):
    x = np.asarray(x, np.float64)
    return x if x.shape[2] == 4 else np.dstack([np.zeros(x.shape[:2]), x])


def adjoint(x):
    x = full(x)
    z, w = x[..., 0] + 1j * x[..., 1], x[..., 2] + 1j * x[..., 3]
    return np.block([[z, w], [-w.conj(), z.conj()]])


def from_adjoint(matrix):
    z, w = np.hsplit(matrix[: len(matrix) // 2], 2)
    return np.dstack([z.real, z.imag, w.real, w.imag])


def product(a, b):
    return from_adjoint(adjoint(a) @ adjoint(b))


def hermitian(x):
    return from_adjoint(adjoint(x).conj().T)


def singular_values(x):
    return np.linalg.svd(adjoint(x), compute_uv=False)[::2]


def orthonormality_loss(q):
    columns = adjoint(q)
    return np.abs(columns.conj().T @ columns - np.eye(columns.shape[1])).max()


def random_orthonormal(rows, columns, rng):
    """The polar factor of a quaternion matrix is itself a quaternion matrix."""
    left, _, right = np.linalg.svd(adjoint(rng.standard_normal((rows, columns, 4))), full_matrices=False)
    return from_adjoint(left @ right)


def with_spectrum(rows, columns, spectrum, rng):
    spectrum = np.asarray(spectrum, float)
    u, v = random_orthonormal(rows, len(spectrum), rng), random_orthonormal(columns, len(spectrum), rng)
    return product(u * spectrum[:, None], hermitian(v))
