"""Decoding the frames of a container, one after another."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from qpass_cli.codec.coders.lossless.changes import Learned, apply_changes
from qpass_cli.codec.container import framing
from qpass_cli.codec.container.fields import damaged, unpack
from qpass_cli.codec.container.framing import Container
from qpass_cli.codec.container.header import HEADER_BYTES, Header, parse_header
from qpass_cli.codec.pictures import decode_picture
from qpass_cli.codec.sequences.records import CORNER, EXACT, KEY, KEY_WITH_METADATA, REPEAT, parse_frame
from qpass_cli.imaging.limits import Limits
from qpass_cli.imaging.metadata import Metadata
from qpass_cli.imaging.picture import Picture
from qpass_cli.imaging.sequences.frames import Frame, Frames, Outline


def blank(header: Header, metadata: Metadata, *, has_alpha: bool) -> Picture:
    """Return the black picture that comes before the first frame."""
    shape, dtype = (header.height, header.width), np.uint8 if header.depth == 8 else np.uint16
    return Picture(np.zeros((*shape, header.channels), dtype), np.zeros(shape, dtype) if has_alpha else None, metadata)


def decode_frames(stored: Container, limits: Limits) -> Frames:
    sequence, header = stored.sequence, stored.header
    assert sequence is not None
    sizes = list(_stated_sizes(stored))
    limits.check_sequence(sequence.count, sum(width * height for width, height in sizes))

    def read() -> Iterator[Frame]:
        picture = blank(header, stored.metadata, has_alpha=sequence.has_alpha)
        of_colour, of_alpha = Learned.nothing(), Learned.nothing()
        for index, ((kind, fields), duration) in enumerate(map(parse_frame, stored.frames())):
            if kind in (KEY, KEY_WITH_METADATA):
                picture = _decode_still(fields[0], limits, picture.metadata if kind == KEY else None)
            elif kind != REPEAT:
                if picture.value_range or (fields[1] and picture.alpha is None):
                    raise damaged("a change does not fit the frame before it")
                picture = replace(picture, colour=picture.colour.copy())
                if kind == EXACT:
                    apply_changes(fields[0], picture.colour, of_colour)
                else:
                    _apply_patch(fields[0], picture, limits)
                if picture.alpha is not None:
                    apply_changes(fields[1], (alpha := picture.alpha.copy())[..., None], of_alpha)
                    picture = replace(picture, alpha=alpha)
            if not index and picture.colour.shape != (header.height, header.width, header.channels):
                raise damaged("its first frame does not match its header")
            yield Frame(picture, duration)

    outline = Outline(sequence.count, sequence.plays, sequence.stack)
    return Frames.in_order(read, outline, known_uniform=sequence.is_uniform and len(set(sizes)) == 1)


def _stated_sizes(stored: Container) -> Iterator[tuple[int, int]]:
    """Yield each frame's width and height, without decoding it. Only a key frame can change them."""
    header = stored.header
    for (kind, fields), _ in map(parse_frame, stored.frames()):
        if kind in (KEY, KEY_WITH_METADATA):
            if len(fields[0]) < HEADER_BYTES:
                raise damaged("a frame is not a coded picture")
            header = parse_header(fields[0][:HEADER_BYTES])
        yield header.width, header.height


def _decode_still(data: bytes, limits: Limits, metadata: Metadata | None = None) -> Picture:
    still = framing.parse(data, limits)
    if still.sequence or still.header.coder == "original":
        raise damaged("a frame is not a coded picture")
    return decode_picture(replace(still, metadata=metadata or still.metadata))


def _apply_patch(field: bytes, picture: Picture, limits: Limits) -> None:
    top, left = unpack(CORNER.format, field[: CORNER.size], "the place of a patch")
    patch = _decode_still(field[CORNER.size :], limits)
    place = picture.colour[top : top + patch.height, left : left + patch.width]
    if (place.shape, place.dtype) != (patch.colour.shape, patch.colour.dtype):
        raise damaged("a patch does not fit its frame")
    np.copyto(place, patch.colour, where=True if patch.alpha is None else patch.alpha[..., None] > 0)
