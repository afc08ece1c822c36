"""Finding which frames a video has, and when each is shown."""

from __future__ import annotations

from collections.abc import Iterable
from fractions import Fraction
from itertools import dropwhile, islice
from typing import Any, NamedTuple

from qpass_cli.imaging.files.video.decoding import decoded_runs, decoder_for
from qpass_cli.imaging.limits import MOST_FRAMES, Limits

_USUAL_RATE = 25
_OPENING = 16  # No frame is decoded further than this from its place.
# In a container that has one clock, each packet of these codecs is one frame, unless the video is interlaced.
_FRAME_A_PACKET = {"h264", "hevc", "vp9", "av1", "prores", "dnxhd", "ffv1", "mjpeg", "png", "rawvideo"}

_Span = tuple[int | None, int | None]  # A frame's start and length, in the stream's ticks.


class Timeline(NamedTuple):
    times: list[Fraction]  # At which each frame starts, and the last one ends.
    shifts: list[Fraction]  # For each of the file's clocks, what is added to its times to give those.


def by_decoding(stream: Any, limits: Limits, most: int) -> Timeline:
    """Decode up to `most` frames, and note their times."""
    runs, count, pixels = list[list[_Span]](), 0, 0
    for run in decoded_runs(stream, decoder_for(stream, limits, wants_pixels=False)):
        runs.append([])
        for frame in islice(run, most - count):
            runs[-1].append((frame.dts if frame.pts is None else frame.pts, frame.duration))
            count, pixels = count + 1, pixels + frame.width * frame.height
            limits.check_sequence(count, pixels)
        if count == most:
            break
    return _joined(runs, stream)


def has_a_frame_a_packet(stream: Any, first: Any) -> bool:
    """Tell whether `by_packets` is sure to be right. `first` is the first frame that the decoder gives."""
    is_plain = stream.codec_context.codec.canonical_name in _FRAME_A_PACKET and not first.interlaced_frame
    return is_plain and first.pts is not None and "mpegts" not in stream.container.format.name


def by_packets(stream: Any, first: Any) -> Timeline:
    """Find the times without decoding. Where an MP4's index has the number of frames, they are spaced evenly."""
    packets = dropwhile(lambda packet: not packet.is_keyframe, (p for p in stream.container.demux(stream) if p.size))
    spans = [(p.pts, p.duration) for p in islice(packets, _OPENING) if not p.is_discard]

    def is_shown(span: _Span) -> bool:
        return span[0] is None or span[0] >= first.pts

    index, opens_well = stream.index_entries, len(spans) == _OPENING and all(map(is_shown, spans))
    is_indexed = "mov" in stream.container.format.name and len(index) == stream.frames > 0 and index[0].is_keyframe
    if opens_well and is_indexed and not any(entry.is_discard for entry in index):
        usual = _usual_length(stream)
        return Timeline([place * usual for place in range(min(stream.frames, MOST_FRAMES + 1) + 1)], [Fraction(0)])
    spans += [(p.pts, p.duration) for p in islice(packets, MOST_FRAMES) if not p.is_discard]
    return _joined([list(filter(is_shown, spans))], stream)


def _usual_length(stream: Any) -> Fraction:
    return 1 / Fraction(stream.average_rate or stream.guessed_rate or _USUAL_RATE)


def _joined(runs: Iterable[list[_Span]], stream: Any) -> Timeline:
    """Put each run of frames straight after the one before. A frame without a time follows its neighbour."""
    times, shifts, usual, tick = list[Fraction](), list[Fraction](), _usual_length(stream), stream.time_base
    for run in filter(None, runs):
        spans, end = [], Fraction(0)
        for stamp, length in run:
            start = end if stamp is None else stamp * tick
            spans.append((start, end := start + (length * tick if length else usual)))
        spans.sort()
        shifts.append(times.pop() - spans[0][0] if times else Fraction(0))
        times += [time + shifts[-1] for time in (*(start for start, _ in spans), spans[-1][1])]
    return Timeline(times, shifts)
