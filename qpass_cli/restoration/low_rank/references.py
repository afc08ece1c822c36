"""Where a round's reference patches lie, and the groups that they take over from the round before."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qpass_cli.arrays import Array, Float32, Indices, Mask


def reference_grid(height: int, width: int, size: int, stride: int, phase: int, wanted: Mask | None) -> Indices:
    """Return a grid of patch corners that covers the `wanted` pixels, or all.

    Each `phase` shifts the grid differently.
    """
    shifts = (int(phase * ratio % 1 * stride) for ratio in (0.7549, 0.5698))
    rows, columns = (
        np.unique(np.arange(shift - stride, length - size + stride, stride).clip(0, length - size))
        for shift, length in zip(shifts, (height, width), strict=True)
    )
    corners = np.stack(np.meshgrid(rows, columns, indexing="ij"), axis=-1)
    if wanted is None:
        return corners.reshape(-1, 2)
    in_rows = np.any([wanted[rows + offset] for offset in range(size)], axis=0)
    return corners[np.any([in_rows[:, columns + offset] for offset in range(size)], axis=0)]


class Matches(NamedTuple):
    references: Indices  # (group, 2).
    groups: Array  # (group, patch), as flat places.
    spreads: Float32

    def nearest_to(self, references: Indices) -> Indices:
        """Return the number of the group nearest to each reference, or -1 where that grid point has no group."""
        lines = [np.unique(side) for side in self.references.T]

        def cells(corners: Indices) -> tuple[Indices, ...]:
            return tuple(
                np.searchsorted((at[1:] + at[:-1]) / 2, side) for at, side in zip(lines, corners.T, strict=True)
            )

        numbers = np.full([len(at) for at in lines], -1)
        numbers[cells(self.references)] = np.arange(len(self.references))
        return numbers[cells(references)]

    def moved(self, numbers: Indices, references: Indices, last: tuple[int, int], pitch: int) -> Matches:
        """Return the groups `numbers`, each shifted to its new reference. Similar patches stay similar a few pixels on.

        `last` is the last row and column at which a patch fits, and `pitch` the number of places in a row.
        """
        rows, columns = np.divmod(self.groups[numbers], np.int32(pitch))
        shifts = (references - self.references[numbers]).astype(np.int32)
        groups = (rows + shifts[:, :1]).clip(0, last[0]) * pitch + (columns + shifts[:, 1:]).clip(0, last[1])
        return Matches(references, groups.astype(np.intp), self.spreads[numbers])
