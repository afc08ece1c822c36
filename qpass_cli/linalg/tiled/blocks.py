"""Which row blocks go to the tiled kernel, and in what form.

Colour frames arrive as a plane for each component. Such a block is multiplied as the real matrix of all its planes, so
that only the short side meets the quaternion units, as in `planar.py`.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from qpass_cli.arrays import Array
from qpass_cli.linalg.quaternion import flatten, unit_actions
from qpass_cli.linalg.tiled.product import PackedMatrix, can_read, product

# Measured on an AMD EPYC with OpenBLAS. A smaller block cannot repay the packing of the thin matrix, nor the threads.
_LEAST_SIDE, _LEAST_REAL_SIDE, _LEAST_VALUES = 96, 24, 1 << 20
# A wider real thin matrix lets BLAS repay its own packing.
MOST_REAL_WIDTH = 128


class TiledMultiplier:
    """A thin matrix that multiplies blocks from the right, and is packed only once."""

    def __init__(self, thin: Array, components: int) -> None:
        self._thin, self._components = thin, components

    @cached_property
    def _packed(self) -> PackedMatrix:
        return PackedMatrix(self._thin, self._components, adjoint=False)

    @cached_property
    def _packed_as_real(self) -> PackedMatrix:
        return PackedMatrix(flatten(self._thin)[..., None], 1, adjoint=False)

    def times(self, block: Array, origin: Array | None) -> tuple[Array, float] | None:
        """Return (block - origin) thin and the sum of the block's squares, or None if BLAS would be as quick."""
        thin = self._thin
        if _pays(block, thin):
            return product(block, self._packed, _as_rows(origin, thin))
        if (planes := _planes(block)) is None or not _pays(planes, thin):
            return None
        by_unit, squares = product(planes, self._packed_as_real, _as_rows(origin, thin, planar=True))
        by_unit = by_unit.reshape(len(block), self._components, *thin.shape[1:])
        return (by_unit @ unit_actions(self._components, thin.dtype)).sum(axis=1), squares


def add_adjoint_product(
    block: Array, origin: Array | None, thin: Array, total: Array | None = None
) -> tuple[Array, float] | None:
    """Return what `TiledMultiplier.times` does, for (block - origin)^H thin. It is added to any `total`."""
    if _pays(block, thin):
        return product(block, PackedMatrix(thin, block.shape[2], adjoint=True), _as_rows(origin, thin), total)
    if (planes := _planes(block)) is None or not _pays(planes, thin):
        return None
    by_unit = thin[:, None] @ unit_actions(block.shape[2], thin.dtype, conjugate=True)
    packed = PackedMatrix(by_unit.reshape(len(planes), -1, 1), 1, adjoint=True)
    real_total = None if total is None else flatten(total)[..., None]
    found, squares = product(planes, packed, _as_rows(origin, thin, planar=True), real_total)
    return found.reshape(-1, *thin.shape[1:]), squares


def _pays(block: Array, thin: Array) -> bool:
    if block.size < _LEAST_VALUES or not can_read(block, thin.dtype):
        return False
    if block.shape[2] > 1:
        return min(block.shape[:2]) >= _LEAST_SIDE
    return min(block.shape[:2]) >= _LEAST_REAL_SIDE and (thin[0].size <= MOST_REAL_WIDTH or block.dtype != thin.dtype)


def _planes(block: Array) -> Array | None:
    """Return a view of the block as a real matrix with a row for each component of each row, if it is stored so."""
    planes = block.swapaxes(1, 2)
    return planes.reshape(-1, block.shape[1], 1) if planes.flags.c_contiguous else None


def _as_rows(origin: Array | None, thin: Array, *, planar: bool = False) -> Array | None:
    """Return the origin as one row of entries, or as a real row for each plane."""
    if origin is None:
        return None
    return np.ascontiguousarray(origin.T[..., None] if planar else origin[None], thin.dtype)
