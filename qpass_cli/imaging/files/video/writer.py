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

from qpass_cli.errors import QpassError, notify
from qpass_cli.imaging import colour
from qpass_cli.imaging.files.video import light_levels, matroska
from qpass_cli.imaging.files.video.colour import BT709, FULL_RANGE, LIMITED_RANGE, coded_planes, guessed_matrix
from qpass_cli.imaging.files.video.container import load_av, opened, picture_stream
from qpass_cli.imaging.files.video.sound import copied_sound, copy_labels, lead_of
from qpass_cli.imaging.formats import Encoding
from qpass_cli.imaging.picture import Picture
from qpass_cli.imaging.sequences.frames import FrameStream, Video, VideoColour
from qpass_cli.imaging.sequences.timing import as_browsers_show
from qpass_cli.parsing.colours import WHITE

_MUXERS = {"mp4": "mp4", "m4v": "mp4", "mov": "mov", "mkv": "matroska", "webm": "webm"}
_TIME_BASE = Fraction(1, 90_000)
_USUAL_QUALITY = 90
# The tags that MP4 and MOV have a place for. Any other needs Apple's list of named keys, which then takes them all.
_MP4_TAGS = {"title", "artist", "album", "comment", "copyright", "date", "genre", "creation_time", "location"}


def keeps_alpha(encoding: Encoding) -> bool:
    """Tell whether alpha is written. Only WebM has it, and whoever names a background wants it flattened."""
    return encoding.suffix == "webm" and encoding.background == WHITE


def write_video(stream: BinaryIO, source: FrameStream, encoding: Encoding) -> None:
    av, video, file = load_av("writing video"), source.outline.video, _DeferredErrors(stream)
    frames = (
        (frame.picture, frame.shown_for if video else as_browsers_show(frame.shown_for)) for frame in source.frames
    )
    first, muxer = next(frames), _MUXERS[encoding.suffix]
    picture, options = first[0], {"fflags": "+bitexact"}
    tags = _colour_for(picture, video)
    if muxer in ("mp4", "mov") and video and {name.lower().partition("-")[0] for name in video.tags or ()} - _MP4_TAGS:
        options["movflags"] = "+use_metadata_tags"
    # H.264 states these itself. VP9 leaves them to the container, where PyAV cannot put them.
    aspect, levels = video.pixel_aspect if video else Fraction(1), light_levels.of_picture(picture.metadata)
    is_restated = muxer == "webm" and (aspect != 1 or any(levels))
    try:
        with ExitStack() as stack:
            output = stack.enter_context(av.open(file, "w", format=muxer, options=options))
            track = _picture_track(output, first, encoding, video, tags)
            sound: Iterable[Any] = ()
            if video:
                original = stack.enter_context(opened(video.source, video.demuxer))
                _copy_description(original, output, video)
                sound = copied_sound(output, original, video)
            if is_restated:
                track.metadata["title"] = matroska.PLACEHOLDER
            pictures = _coded(av, track, chain([first], frames), tags.matrix, lead_of(video))
            for packet in heapq.merge(pictures, sound, key=lambda packet: (packet.dts or 0) * packet.time_base):
                output.mux(packet)
                file.check()
    except av.FFmpegError as error:
        if isinstance(error, OSError):
            raise
        raise QpassError(f"the video cannot be written ({error.strerror}); try .mkv, or an animated PNG") from error
    file.check()
    if is_restated:
        matroska.restate(stream, (picture.width * aspect, picture.height), levels)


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


def _colour_for(picture: Picture, video: Video | None) -> VideoColour:
    if video is None:
        primaries, curve = colour.code_points(picture.metadata) or (BT709, colour.SRGB_CURVE)
        return VideoColour(BT709, True, primaries, curve, LIMITED_RANGE)
    # At a new size, players may guess another matrix than the one that the samples have.
    is_misleading = guessed_matrix(picture.width, picture.height) != video.colour.matrix
    return video.colour._replace(is_matrix_stated=True) if is_misleading else video.colour


def _copy_description(original: Any, output: Any, video: Video) -> None:
    """Copy the title, the date and other tags, and the chapters that the frames reach."""
    copy_labels(picture_stream(original), output.streams.video[0], video)
    if video.tags is None:
        return
    output.metadata.update(video.tags)
    first, last, chapters = video.times[0] - lead_of(video), video.times[-1], []
    for chapter in original.chapters():
        tick = Fraction(chapter["time_base"])
        start, end = max(chapter["start"] * tick, first), min(chapter["end"] * tick, last)
        if start < end:
            chapters.append(chapter | {"start": round((start - first) / tick), "end": round((end - first) / tick)})
    output.set_chapters(chapters)


def _picture_track(
    output: Any, first: tuple[Picture, Fraction], encoding: Encoding, video: Video | None, tags: VideoColour
) -> Any:
    picture, rate, quality = first[0], 1 / max(first[1], Fraction(1, 1000)), encoding.quality or _USUAL_QUALITY
    if video and video.times[-1] > video.times[0]:
        rate = (len(video.times) - 1) / (video.times[-1] - video.times[0])
    is_webm = encoding.suffix == "webm"
    track = output.add_stream("libvpx-vp9" if is_webm else "libx264", rate=rate.limit_denominator(1001))
    codec = track.codec_context
    codec.width, codec.height, codec.time_base, track.time_base = picture.width, picture.height, _TIME_BASE, _TIME_BASE
    codec.pix_fmt = _pixel_format(picture, quality, codec.codec)
    codec.colorspace = tags.matrix if tags.is_matrix_stated else colour.UNSPECIFIED
    codec.color_primaries, codec.color_trc, codec.color_range = tags.primaries, tags.curve, tags.range
    if video:
        codec.sample_aspect_ratio = video.pixel_aspect
    # One thread gives the same bytes on any machine. With no B-frames, a container keeps each frame's duration.
    codec.thread_count, factor = 1, round(5.1 * math.sqrt(100 - quality))
    options = {"chroma_sample_location": "left"} if "420" in codec.pix_fmt else {}
    if is_webm:
        options |= {"crf": str(factor), "b": "0", "cpu-used": "4", "lossless": str(int(quality == 100))}
    else:
        options |= {"crf" if factor else "qp": str(factor), "bf": "0"}
        options |= {"x264-params": light_levels.for_x264(light_levels.of_picture(picture.metadata))}
    codec.options = options
    return track


def _pixel_format(picture: Picture, quality: int, encoder: Any) -> str:
    if picture.alpha is not None:
        if picture.depth > 8 or quality == 100:
            notify("WebM with alpha is written at 8 bits, with halved chroma; PNG keeps every sample")
        return "yuva420p"
    # Players expect halved chroma, which needs even sides.
    is_halved = quality < 100 and not (picture.width % 2 or picture.height % 2)
    if quality < 100 and not is_halved:
        notify("a side is odd, so the video has full chroma, which some players lack; even sides avoid that")
    name = "yuv420p" if is_halved else "yuv444p"
    if picture.depth > 8:
        if any(form.name == f"{name}10le" for form in encoder.video_formats):
            return f"{name}10le"
        notify(f"the video is written at 8 bits, since PyAV's {encoder.name} has no more; .mkv has 10")
    return name


def _coded(
    av: Any, track: Any, frames: Iterable[tuple[Picture, Fraction]], matrix: int, time: Fraction
) -> Iterator[Any]:
    """Encode the frames, of which the first starts at `time`."""
    codec, lengths, end = track.codec_context, dict[int, int](), round(time / _TIME_BASE)
    bits, form = codec.format.components[0].bits, {"is_full": codec.color_range == FULL_RANGE}
    form["is_halved"] = "420" in codec.pix_fmt

    def timed(packets: list[Any]) -> Iterator[Any]:
        for packet in packets:
            packet.duration = lengths.pop(packet.pts, 0)
            yield packet

    for picture, duration in frames:
        frame = av.VideoFrame(codec.width, codec.height, codec.pix_fmt)
        planes = coded_planes(np.broadcast_to(picture.colour, (picture.height, picture.width, 3)), matrix, bits, **form)
        if picture.alpha is not None:
            planes.append(np.asarray(picture.with_depth(8).alpha))
        for plane, values in zip(frame.planes, planes, strict=True):
            np.frombuffer(plane, values.dtype).reshape(plane.height, -1)[:, : plane.width] = values
        frame.colorspace, frame.color_range = codec.colorspace, codec.color_range
        time += duration
        frame.time_base, frame.pts, end = _TIME_BASE, end, max(end + 1, round(time / _TIME_BASE))
        lengths[frame.pts] = end - frame.pts
        yield from timed(track.encode(frame))
    yield from timed(track.encode())
