"""Decoding a video's frames. Packets are no guide to them: some hold none, and some hold one that cannot be shown."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from fractions import Fraction
from itertools import chain, groupby, pairwise
from typing import Any

from qpass_cli.errors import notify
from qpass_cli.imaging.files.video.container import load_av
from qpass_cli.imaging.limits import Limits

TRANSPORT_STREAM = "mpegts"
_LONGEST_GAP = 10  # In seconds. FFmpeg too takes a longer one in a transport stream for a new clock.
# FFmpeg's own decoders of these codecs pass over the alpha that WebM stores beside each packet.
_ALPHA_DECODERS = {"vp8": "libvpx", "vp9": "libvpx-vp9"}


def is_new_clock(step: Fraction) -> bool:
    """Tell whether a step between two packets' times, in seconds, is the seam of two joined transport streams."""
    return not 0 <= step <= _LONGEST_GAP


def decoder_for(stream: Any, limits: Limits, *, wants_pixels: bool) -> Any:
    """Return a decoder that stops at damage. Without `wants_pixels` it is quicker, and its frames are only to count."""
    decoder = stream.codec_context
    has_alpha = any(key.lower() == "alpha_mode" and value == "1" for key, value in stream.metadata.items())
    if wants_pixels and has_alpha and decoder.name in _ALPHA_DECODERS:
        decoder = load_av().CodecContext.create(_ALPHA_DECODERS[decoder.name], "r")
    options = {"max_pixels": str(int(min(limits.pixels + 2**22, 2**31 - 1)))}
    # H.264's decoder marks each damaged frame. Made strict, it would also refuse a sound GOP that is open.
    options |= {} if decoder.name == "h264" else {"err_detect": "explode"}
    decoder.options = options | ({} if wants_pixels else {"skip_loop_filter": "all"})
    return decoder


def decoded_runs(stream: Any, decoder: Any) -> Iterator[Iterator[Any]]:
    """Yield the frames of each stretch that has one clock. Only a transport stream can have more than one."""
    packets = (packet for packet in stream.container.demux(stream) if packet.size)
    is_capture, clock, last = stream.container.format.name == TRANSPORT_STREAM, 0, None

    def clock_of(packet: Any) -> int:
        nonlocal clock, last
        if is_capture and packet.dts is not None:
            clock += last is not None and is_new_clock((packet.dts - last) * packet.time_base)
            last = packet.dts
        return clock

    for _, run in groupby(packets, clock_of):
        yield _decoded(_from_a_key_frame(run), decoder, may_break_off=is_capture)


def _from_a_key_frame(packets: Iterator[Any]) -> Iterator[Any]:
    for packet in packets:
        if packet.is_keyframe:
            yield packet
            yield from packets
        elif not packet.is_discard:
            notify("the recording starts between key frames; what comes before the first cannot be shown")


def _decoded(packets: Iterable[Any], decoder: Any, *, may_break_off: bool) -> Iterator[Any]:
    """Decode packets that start with a key frame.

    Frames that are shown before it may refer to one that is not there, and a capture may end within its last frame.
    Those are left out, and any other that does not decode is an error.
    """
    invalid, start, last, broken = load_av().InvalidDataError, None, None, set[int]()

    def excuse(time: int | None) -> None:
        if time is None or not (time == last or (start is not None and time < start)):
            raise ValueError("a frame does not decode")
        if time == last:
            notify("the recording ends within a frame, which is left out")
        broken.add(time)

    for packet, following in pairwise(chain(packets, [None, None])):
        if packet is not None:
            start = packet.pts if start is None else start
            last = packet.pts if may_break_off and following is None and packet.pts != start else None
        try:
            frames = decoder.decode(packet)
        except invalid:
            excuse(last if packet is None else packet.pts)
            continue
        for frame in frames:
            if frame.is_corrupt:
                excuse(frame.pts)
            if frame.pts not in broken:
                yield frame
    decoder.flush_buffers()
