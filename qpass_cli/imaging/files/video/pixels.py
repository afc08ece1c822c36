"""Turning decoded video frames into grey or RGB samples."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np

from qpass_cli.arrays import Array
from qpass_cli.errors import notify
from qpass_cli.imaging.files.video.colour import FULL_RANGE, LIMITED_RANGE, MATRICES, deep_rgb, usual_rgb
from qpass_cli.imaging.files.video.container import load_av
from qpass_cli.imaging.picture import to_samples
from qpass_cli.imaging.sequences.frames import VideoColour

_USUAL, _DEEP_PLANES, _GREYS = ("yuv420p", "yuvj420p"), "yuv444p16le", ("gray", "gray16le")
# In levels of limited range. Compression alone puts a little of any white over it.
_BLACK, _WHITE, _PAST_WHITE, _NOTABLE_SHARE = 16, 235, 237, 0.001
_SAMPLED_ROWS = 64  # Of each frame, at most, in the search for luma past white.


def samples_of(frames: Iterable[Any], colour: VideoColour, is_cosited: tuple[bool, bool]) -> Iterator[Array]:
    """Convert each frame. A stream may change its size midway, and players keep the first."""
    reformatter, shape, is_clipped = load_av().video.reformatter, None, False
    converter, flags = reformatter.VideoReformatter(), reformatter.Interpolation
    # FFmpeg's quick conversion repeats chroma, and darkens by a level.
    accurate = flags.BILINEAR | flags.ACCURATE_RND | flags.FULL_CHR_H_INT | flags.FULL_CHR_H_INP
    for frame in frames:
        shape = shape or {"width": frame.width, "height": frame.height, "format": _format_for(frame)}
        convert = partial(converter.reformat, frame, **shape, interpolation=accurate, threads=1)
        matrix = frame.colorspace if frame.colorspace in MATRICES else colour.matrix
        is_full = is_rgb(frame) or (frame.color_range or colour.range) == FULL_RANGE
        if not (is_full or is_clipped) and (is_clipped := _passes_white(frame)):
            notify("the video has highlights past white, as cameras record them, and they are clipped to white")
        if shape["format"] in _GREYS:
            grey = convert(src_color_range=FULL_RANGE, dst_color_range=FULL_RANGE).to_ndarray()
            yield grey if is_full else _widened(grey, frame.format.components[0].bits)
        elif frame.format.name in _USUAL and (frame.width, frame.height, "rgb24") == tuple(shape.values()):
            planes = [np.frombuffer(plane, np.uint8).reshape(plane.height, -1) for plane in frame.planes]
            yield usual_rgb(planes, (frame.height, frame.width), matrix, is_full=is_full, is_cosited=is_cosited)
        elif shape["format"] == _DEEP_PLANES:
            deep = convert(src_color_range=LIMITED_RANGE, dst_color_range=LIMITED_RANGE).planes
            planes = [np.frombuffer(plane, "<u2").reshape(plane.height, -1)[:, : plane.width] for plane in deep]
            yield deep_rgb(np.stack(planes), matrix, frame.format.components[0].bits, is_full=is_full)
        else:
            ranges = {"src_color_range": FULL_RANGE if is_full else LIMITED_RANGE, "dst_color_range": FULL_RANGE}
            yield convert(src_colorspace=MATRICES[matrix][0], **ranges).to_ndarray()


def is_rgb(frame: Any) -> bool:
    return bool(frame.format.is_rgb or frame.format.has_palette)


def is_grey(frame: Any) -> bool:
    return sum(not part.is_alpha for part in frame.format.components) == 1 and not frame.format.has_palette


def _format_for(frame: Any) -> str:
    parts = frame.format.components
    is_deep, has_alpha = parts[0].bits > 8, any(part.is_alpha for part in parts)
    if is_grey(frame) and not has_alpha:
        return _GREYS[is_deep]
    if is_deep and not has_alpha and not frame.format.is_rgb:
        return _DEEP_PLANES
    return (("rgb24", "rgba"), ("rgb48le", "rgba64le"))[is_deep][has_alpha]


def _widened(grey: Array, bits: int) -> Array:
    """Stretch grey of limited range, which had this many bits, to the full range. FFmpeg takes all grey for full."""
    peak = np.iinfo(grey.dtype).max
    levels = grey * np.float32((2**bits - 1) / peak / 2 ** (bits - 8))
    return to_samples((levels - _BLACK) * np.float32(peak / (_WHITE - _BLACK)), grey.dtype)


def _passes_white(frame: Any) -> bool:
    form, step = frame.format, 1 + frame.height // _SAMPLED_ROWS
    bits = 8 if form.name in _USUAL else form.components[0].bits
    if not form.name.startswith(("yuv", "gray", "nv")) or form.is_big_endian:
        frame, bits = frame.reformat(format="yuv444p", src_color_range=LIMITED_RANGE, dst_color_range=LIMITED_RANGE), 8
    luma = np.frombuffer(frame.planes[0], "<u2" if bits > 8 else np.uint8).reshape(frame.height, -1)
    sample = luma[::step, : frame.width]
    return bool(np.count_nonzero(sample > _PAST_WHITE << bits - 8) > _NOTABLE_SHARE * sample.size)
