"""The reduction behind a fused pass: an orthonormal basis Q of X S, and X^H Q, from one look at each block.

Forming X^H (X S) and dividing by the R of X S afterwards would square the condition number. Instead
each block is orthonormalised while in memory, and the pieces are merged as in tall-skinny QR. The
merge is associative, so a stream folds pieces in order and a cluster folds them in a tree.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qpass_cli.arrays import Array
from qpass_cli.linalg.qr import qr
from qpass_cli.linalg.quaternion import identity, matmul


class Mixing(NamedTuple):
    """How a merged basis is made from its parts. A single block has no parts."""

    parts: tuple[tuple[Array, Mixing], ...] = ()


class Piece(NamedTuple):
    """What a sweep knows of some consecutive rows of X, where X S = Q r: the factor r, X^H Q, and how Q is made."""

    r: Array
    projected: Array
    mixing: Mixing = Mixing()


def merge(*pieces: Piece) -> Piece:
    """Combine the pieces of consecutive runs of rows into the piece of all those rows."""
    if len(pieces) == 1:
        return pieces[0]
    stacked, r = qr(np.concatenate([piece.r for piece in pieces]), overwrite=True)
    projected = matmul(np.concatenate([piece.projected for piece in pieces], axis=1), stacked)
    weights = np.split(stacked, np.cumsum([len(piece.r) for piece in pieces[:-1]]))
    return Piece(r, projected, Mixing(tuple(zip(weights, (piece.mixing for piece in pieces), strict=True))))


def assemble_basis(whole: Piece, block_bases: Sequence[Array]) -> Array:
    """Return the basis Q of all rows, from the bases of the blocks in order."""
    if len(block_bases) == 1:
        return block_bases[0]
    width, _, components = whole.r.shape
    basis = np.empty((sum(map(len, block_bases)), width, components), whole.r.dtype)
    remaining = list(block_bases)
    stop = len(basis)
    pending = [(identity(width, basis.dtype, components), whole.mixing)]
    while pending:
        weight, mixing = pending.pop()
        if mixing.parts:
            pending += [(matmul(part_weight, weight), part) for part_weight, part in mixing.parts]
        else:
            block = remaining.pop()
            basis[stop - len(block) : stop] = matmul(block, weight)
            stop -= len(block)
    return basis
