"""`clifford_svd`: the pass-budgeted SVD over a Clifford algebra, through that algebra's matrices."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from qpass_cli.arrays import Array, Float64, Seed
from qpass_cli.choices import Algorithm
from qpass_cli.errors import QpassError
from qpass_cli.linalg.driver import make_generator, qsvd, svd
from qpass_cli.linalg.method import check_rank, choose_method, either_seed
from qpass_cli.linalg.quaternion import conjugate_transpose, join_numbers, matmul, with_components
from qpass_cli.linalg.sources.arrangement import working_dtype
from qpass_cli.linalg.sources.base import finite_norm, unmasked

_MOST_GENERATORS = 4


@dataclass(frozen=True, eq=False)
class CliffordFactors:
    """A truncated SVD over a Clifford algebra, as `clifford_svd` returns it: x is approximately u diag(s) v^H.

    Attributes
    ----------
    u, v : ndarray
        (m, rank, d) and (n, rank, d). In the algebra, u^H u and v^H v are the identity.
    s : ndarray
        (rank, d). Each is its own conjugate, and they come largest first.
    squares : tuple of int
        The square of each generator.
    passes, relative_error, error_floor
        As in `Factors`.

    Examples
    --------
    >>> import numpy as np
    >>> from qpass_cli import clifford_svd
    >>> x = np.ones((8, 2, 4))
    >>> np.allclose(clifford_svd(x, (-1, 1), 1).reconstruct(), x)
    True
    """

    u: Array = field(repr=False)
    s: Array = field(repr=False)
    v: Array = field(repr=False)
    squares: tuple[int, ...]
    passes: int
    relative_error: float
    error_floor: float

    @property
    def rank(self) -> int:
        return len(self.s)

    def reconstruct(self) -> Array:
        """Return the (m, n, d) product u diag(s) v^H."""
        units, core = _matrix_units(self.squares), np.eye(self.rank, dtype=self.s.dtype)[..., None] * self.s
        blocks = zip(*(_to_matrices(part, units) for part in (self.u, core, self.v)), strict=True)
        return _from_matrices([matmul(matmul(u, s), conjugate_transpose(v)) for u, s, v in blocks], units)


def clifford_svd(
    x: ArrayLike,
    squares: Sequence[int],
    rank: int,
    *,
    passes: int | None = None,
    oversample: int | None = 5,
    algorithm: Algorithm | None = None,
    rng: Seed = 0,
    seed: Seed = 0,
) -> CliffordFactors:
    """Compute the truncated SVD of a matrix over a Clifford algebra, within a budget of passes over it.

    Parameters
    ----------
    x : array
        (m, n, d), with d = 2 ** len(squares). Component b goes with the product, in rising order, of the generators
        whose bits are set in b. It is held in memory.
    squares : sequence of int
        The square of each of up to four generators, 1 or -1. (-1, -1) gives the quaternions, (-1, 1) the split
        quaternions, and (1, 1, 1) the geometric algebra of space.
    rank : int
        The number of columns of u and v.
    passes, oversample, algorithm, rng, seed
        As for `qsvd`.

    Returns
    -------
    CliffordFactors
        In float32 for float32 and for integers of up to 16 bits, and otherwise in float64.

    Raises
    ------
    QpassError
        If `x` is not a finite matrix over this algebra, or the options are out of range or in conflict.

    Notes
    -----
    The norm is that of the components, and the conjugate is the one that transposes the real matrix of a left product.
    Each algebra is one or two copies of the r x r real, complex or quaternion matrices, by a map that keeps both. So x
    becomes one or two mr x nr matrices, which are factored at r times the rank.

    Examples
    --------
    >>> import numpy as np
    >>> from qpass_cli import clifford_svd
    >>> factors = clifford_svd(np.random.default_rng(0).standard_normal((30, 20, 8)), (1, 1, 1), 5)
    >>> factors.u.shape, factors.s.shape, factors.v.shape
    ((30, 5, 8), (5, 8), (20, 5, 8))
    """
    method = choose_method(passes=passes, oversample=oversample, algorithm=algorithm)
    if np.ndim(squares) != 1 or len(squares) > _MOST_GENERATORS or any(square not in (1, -1) for square in squares):
        raise QpassError(f"squares must have up to {_MOST_GENERATORS} values, each 1 or -1, not {squares!r}")
    squares, array = tuple(map(int, squares)), unmasked(x)
    if array.ndim != 3 or array.shape[2] != 2 ** len(squares) or not array.size or array.dtype.kind == "c":
        raise QpassError(f"the matrix is {array.dtype} {array.shape}; it must be real, and (m, n, {2 ** len(squares)})")
    rank = check_rank(rank, *array.shape[:2])
    total = finite_norm(array := array.astype(working_dtype(array.dtype), copy=False))
    units, generator = _matrix_units(squares), make_generator(either_seed(seed, rng))
    copies, size, _, components, _ = units.shape
    us, cores, vs, lost = [], [], [], []
    for block in _to_matrices(array, units):
        found = (qsvd if components == 4 else svd)(
            join_numbers(block),
            rank * size,
            passes=method.passes,
            oversample=method.oversample * size,
            algorithm=method.algorithm,
            rng=generator,
        )
        us.append(with_components(found.u))
        vs.append(with_components(found.v))
        cores.append(np.diag(found.s)[..., None] * np.eye(components, dtype=array.dtype)[0])
        lost.append((found.relative_error or 0) * finite_norm(block))
    u, core, v = (_from_matrices(blocks, units) for blocks in (us, cores, vs))
    error = math.hypot(*lost) / math.sqrt(copies * size) / (total or 1)
    return CliffordFactors(u, core[range(rank), range(rank)], v, squares, found.passes, error, found.error_floor)


def _to_matrices(x: Array, units: Float64) -> list[Array]:
    """Return the (mr, nr, components) matrix of x in each copy."""
    copies, size, _, components, _ = units.shape
    entries = np.tensordot(x, (units * copies * size).astype(x.dtype), (2, 4))
    return list(entries.transpose(2, 0, 3, 1, 4, 5).reshape(copies, len(x) * size, -1, components))


def _from_matrices(blocks: Sequence[Array], units: Float64) -> Array:
    copies, size, _, components, _ = units.shape
    entries = np.reshape(blocks, (copies, len(blocks[0]) // size, size, -1, size, components))
    return np.tensordot(entries, units.astype(entries.dtype), ((0, 2, 4, 5), (0, 1, 2, 3)))


@cache
def _matrix_units(squares: tuple[int, ...]) -> Float64:
    """Return the members of the algebra that stand for single entries, as (copy, row, column, component, d).

    Members are handled as the real matrices of their left products, whose first columns are their components.
    """
    d = 2 ** len(squares)
    blades = np.zeros((d, d, d))
    for a, b in product(range(d), repeat=2):
        swaps = sum((a >> shift & b).bit_count() for shift in range(1, len(squares)))
        blades[a, a ^ b, b] = (-1) ** swaps * math.prod(s for bit, s in enumerate(squares) if (a & b) >> bit & 1)
    # The unit of entry (0, 0) is a projection that no blade can split any further.
    corner = np.eye(d)
    for blade in blades:
        half = corner @ (np.eye(d) + blade) / 2
        if half.any() and np.array_equal(half, half.T):
            corner = half
    scalars: list[Float64] = []  # Its multiples by 1, i, j and k, as far as the algebra has them.
    for candidate in corner @ blades @ corner:
        if candidate.any() and not any(np.vdot(candidate, known) for known in scalars):
            scalars += [candidate, scalars[1] @ candidate] if len(scalars) == 2 else [candidate]
    rows: list[Float64] = []  # The blades that move it to each row.
    for blade in blades:
        if not any(np.vdot(blade @ corner, row @ scalar) for row in rows for scalar in scalars):
            rows.append(blade)
    units = np.array([[[(row @ scalar @ column.T)[:, 0] for scalar in scalars] for column in rows] for row in rows])
    # If that is only half of the algebra, changing the sign of every generator gives the other half.
    mirrored = units * [(-1) ** blade.bit_count() for blade in range(d)]
    return np.array([units] if units[..., 0].size == d else [units, mirrored])
