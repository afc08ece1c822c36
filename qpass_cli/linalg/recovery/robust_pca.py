"""`robust_pca`: a matrix as the sum of one of low rank and a sparse one."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from qpass_cli.arrays import Array, Float64, Seed
from qpass_cli.choices import Algorithm
from qpass_cli.errors import check_integer, check_number, notify, spelled
from qpass_cli.linalg.factors import Factors
from qpass_cli.linalg.method import check_rank, choose_method, either_seed
from qpass_cli.linalg.quaternion import join_numbers, norm
from qpass_cli.linalg.recovery.approximator import (
    MAX_ITERATIONS,
    TOLERANCE,
    Approximator,
    as_matrix,
    product_of,
    scale_to_one,
    with_values,
)
from qpass_cli.linalg.sources.base import finite_norm

_THRESHOLD_DECAY = 0.8  # If the threshold falls faster, the two parts freeze before they have come apart.
_SPARE_TRIPLETS = 5  # Each round looks this far beyond the last rank, or by half of it if that is more.


def robust_pca(
    x: ArrayLike,
    *,
    rank: int | None = None,
    passes: int | None = None,
    oversample: int | None = 5,
    algorithm: Algorithm | None = None,
    weight: float | None = None,
    iterations: int = MAX_ITERATIONS,
    rng: Seed = 0,
    seed: Seed = 0,
) -> tuple[Factors, Array]:
    """Split a matrix into a part of low rank and a sparse part, which holds the gross errors.

    Parameters
    ----------
    x : array
        (m, n) for a real or complex matrix, and (m, n, 4) or (m, n, 3) for a quaternion one. It is held in memory.
    rank : int, optional
        The rank of the low-rank part. By default it is found.
    passes : int, optional
        The budget of the SVD in each round; 2 by default.
    oversample, algorithm, rng, seed
        As for `qsvd`.
    weight : float, optional
        The price of the sparse part, 1 / sqrt(max(m, n)) by default. A higher one makes that part sparser.
    iterations : int
        The most rounds to take.

    Returns
    -------
    factors : Factors
        Of the low-rank part. `relative_error` is its distance from `x`, and `passes` counts all rounds. `converged`
        says whether the parts came to add up to `x` within `iterations`.
    sparse : ndarray
        In the shape of `x`. The parts add up to `x`, so they also share any small noise that it has in every entry.

    Raises
    ------
    QpassError
        If `x` is not a finite matrix, or the options are out of range.

    Warns
    -----
    QpassWarning
        If it did not converge, or if no rank was given and the matrix turns out not to have such parts.

    Notes
    -----
    This is principal component pursuit [1]_: minimise the sum of the singular values of L, plus `weight` times the sum
    of the moduli of S, where L + S = x. It is solved by the inexact augmented Lagrangian method [2]_. A complex or
    quaternion entry is an error as a whole, or not at all.

    References
    ----------
    .. [1] Candès, Li, Ma and Wright, "Robust principal component analysis?", Journal of the ACM 58, 2011.
    .. [2] Lin, Chen and Ma, "The augmented Lagrange multiplier method for exact recovery of corrupted low-rank
       matrices", 2010, arXiv:1009.5055.

    Examples
    --------
    >>> import numpy as np
    >>> from qpass_cli import robust_pca
    >>> x = np.ones((20, 30))
    >>> x[3, 4] = 50
    >>> factors, sparse = robust_pca(x)
    >>> factors.rank, np.argwhere(abs(sparse) > 1e-6).tolist(), float(sparse[3, 4].round(5))
    (1, [[3, 4]], 49.0)
    """
    method = choose_method(passes=passes, oversample=oversample, algorithm=algorithm, default_passes=2)
    matrix, arrangement = as_matrix(x)
    rows, columns, _ = matrix.shape
    rank = None if rank is None else check_rank(rank, rows, columns)
    weight = 1 / math.sqrt(max(rows, columns)) if weight is None else check_number("weight", weight)
    iterations = check_integer("iterations", iterations, 1)
    finite_norm(matrix)
    scale, approximator = scale_to_one(matrix), Approximator(arrangement, method, either_seed(seed, rng))
    factors, sparse, rounds, converged = _pursue(matrix, approximator, rank, weight, iterations)
    if not converged:
        notify(f"robust PCA did not converge in {iterations} rounds; raise {spelled('iterations')}")
    elif rank is None and np.count_nonzero(sparse.any(axis=2)) > rows * columns / 2:
        notify(
            f"the sparse part covers most entries, and the other has rank {factors.rank}, so the matrix has noise "
            f"throughout or is not of low rank; give {spelled('rank')} to keep the noise out of the low-rank part"
        )
    error = norm(matrix - product_of(factors)) / (norm(matrix) or 1)
    result = approximator.result(factors, scale, error, rounds, converged=converged)
    return result, join_numbers(sparse * scale).astype(arrangement.number_dtype)


def _pursue(
    matrix: Float64, approximator: Approximator, rank: int | None, weight: float, iterations: int
) -> tuple[Factors, Float64, int, bool]:
    """Return the two parts, the number of rounds, and whether they were enough."""
    factors = approximator.factor(matrix, 1)
    threshold, rounding = float(factors.s[0]), float(np.finfo(np.float64).eps) * norm(matrix)
    low_rank, scaled_multipliers = np.zeros((2, *matrix.shape))
    for rounds in range(1, iterations + 1):
        threshold, scaled_multipliers = threshold * _THRESHOLD_DECAY, scaled_multipliers * _THRESHOLD_DECAY
        target = matrix + scaled_multipliers
        sparse = _shrink_entries(target - low_rank, weight * threshold)
        found = approximator.factor(target - sparse, rank or factors.rank + max(_SPARE_TRIPLETS, factors.rank // 2))
        values = np.maximum(found.s - threshold, 0)
        factors = with_values(found, values[: rank or max(1, np.count_nonzero(values))])
        low_rank = product_of(factors)
        gap = matrix - low_rank - sparse
        scaled_multipliers += gap
        if norm(gap) <= TOLERANCE * norm(values) + 10 * rounding:
            return factors, sparse, rounds, True
    return factors, sparse, iterations, False


def _shrink_entries(matrix: Float64, threshold: float) -> Float64:
    """Lower the modulus of each entry by the threshold, but not below zero."""
    moduli = np.sqrt(np.vecdot(matrix, matrix))
    kept = np.divide(moduli - threshold, moduli, out=np.zeros_like(moduli), where=moduli > threshold)
    return matrix * kept[..., None]
