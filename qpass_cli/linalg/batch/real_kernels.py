"""Products, QR and SVD of batches of real matrices, shaped (block, row, column, lane).

A real matrix is a quaternion matrix too, but its products take a sixteenth of the work.
"""

from __future__ import annotations

from qpass_cli.arrays import Float32
from qpass_cli.linalg.batch.kernels import DEPENDENT, NEGLIGIBLE, SWEEPS, Lanes
from qpass_cli.linalg.batch.lanes import LANES, any_greater, if_greater, load, splat, sqrt, store
from qpass_cli.runtime.jit import helper, kernel
from qpass_cli.runtime.primitives import flattened, lesser

_SQUARED_COSINE = 1e-7


@kernel
def product(left: Float32, right: Float32, transposed: bool, out: Float32) -> None:
    """Write left right to `out`, or left^T right if `transposed`. Working on 2 x 2 entries halves the loads."""
    rows, columns = out.shape[1], out.shape[2]
    for b in range(len(out)):
        x = flattened(left[b])
        down, along = (LANES, LANES * left.shape[2]) if transposed else (LANES * left.shape[2], LANES)
        for i in range(0, rows, 2):
            below = lesser(i + 1, rows - 1)
            for k in range(0, columns, 2):
                beside = lesser(k + 1, columns - 1)
                t0, t1, t2, t3 = splat(0), splat(0), splat(0), splat(0)
                for j in range(right.shape[1]):
                    p0, p1 = load(x, (i * down + j * along,)), load(x, (below * down + j * along,))
                    q0, q1 = load(right, (b, j, k, 0)), load(right, (b, j, beside, 0))
                    t0, t1, t2, t3 = t0 + p0 * q0, t1 + p0 * q1, t2 + p1 * q0, t3 + p1 * q1
                store(out, (b, i, k, 0), t0)
                store(out, (b, i, beside, 0), t1)
                store(out, (b, below, k, 0), t2)
                store(out, (b, below, beside, 0), t3)


@helper
def _inner(x: Float32, b: int, first: int, second: int) -> Lanes:
    even, odd, rows = splat(0), splat(0), x.shape[1]
    for i in range(0, rows - 1, 2):
        even += load(x, (b, i, first, 0)) * load(x, (b, i, second, 0))
        odd += load(x, (b, i + 1, first, 0)) * load(x, (b, i + 1, second, 0))
    if rows % 2:
        even += load(x, (b, rows - 1, first, 0)) * load(x, (b, rows - 1, second, 0))
    return even + odd


@helper
def _normalise(x: Float32, b: int, column: int, floor: Lanes) -> Lanes:
    """Scale a column to unit length, or to zero if its square is under `floor`. Return its length."""
    squared = _inner(x, b, column, column)
    factor = if_greater(squared, floor, splat(1) / sqrt(squared), splat(0))
    for i in range(x.shape[1]):
        store(x, (b, i, column, 0), load(x, (b, i, column, 0)) * factor)
    return squared * factor


@kernel
def gram_schmidt(q: Float32, r: Float32) -> None:
    """Factor `q` in place by modified Gram-Schmidt, and fill the zeros of `r`. Dependent columns become zero."""
    for b in range(len(q)):
        for column in range(q.shape[2]):
            floor = _inner(q, b, column, column) * splat(DEPENDENT) + splat(NEGLIGIBLE)
            for earlier in range(column):
                overlap = _inner(q, b, earlier, column)
                store(r, (b, earlier, column, 0), overlap)
                for i in range(q.shape[1]):
                    store(q, (b, i, column, 0), load(q, (b, i, column, 0)) - load(q, (b, i, earlier, 0)) * overlap)
            store(r, (b, column, column, 0), _normalise(q, b, column, floor))


@helper
def _rotate(x: Float32, b: int, first: int, second: int, cosine: Lanes, sine: Lanes) -> None:
    for i in range(x.shape[1]):
        p, q = load(x, (b, i, first, 0)), load(x, (b, i, second, 0))
        store(x, (b, i, first, 0), p * cosine + q * sine)
        store(x, (b, i, second, 0), q * cosine - p * sine)


@kernel
def jacobi(u: Float32, s: Float32, v: Float32) -> None:
    """Compute a one-sided Jacobi SVD in place. `u` comes in as the matrix, and `v` as the identity."""
    zero, floor = splat(0), splat(NEGLIGIBLE)
    for b in range(len(u)):
        for _ in range(SWEEPS):
            settled = True
            for column in range(u.shape[2]):
                store(s, (b, column, 0), _inner(u, b, column, column))
            for first in range(u.shape[2] - 1):
                for second in range(first + 1, u.shape[2]):
                    alpha, beta = load(s, (b, first, 0)), load(s, (b, second, 0))
                    overlap = _inner(u, b, first, second)
                    slanted = any_greater(overlap * overlap, alpha * beta * splat(_SQUARED_COSINE) + floor)
                    if not slanted and not any_greater(beta, alpha * splat(1.001) + floor):
                        continue
                    settled = False
                    gap, middle = (alpha - beta) * splat(0.5), (alpha + beta) * splat(0.5)
                    root = sqrt(gap * gap + overlap * overlap)
                    x = if_greater(gap, zero, gap + root + floor, overlap)
                    y = if_greater(gap, zero, overlap, root - gap + floor)
                    inverse = splat(1) / sqrt(x * x + y * y)
                    _rotate(u, b, first, second, x * inverse, y * inverse)
                    _rotate(v, b, first, second, x * inverse, y * inverse)
                    store(s, (b, first, 0), middle + root)
                    store(s, (b, second, 0), if_greater(middle, root, middle - root, zero))
            if settled:
                break
        for column in range(u.shape[2]):
            store(s, (b, column, 0), _normalise(u, b, column, floor))
