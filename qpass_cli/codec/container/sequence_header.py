"""The section that says what a sequence has beside its frames."""

from __future__ import annotations

import struct
from typing import NamedTuple

from qpass_cli.codec.container.fields import damaged, join_fields, split_fields, unpack
from qpass_cli.imaging.sequences.stacks.stack import Stack

_FIELDS = struct.Struct(">II??")


class SequenceHeader(NamedTuple):
    """The fields of the M section."""

    count: int  # type: ignore[assignment]
    plays: int
    is_uniform: bool = True  # Whether all frames are of one size and type, in integers. Readers do not rely on it.
    has_alpha: bool = False  # In its first frame.
    stack: Stack | None = None


def pack_sequence_header(sequence: SequenceHeader) -> bytes:
    head = _FIELDS.pack(sequence.count, min(sequence.plays, 2**32 - 1), sequence.is_uniform, sequence.has_alpha)
    if (stack := sequence.stack) is None:
        return head
    sizes, annotations = stack.annotations or ((), b"")
    resolution = struct.pack(">dd", *stack.resolution) if stack.resolution else b""
    description = stack.description.encode(errors="replace")
    return head + join_fields([description, resolution, struct.pack(f">{len(sizes)}I", *sizes), annotations])


def parse_sequence_header(section: bytes) -> SequenceHeader:
    sequence = SequenceHeader(*unpack(_FIELDS.format, section[: _FIELDS.size], "the description of its frames"))
    if sequence.count < 2:
        raise damaged("the description of its frames is impossible")
    if len(section) == _FIELDS.size:
        return sequence
    description, scale, lengths, annotations = split_fields(section[_FIELDS.size :], 4)
    resolution = unpack(">dd", scale, "the scale of its stack") if scale else None
    sizes = unpack(f">{len(lengths) // 4}I", lengths, "the list of its stack's annotations")
    if sum(sizes) != len(annotations) or not all(2**-32 < value < 2**32 for value in resolution or ()):
        raise damaged("the description of its stack is impossible")
    stack = Stack(description.decode(errors="replace"), resolution, (sizes, annotations) if annotations else None)
    # Earlier releases stored any first description of a file that also had ImageJ's.
    return sequence._replace(stack=stack if stack.fits(sequence.count) else None)
