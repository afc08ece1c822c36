"""Matrix Market files, sparse or dense.

SciPy's reader takes as much of a word as is a number, so that it reads a decimal comma or a fraction in an integer file
as a whole number, with no warning. This one refuses what it cannot read exactly.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from qpass_cli.arrays import Array, Float64
from qpass_cli.errors import FormatError

_BANNER = re.compile(r"\s*%+\s*MatrixMarket\b", re.IGNORECASE)
_VALUES_IN_AN_ENTRY = {"real": 1, "double": 1, "integer": 1, "unsigned-integer": 1, "complex": 2, "pattern": 0}
_MIRRORS: dict[str, Any] = {"symmetric": np.positive, "skew-symmetric": np.negative, "hermitian": np.conjugate}
_FORTRAN_EXPONENT = str.maketrans("Dd", "ee")


def is_matrix_market(lines: Sequence[str]) -> bool:
    return any(map(_BANNER.match, lines[:20]))


def read_matrix_market(lines: Sequence[str]) -> Any:
    """Return the sparse matrix or the array that these lines hold."""
    at = next(index for index, line in enumerate(lines) if _BANNER.match(line))
    is_sparse, field, symmetry = _read_banner(lines[at], at + 1)
    content = [index for index in range(at, len(lines)) if lines[index].lstrip()[:1] not in ("", "%", "#")]
    if not content:
        raise FormatError("the Matrix Market file ends before the size of its matrix; get a whole copy")
    sizes = _numbers(lines, content[:1], 2 + is_sparse)[0]
    if not np.all((sizes >= 0) & (sizes < 2**53) & (sizes == np.floor(sizes))):
        raise FormatError(f"line {content[0] + 1} must give the size in whole numbers; correct it")
    (rows, columns), entries = map(int, sizes[:2]), content[1:]
    if symmetry != "general" and rows != columns:
        raise FormatError(f"a {symmetry} matrix is square, not {rows} x {columns}; correct line {content[0] + 1}")
    skips_diagonal = symmetry == "skew-symmetric"
    dense_count = rows * columns if symmetry == "general" else rows * (rows + 1) // 2 - rows * skips_diagonal
    table = _numbers(lines, entries, 2 * is_sparse + _VALUES_IN_AN_ENTRY[field])
    if len(entries) != (count := int(sizes[2]) if is_sparse else dense_count):
        raise FormatError(
            f"line {content[0] + 1} promises {count:,} entries, and the file has {len(entries):,}; get a whole copy, "
            "or correct that line"
        )
    values: Array = table[:, -2] + 1j * table[:, -1] if field == "complex" else table[:, -1]
    if is_sparse:
        values = np.ones(count) if field == "pattern" else values
        return _sparse(table[:, :2], values, (rows, columns), symmetry, entries)
    if symmetry == "general":
        return values.reshape(columns, rows).T
    lower = np.zeros((rows, rows), values.dtype)
    lower.T[np.triu_indices(rows, int(skips_diagonal))] = values
    return lower + _MIRRORS[symmetry](np.tril(lower, -1).T)


def _read_banner(line: str, number: int) -> tuple[bool, str, str]:
    """Return whether the matrix is sparse, the kind of its values, and its symmetry."""
    match _BANNER.sub("", line).lower().split():
        case ["matrix", "coordinate" | "array" as layout, field, symmetry] if (
            field in _VALUES_IN_AN_ENTRY
            and symmetry in ("general", *_MIRRORS)
            and (layout, field) != ("array", "pattern")
        ):
            return layout == "coordinate", field, symmetry
    raise FormatError(
        f"line {number} names no kind of matrix; write it as %%MatrixMarket matrix coordinate real general"
    )


def _numbers(lines: Sequence[str], chosen: Sequence[int], width: int) -> Float64:
    """Return the numbers on the chosen lines, each of which must have `width` of them."""
    with suppress(ValueError):  # The slow way reads more spellings, and finds the line at fault.
        if chosen and (table := np.loadtxt([lines[i] for i in chosen], comments="%", ndmin=2)).shape[1] == width:
            return table
    table = np.empty((len(chosen), width))
    for row, index in zip(table, chosen, strict=True):
        words = lines[index].partition("%")[0].translate(_FORTRAN_EXPONENT).split()
        try:
            row[:] = [float(word) for word, _ in zip(words, row, strict=True)]
        except ValueError:
            raise FormatError(
                f"line {index + 1} is {lines[index].strip()[:60]!r}, and must hold {width} numbers; write them with "
                "decimal points and spaces between"
            ) from None
    return table


def _sparse(places: Float64, values: Array, shape: tuple[int, int], symmetry: str, lines: Sequence[int]) -> Any:
    from scipy.sparse import coo_array

    if (wrong := ~((places >= 1) & (places <= shape) & (places == np.floor(places))).all(axis=1)).any():
        raise FormatError(
            f"the entry on line {lines[int(np.argmax(wrong))] + 1} is outside the {shape[0]} x {shape[1]} matrix; "
            "count rows and columns from 1"
        )
    rows, columns = places.T.astype(np.int64) - 1
    if symmetry != "general":
        if (rows < columns).any() and (rows > columns).any():
            raise FormatError(f"a {symmetry} file lists one triangle, and this one has both; call it general")
        off = rows != columns
        values = np.concatenate([values, _MIRRORS[symmetry](values[off])])
        rows, columns = np.concatenate([rows, columns[off]]), np.concatenate([columns, rows[off]])
    return coo_array((values, (rows, columns)), shape)
