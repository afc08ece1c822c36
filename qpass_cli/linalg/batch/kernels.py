"""Quaternion products, QR and SVD of float32 batches shaped (block, row, column, component, lane)."""

from __future__ import annotations

from typing import Any

from qpass_cli.arrays import Float32
from qpass_cli.linalg.batch.lanes import LANES, any_greater, if_greater, load, splat, sqrt, store
from qpass_cli.runtime.jit import helper, kernel
from qpass_cli.runtime.primitives import flattened, lesser

Lanes = Any
Quaternion = tuple[Lanes, Lanes, Lanes, Lanes]

# Squared lengths under this are taken as zero, which also keeps clear of slow denormals.
NEGLIGIBLE = 1e-12
# A column that projection shrinks to under a thousandth depends on those before it, and is dropped.
DEPENDENT = 1e-6
SWEEPS = 12
_SQUARED_COSINE = 1e-5
_TILE = 3  # Rows that stay in the first-level cache while the other operand goes by.


@helper
def _zero() -> Quaternion:
    return splat(0), splat(0), splat(0), splat(0)


@helper
def _get(x: Float32, b: int, i: int, j: int) -> Quaternion:
    return (load(x, (b, i, j, 0, 0)), load(x, (b, i, j, 1, 0)), load(x, (b, i, j, 2, 0)), load(x, (b, i, j, 3, 0)))


@helper
def _put(x: Float32, b: int, i: int, j: int, q: Quaternion) -> None:
    store(x, (b, i, j, 0, 0), q[0])
    store(x, (b, i, j, 1, 0), q[1])
    store(x, (b, i, j, 2, 0), q[2])
    store(x, (b, i, j, 3, 0), q[3])


@helper
def _scaled(q: Quaternion, factor: Lanes) -> Quaternion:
    return q[0] * factor, q[1] * factor, q[2] * factor, q[3] * factor


@helper
def _squared(q: Quaternion) -> Lanes:
    return q[0] * q[0] + q[1] * q[1] + q[2] * q[2] + q[3] * q[3]


@helper
def _conjugate(q: Quaternion) -> Quaternion:
    return q[0], splat(-0.0) - q[1], splat(-0.0) - q[2], splat(-0.0) - q[3]


@helper
def _inner(x: Float32, b: int, first: int, second: int) -> Quaternion:
    total = _zero()
    for i in range(x.shape[1]):
        total = _plus_times(total, _conjugate(_get(x, b, i, first)), _get(x, b, i, second))
    return total


@helper
def _squared_length(x: Float32, b: int, column: int) -> Lanes:
    total = splat(0)
    for i in range(x.shape[1]):
        total += _squared(_get(x, b, i, column))
    return total


@helper
def _normalise(x: Float32, b: int, column: int, floor: Lanes) -> Lanes:
    """Scale a column to unit length, or to zero if its square is under `floor`. Return its length."""
    squared = _squared_length(x, b, column)
    factor = if_greater(squared, floor, splat(1) / sqrt(squared), splat(0))
    for i in range(x.shape[1]):
        _put(x, b, i, column, _scaled(_get(x, b, i, column), factor))
    return squared * factor


@helper
def _plus_times(t: Quaternion, p: Quaternion, q: Quaternion) -> Quaternion:
    """Return t + p q. Each sum is one chain, so that every product fuses with its addition."""
    return (
        t[0] + p[0] * q[0] - p[1] * q[1] - p[2] * q[2] - p[3] * q[3],
        t[1] + p[1] * q[0] + p[0] * q[1] - p[3] * q[2] + p[2] * q[3],
        t[2] + p[2] * q[0] + p[3] * q[1] + p[0] * q[2] - p[1] * q[3],
        t[3] + p[3] * q[0] - p[2] * q[1] + p[1] * q[2] + p[0] * q[3],
    )


@kernel
def pure_product(x: Float32, thin: Float32, adjoint: bool, step: int, out: Float32) -> None:
    """Write x thin to `out`, or x^H thin if `adjoint`, for a pure x of 3 components.

    step: over 1, thin is a CountSketch, whose column k is zero but in rows k, k + step, ...
    """
    sign, flat, pitch = splat(-1 if adjoint else 1), flattened(x), 3 * LANES
    down, across = (pitch, pitch * x.shape[2]) if adjoint else (pitch * x.shape[2], pitch)
    for b in range(out.shape[0]):
        for first in range(0, out.shape[1], _TILE):
            for k in range(out.shape[2]):
                for i in range(first, lesser(first + _TILE, out.shape[1])):
                    t0, t1, t2, t3 = _zero()
                    start = b * pitch * x.shape[1] * x.shape[2] + i * down
                    j = k if step > 1 else 0
                    while j < thin.shape[1]:
                        place = start + j * across
                        p1, p2, p3 = (
                            load(flat, (place,)),
                            load(flat, (place + LANES,)),
                            load(flat, (place + 2 * LANES,)),
                        )
                        q0, q1, q2, q3 = _get(thin, b, j, k)
                        t0, t1 = t0 - p1 * q1 - p2 * q2 - p3 * q3, t1 + p1 * q0 - p3 * q2 + p2 * q3
                        t2, t3 = t2 + p2 * q0 + p3 * q1 - p1 * q3, t3 + p3 * q0 - p2 * q1 + p1 * q2
                        j += step
                    _put(out, b, i, k, _scaled((t0, t1, t2, t3), sign))


@kernel
def product(left: Float32, right: Float32, out: Float32) -> None:
    """Write the Hamilton product left right to `out`."""
    for b in range(out.shape[0]):
        for i in range(out.shape[1]):
            for k in range(out.shape[2]):
                total = _zero()
                for j in range(right.shape[1]):
                    total = _plus_times(total, _get(left, b, i, j), _get(right, b, j, k))
                _put(out, b, i, k, total)


@kernel
def pure_part_of_outer(u: Float32, v: Float32, out: Float32) -> None:
    """Write the i, j and k parts of u v^H to `out`."""
    for b in range(out.shape[0]):
        for first in range(0, out.shape[2], 2 * _TILE):
            for i in range(out.shape[1]):
                for j in range(first, lesser(first + 2 * _TILE, out.shape[2])):
                    _, t1, t2, t3 = _zero()
                    for k in range(u.shape[2]):
                        p, q = _get(u, b, i, k), _get(v, b, j, k)
                        t1 = t1 + p[1] * q[0] - p[0] * q[1] + p[3] * q[2] - p[2] * q[3]
                        t2 = t2 + p[2] * q[0] - p[3] * q[1] - p[0] * q[2] + p[1] * q[3]
                        t3 = t3 + p[3] * q[0] + p[2] * q[1] - p[1] * q[2] - p[0] * q[3]
                    store(out, (b, i, j, 0, 0), t1)
                    store(out, (b, i, j, 1, 0), t2)
                    store(out, (b, i, j, 2, 0), t3)


@kernel
def gram_schmidt(q: Float32, r: Float32) -> None:
    """Factor `q` in place by modified Gram-Schmidt, and fill the zeros of `r`. Dependent columns become zero."""
    for b in range(q.shape[0]):
        for column in range(q.shape[2]):
            floor = _squared_length(q, b, column) * splat(DEPENDENT) + splat(NEGLIGIBLE)
            for earlier in range(column):
                overlap = _inner(q, b, earlier, column)
                _put(r, b, earlier, column, overlap)
                for i in range(q.shape[1]):
                    _put(
                        q,
                        b,
                        i,
                        column,
                        _plus_times(_get(q, b, i, column), _get(q, b, i, earlier), _scaled(overlap, splat(-1))),
                    )
            store(r, (b, column, column, 0, 0), _normalise(q, b, column, floor))


@kernel
def normalise(q: Float32) -> None:
    """Scale each column to unit length, in place."""
    for b in range(q.shape[0]):
        for column in range(q.shape[2]):
            _normalise(q, b, column, splat(NEGLIGIBLE))


@helper
def _rotate(x: Float32, b: int, first: int, second: int, cosine: Lanes, sine: Quaternion) -> None:
    for i in range(x.shape[1]):
        p, q = _get(x, b, i, first), _get(x, b, i, second)
        _put(x, b, i, first, _plus_times(_scaled(p, cosine), q, _scaled(_conjugate(sine), splat(-1))))
        _put(x, b, i, second, _plus_times(_scaled(q, cosine), p, sine))


@kernel
def jacobi(u: Float32, s: Float32, v: Float32) -> None:
    """Compute a one-sided Jacobi SVD in place. `u` comes in as the matrix, and `v` as the identity.

    `s`, (block, column, lane), gets the singular values. Each rotation puts the longer column first, which sorts them.
    """
    for b in range(u.shape[0]):
        for _ in range(SWEEPS):
            settled = True
            for first in range(u.shape[2] - 1):
                for second in range(first + 1, u.shape[2]):
                    alpha, beta = _squared_length(u, b, first), _squared_length(u, b, second)
                    overlap = _inner(u, b, first, second)
                    size, floor = _squared(overlap), splat(NEGLIGIBLE)
                    slanted = any_greater(size, alpha * beta * splat(_SQUARED_COSINE) + floor)
                    if not slanted and not any_greater(beta, alpha * splat(1.001) + floor):
                        continue
                    settled = False
                    # The longer new column is x * first + conj(y) * second, for the top eigenvector (x, y).
                    gap = (alpha - beta) * splat(0.5)
                    root = sqrt(gap * gap + size)
                    size = if_greater(size, floor, sqrt(size), splat(0))
                    x = if_greater(gap, splat(0), gap + root + floor, size)
                    y = if_greater(gap, splat(0), size, root - gap + floor)
                    inverse = splat(1) / sqrt(x * x + y * y)
                    phase = _scaled(overlap, if_greater(size, splat(0), splat(1) / size, splat(0)))
                    phase = (if_greater(size, splat(0), phase[0], splat(1)), phase[1], phase[2], phase[3])
                    sine = _scaled(phase, splat(0) - y * inverse)
                    _rotate(u, b, first, second, x * inverse, sine)
                    _rotate(v, b, first, second, x * inverse, sine)
            if settled:
                break
        for column in range(u.shape[2]):
            store(s, (b, column, 0), _normalise(u, b, column, splat(NEGLIGIBLE)))
