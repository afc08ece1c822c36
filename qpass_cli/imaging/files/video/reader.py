"""Reading a video: what it says of itself, and its frames as a player would show them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from fractions import Fraction
from itertools import chain, islice
from typing import Any, NamedTuple

from qpass_cli.errors import notify
from qpass_cli.imaging import colour
from qpass_cli.imaging.convert import upright
from qpass_cli.imaging.files.video import light_levels, timeline
from qpass_cli.imaging.files.video.colour import BT709, FULL_RANGE, MATRICES, guessed_matrix
from qpass_cli.imaging.files.video.container import load_av, opened, picture_stream
from qpass_cli.imaging.files.video.decoding import decoded_runs, decoder_for
from qpass_cli.imaging.files.video.endings import check_whole
from qpass_cli.imaging.files.video.filters import deinterlaced, has_side_data
from qpass_cli.imaging.files.video.matroska import LightLevels, TrackHeader, header_of
from qpass_cli.imaging.files.video.pixels import is_grey, is_rgb, samples_of
from qpass_cli.imaging.formats import recognise
from qpass_cli.imaging.input_files import FileSource, ReadOptions, head_of, open_source
from qpass_cli.imaging.limits import MOST_FRAMES, NO_LIMITS, Limits
from qpass_cli.imaging.metadata import Metadata
from qpass_cli.imaging.picture import Picture
from qpass_cli.imaging.sequences.frames import Frame, Frames, Outline, Video, VideoColour

_WIDE_PRIMARIES = (9, 11, 12)
# For the quarter turns that FFmpeg reports, the EXIF orientation without a mirror, and with one.
_ORIENTATIONS = ((1, 4), (8, 7), (3, 2), (6, 5))
_NOT_CARRIED = {
    "A53_CC": "closed captions",
    "DOVI_METADATA": "Dolby Vision's HDR data",
    "DYNAMIC_HDR_PLUS": "HDR10+ data",
    "SPHERICAL": "the mark of a 360-degree video",
    "STEREO3D": "the mark of a 3D video",
}
# These tags describe the old file's coding, and not what it shows.
_TAGS_OF_CODING = ("major_brand", "minor_version", "compatible_brands", "encoder", "software", "duration")


class _Look(NamedTuple):
    """How a video's frames are to be shown."""

    header: TrackHeader
    orientation: int
    metadata: Metadata


def open_video(source: FileSource, options: ReadOptions) -> Frames:
    load_av()
    known, limits = recognise(head_of(source)), options.limits
    assert known is not None and known.demuxer is not None
    demuxer = known.demuxer
    with open_source(source) as file:
        check_whole(file, demuxer)
    with opened(source, demuxer) as container:
        stream = picture_stream(container)
        limits.check_picture(stream.codec_context.width, stream.codec_context.height)
        header, aspect = header_of(stream), Fraction(stream.sample_aspect_ratio or 1)
        first = next(chain.from_iterable(decoded_runs(stream, decoder_for(stream, limits, wants_pixels=False))), None)
        if first is None:
            raise EOFError("it has no frames")
        _notify_left_out(stream, first)
        has_sound, tags = bool(container.streams.audio), _tags_of(container.metadata)
    with opened(source, demuxer) as container:
        stream = picture_stream(container)
        if options.spares_passes and timeline.has_a_frame_a_packet(stream, first):
            times, shifts = timeline.by_packets(stream, first)
        else:
            # One frame more tells when the last wanted one ends, and that it is not the video's last.
            times, shifts = timeline.by_decoding(stream, limits, (options.frames_wanted or MOST_FRAMES) + 1)
    limits.check_sequence(count := len(times) - 1, count * first.width * first.height)
    orientation = _ORIENTATIONS[round(first.rotation / 90) % 4][header.is_mirrored]
    aspect = 1 / aspect if orientation > 4 else aspect
    video = Video(source, demuxer, has_sound, times, True, _colour_of(first), aspect, shifts, tags)
    look = _Look(header, orientation, _metadata_of(video, first, header.levels))
    outline = Outline(count, video=video._replace(tags=None) if options.strip else video)
    return Frames.in_order(lambda: _frames(video, look, limits), outline, known_uniform=True)


def _notify_left_out(stream: Any, first: Any) -> None:
    left_out = [called for kind, called in _NOT_CARRIED.items() if has_side_data(first, kind)]
    if others := {other.type for other in stream.container.streams if other is not stream} - {"audio", "data"}:
        left_out.append(f"the video's other streams ({', '.join(sorted(others))})")
    if left_out:
        notify(f"left out, since qpass cannot carry it: {'; '.join(left_out)}")


def _tags_of(stated: Mapping[str, str]) -> dict[str, str]:
    return {name: value for name, value in stated.items() if name.lower() not in _TAGS_OF_CODING}


def _colour_of(frame: Any) -> VideoColour:
    matrix, is_stated, extent = frame.colorspace, True, frame.color_range
    if is_rgb(frame):
        matrix, extent = BT709, FULL_RANGE
    elif matrix not in MATRICES:
        if matrix not in (0, colour.UNSPECIFIED) and not is_grey(frame):
            notify(f"the video's colour matrix, number {matrix} of H.273, is unsupported, so its colours may be off")
        matrix, is_stated = guessed_matrix(frame.width, frame.height), False
    # FFmpeg takes grey for full range, unless it is marked as limited.
    extent = extent or FULL_RANGE * is_grey(frame)
    return VideoColour(matrix, is_stated, frame.color_primaries, frame.color_trc, extent)


def _metadata_of(video: Video, first: Any, stated: LightLevels) -> Metadata:
    primaries, curve = video.colour.primaries, video.colour.curve
    is_wide = primaries in _WIDE_PRIMARIES or curve in colour.HDR_CURVES
    tags = colour.from_code_points(primaries, curve) if is_wide else None
    if any(has_side_data(first, kind) for kind in ("MASTERING_DISPLAY_METADATA", "CONTENT_LIGHT_LEVEL")):
        with opened(video.source, video.demuxer) as container:
            coded = light_levels.from_messages(picture_stream(container))
        levels = LightLevels(coded.mastering or stated.mastering, coded.content or stated.content)
        if not (chunks := tags and light_levels.as_chunks(levels)):
            notify("left out, since qpass cannot carry it: the HDR light levels")
        tags = tags and tags + (chunks or b"")
    return Metadata(png_colour=tags, icc=_profile_of(first) if has_side_data(first, "ICC_PROFILE") else None)


def _profile_of(frame: Any) -> bytes | None:
    """Return a frame's colour profile, from a small PNG that FFmpeg makes of it."""
    from qpass_cli.imaging.files.png import still

    encoder = load_av().CodecContext.create("png", "w")
    encoder.width, encoder.height, encoder.pix_fmt = 2, 2, "rgb24"
    packets = encoder.encode(frame.reformat(2, 2, "rgb24")) + encoder.encode()
    return still.read(bytes(packets[0]), NO_LIMITS).metadata.icc


def _frames(video: Video, look: _Look, limits: Limits) -> Iterator[Frame]:
    count, wanted, (top, bottom, left, right) = 0, len(video.times) - 1, look.header.crop
    with opened(video.source, video.demuxer) as container:
        stream = picture_stream(container)
        decoded = chain.from_iterable(decoded_runs(stream, decoder_for(stream, limits, wants_pixels=True)))
        frames = deinterlaced(islice(decoded, wanted), stream.codec_context)
        for count, samples in enumerate(samples_of(frames, video.colour, look.header.is_cosited), 1):
            picture = Picture.from_array(samples[top : -bottom or None, left : -right or None], look.metadata)
            yield Frame(upright(picture, look.orientation), video.times[count] - video.times[count - 1])
    if count < wanted:
        raise EOFError(f"only {count} of its {wanted} frames decode")
