"""Mixed precision: the passes that only find the subspace run in float32."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from qpass_cli.arrays import Array
from qpass_cli.errors import QpassError, spelled
from qpass_cli.linalg.sources.base import Source

# Within these, the norm of a matrix keeps its products clear of both ends of float32.
_RANGE = (1e-25, 1e30)


class MixedSource(Source):
    """A view of a float64 source, which goes on counting the reads. Only the last of `passes` is in float64."""

    def __init__(self, source: Source, passes: int) -> None:
        super().__init__(source.shape, source.dtype, source.components)
        self.knows_rows = source.knows_rows
        self._source, self._last = source, source.passes + passes

    def _lowered(self, thin: Array) -> Array:
        return (
            thin.astype(np.float64, copy=False)
            if self._source.passes + 1 >= self._last
            else thin.astype(np.float32, copy=False)
        )

    def _checked(self, multiply: Callable[[Array], Array], thin: Array) -> Array:
        with np.errstate(over="ignore", invalid="ignore"):
            product = multiply(self._lowered(thin))
        if (norm := self._source.norm) and not _RANGE[0] < norm < _RANGE[1]:
            raise QpassError(
                f"a norm of {norm:.3g} is beyond float32; scale the matrix, or use {spelled('precision', 'full')}"
            )
        # The last two bases reach the result, so they must be orthonormal in float64.
        return product.astype(np.float64, copy=False) if self._source.passes + 1 >= self._last else product

    def apply(self, thin: Array) -> Array:
        return self._checked(self._source.apply, thin)

    def apply_adjoint(self, thin: Array) -> Array:
        return self._checked(self._source.apply_adjoint, thin)

    def sweep(self, thin: Array) -> tuple[Array, Array]:
        bases = []

        def projected(operand: Array) -> Array:
            basis, product = self._source.sweep(operand)
            bases.append(basis)
            return product

        product = self._checked(projected, thin)
        return bases[0], product
