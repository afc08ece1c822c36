"""FFmpeg's filters, for deinterlacing, and for asking what is attached to a frame."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain, groupby
from typing import Any

from qpass_cli.errors import notify
from qpass_cli.imaging.files.video.container import load_av

# For FFmpeg's field orders, the field that comes first.
_FIRST_FIELD = {2: "tff", 3: "bff", 4: "tff", 5: "bff"}
_FLAG_EACH_FRAME = ("h264", "mpeg2video")  # One stream of these may mix both kinds of frame.
_SMALLEST_SIDE = 8


def deinterlaced(frames: Iterable[Any], codec: Any) -> Iterator[Any]:
    """Yield one frame for each: the moment of its first field, if the frame or the stream is marked as interlaced."""
    stated = None if codec.name in _FLAG_EACH_FRAME else _FIRST_FIELD.get(codec.field_order)
    for (width, height, _), alike in groupby(frames, lambda frame: (frame.width, frame.height, frame.format.name)):
        for frame in alike:
            if not (frame.interlaced_frame or stated) or min(width, height) < _SMALLEST_SIDE:
                yield frame
                continue
            notify("the video is interlaced; FFmpeg's bwdif deinterlaced it, to the first field's moment of each frame")
            which = "deint=interlaced" if frame.interlaced_frame else f"deint=all:parity={stated}"
            yield from _filtered(frame, alike, "bwdif", f"mode=send_frame:{which}")  # noqa: B031


def has_side_data(frame: Any, kind: str) -> bool:
    """Tell whether a frame has data of this kind. PyAV's `side_data` frees a profile's name twice, and so crashes."""
    number = load_av().sidedata.sidedata.Type[kind].value
    return any(True for _ in _filtered(frame, (), "sidedata", f"mode=select:type={number}"))


def _filtered(first: Any, others: Iterable[Any], name: str, arguments: str) -> Iterator[Any]:
    graph = load_av().filter.Graph()
    graph.threads = 1
    form = f"video_size={first.width}x{first.height}:pix_fmt={first.format.name}:time_base=1:pixel_aspect=1"
    source = graph.add("buffer", f"{form}:colorspace={first.colorspace}:range={first.color_range}")
    graph.link_nodes(source, graph.add(name, arguments), graph.add("buffersink")).configure()
    for frame in chain([first], others, [None]):
        graph.vpush(frame)
        with suppress(BlockingIOError, EOFError):
            while True:
                yield graph.vpull()
