"""Turning strips that are still lapped across tiles into pixels, a few strips at a time. Both block coders use it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence

from qpass_cli.arrays import Array, Float32
from qpass_cli.codec.transform.lapping import REACH, TILE, lap
from qpass_cli.runtime.threads import thread_map

MARGIN = 8  # The reach of the wider of the two decoders' filters.
# Bounds the memory in use, however many cores there are.
_STRIPS_AT_ONCE = 4
_CACHED_PIXELS = 80_000

# For each of a few strips: its rows, and its planes with a margin of MARGIN samples all round.
Batch = list[tuple[slice, Float32]]


def paint_batches(
    pixels: Array,
    batches: Iterable[Batch],
    smooth: Callable[[Float32], Float32],
    store: Callable[[Float32, Array], None],
) -> None:
    """Fill `pixels` from the batches. `smooth` filters some rows and drops their margin, and `store` writes them."""

    def paint_strip(item: tuple[slice, Float32]) -> None:
        rows, padded = item
        # A few rows at a time stay in the cache through all the steps.
        height = max(1, _CACHED_PIXELS // (padded.shape[2] * TILE)) * TILE
        for top in range(0, rows.stop - rows.start, height):
            store(smooth(padded[:, top : top + height + 2 * MARGIN]), pixels[rows][top : top + height])

    for batch in batches:
        thread_map(paint_strip, batch)


def unlapped_batches(strips: Sequence[slice], lapped: Callable[[int], Float32]) -> Iterator[Batch]:
    """Yield the strips in batches, with the lapping undone.

    `lapped` returns a strip's planes within an empty margin.
    """

    def unlapped(index: int) -> tuple[slice, Array]:
        return strips[index], _unlap(held.pop(index), first=index == 0, last=index == count - 1)

    held: dict[int, Array] = {}
    count = len(strips)
    for start in range(0, count, _STRIPS_AT_ONCE):
        batch = range(start, min(start + _STRIPS_AT_ONCE, count))
        wanted = [index for index in range(start, min(batch.stop + 1, count)) if index not in held]
        for index, padded in zip(wanted, thread_map(lapped, wanted), strict=True):
            held[index] = padded
            if index:
                above = held[index - 1]
                padded[:, :MARGIN], above[:, -MARGIN:] = above[:, -2 * MARGIN : -MARGIN], padded[:, MARGIN : 2 * MARGIN]
        yield thread_map(unlapped, batch)


def _unlap(padded: Float32, *, first: bool, last: bool) -> Float32:
    """Undo the lapping across tiles. Where the margin is outside the picture, it repeats the edge."""
    top, bottom = (MARGIN if first else 0), (-MARGIN if last else None)
    lap(padded[:, top:bottom, MARGIN:-MARGIN], TILE, REACH, first_row=MARGIN - top, undo=True)
    if first:
        padded[:, :MARGIN] = padded[:, MARGIN : MARGIN + 1]
    if last:
        padded[:, -MARGIN:] = padded[:, -MARGIN - 1 : -MARGIN]
    padded[:, :, :MARGIN] = padded[:, :, MARGIN : MARGIN + 1]
    padded[:, :, -MARGIN:] = padded[:, :, -MARGIN - 1 : -MARGIN]
    return padded
