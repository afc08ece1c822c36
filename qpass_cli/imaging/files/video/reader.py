"""Reading video through PyAV. It is handed an open file and the name of a demuxer, so it opens nothing else."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from contextlib import contextmanager
from fractions import Fraction
from functools import partial
from itertools import dropwhile, islice
from types import ModuleType
from typing import Any, NoReturn

import numpy as np

from qpass_cli.errors import QpassError, import_extra, notify
from qpass_cli.imaging import colour
from qpass_cli.imaging.convert import upright
from qpass_cli.imaging.files.video.colour import BT601, BT709, MATRICES, deep_rgb, usual_rgb
from qpass_cli.imaging.files.video.endings import check_whole
from qpass_cli.imaging.formats import recognise
from qpass_cli.imaging.input_files import FileSource, ReadOptions, head_of, open_source
from qpass_cli.imaging.limits import MOST_FRAMES, Limits
from qpass_cli.imaging.metadata import Metadata
from qpass_cli.imaging.picture import Picture
from qpass_cli.imaging.sequences.frames import Frame, Frames, Outline, Video

LIMITED_RANGE, FULL_RANGE = 1, 2
_HIGH_DEFINITION = 720  # From this many rows on, players take an untagged video for BT.709.
_WIDE_PRIMARIES, _HDR_CURVES = (9, 11, 12), (16, 18)
_USUAL_RATE = 25
# The packets that are checked at the start. No frame is decoded further than this from its place in the order.
_OPENING = 16
_USUAL, _DEEP_PLANES = ("yuv420p", "yuvj420p"), "yuv444p16le"
# For the signs of a display matrix's first four numbers, the EXIF orientation.
_ORIENTATIONS = {
    (-1, 0, 0, 1): 2,
    (-1, 0, 0, -1): 3,
    (1, 0, 0, -1): 4,
    (0, 1, 1, 0): 5,
    (0, 1, -1, 0): 6,
    (0, -1, -1, 0): 7,
    (0, -1, 1, 0): 8,
}


def load_av(purpose: str) -> ModuleType:
    return import_extra("av", "video", purpose)


def _refuse(url: str, *_: object) -> NoReturn:
    raise QpassError("the video refers to another file or an address, which qpass does not follow; give a whole video")


@contextmanager
def opened(source: FileSource, demuxer: str) -> Iterator[Any]:
    av = load_av("reading video")
    # Before version 19, a title that is not UTF-8 would be an error.
    lenient = {"metadata_errors": "replace"} if int(av.__version__.split(".")[0]) < 19 else {}
    with (
        open_source(source) as stream,
        av.open(stream, "r", format=demuxer, io_open=_refuse, **lenient) as container,
    ):
        yield container


def picture_stream(container: Any) -> Any:
    """Return the first video stream that is not cover art."""
    streams = [stream for stream in container.streams.video if not stream.disposition & stream.disposition.attached_pic]
    if not streams:
        raise QpassError("the file holds no video; give one that does")
    if streams[0].codec_context is None:
        raise NotImplementedError("its codec")
    return streams[0]


def open_video(source: FileSource, options: ReadOptions) -> Frames:
    load_av("reading video")
    known, limits = recognise(head_of(source)), options.limits
    assert known is not None and known.demuxer is not None
    demuxer = known.demuxer
    with open_source(source) as file:
        check_whole(file, demuxer)
    with opened(source, demuxer) as container:
        stream = picture_stream(container)
        codec, times = (
            stream.codec_context,
            _times(container, stream, may_use_index=demuxer == "mov" and options.spares_passes),
        )
        limits.check_picture(codec.width, codec.height)
        limits.check_sequence(len(times) - 1, (len(times) - 1) * codec.width * codec.height)
        is_sharp = min(codec.width, codec.height) >= _HIGH_DEFINITION
        matrix = codec.colorspace if codec.colorspace in MATRICES else BT709 if is_sharp else BT601
        tags = matrix, codec.color_primaries, codec.color_trc, codec.color_range == FULL_RANGE
        if others := {other.type for other in container.streams if other is not stream} - {"audio", "data"}:
            notify(f"left out, since qpass cannot carry it: the video's other streams ({', '.join(sorted(others))})")
        aspect = Fraction(stream.sample_aspect_ratio or 1)
    with opened(source, demuxer) as container:
        first = next(container.decode(picture_stream(container)))
        aspect = 1 / aspect if _orientation(first) > 4 else aspect
        video = Video(source, demuxer, bool(container.streams.audio), times, True, tags, aspect)
    return Frames.in_order(lambda: _frames(video, limits), Outline(len(times) - 1, video=video), known_uniform=True)


def _times(container: Any, stream: Any, *, may_use_index: bool) -> list[Fraction]:
    """Find when each frame starts and the last one ends. This reads the packets, and decodes nothing."""
    usual = 1 / Fraction(stream.average_rate or stream.guessed_rate or _USUAL_RATE)
    packets = dropwhile(lambda packet: not packet.is_keyframe, (p for p in container.demux(stream) if p.size))
    spans = [(p.pts, p.duration) for p in islice(packets, _OPENING) if not p.is_discard]
    # An MP4's index has the number of its frames, unless some of them are cut or lead the first key frame.
    index, opens_well = stream.index_entries, may_use_index and len(spans) == _OPENING and min(spans) == spans[0]
    is_indexed = opens_well and len(index) == stream.frames and index[0].is_keyframe
    if is_indexed and not any(entry.is_discard for entry in index):
        return [place * usual for place in range(min(stream.frames, MOST_FRAMES + 1) + 1)]
    spans += [(p.pts, p.duration) for p in islice(packets, MOST_FRAMES) if not p.is_discard]
    if not spans:
        raise EOFError("it has no frames")
    if any(start is None for start, _ in spans):
        return [index * usual for index in range(len(spans) + 1)]
    # Frames that lead the first key frame refer to one that is not there.
    spans = sorted(span for span in spans if span[0] >= spans[0][0])
    starts = [start * stream.time_base for start, _ in spans]
    return [*starts, starts[-1] + (spans[-1][1] * stream.time_base if spans[-1][1] else usual)]


def _frames(video: Video, limits: Limits) -> Iterator[Frame]:
    av = load_av("reading video")
    (matrix, primaries, curve, _), converter = video.colour, av.video.reformatter.VideoReformatter()
    is_wide = primaries in _WIDE_PRIMARIES or curve in _HDR_CURVES
    metadata = Metadata(png_colour=colour.from_code_points(primaries, curve) if is_wide else None)
    count, shape = 0, None
    with opened(video.source, video.demuxer) as container:
        stream = picture_stream(container)
        stream.codec_context.options = {
            "err_detect": "explode",
            "max_pixels": str(int(min(limits.pixels + 2**22, 2**31 - 1))),
        }
        for count, frame in enumerate(islice(container.decode(stream), len(video.times) - 1), 1):
            if frame.is_corrupt:
                raise ValueError(f"frame {count - 1} does not decode")
            # A stream may change its size midway, and players keep the first.
            shape = shape or {"width": frame.width, "height": frame.height, "format": _format_for(frame)}
            convert = partial(converter.reformat, frame, **shape, interpolation=_accurate(av), threads=1)
            is_full = frame.color_range == FULL_RANGE
            if frame.format.name in _USUAL and (frame.width, frame.height) == (shape["width"], shape["height"]):
                samples = [np.frombuffer(plane, np.uint8).reshape(plane.height, -1) for plane in frame.planes]
                pixels = usual_rgb(samples, (frame.height, frame.width), matrix, is_full=is_full)
            elif shape["format"] == _DEEP_PLANES:
                planes = convert(src_color_range=LIMITED_RANGE, dst_color_range=LIMITED_RANGE).planes
                samples = [np.frombuffer(p, "<u2").reshape(p.height, -1)[:, : p.width] for p in planes]
                pixels = deep_rgb(np.stack(samples), matrix, frame.format.components[0].bits, is_full=is_full)
            else:
                ranges = {"src_color_range": frame.color_range, "dst_color_range": FULL_RANGE}
                pixels = convert(src_colorspace=MATRICES[matrix][0], **ranges).to_ndarray()
            picture = upright(Picture.from_array(pixels, metadata), _orientation(frame))
            yield Frame(picture, video.times[count] - video.times[count - 1])
    if count < len(video.times) - 1:
        raise EOFError(f"only {count} of its {len(video.times) - 1} frames decode")


def _accurate(av: ModuleType) -> Any:
    """Return FFmpeg's flags for accurate colour. Its quick conversion repeats chroma, and darkens by a level."""
    flags = av.video.reformatter.Interpolation
    return flags.BILINEAR | flags.ACCURATE_RND | flags.FULL_CHR_H_INT | flags.FULL_CHR_H_INP


def _format_for(frame: Any) -> str:
    parts = frame.format.components
    is_deep, has_alpha = parts[0].bits > 8, any(part.is_alpha for part in parts)
    if len(parts) == 1 and not frame.format.has_palette:
        return "gray16le" if is_deep else "gray"
    if is_deep and not has_alpha and not frame.format.is_rgb:
        return _DEEP_PLANES
    return (("rgb24", "rgba"), ("rgb48le", "rgba64le"))[is_deep][has_alpha]


def _orientation(frame: Any) -> int:
    if (stated := frame.side_data.get("DISPLAYMATRIX")) is None:
        return 1
    a, b, _, c, d = struct.unpack_from("=5i", bytes(stated))
    signs = (a, 0, 0, d) if abs(a) >= abs(b) else (0, b, c, 0)
    return _ORIENTATIONS.get(tuple(np.sign(signs).tolist()), 1)
