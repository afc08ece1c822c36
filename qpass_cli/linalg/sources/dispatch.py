"""Turning whatever the caller passed to `svd` or `qsvd` into a source.

Other libraries' arrays are known by their attributes, so that none of those libraries need be loaded.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from qpass_cli.errors import QpassError, notify
from qpass_cli.linalg.quaternion import as_components
from qpass_cli.linalg.sources.arrays import ArraySource
from qpass_cli.linalg.sources.base import Source, unmasked
from qpass_cli.linalg.sources.blocks import RowBlocks
from qpass_cli.linalg.sources.memory import parse_memory
from qpass_cli.linalg.sources.operators import embedded_in_quaternions, from_linear_components, from_linear_operator
from qpass_cli.linalg.sources.sparse import SparseSource


def as_source(x: Any, memory: int | str | None = None, *, quaternion: bool) -> Source:
    """Return `x` as a quaternion matrix, or else as the real or complex matrix of its numbers."""
    source = _open(x, None if memory is None else parse_memory(memory), quaternion=quaternion)
    source.read_as("quaternion" if quaternion else "complex" if source.is_complex else "real")
    return source


def _open(x: Any, budget: int | None, *, quaternion: bool) -> Source:
    if isinstance(x, Source):
        return x
    if hasattr(x, "dims") and hasattr(x, "variable"):  # xarray. Unless it holds Dask, it may load rows lazily.
        x = x.data if x.chunks else x.variable
    if callable(getattr(x, "__dask_graph__", None)) and x.__dask_graph__() is not None:
        from qpass_cli.linalg.sources.cluster import DaskSource

        return DaskSource(x if hasattr(x, "chunks") else x.to_dask_array(lengths=True))
    if hasattr(x, "tocsr"):
        return SparseSource([x.reshape(x.shape[0], -1) if x.ndim > 2 else x])
    if hasattr(x, "rmatmat"):
        if not quaternion:
            return from_linear_operator(x)
        kind = "complex" if np.dtype(x.dtype).kind == "c" else "real"
        notify(f"the operator is {kind}, and qsvd gives it quaternion vectors; svd gives {kind} ones, and is faster")
        return embedded_in_quaternions(x)
    if isinstance(x, list | tuple):
        return _from_sequence(x, budget, quaternion=quaternion)
    if isinstance(x, np.ndarray) and x.dtype.name == "quaternion":
        if not quaternion:
            raise QpassError("the matrix holds quaternions; factor it with qsvd")
        x = as_components(unmasked(x))
    if hasattr(x, "shape") and hasattr(x, "dtype") and hasattr(x, "__getitem__"):
        return ArraySource(x, budget)
    if hasattr(x, "__array__") or hasattr(x, "__array_interface__"):
        return ArraySource(np.asarray(x), budget)
    if isinstance(x, Iterable) and hasattr(x, "shape"):
        return RowBlocks(x, x.shape, getattr(x, "dtype", np.float64))
    if isinstance(x, Iterator) and not hasattr(x, "read"):
        return RowBlocks(x)
    raise QpassError(
        f"cannot factor a {type(x).__name__}; give an array, or wrap a file in open_matrix(file), row blocks in "
        "RowBlocks(blocks) or functions in Operator(shape, apply, apply_adjoint)"
    )


def _from_sequence(items: Sequence[Any], budget: int | None, *, quaternion: bool) -> Source:
    """Open a list: of a quaternion matrix's components, of row blocks, or of rows."""
    are_sparse, are_operators = (items and all(hasattr(x, name) for x in items) for name in ("tocsr", "rmatmat"))
    if (are_sparse or are_operators) and not quaternion:
        raise QpassError("a list of sparse matrices or operators holds the components of quaternions; give it to qsvd")
    if are_sparse:
        return SparseSource(items)
    if are_operators:
        return from_linear_components(items)
    if items and all(getattr(item, "ndim", 0) == (3 if quaternion else 2) for item in items):
        shape = (sum(len(item) for item in items), *items[0].shape[1:])
        return RowBlocks(items, shape, np.result_type(*{item.dtype for item in items}))
    rows = [unmasked(x[None], row)[0] if hasattr(x, "_mask") else x for row, x in enumerate(items)]
    try:
        array = np.asarray(rows)
    except ValueError as error:
        raise QpassError(f"the {len(items)} items differ in shape; give one array, or RowBlocks(blocks)") from error
    return _open(array, budget, quaternion=quaternion)
