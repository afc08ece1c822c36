"""Exact coding of what differs from the previous frame. The models and the colours seen carry over between frames."""

from __future__ import annotations

import struct
from typing import NamedTuple

from qpass_cli.arrays import Array, Int32, Int64
from qpass_cli.codec.coders.lossless.pixels import MODELS, code_pixels, new_memory, with_margin
from qpass_cli.codec.coders.lossless.stream import ORDER
from qpass_cli.codec.container.fields import damaged, unpack
from qpass_cli.codec.entropy.binary_coder import Coder, check_end, new_models, new_reader, new_writer, written
from qpass_cli.imaging.metrics import peak_value
from qpass_cli.imaging.sequences.canvas import box_around, differing

_BOX = struct.Struct(">4I")


class Learned(NamedTuple):
    models: Int32
    seen: Int64

    @classmethod
    def nothing(cls) -> Learned:
        return cls(new_models(MODELS), new_memory(with_repeats=True))


def encode_changes(samples: Array, before: Array, learned: Learned) -> tuple[bytes, Learned]:
    """Return the coded changes between two (h, w, c) arrays, empty if there are none, and the updated models.

    `learned` is not modified, since this may be only a trial.
    """
    if not (changed := differing(samples, before)).any():
        return b"", learned
    rows, columns = box = box_around(changed)
    coder, learned = new_writer(8 * samples[box].size + 8), Learned(learned.models.copy(), learned.seen.copy())
    _code(coder, learned, samples[box], before[box])
    return _BOX.pack(rows.start, columns.start, *samples[box].shape[:2]) + written(coder), learned


def apply_changes(field: bytes, samples: Array, learned: Learned) -> None:
    """Apply coded changes to `samples`, and update `learned`, both in place."""
    if not field:
        return
    top, left, height, width = unpack(_BOX.format, field[: _BOX.size], "the place of a change")
    if not (0 < height <= len(samples) - top and 0 < width <= samples.shape[1] - left):
        raise damaged("a change lies outside its frame")
    place, coder = samples[top : top + height, left : left + width], new_reader(field[_BOX.size :])
    place[...] = _code(coder, learned, place, place)
    check_end(coder)


def _code(coder: Coder, learned: Learned, samples: Array, before: Array) -> Int32:
    (image, inner), (earlier, earlier_inner) = with_margin(*samples.shape), with_margin(*samples.shape)
    order = ORDER[samples.shape[2]]
    inner[...], earlier_inner[...] = samples[..., order], before[..., order]
    code_pixels(coder, *learned, image, earlier, int(peak_value(samples.dtype)))
    return inner[..., order]
