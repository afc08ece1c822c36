"""Reading a clip through a window of frames, so that each can borrow from those around it."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qpass_cli.arrays import Mask
from qpass_cli.imaging.picture import Picture, check_finite
from qpass_cli.imaging.sequences.frames import Frame, kind_of
from qpass_cli.restoration.inpainting.borrowing import Source, borrow
from qpass_cli.restoration.inpainting.hidden_motion import View, motions_between
from qpass_cli.restoration.inpainting.hole_widths import STROKE_WIDTH
from qpass_cli.restoration.raster.exposure import exposed
from qpass_cli.restoration.raster.layers import Layer, colour_layer
from qpass_cli.restoration.raster.morphology import least_significant_width, opened
from qpass_cli.restoration.steadiness import is_repeat
from qpass_cli.runtime.threads import serial_blas

# The window reaches this many frames each way, or as many as fit into this many bytes.
_REACH, _MOST_BYTES, _LEAST_REACH = 50, 200_000_000, 2

Marked = tuple[Frame, Mask, Mask | None]


@dataclass
class _Held:
    marked: Marked
    holes: Mask  # What is worth borrowing. Specks are filled as well from the pixels beside them.
    source: Source
    is_repeat: bool = False

    @cached_property
    def view(self) -> View:
        layer, (_, missing, _) = colour_layer(self.marked[0].picture), self.marked
        unknown = missing if layer.visible is None or layer.samples.dtype.kind != "f" else missing | ~layer.visible
        return View(self.source.layer, unknown & (not unknown.all()), self.holes)


class Clip:
    """Yields the marked frames. For each, the caller uses `lend` and then `keep`."""

    def __init__(self, marked: Iterator[Marked]) -> None:
        self._marked = marked
        self._before, self._ahead = deque[Source](), deque[_Held]()  # The frame in hand is the first one ahead.

    def __iter__(self) -> Iterator[Marked]:
        last = None
        for marked in self._marked:
            with serial_blas:
                self._ahead.append(last := _linked(marked, last))
            if len(self._ahead) > _reach(last.source):
                yield from self._hand_out()
        while self._ahead:
            yield from self._hand_out()

    def _hand_out(self) -> Iterator[Marked]:
        yield self._ahead[0].marked
        self._before.appendleft(source := self._ahead.popleft().source)
        while len(self._before) > _reach(source):
            self._before.pop()
            # What the oldest frame had borrowed can now be had from it alone.
            self._before[-1].made_up = ~self._before[-1].known

    def lend(self, target: Picture) -> Mask:
        """Write to `target` what other frames show of the holes of the frame in hand. Return those pixels."""
        held, missing = self._ahead[0], self._ahead[0].marked[1]
        if held.is_repeat:
            target.colour[missing], held.source.made_up = self._before[0].layer.samples[missing], np.zeros_like(missing)
            return missing
        lent = np.zeros_like(missing)
        if held.holes.any():
            after = [other.source for other in self._ahead][1:]
            rows, columns, values = borrow(held.source, held.holes, self._before, after)
            found = replace(held.source.layer, samples=target.colour[rows, columns][None])
            found.write(values[None])
            target.colour[rows, columns], lent[rows, columns] = found.samples[0], True
        held.source.made_up = missing & ~lent
        return lent

    def keep(self, result: Picture) -> None:
        source = self._ahead[0].source
        source.layer = replace(source.layer, samples=result.colour.copy())


def _reach(source: Source) -> int:
    return min(_REACH, max(_LEAST_REACH, _MOST_BYTES // (source.layer.samples.nbytes + 2 * source.known.size)))


def _linked(marked: Marked, last: _Held | None) -> _Held:
    """Return the frame, joined to the last one by their motion if they are of one shot and either has holes."""
    (picture, _), missing, avoided = marked
    check_finite(picture, ~missing)
    layer = colour_layer(picture)
    known = ~missing & (True if layer.visible is None else layer.visible) & (True if avoided is None else ~avoided)
    if last and kind_of(last.marked[0].picture) != kind_of(picture):
        last = None
    if last and (is_same_mask := np.array_equal(missing, last.marked[1])):
        holes = last.holes
    else:
        is_same_mask = False
        holes = opened(missing, max(STROKE_WIDTH, least_significant_width(missing))) if missing.any() else missing
    if last and np.array_equal(known, last.source.known):
        known = last.source.known
    lit = last.source.layer if last else exposed(Layer(layer.samples, layer.levels, known))
    held = _Held(marked, holes, Source(replace(lit, samples=layer.samples, visible=None), known))
    if last:
        held.is_repeat = is_same_mask and is_repeat(picture, last.marked[0].picture)
        if (holes.any() or last.holes.any()) and (motions := motions_between(last.view, held.view)):
            last.source.onward, held.source.back = motions
        vars(last).pop("view", None)
    return held
