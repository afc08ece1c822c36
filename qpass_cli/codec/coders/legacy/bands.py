"""Entropy coding of quantised bands, each in the context of those before it.

Bands go in anti-diagonals of rising frequency, each channel one diagonal behind the last, and every
band in two halves like the squares of a checkerboard. A whole half of a stage is one vector operation.
"""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np

from qpass_cli.arrays import Array, Indices, UInt8, UInt16
from qpass_cli.codec.coders.legacy.quantiser import Sparse
from qpass_cli.codec.container.fields import damaged
from qpass_cli.codec.entropy.range_coder import Coder
from qpass_cli.codec.entropy.tokens import (
    TOKEN_FLOORS,
    TOKENS,
    TokenModel,
    code_signed_remainders,
    code_unsigned,
    level_of,
    tokens_of,
)

# With magnitudes capped here, no weighted sum below leaves 16 bits.
_MAGNITUDE_OF_TOKEN = np.minimum(TOKEN_FLOORS, 48).astype(np.uint16)
# Contexts up to this are coded in run mode, which costs 0.2 % of the bytes and saves much of the time.
_RUN_MODE_LIMIT = 15
# The features of a band at a cell: its magnitude, the sum of its four neighbours', and the same sum of those sums.
_OWN, _NEAR, _WIDE = range(3)

# A coefficient's context is the magnitude expected there: a weighted sum of these terms. Each adds one
# feature of some earlier bands, given as steps back in (channel, row, column).
_TERMS = (
    (_OWN, ((0, 1, 0), (0, 0, 1))),
    (_NEAR, ((0, 1, 0), (0, 0, 1))),
    (_WIDE, ((0, 1, 0), (0, 0, 1))),
    (_OWN, ((0, 1, 1),)),
    (_OWN, ((0, 2, 0), (0, 0, 2))),
    (_OWN, ((0, 2, -1), (0, -1, 2))),
    (_OWN, ((1, 0, 0),)),
    (_NEAR, ((1, 0, 0),)),
)
# By channel (first, others), band (first diagonal, on an edge, inside) and half: a weight for each term,
# then one for the band's own first half. Fitted by maximum likelihood on twelve photos outside the Kodak set;
# tools/fit_context_weights.py does such a fit. The table is part of the format.
_WEIGHTS = np.array([
    [
        [[0, 0, 33, 0, 0, 0, 0, 0, 0], [16, 0, 2, 0, 0, 0, 0, 0, 120]],
        [[54, 24, 5, 0, 33, 9, 0, 0, 0], [58, 9, 1, 0, 18, 7, 0, 0, 63]],
        [[54, 12, 2, 17, 17, 10, 0, 0, 0], [49, 6, 1, 11, 15, 5, 0, 0, 42]],
    ],
    [
        [[1, 0, 0, 0, 0, 0, 45, 8, 0], [0, 0, 0, 0, 0, 0, 17, 1, 91]],
        [[71, 16, 2, 0, 0, 6, 8, 0, 0], [51, 6, 0, 0, 0, 4, 5, 0, 61]],
        [[62, 9, 1, 0, 8, 6, 2, 0, 0], [47, 4, 0, 0, 8, 1, 1, 0, 41]],
    ],
], np.uint16)  # fmt: skip


class _Stage(NamedTuple):
    bands: Array
    sources: list[Array]  # For each term, (earlier band, band); a missing band is the empty last one.
    weights: UInt16  # (half, term, band, 1)


@cache
def _level_table() -> Array:
    """Level 0 is kept for the tokens that interrupt a run."""
    contexts = np.arange(1 << 16)
    return (level_of(contexts) + 1) * (contexts > _RUN_MODE_LIMIT)


@cache
def _stage(side: int, diagonals: tuple[tuple[int, int], ...]) -> _Stage:
    places = [(c, row, d - row) for c, d in diagonals for row in range(side) if 0 <= d - row < side]

    def index(channel: int, row: int, column: int) -> int:
        exists = channel >= 0 and 0 <= row < side and 0 <= column < side
        return (channel * side + row) * side + column if exists else -1

    sources = [
        np.array([[index(c - dc, row - dr, column - dk) for c, row, column in places] for dc, dr, dk in steps])
        for _, steps in _TERMS
    ]
    kinds = [0 if row + column == 1 else 2 if row and column else 1 for _, row, column in places]
    weights = _WEIGHTS[[min(c, 1) for c, _, _ in places], kinds].transpose(1, 2, 0)[..., None]
    return _Stage(np.array([index(*place) for place in places]), sources, weights)


class _Checkerboard:
    """Cells as one line, with a spare cell after each row, split alternately into two halves."""

    def __init__(self, rows: int, columns: int) -> None:
        self._rows, self._columns = rows, columns
        self._stride = columns + 1 + columns % 2  # Odd, so that all four neighbours lie in the other half.
        self.length = (rows * self._stride + 1) // 2
        self._cells = self.split(np.arange(1, rows * columns + 1).reshape(1, rows, columns))[:, 0]
        self.inside = (self._cells > 0).astype(np.uint16)

    def split(self, bands: Array) -> Array:
        """Split (band, row, column) into (half, band, place)."""
        line = np.zeros((len(bands), 2 * self.length), bands.dtype)
        grid = line[:, : self._rows * self._stride].reshape(len(bands), self._rows, self._stride)
        grid[..., : self._columns] = bands
        return np.stack([line[:, 0::2], line[:, 1::2]])

    def cells(self, bands: Array, half: int, places: Indices) -> Indices:
        """Indices into a flat (band, row, column) array, from flat indices into one half of `bands`."""
        band = places // self.length
        cells = self._cells[half].take(places - band * self.length)
        if not cells.all():
            raise damaged("a coefficient lies outside the picture")
        return (bands * (self._rows * self._columns) - 1).take(band) + cells

    def neighbour_sums(self, other: UInt16, half: int) -> UInt16:
        """Return the sum of the four neighbours of each cell of `half`. The neighbours are in `other`."""
        margin = self._stride // 2 + 1
        padded = np.zeros((len(other), self.length + 2 * margin), np.uint16)
        padded[:, margin:-margin] = other
        starts = (margin + (half + offset) // 2 for offset in (-self._stride, -1, 1, self._stride))
        up, left, right, down = (padded[:, start : start + self.length] for start in starts)
        return up + left + right + down


def _code_half(coder: Coder, model: TokenModel, tokens: UInt8, contexts: Array) -> tuple[Array, Array]:
    """Code tokens given their contexts. Return the places of those that are not zero, and those tokens."""
    modelled = np.flatnonzero(contexts > _RUN_MODE_LIMIT)
    interruptions = np.flatnonzero((contexts <= _RUN_MODE_LIMIT) & (tokens > 0)) if coder.writes else modelled[:0]
    run_ends = _code_runs(coder, interruptions, modelled, len(contexts) - len(modelled))
    places = np.concatenate([modelled, run_ends])
    levels = _level_table().take(contexts.take(places))
    given = tokens.take(places) if coder.writes else np.ones(len(places), np.uint8)
    given[len(modelled) :] -= 1
    coded = model.batch(given, levels)
    coded[len(modelled) :] += 1
    kept = np.flatnonzero(coded > 0)
    return places[kept], coded[kept]


def _code_runs(coder: Coder, places: Indices, modelled: Indices, in_run_mode: int) -> Indices:
    """Code where the values that are not zero lie, as the lengths of the runs of zeros between them."""
    count = int(code_unsigned(coder, np.array([len(places)]), 8)[0]) if in_run_mode else 0
    if count > in_run_mode:
        raise damaged("a band has too many coefficients")
    if not count:
        return places
    runs = np.zeros(count, np.int32)
    if coder.writes:
        runs[:] = np.diff(places - np.searchsorted(modelled, places), prepend=-1) - 1
    ranks = np.cumsum(code_unsigned(coder, runs, in_run_mode // (2 * count)) + 1, dtype=np.int64) - 1
    if ranks[-1] >= in_run_mode:
        raise damaged("a run of zeros passes the end of its band")
    return ranks + np.searchsorted(modelled - np.arange(len(modelled)), ranks, side="right")


def code_bands(coder: Coder, sparse: Sparse, side: int, activity: Array) -> Sparse:
    """Code side x side bands, except the first. `activity`, (channel, row, column), replaces that one as a context."""
    channels, rows, columns = activity.shape
    band_count, board = side**2, _Checkerboard(rows, columns)
    tokens = np.zeros((2, channels * band_count, board.length), np.uint8)
    alphabet, last_diagonals = 2, [0] * channels
    if coder.writes:
        by_band = np.zeros((channels, band_count, rows, columns), np.uint8)
        by_band.ravel()[sparse.places] = tokens_of(np.abs(sparse.values))
        tokens, alphabet = board.split(by_band.reshape(-1, rows, columns)), max(2, int(by_band.max()) + 1)
        diagonal = np.add.outer(np.arange(side), np.arange(side)).ravel()
        last_diagonals = (by_band.any(axis=(2, 3)) * diagonal).max(axis=1).tolist()
    alphabet = coder.number(alphabet, 7)
    last_diagonals = [min(coder.number(last, 4), 2 * side - 2) for last in last_diagonals]
    if not 2 <= alphabet <= TOKENS:
        raise damaged("a stream has an impossible alphabet")

    features = np.zeros((3, 2, channels * band_count + 1, board.length), np.uint16)
    first_bands = np.arange(channels) * band_count
    _store_features(features, board, first_bands, np.minimum(board.split(activity), 48).astype(np.uint16))
    model = TokenModel(coder, alphabet)
    cells, found = [np.zeros(0, np.intp)], [np.zeros(0, np.uint8)]
    for step in range(1, 2 * side + channels - 2):
        diagonals = tuple((c, step - c) for c in range(channels) if 1 <= step - c <= last_diagonals[c])
        if not diagonals:
            continue
        stage = _stage(side, diagonals)
        magnitudes = np.zeros((2, len(stage.bands), board.length), np.uint16)
        for half in (0, 1):
            contexts = _contexts(features[:, half], stage, half)
            if half:
                contexts += board.neighbour_sums(magnitudes[0], 1) * stage.weights[1, -1]
            contexts *= board.inside[half]
            places, coded = _code_half(coder, model, tokens[half, stage.bands].ravel(), contexts.ravel())
            if coded.max(initial=0) >= alphabet:
                raise damaged("a coefficient is out of range")
            magnitudes[half].ravel()[places] = _MAGNITUDE_OF_TOKEN[coded]
            cells.append(board.cells(stage.bands, half, places))
            found.append(coded)
        _store_features(features, board, stage.bands, magnitudes)

    places = np.concatenate(cells)
    values = sparse.dense(by_band.shape).take(places) if coder.writes else np.zeros(len(places), np.int32)
    return Sparse(places, code_signed_remainders(coder, values, np.concatenate(found)))


def _contexts(features: UInt16, stage: _Stage, half: int) -> UInt16:
    contexts = np.zeros((len(stage.bands), features.shape[-1]), np.uint16)
    for (feature, _), sources, weights in zip(_TERMS, stage.sources, stage.weights[half], strict=False):
        term = features[feature][sources[0]]
        for more in sources[1:]:
            term += features[feature][more]
        term *= weights
        contexts += term
    return contexts


def _store_features(features: UInt16, board: _Checkerboard, bands: Array, magnitudes: UInt16) -> None:
    near = [board.neighbour_sums(magnitudes[1 - half], half) for half in (0, 1)]
    for half in (0, 1):
        features[_OWN, half, bands] = magnitudes[half]
        features[_NEAR, half, bands] = near[half]
        features[_WIDE, half, bands] = board.neighbour_sums(near[1 - half], half)
