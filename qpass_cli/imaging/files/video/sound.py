"""Copying a video's sound, as it is coded, to the video that is made of its frames."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from fractions import Fraction
from typing import Any

from qpass_cli.errors import notify
from qpass_cli.imaging.files.video.container import trial_header
from qpass_cli.imaging.files.video.decoding import TRANSPORT_STREAM, is_new_clock
from qpass_cli.imaging.sequences.frames import Video

_MOST_SKEW = 2  # In seconds, between the ends of the sound and of the pictures at a seam.


def lead_of(video: Video | None) -> Fraction:
    """Return when the first frame starts. In a whole video that has sound, the sound may come before it."""
    is_late = video and video.is_whole and video.has_sound and video.demuxer != TRANSPORT_STREAM
    return max(video.times[0], Fraction(0)) if video and is_late else Fraction(0)


def copy_labels(stream: Any, track: Any, video: Video) -> None:
    """Give a new track the language and the role of the old, and its title and dates unless those are private."""
    wanted = ("language",) if video.tags is None else ("language", "title", "name", "creation_time")
    track.metadata.update({name: value for name, value in stream.metadata.items() if name.lower() in wanted})
    track.disposition = stream.disposition


def copied_sound(output: Any, source: Any, video: Video) -> Iterable[Any]:
    """Add the source's sound tracks, and return their packets as they are, for the time that the frames cover."""
    tracks = {}
    for stream in source.streams.audio:
        if trial_header(stream, output.format.name):
            tracks[stream.index] = output.add_stream_from_template(stream, opaque=True)
            copy_labels(stream, tracks[stream.index], video)
        else:
            remedy = "; .mkv keeps it" if trial_header(stream, "matroska") else ""
            notify(f"this kind of video cannot hold the sound as it is coded, so it is left out{remedy}")
    offset = video.times[0] - lead_of(video)

    def packets() -> Iterator[Any]:
        coded = source.demux([source.streams[index] for index in tracks])
        timed = (packet for packet in coded if packet.pts is not None and packet.size)
        for packet in _on_one_clock(timed, video) if video.demuxer == TRANSPORT_STREAM else timed:
            if video.is_whole or video.times[0] <= packet.pts * packet.time_base < video.times[-1]:
                packet.pts -= round(offset / packet.time_base)
                packet.dts, packet.stream = packet.pts, tracks[packet.stream.index]
                yield packet

    return packets() if tracks else ()


def _on_one_clock(packets: Iterable[Any], video: Video) -> Iterator[Any]:
    """Move the sound of joined transport streams as their pictures were moved. Sound that then overlaps is cut."""
    # For each track: the time that its last packet stated, the shift of its clock, and the last time that was used.
    state = dict[int, tuple[Fraction, Fraction, Fraction]]()
    for packet in packets:
        stated, length = packet.pts * packet.time_base, (packet.duration or 1) * packet.time_base
        before, shift, used = state.get(packet.stream.index, (stated, Fraction(0), stated - length))
        if is_new_clock(stated - before):
            seamless = used + length - stated
            others = [(abs(other - seamless), other) for other in video.shifts if other != shift]
            skew, nearest = min(others, default=(0, seamless))
            shift = nearest if skew <= _MOST_SKEW else seamless
        is_clear = stated + shift >= used + length / 2
        state[packet.stream.index] = stated, shift, stated + shift if is_clear else used
        if is_clear:
            packet.pts += round(shift / packet.time_base)
            yield packet
