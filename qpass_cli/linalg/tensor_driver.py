"""`qtsvd`: the pass-budgeted SVD of a quaternion tensor."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qpass_cli.arrays import Array, Seed
from qpass_cli.choices import Algorithm, Sketch
from qpass_cli.errors import QpassError, check_integer
from qpass_cli.linalg.driver import make_generator, run_budgeted, widen_sketch
from qpass_cli.linalg.factors import error_floor
from qpass_cli.linalg.method import choose_method, either_seed
from qpass_cli.linalg.quaternion import identity, norm
from qpass_cli.linalg.sources.spectrum import SpectrumSource, from_frequencies, svd_of_each
from qpass_cli.linalg.tensor import as_tensor, tensor_product, tensor_transpose
from qpass_cli.runtime.threads import in_place_of_blas


@dataclass(frozen=True, eq=False)
class TensorFactors:
    """A truncated quaternion tensor SVD, as `qtsvd` returns it: x is approximately u * s * v^H.

    Attributes
    ----------
    u, v : ndarray
        (t, m, rank, 4) and (t, n, rank, 4). Under the tensor product, u^H * u and v^H * v are the identity.
    s : ndarray
        (t, rank, rank, 4). Every slice is diagonal, and the tubes come largest first.
    passes : int
        Counted where the data is read.
    algorithm : str
        The one that ran.
    relative_error : float
        In the Frobenius norm.
    error_floor : float
        An error under this means only "at most this".

    Examples
    --------
    >>> import numpy as np
    >>> from qpass_cli import qtsvd
    >>> x = np.ones((3, 8, 2, 4))
    >>> np.allclose(qtsvd(x, 1).reconstruct(), x)
    True
    """

    u: Array = field(repr=False)
    s: Array = field(repr=False)
    v: Array = field(repr=False)
    passes: int
    algorithm: Algorithm
    relative_error: float
    error_floor: float

    @property
    def rank(self) -> int:
        return self.s.shape[1]

    def reconstruct(self) -> Array:
        """Return the (t, m, n, 4) product u * s * v^H."""
        return tensor_product(tensor_product(self.u, self.s), tensor_transpose(self.v))


def qtsvd(
    x: ArrayLike,
    rank: int,
    *,
    passes: int | None = None,
    power: int | None = None,
    oversample: int | None = 5,
    algorithm: Algorithm | None = None,
    sketch: Sketch = "quaternion",
    rng: Seed = 0,
    seed: Seed = 0,
) -> TensorFactors:
    """The truncated SVD of a third-order quaternion tensor, within a budget of passes over it.

    Parameters
    ----------
    x : array
        (t, m, n, 4), or (t, m, n, 3) for a pure tensor such as a clip; or (t, m, n) of numpy-quaternion. It is held
        in memory, with its Fourier transform.
    rank : int
        The number of singular tubes.
    passes, power, oversample, algorithm, sketch, rng, seed
        As for `qsvd`.

    Returns
    -------
    TensorFactors
        In float32 for float32 and for integers of up to 16 bits, and otherwise in float64.

    Raises
    ------
    QpassError
        If `x` is not a finite quaternion tensor, or the options are out of range or in conflict.

    Notes
    -----
    The product is the block-circulant one of [1]_, with slices counted modulo t::

        (a * b)[k] = sum over l of a[k - l] b[l]

    A Fourier transform along t of the slices' complex adjoints turns it into one matrix product for each frequency. The
    algorithms of `qsvd` then run on all frequencies together, as [2]_ proposes. With one slice this is `qsvd`.

    References
    ----------
    .. [1] Pan and Ng, "Block-diagonalization of quaternion circulant matrices with applications", 2023,
       arXiv:2302.04086.
    .. [2] Ahmadi-Asl, Nobakht Kooshkghazi and Leplat, "Pass-efficient Randomized Algorithms for Low-rank
       Approximation of Quaternion Matrices", 2025, arXiv:2507.13731.

    Examples
    --------
    >>> import numpy as np
    >>> from qpass_cli import qtsvd
    >>> factors = qtsvd(np.random.default_rng(0).standard_normal((6, 30, 20, 3)), 5, passes=3)
    >>> factors.u.shape, factors.s.shape, factors.v.shape, factors.passes
    ((6, 30, 5, 4), (6, 5, 5, 4), (6, 20, 5, 4), 3)
    """
    method = choose_method(passes=passes, power=power, oversample=oversample, algorithm=algorithm, sketch=sketch)
    tensor, generator = as_tensor(x), make_generator(either_seed(seed, rng))
    slices, rows, columns, _ = tensor.shape
    rank = check_integer(f"the rank of a tensor of {rows} x {columns} slices", rank, 1, min(rows, columns))
    if not (size := norm(tensor)) * slices < float(np.finfo(tensor.dtype).max):
        raise QpassError("the tensor holds NaN or infinity, or its norm overflows; give finite values")
    u: Any
    v: Any
    with in_place_of_blas():
        source = SpectrumSource(tensor)
        u, s, v = (
            svd_of_each(source.dense(), rank)
            if method.algorithm == "exact"
            else run_budgeted(source, rank, widen_sketch(source, rank, method), generator, source.at_every_frequency)
        )
        diagonals = [
            np.diag(values) if len(values) > rank else identity(rank, values.dtype) * values[:, None] for values in s
        ]
        core = from_frequencies(diagonals, slices)
    # Every algorithm gives an orthogonal projection, so what the core leaves of the norm is the error.
    error = math.sqrt(max(1 - (norm(core) / size) ** 2, 0)) if size else 0.0
    u, v = from_frequencies(u, slices), from_frequencies(v, slices)
    return TensorFactors(u, core, v, source.passes, method.algorithm, error, error_floor(tensor.dtype))
