"""Mixed precision: the passes that only find the subspace run in float32."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from qpass_cli.arrays import Array
from qpass_cli.errors import QpassError, spelled
from qpass_cli.linalg.sources.base import Source

Result = TypeVar("Result")

# Within these, the norm of a matrix keeps its products clear of both ends of float32.
_RANGE = (1e-25, 1e30)


class MixedSource(Source):
    """A view of a float64 source, which goes on counting the reads. Only the last of `passes` is in float64."""

    def __init__(self, source: Source, passes: int) -> None:
        super().__init__(source.shape, source.dtype, source.components)
        self.knows_rows = source.knows_rows
        self._source, self._last = source, source.passes + passes

    def _in_precision(self, thin: Array) -> Array:
        """Return a thin matrix in the precision of the pass that comes next."""
        return thin.astype(np.float64 if self._source.passes + 1 >= self._last else np.float32, copy=False)

    def _checked(self, read: Callable[[Array], Result], thin: Array) -> Result:
        with np.errstate(over="ignore", invalid="ignore"):
            result = read(self._in_precision(thin))
        if (norm := self._source.norm) and not _RANGE[0] < norm < _RANGE[1]:
            raise QpassError(
                f"a norm of {norm:.3g} is beyond float32; scale the matrix, or use {spelled('precision', 'full')}"
            )
        return result

    # A product is the next pass's operand. So the last two bases, which reach the result, are orthonormal in float64.
    def apply(self, thin: Array) -> Array:
        return self._in_precision(self._checked(self._source.apply, thin))

    def apply_adjoint(self, thin: Array) -> Array:
        return self._in_precision(self._checked(self._source.apply_adjoint, thin))

    def sweep(self, thin: Array) -> tuple[Array, Array]:
        basis, product = self._checked(self._source.sweep, thin)
        return basis, self._in_precision(product)
