"""Matrices that are known only by their action: a pair of functions, or SciPy's LinearOperator."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import DTypeLike

from qpass_cli.arrays import Array
from qpass_cli.choices import AlgebraName
from qpass_cli.errors import QpassError, check_integer, check_number
from qpass_cli.linalg.quaternion import flatten, join_numbers, split_numbers, unit_actions
from qpass_cli.linalg.sources.arrangement import check_quaternion_matrix, check_real, working_dtype
from qpass_cli.linalg.sources.base import Source

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator


class Operator(Source):
    """A matrix X known only by its action, for `svd` and `qsvd`. Each call of either function is one pass.

    Parameters
    ----------
    shape : tuple of int
        (m, n).
    apply : function
        From Q to X Q. For `svd` these are (n, l) and (m, l) arrays, and for `qsvd`, (n, l, 4) and (m, l, 4).
    apply_adjoint : function
        From Q to X^H Q, likewise.
    dtype : data type
        Sets the working precision, and for `svd` whether the matrix is real or complex.
    norm : float, optional
        The Frobenius norm, which enables `tol` and `relative_error`.

    Raises
    ------
    QpassError
        If the shape is not two sizes; and from the factorisation, if a function returns the wrong shape or type, NaN or
        infinity.

    Examples
    --------
    >>> import numpy as np
    >>> from qpass_cli import Operator, qsvd
    >>> def diagonal(q):
    ...     return np.array([1.0, 5.0, 3.0])[:, None, None] * q
    >>> qsvd(Operator((3, 3), diagonal, diagonal), rank=2).s.round(6)
    array([5., 3.])
    """

    measures_norm = False

    def __init__(
        self,
        shape: tuple[int, int],
        apply: Callable[[Array], Array],
        apply_adjoint: Callable[[Array], Array],
        *,
        dtype: DTypeLike = np.float64,
        norm: float | None = None,
    ) -> None:
        if len(shape) != 2:
            raise QpassError(f"the shape of an operator is (m, n), not {shape}")
        rows, columns = (check_integer(f"each size in the shape {shape}", size, 1) for size in shape)
        super().__init__((rows, columns), working_dtype(dtype))
        self._apply, self._apply_adjoint, self._stored_dtype = apply, apply_adjoint, np.dtype(dtype)
        self.norm = None if norm is None else check_number("norm", norm, zero_allowed=True)

    @property
    def is_complex(self) -> bool:
        return self._stored_dtype.kind == "c"

    def read_as(self, algebra: AlgebraName) -> None:
        if algebra != "complex":
            check_real(self._stored_dtype)
        self.components = {"real": 1, "complex": 2, "quaternion": 4}[algebra]

    def _call(self, name: str, function: Callable[[Array], Array], thin: Array, rows: int) -> Array:
        """Count a pass, call one of the user's functions on a copy of `thin`, and check what it returns."""
        self.passes += 1
        operand = join_numbers(thin.copy())
        product, expected = np.asarray(function(operand)), (rows, *operand.shape[1:])
        if product.shape != expected or not np.can_cast(product.dtype, operand.dtype, "same_kind"):
            kind = "complex" if self.components == 2 else "real"
            raise QpassError(f"{name} returned {product.dtype} {product.shape}; it must return {kind} {expected}")
        if not np.isfinite(product).all():
            raise QpassError(f"{name} returned NaN or infinity in pass {self.passes}; it must return finite values")
        product = product.astype(operand.dtype, order="C")
        return product if self.components == 4 else split_numbers(product)

    def apply(self, thin: Array) -> Array:
        return self._call("apply", self._apply, thin, self.shape[0])

    def apply_adjoint(self, thin: Array) -> Array:
        return self._call("apply_adjoint", self._apply_adjoint, thin, self.shape[1])


def from_linear_operator(operator: LinearOperator) -> Operator:
    """Return SciPy's operator as a real or complex matrix."""
    return Operator(operator.shape, operator.matmat, partial(_adjoint_product, operator), dtype=operator.dtype)


def _adjoint_product(operator: LinearOperator, columns: Array) -> Array:
    try:
        return operator.rmatmat(columns)
    except (NotImplementedError, TypeError) as error:
        raise QpassError("the LinearOperator has no adjoint; give it rmatvec or rmatmat") from error


def embedded_in_quaternions(operator: LinearOperator) -> Operator:
    """Return the quaternion matrix that has the real or complex entries of SciPy's operator."""
    is_complex = np.dtype(operator.dtype).kind == "c"

    def multiply(by_operator: Callable[[Array], Array], thin: Array) -> Array:
        # A quaternion is z + w j, and a complex number multiplies z and w alike.
        columns = flatten(thin).view(np.result_type(thin.dtype, np.complex64)) if is_complex else flatten(thin)
        product = np.ascontiguousarray(by_operator(columns), columns.dtype)
        return product.view(thin.dtype).reshape(len(product), -1, 4)

    forward, backward = partial(multiply, operator.matmat), partial(multiply, partial(_adjoint_product, operator))
    return Operator(operator.shape, forward, backward, dtype=working_dtype(operator.dtype))


def from_linear_components(components: Sequence[LinearOperator]) -> Operator:
    """Return the quaternion matrix whose components 1, i, j, k, or i, j, k, are these real operators."""
    parts = [embedded_in_quaternions(component) for component in components]
    if len({part.shape for part in parts}) > 1 or any(np.dtype(part.dtype).kind == "c" for part in components):
        raise QpassError("the components must be real, and of one shape")
    shape, dtype = parts[0].shape, np.result_type(*(part.dtype for part in parts))
    check_quaternion_matrix((*shape, len(parts)), dtype)

    def combined(thin: Array, *, adjoint: bool) -> Array:
        products = (part.apply_adjoint(thin) if adjoint else part.apply(thin) for part in parts)
        return np.sum([a @ b for a, b in zip(products, unit_actions(len(parts), dtype, adjoint), strict=True)], axis=0)

    return Operator(shape, partial(combined, adjoint=False), partial(combined, adjoint=True), dtype=dtype)
