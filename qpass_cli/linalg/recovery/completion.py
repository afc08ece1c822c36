"""Matrix completion: the paper's loop, and `complete`, which steers it to converge on any matrix of low rank."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np
from numpy.typing import ArrayLike

from qpass_cli.arrays import Array, Float64, Mask, Seed
from qpass_cli.choices import Algorithm
from qpass_cli.errors import QpassError, check_integer, notify, spelled
from qpass_cli.linalg.factors import Factors
from qpass_cli.linalg.method import check_rank, choose_method, either_seed
from qpass_cli.linalg.quaternion import dimension, join_numbers, norm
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

_THRESHOLD_DECAY = 0.9  # If the threshold falls faster, a rank that is too high fits the pattern of the gaps.
# Where the known entries cannot be fitted exactly, each stage ends once a round's change is this share of the misfit.
_SETTLED_WHILE_SHRINKING, _SETTLED = 1e-2, 1e-4


def completion_rounds(
    guess: Array, known: Mask, approximate: Callable[[Array], Array]
) -> Iterator[tuple[Array, float]]:
    """Run the paper's loop without end: approximate the matrix, and put its known entries back.

    Yield each new matrix, and the norm of the approximation's misfit on the known entries.
    """
    given = guess[known]
    while True:
        guess = approximate(guess)
        misfit = norm(guess[known] - given)
        guess[known] = given
        yield guess, misfit


def complete(
    x: ArrayLike,
    missing: ArrayLike | None = None,
    *,
    rank: int,
    passes: int | None = None,
    oversample: int | None = 5,
    algorithm: Algorithm | None = None,
    iterations: int = MAX_ITERATIONS,
    rng: Seed = 0,
    seed: Seed = 0,
) -> Factors:
    """Fit a matrix of low rank to the entries that are known. Its `reconstruct()` has the others too.

    Parameters
    ----------
    x : array
        (m, n) for a real or complex matrix, and (m, n, 4) or (m, n, 3) for a quaternion one. It is held in memory.
    missing : array of bool, optional
        True where an entry is not known, as (m, n) or in the shape of `x`. By default NaN marks those, or the mask of
        a masked array.
    rank : int
        The rank of the result.
    passes : int, optional
        The budget of the SVD in each round; 2 by default.
    oversample, algorithm, rng, seed
        As for `qsvd`.
    iterations : int
        The most rounds to take.

    Returns
    -------
    Factors
        `relative_error` is that on the known entries, and `passes` counts all rounds. `converged` says whether the
        estimate stood still within `iterations`.

    Raises
    ------
    QpassError
        If no entry is known, a known one is not finite, or the options are out of range.

    Warns
    -----
    QpassWarning
        If it did not converge, or if too few entries are known to determine a matrix of this rank.

    Notes
    -----
    Each round takes a truncated SVD and puts the known entries back, as in the paper. That loop alone stalls when the
    singular values differ widely. So the values are first lowered by a falling threshold, as in Soft-Impute [1]_, and
    the rounds are extrapolated by Nesterov's rule. At the end a value s is lowered only by q t^2 / s, where t is the
    first value beyond the rank and q the share of entries that are missing. That is nothing for a matrix of exactly
    this rank, and otherwise keeps weak components from fitting noise.

    References
    ----------
    .. [1] Mazumder, Hastie and Tibshirani, "Spectral regularization algorithms for learning large incomplete
       matrices", Journal of Machine Learning Research 11, 2010.

    Examples
    --------
    >>> import numpy as np
    >>> from qpass_cli import complete
    >>> x = np.outer([1.0, -2, 3, 4], [2, 1, -1, 3])
    >>> x[1, 2] = np.nan
    >>> factors = complete(x, rank=1)
    >>> factors.converged, float(factors.reconstruct()[1, 2].round(5))
    (True, 2.0)
    """
    method = choose_method(passes=passes, oversample=oversample, algorithm=algorithm, default_passes=2)
    matrix, arrangement = as_matrix(x, takes_masked=missing is None)
    rank = check_rank(rank, *matrix.shape[:2])
    iterations, known = check_integer("iterations", iterations, 1), _known_values(matrix, missing)
    matrix[~known] = 0
    finite_norm(matrix)
    _warn_if_undetermined(known, rank)
    scale, approximator = scale_to_one(matrix), Approximator(arrangement, method, either_seed(seed, rng))
    estimator, size = _Estimator(approximator, rank, 1 - float(known.mean())), norm(matrix)
    converged = False
    for _, misfit in islice(completion_rounds(matrix, known, estimator.next_guess), iterations):
        if converged := estimator.has_converged(misfit):
            break
    if not converged:
        notify(
            f"completion did not converge in {iterations} rounds; raise {spelled('iterations')}, "
            f"or lower {spelled('rank')} if the known entries may be too few for it"
        )
    error = norm((estimator.estimate - matrix)[known]) / size if size else 0.0
    return approximator.result(estimator.factors, scale, error, estimator.rounds, converged=converged)


class _Estimator:
    """The low-rank step of `complete`. The notes of that function explain the two stages of shrinking."""

    factors: Factors

    def __init__(self, approximator: Approximator, rank: int, missing_share: float) -> None:
        self._approximator, self._rank, self._missing_share = approximator, rank, missing_share
        self._threshold, self._is_falling, self._is_last_stage = np.inf, True, False
        self._step: Array = np.zeros(())  # From the estimate before to the latest.
        self._momentum, self._steady_rounds = 0.0, 0
        self.estimate: Array = np.zeros(())
        self.rounds = 0

    def next_guess(self, matrix: Float64) -> Float64:
        found = self._approximator.factor(matrix, self._rank + 1)
        self.factors, self.rounds = with_values(found, self._shrunk(found.s)), self.rounds + 1
        estimate = product_of(self.factors)
        step = estimate - self.estimate
        # Start afresh whenever the extrapolation overshot (O'Donoghue and Candès, 2015).
        has_overshot = self._momentum > 0 and self._momentum * np.vdot(self._step, step) > np.vdot(step, step)
        self._steady_rounds = 0 if has_overshot else self._steady_rounds + 1
        self.estimate, self._step, self._momentum = estimate, step, self._steady_rounds / (self._steady_rounds + 3)
        return estimate + self._momentum * step

    def _shrunk(self, values: Float64) -> Float64:
        kept, beyond = values[: self._rank], float(values[self._rank :].sum())
        if self._is_last_stage:
            return kept - self._missing_share * beyond**2 / np.where(kept > 0, kept, np.inf)
        falling = _THRESHOLD_DECAY * min(self._threshold, values[0])
        self._threshold, self._is_falling = max(falling, beyond), falling > max(beyond, TOLERANCE * values[0])
        return np.maximum(kept - self._threshold, 0)

    def has_converged(self, misfit: float) -> bool:
        """Say whether the last stage has ended. When the first has, start the last."""
        share = _SETTLED if self._is_last_stage else _SETTLED_WHILE_SHRINKING
        if self._is_falling or norm(self._step) > TOLERANCE * norm(self.factors.s) + share * misfit:
            return False
        had_started, self._is_last_stage, self._steady_rounds = self._is_last_stage, True, 0
        return had_started


def _known_values(matrix: Float64, missing: ArrayLike | None) -> Mask:
    """Return which components of the matrix are known. A complex number is known as a whole or not at all."""
    if missing is None:
        gaps = np.isnan(join_numbers(matrix)).reshape(*matrix.shape[:2], -1)
    else:
        gaps = np.asarray(missing)
        if gaps.shape not in (matrix.shape, matrix.shape[:2]):
            raise QpassError(f"missing has shape {gaps.shape}; it must be {matrix.shape[:2]}, as the matrix is")
        if gaps.dtype != bool and not np.isin(gaps, (0, 1)).all():
            raise QpassError("missing has values other than 0 and 1; give True where an entry is not known")
        gaps = gaps.astype(bool).reshape(*matrix.shape[:2], -1)
    if gaps.all():
        raise QpassError("every entry is missing; mark only those that are not known")
    return np.broadcast_to(~gaps, matrix.shape).copy()


def _warn_if_undetermined(known: Mask, rank: int) -> None:
    (rows, columns, components), entries = known.shape, known.any(axis=2)
    # The real part of a pure quaternion is known to be zero.
    count = int(known.sum()) + (dimension(components) - components) * rows * columns
    if count < (unknowns := dimension(components) * rank * (rows + columns - rank)):
        notify(
            f"a matrix of rank {rank} has {unknowns:,} free values and only {count:,} are known, so many fit them; "
            f"lower {spelled('rank')}"
        )
    elif scant := int((entries.sum(axis=0) < rank).sum() + (entries.sum(axis=1) < rank).sum()):
        notify(f"{scant} of the rows and columns have fewer known entries than the rank, and cannot be recovered")
