"""Writing video through PyAV, with the sound of the video that the frames came from."""

from __future__ import annotations

import heapq
import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from fractions import Fraction
from itertools import chain
from typing import Any, BinaryIO

import numpy as np

from qpass_cli.errors import QpassError, notify, spelled
from qpass_cli.imaging import colour
from qpass_cli.imaging.files.video.colour import BT709, coded_planes
from qpass_cli.imaging.files.video.reader import FULL_RANGE, LIMITED_RANGE, load_av, opened
from qpass_cli.imaging.formats import Encoding
from qpass_cli.imaging.picture import Picture
from qpass_cli.imaging.sequences.frames import USUAL_DURATION, FrameStream, Video

_MUXERS = {"mp4": "mp4", "m4v": "mp4", "mov": "mov", "mkv": "matroska", "webm": "webm"}
_TIME_BASE = Fraction(1, 90_000)
# Browsers show a frame of an animation that is no longer than this for a tenth of a second.
_SHORTEST = Fraction(1, 100)
_USUAL_QUALITY = 90


def write_video(stream: BinaryIO, source: FrameStream, encoding: Encoding) -> None:
    av, video, file = load_av("writing video"), source.outline.video, _DeferredErrors(stream)
    frames = ((frame.picture, frame.shown_for) for frame in source.frames)
    first, muxer = next(frames), _MUXERS[encoding.suffix]
    try:
        with ExitStack() as stack:
            output = stack.enter_context(av.open(file, "w", format=muxer, options={"fflags": "+bitexact"}))
            track = _picture_track(output, first, encoding.suffix, video, encoding.quality or _USUAL_QUALITY)
            sound = _sound(output, stack.enter_context(opened(video.source, video.demuxer)), video) if video else ()
            pictures = _coded(av, track, chain([first], frames), video)
            for packet in heapq.merge(pictures, sound, key=lambda packet: (packet.dts or 0) * packet.time_base):
                output.mux(packet)
                file.check()
    except av.FFmpegError as error:
        if isinstance(error, OSError):
            raise
        raise QpassError(f"the video cannot be written ({error.strerror}); try .mkv, or an animated PNG") from error
    file.check()


class _DeferredErrors:
    """A stream for FFmpeg that keeps its first error for later. PyAV would print a traceback, and lose the cause."""

    def __init__(self, stream: BinaryIO) -> None:
        self._stream = stream
        self._error: OSError | None = None

    def write(self, data: bytes) -> int:
        return self._attempt(lambda: self._stream.write(data), len(data))

    def seek(self, offset: int, whence: int = 0) -> int:
        return self._attempt(lambda: self._stream.seek(offset, whence), offset)

    def tell(self) -> int:
        return self._attempt(self._stream.tell, 0)

    def check(self) -> None:
        if self._error:
            raise self._error

    def _attempt(self, action: Callable[[], int], otherwise: int) -> int:
        try:
            return otherwise if self._error else action()
        except OSError as error:
            self._error = error
            return otherwise


def _picture_track(output: Any, first: tuple[Picture, Fraction], suffix: str, video: Video | None, quality: int) -> Any:
    picture, rate = first[0], 1 / max(first[1], Fraction(1, 1000)) if video else 1 / _shown_for(first[1])
    if video and video.times[-1] > video.times[0]:
        rate = (len(video.times) - 1) / (video.times[-1] - video.times[0])
    track = output.add_stream("libvpx-vp9" if suffix == "webm" else "libx264", rate=rate.limit_denominator(1001))
    # Players expect halved chroma, which needs even sides.
    is_halved = quality < 100 and not (picture.width % 2 or picture.height % 2)
    if quality < 100 and not is_halved:
        remedy = f"{spelled('width')} or {spelled('height')} can even it"
        notify(f"a side is odd, so the video has full chroma, which some players lack; {remedy}")
    codec = track.codec_context
    codec.width, codec.height, codec.time_base, track.time_base = picture.width, picture.height, _TIME_BASE, _TIME_BASE
    codec.pix_fmt = ("yuv420p" if is_halved else "yuv444p") + "10le" * (picture.depth > 8)
    tags = (
        video.colour if video else (BT709, *(colour.code_points(picture.metadata) or (BT709, colour.SRGB_CURVE)), False)
    )
    codec.colorspace, codec.color_primaries, codec.color_trc = tags[:3]
    codec.color_range = FULL_RANGE if tags[3] else LIMITED_RANGE
    if video and video.pixel_aspect != 1:
        codec.sample_aspect_ratio = video.pixel_aspect
    # One thread gives the same bytes on any machine. With no B-frames, a container keeps each frame's duration.
    codec.thread_count, factor = 1, round(5.1 * math.sqrt(100 - quality))
    if suffix == "webm":
        codec.options = {"crf": str(factor), "b": "0", "cpu-used": "4", "lossless": str(int(quality == 100))}
    else:
        codec.options = {"crf" if factor else "qp": str(factor), "bf": "0"}
    return track


def _shown_for(duration: Fraction) -> Fraction:
    return USUAL_DURATION if duration <= _SHORTEST else duration


def _coded(av: Any, track: Any, frames: Iterable[tuple[Picture, Fraction]], video: Video | None) -> Iterator[Any]:
    codec = track.codec_context
    time, lengths, end = _lead(video), dict[int, int](), round(_lead(video) / _TIME_BASE)

    def timed(packets: list[Any]) -> Iterator[Any]:
        for packet in packets:
            packet.duration = lengths.pop(packet.pts, 0)
            yield packet

    for picture, duration in frames:
        frame = av.VideoFrame(codec.width, codec.height, codec.pix_fmt)
        rgb, bits = np.broadcast_to(picture.colour, (picture.height, picture.width, 3)), 8 if picture.depth == 8 else 10
        form = {"is_full": codec.color_range == FULL_RANGE, "is_halved": "420" in codec.pix_fmt}
        for plane, values in zip(frame.planes, coded_planes(rgb, codec.colorspace, bits, **form), strict=True):
            np.frombuffer(plane, values.dtype).reshape(plane.height, -1)[:, : plane.width] = values
        frame.colorspace, frame.color_range = codec.colorspace, codec.color_range
        time += duration if video else _shown_for(duration)
        frame.time_base, frame.pts, end = _TIME_BASE, end, max(end + 1, round(time / _TIME_BASE))
        lengths[frame.pts] = end - frame.pts
        yield from timed(track.encode(frame))
    yield from timed(track.encode())


def _lead(video: Video | None) -> Fraction:
    """Return when the first frame starts. In a whole video that has sound, the sound may come before it."""
    is_late = video and video.is_whole and video.has_sound and video.demuxer != "mpegts"
    return max(video.times[0], Fraction(0)) if video and is_late else Fraction(0)


def _sound(output: Any, source: Any, video: Video) -> Iterable[Any]:
    """Add the source's sound tracks, and return their packets as they are, for the time that the frames cover."""
    tracks = {}
    for stream in source.streams.audio:
        try:
            tracks[stream.index] = output.add_stream_from_template(stream)
            tracks[stream.index].metadata.update(
                {key: stream.metadata[key] for key in {"language"} & set(stream.metadata)}
            )
        except ValueError:
            notify("this kind of video cannot hold the sound as it is coded, so it is left out; .mkv keeps it")
    offset = video.times[0] - _lead(video)

    def packets() -> Iterator[Any]:
        for packet in source.demux([source.streams[index] for index in tracks]):
            if packet.pts is None or not packet.size:
                continue
            if video.is_whole or video.times[0] <= packet.pts * packet.time_base < video.times[-1]:
                packet.pts -= round(offset / packet.time_base)
                packet.dts, packet.stream = packet.pts, tracks[packet.stream.index]
                yield packet

    return packets() if tracks else ()
