"""The encoder's choices by rate and distortion: block sizes, cell modes, the rank, colour prediction."""

from __future__ import annotations

import numpy as np

from qpass_cli.arrays import Array, Float32, Int32
from qpass_cli.codec.coders.legacy.basis import cell_matrices
from qpass_cli.codec.coders.legacy.quantiser import SLOPE_UNIT, spread
from qpass_cli.codec.coders.legacy.transform import BLOCK_4, LEARNED, MIRRORED
from qpass_cli.codec.entropy.range_coder import Writer
from qpass_cli.codec.entropy.tokens import code_list
from qpass_cli.codec.transform.dct import as_float32
from qpass_cli.codec.transform.square_blocks import BLOCK_8, BLOCK_16, BLOCK_32, CELLS

# These constants were tuned for PSNR on twelve photos outside the Kodak set.
# In the units of `_rd_cost`, what each mode adds for a cell, mostly to signal itself.
_MODE_COST = {BLOCK_32: 0.0, BLOCK_16: 0.1, BLOCK_8: 0.3, BLOCK_4: 3.0, LEARNED: 3.0, MIRRORED: 3.0}
_DISTORTION_WEIGHT = 5.0
_COST_OF_A_BIT = 2.0
_SLOPE_CLIP = 2.0
_SLOPE_REGULARISATION = 8.0
_RANKS = (0, 3, 6, 10)
LEARNED_RANK = _RANKS[-1]


def _rd_cost(coefficients: Float32, step: float) -> Float32:
    """Each cell's rate-distortion cost. It grows like distortion for values that vanish, and like rate for the rest."""
    terms = np.square(coefficients[:, 1:])
    terms *= _DISTORTION_WEIGHT / step**2
    terms += 1
    return np.log(terms, out=terms).sum(axis=(0, 1))


def _block_means(costs: Float32, cells: int) -> Float32:
    rows, columns = costs.shape
    return spread(costs.reshape(rows // cells, cells, columns // cells, cells).mean(axis=(1, 3)), cells)


class Partition:
    """Chooses the cheapest modes for some tiles, given their coefficients at each block size."""

    def __init__(self, by_block_size: list[Array], step: float) -> None:
        self._step = step
        self._cells = by_block_size[BLOCK_8].reshape(*by_block_size[BLOCK_8].shape[:2], -1)
        self._costs = [_rd_cost(values, step) + _MODE_COST[mode] for mode, values in enumerate(by_block_size)]
        # A cell with next to nothing in it cannot repay the cost of a special mode.
        self._candidates = np.flatnonzero(self._costs[BLOCK_8] > 8)
        self._cells = self._cells.take(self._candidates, axis=2)

    def choose(self, matrices: dict[int, Array]) -> tuple[Array, float]:
        """The mode of each cell, and the total cost."""
        best = self._costs[BLOCK_8].copy()
        modes = np.full(best.shape, BLOCK_8, np.uint8)
        for mode, matrix in matrices.items():
            costs = _rd_cost(as_float32(matrix) @ self._cells, self._step) + _MODE_COST[mode]
            better = costs < best.ravel()[self._candidates]
            best.ravel()[self._candidates[better]], modes.ravel()[self._candidates[better]] = costs[better], mode
        for mode, cells in ((BLOCK_16, CELLS // 2), (BLOCK_32, CELLS)):
            merged = _block_means(self._costs[mode], cells)
            merge = merged <= _block_means(best, cells)
            best[merge], modes[merge] = merged[merge], mode
        return modes, float(best.sum())

    def choose_rank(self, reflections: Int32, share: float) -> int:
        """Return the number of reflections that is worth its bytes. These tiles are `share` of the picture."""

        def total(rank: int) -> float:
            writer = Writer()
            code_list(writer, reflections[:rank])
            stored = 8 * len(writer.finish()) * _COST_OF_A_BIT
            return self.choose(cell_matrices(reflections[:rank]))[1] / share + stored

        return min(_RANKS, key=total)


def choose_slopes(coefficients: Float32, step: float) -> Int32:
    """Return each tile's least-squares slope of the other channels against the coefficients that the first keeps."""
    first = coefficients[0, 1:] / step
    first *= np.abs(first) > 0.65
    # Large coefficients would decide the slope alone, though each saves only a few bits.
    weighted = np.clip(first, -_SLOPE_CLIP, _SLOPE_CLIP)
    rows, columns = first.shape[1:]
    sums = np.einsum("bij,cbij->cij", weighted, coefficients[:, 1:]) / step
    sums = sums.reshape(-1, rows // CELLS, CELLS, columns // CELLS, CELLS).sum(axis=(2, 4))
    slopes = sums[1:] / (sums[0] + _SLOPE_REGULARISATION) * SLOPE_UNIT
    return np.rint(slopes).clip(-2 * SLOPE_UNIT, 2 * SLOPE_UNIT).astype(np.int32)
