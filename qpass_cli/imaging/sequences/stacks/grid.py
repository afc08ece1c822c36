"""The places of a stack's pages along its axes."""

from __future__ import annotations

import math
from collections.abc import Sequence

Place = tuple[int, ...]  # A page's index along each axis.


def place_of(page: int, lengths: Sequence[int]) -> Place:
    """Return where a page lies along axes of these lengths, of which the last runs fastest."""
    return tuple(page // math.prod(lengths[axis + 1 :]) % length for axis, length in enumerate(lengths))


def spanned(places: Sequence[Place]) -> list[list[int]] | None:
    """Return the indices that these places have along each axis, or None unless they fill the grid of those."""
    indices = [sorted(set(along)) for along in zip(*places, strict=True)]
    return indices if math.prod(map(len, indices)) == len(set(places)) == len(places) else None
