"""`qsvd` and `svd`: check the request, open the source, draw the sketch and run an algorithm."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from qpass_cli.arrays import Array, Seed
from qpass_cli.choices import PRECISIONS, Algorithm, Precision, Sketch
from qpass_cli.errors import QpassError, check_choice, notify, spelled
from qpass_cli.linalg.algorithms import BUDGETED
from qpass_cli.linalg.exact import Triplet, exact_svd
from qpass_cli.linalg.factors import Factors, error_floor, truncation_errors
from qpass_cli.linalg.method import (
    DEFAULT_PASSES,
    Method,
    MethodOptions,
    Size,
    check_rank,
    choose_method,
    choose_size,
    either_seed,
)
from qpass_cli.linalg.quaternion import dimension, join_numbers, with_components
from qpass_cli.linalg.sources.base import Adjoint, Source
from qpass_cli.linalg.sources.centred import centred
from qpass_cli.linalg.sources.dispatch import as_source
from qpass_cli.linalg.sources.mixed import MixedSource

_FEW_COLUMNS, _TABLE_VALUES = 64, 1 << 23
# A matrix of this many values gets the tiled kernel. Numba takes a third of a second to load, once in a process.
COMPILES_FROM = 12_000_000


def qsvd(
    x: object,
    rank: int | None = None,
    *,
    passes: int | None = None,
    power: int | None = None,
    oversample: int | None = 5,
    algorithm: Algorithm | None = None,
    sketch: Sketch = "quaternion",
    rng: Seed = 0,
    seed: Seed = 0,
    tol: float | None = None,
    max_rank: int | None = None,
    memory: int | str | None = None,
    precision: Precision = "full",
    canonical: bool = False,
    center: bool = False,
) -> Factors:
    """The truncated SVD of a quaternion matrix, within a budget of passes over it.

    Parameters
    ----------
    x : array or source
        An (m, n, 4) array in the order 1, i, j, k, an (m, n, 3) array for a pure matrix, or an (m, n)
        numpy-quaternion array. Also a memory map or other sliceable array, a Dask array, a sequence
        of SciPy sparse or `LinearOperator` components, `RowBlocks`, an iterator of row blocks, `Operator`, or what
        `open_matrix` gives. It is never changed. For a real or complex matrix, use `svd`.
    rank : int, optional
        The number of singular triplets. Give this or `tol`.
    passes : int, optional
        How many times `x` is read; 3 by default, or 1 for a stream that cannot be read again.
    power : int, optional
        The budget as a number of power iterations: `passes = 2 * power + 2`.
    oversample : int
        Columns of the sketch beyond the rank. Unless this is 0, a matrix with few columns or rows gets a sketch that
        spans them all, which makes the result exact.
    algorithm : {"subspace", "krylov", "fused", "exact"}, optional
        Algorithm 2 of [1]_, the default; its Algorithm 4; two views in each read, the default for one pass;
        or LAPACK on the whole matrix.
    sketch : {"quaternion", "real"}
        The kind of Gaussian matrix to start from.
    rng, seed : int, Generator or None
        For the sketch. None takes fresh entropy.
    tol : float, optional
        Choose the smallest rank with a relative Frobenius error within this.
    max_rank : int, optional
        The most that `tol` may choose; 200 by default.
    memory : int or str, optional
        Bytes, or a size such as "256MB", for the row blocks of a streamed array.
    precision : {"full", "mixed"}
        For float64: with "mixed", every pass but the last runs in float32. The factors are as orthonormal, and
        the error is larger by about 1e-7 of the norm.
    canonical : bool
        Return `Factors.canonical()`, so that two runs can be compared.
    center : bool
        Factor the matrix less its mean row, as PCA and POD do. It costs no pass, and `Factors.mean` has that row.

    Returns
    -------
    Factors
        In float32 for float32 and for integers of up to 16 bits, and otherwise in float64.

    Raises
    ------
    QpassError
        If `x` is not a finite quaternion matrix, or the options are out of range or in conflict.

    Warns
    -----
    QpassWarning
        If `tol` is not reached or is too small to be confirmed, or if `x` is a real or complex operator.

    Notes
    -----
    This is randomized subspace iteration, the block power iteration of Halko, Martinsson and Tropp [2]_. Bjarkason [3]_
    extended it to any number of passes, and [1]_ to quaternions. From a Gaussian sketch Q2, the passes alternate::

        Q1 R = qr(X Q2)        Q2 R = qr(X^H Q1)

    and the SVD of the last R, which is small, turns Q1 and Q2 into singular vectors. "krylov" keeps the blocks of all
    passes and projects on their span, after Musco and Musco [4]_.

    References
    ----------
    .. [1] Ahmadi-Asl, Nobakht Kooshkghazi and Leplat, "Pass-efficient Randomized Algorithms for Low-rank
       Approximation of Quaternion Matrices", 2025, arXiv:2507.13731.
    .. [2] Halko, Martinsson and Tropp, "Finding structure with randomness", SIAM Review 53, 2011.
    .. [3] Bjarkason, "Pass-efficient randomized algorithms for low-rank matrix approximation using any number of
       views", SIAM Journal on Scientific Computing 41, 2019.
    .. [4] Musco and Musco, "Randomized block Krylov methods for stronger and faster approximate singular value
       decomposition", NeurIPS, 2015.

    Examples
    --------
    >>> import numpy as np
    >>> from qpass_cli import qsvd
    >>> x = np.random.default_rng(0).standard_normal((60, 40, 4))
    >>> factors = qsvd(x, rank=10, passes=3)
    >>> factors.u.shape, factors.v.shape, factors.passes
    ((60, 10, 4), (40, 10, 4), 3)
    >>> qsvd(x, tol=0.5).relative_error <= 0.5
    True
    """
    options = MethodOptions(passes=passes, power=power, oversample=oversample, algorithm=algorithm, sketch=sketch)
    size, source = choose_size(rank, tol, max_rank), as_source(x, memory, quaternion=True)
    return _factorise_as_asked(source, size, options, precision, either_seed(seed, rng), canonical, center)


def svd(
    x: object,
    rank: int | None = None,
    *,
    passes: int | None = None,
    power: int | None = None,
    oversample: int | None = 5,
    algorithm: Algorithm | None = None,
    sketch: Sketch = "quaternion",
    rng: Seed = 0,
    seed: Seed = 0,
    tol: float | None = None,
    max_rank: int | None = None,
    memory: int | str | None = None,
    precision: Precision = "full",
    canonical: bool = False,
    center: bool = False,
) -> Factors:
    """The truncated SVD of a real or complex matrix, within a budget of passes over it.

    Parameters
    ----------
    x : array or source
        An (m, n) array. Further axes, as in a hyperspectral cube, are flattened into the row. Also a memory map or
        other sliceable array, a Dask array, a SciPy sparse matrix or `LinearOperator`, `RowBlocks`, an iterator of row
        blocks, `Operator`, or what `open_matrix` gives. It is never changed.
    rank, tol, max_rank
        The number of singular triplets, or the relative error that they must reach, as for `qsvd`.
    passes, power, oversample, algorithm, rng, seed, memory, precision, canonical, center
        As for `qsvd`.
    sketch : {"quaternion", "real"}
        By default the sketch has entries of the matrix's own kind. "real" gives a complex matrix a real one.

    Returns
    -------
    Factors
        With `u` of (m, rank) and `v` of (n, rank), real or complex as `x` is. They are in single precision for that and
        for integers of up to 16 bits, and otherwise in double.

    Raises
    ------
    QpassError
        If `x` is not a finite matrix, or the options are out of range or in conflict.

    Warns
    -----
    QpassWarning
        If `tol` is not reached, or is too small to be confirmed.

    Examples
    --------
    >>> import numpy as np
    >>> from qpass_cli import svd
    >>> cube = np.random.default_rng(0).standard_normal((100, 8, 6))
    >>> pca = svd(cube, rank=5, center=True)
    >>> pca.u.shape, pca.v.shape, pca.reconstruct().shape
    ((100, 5), (48, 5), (100, 8, 6))
    """
    options = MethodOptions(passes=passes, power=power, oversample=oversample, algorithm=algorithm, sketch=sketch)
    size, source = choose_size(rank, tol, max_rank), as_source(x, memory, quaternion=False)
    return _factorise_as_asked(source, size, options, precision, either_seed(seed, rng), canonical, center)


def _factorise_as_asked(
    source: Source, size: Size, options: MethodOptions, precision: Precision, rng: Seed, canonical: bool, center: bool
) -> Factors:
    is_single_pass = source.is_read_once and options["algorithm"] in (None, "fused")
    method = choose_method(**options, default_passes=1 if is_single_pass else DEFAULT_PASSES)
    method = replace(method, precision=check_choice("precision", precision, PRECISIONS))
    source.compiles_from = COMPILES_FROM
    factors = factorise_to_size(source, size, method, rng, center=center)
    if factors.tol_met is False:
        notify(shortfall(factors, size))
    return factors.canonical() if canonical else factors


def factorise_to_size(source: Source, size: Size, method: Method, rng: Seed, *, center: bool = False) -> Factors:
    """Factor a source at a rank or to a tolerance. The caller must tell the user if a tolerance was missed."""
    if center:
        with centred(source) as view:
            factors = factorise_to_size(view, size, method, rng)
            floor = factors.error_floor * max(1, view.cancellation / 2)
            return replace(factors, mean=join_numbers(view.mean), error_floor=floor)
    if size.tol is not None and not source.measures_norm and source.norm is None:
        raise QpassError(f"tol={size.tol:g} needs the Frobenius norm of an operator; pass Operator(..., norm=...)")
    rank = _fitting_rank(source, size)
    factors = factorise(source, rank, widen_sketch(source, rank, method), rng)
    _fitting_rank(source, size)  # A stream may have turned out to have fewer rows than the rank.
    return factors if size.tol is None else _cut_to_tolerance(factors, source, size.tol)


def _short_side(source: Source) -> int:
    return min(source.shape) if source.shape[0] else source.shape[1]


def _fitting_rank(source: Source, size: Size) -> int:
    return check_rank(size.rank, *source.shape) if size.tol is None else min(size.rank, _short_side(source))


def widen_sketch(source: Source, rank: int, method: Method) -> Method:
    """Widen the sketch to the whole short side where that costs little. The result is then exact, in no more passes.

    It costs little if the sketch covers half of that side already, or if the matrix is a narrow table of modest size.
    """
    (rows, columns), short_side = source.shape, _short_side(source)
    is_table = columns <= _FEW_COLUMNS and rows >= 8 * columns and rows * columns * source.components <= _TABLE_VALUES
    if method.oversample and (is_table or 2 * (rank + method.oversample) > short_side):
        return replace(method, oversample=max(method.oversample, short_side - rank))
    return method


def shortfall(factors: Factors, size: Size) -> str:
    """Return the message for a tolerance that was not reached."""
    return (
        f"no rank up to {factors.rank} reaches {spelled('tol', size.tol)} in {factors.passes} passes "
        f"(the best error is {factors.relative_error:.3g}); raise {spelled('max_rank')} or {spelled('passes')}"
    )


def factorise(source: Source, rank: int, method: Method, rng: Seed, near: Factors | None = None) -> Factors:
    """Factor a source at a rank that fits it, with a method that is already checked.

    `near` has the factors of a matrix that is close to this one. Their vectors then start the sketch.
    """
    passes_before, bytes_before = source.passes, source.bytes_read
    if method.algorithm == "exact":
        u, s, v = exact_svd(source.dense(), rank)
    else:
        with source.running(rank + method.oversample):
            u, s, v = _sketch_and_run(source, rank, method, make_generator(rng), near)
    error = None if source.norm is None else float(truncation_errors(s, source.norm)[-1])
    passes, bytes_read = source.passes - passes_before, source.bytes_read - bytes_before
    u, v, floor = join_numbers(u), join_numbers(v), error_floor(source.dtype)
    return Factors(u, s, v, passes, method.algorithm, bytes_read, error, floor, source_shape=source.array_shape)


def make_generator(rng: Seed) -> np.random.Generator:
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise QpassError(f"a seed is a whole number of at least 0 or a Generator, not {rng!r}") from error


def gaussian_sketch(
    rows: int, width: int, kind: Sketch, dtype: DTypeLike, generator: np.random.Generator, components: int = 4
) -> Array:
    """Draw a Gaussian matrix, to be multiplied by a matrix with this many components."""
    shape = rows, width, dimension(components)
    # Drawn in float32 whatever the precision, so that one seed gives one sketch.
    if kind == "quaternion":
        return generator.standard_normal(shape, np.float32).astype(dtype, copy=False)
    sketch = np.zeros(shape, dtype)
    sketch[..., 0] = generator.standard_normal((rows, width), np.float32)
    return sketch


def prefers_adjoint(shape: tuple[int, int], method: Method) -> bool:
    """Say whether to factor X^H instead of X, after the paper's section on cost.

    With an even budget both sides get as many QRs, so the sketch goes on the shorter side. With an odd
    one the range side gets one QR more, which outweighs the sketch, so that side is made the shorter.
    `fused` reads rows, and cannot turn the matrix.
    """
    rows, columns = shape
    if method.algorithm == "fused":
        return False
    return rows > columns if method.passes % 2 else columns > rows


def _sketch_and_run(
    source: Source, rank: int, method: Method, generator: np.random.Generator, near: Factors | None
) -> Triplet:
    if method.precision == "mixed" and source.dtype == np.float64:
        if source.follows_thin_precision:
            source = MixedSource(source, method.passes)
        else:
            notify(f"{spelled('precision', 'mixed')} has no effect on an operator or a sparse matrix")
    if near is None:
        return run_budgeted(source, rank, method, generator)
    vectors = (near.u if prefers_adjoint(source.shape, method) else near.v)[:, :rank]

    def started(sketch: Array) -> Array:
        sketch[:, : vectors.shape[1]] = with_components(vectors)
        return sketch

    return run_budgeted(source, rank, method, generator, started)


def run_budgeted(
    source: Source,
    rank: int,
    method: Method,
    generator: np.random.Generator,
    as_operand: Callable[[Array], Any] = lambda sketch: sketch,
) -> Triplet:
    """Draw a sketch and run the algorithm. `as_operand` puts the sketch in the form that the source multiplies."""
    turned = source.knows_rows and prefers_adjoint(source.shape, method)
    x = Adjoint(source) if turned else source
    width = min(rank + method.oversample, _short_side(x))
    draw = partial(gaussian_sketch, x.shape[1], width, method.sketch, x.dtype, generator, x.components)
    # The sketch has no name here, so the algorithm can free it after the first pass.
    u, s, v = BUDGETED[method.algorithm](x, as_operand(draw()), rank, method.passes)
    return (v, s, u) if turned else (u, s, v)


def _cut_to_tolerance(factors: Factors, source: Source, tol: float) -> Factors:
    errors = truncation_errors(factors.s, source.norm or 0.0)
    within = np.flatnonzero(errors <= tol)
    rank = int(within[0]) + 1 if len(within) else factors.rank
    error, floor = float(errors[rank - 1]), factors.error_floor
    met: bool | None = bool(len(within))
    if tol < floor and error < floor:
        met = None
        notify(f"{spelled('tol', tol)} cannot be confirmed: {source.dtype} resolves errors only down to {floor:g}")
    u, v = np.ascontiguousarray(factors.u[:, :rank]), np.ascontiguousarray(factors.v[:, :rank])
    return replace(factors, u=u, s=factors.s[:rank], v=v, relative_error=error, tol_met=met)
