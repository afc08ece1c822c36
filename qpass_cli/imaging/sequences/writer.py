"""Writing a sequence frame by frame, with a notice for whatever the format cannot hold."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from typing import BinaryIO

from qpass_cli.errors import QpassError, notify
from qpass_cli.imaging.files.gif.animation import write_gif
from qpass_cli.imaging.files.heif.animation import write_avif
from qpass_cli.imaging.files.png.animation import write_apng
from qpass_cli.imaging.files.webp.animation import write_webp
from qpass_cli.imaging.formats import VIDEO, VIDEO_SUFFIXES, Format, format_of_suffix
from qpass_cli.imaging.picture import Picture
from qpass_cli.imaging.sequences.frames import USUAL_DURATION, Frames, kind_of
from qpass_cli.imaging.writer import changes_pixels, fitted
from qpass_cli.parsing.colours import WHITE, Colour

_ANIMATED = ("PNG", "GIF", "WebP", "AVIF")


def _format_for(suffix: str) -> Format | None:
    return VIDEO if suffix in VIDEO_SUFFIXES else format_of_suffix(suffix)


def holds(suffix: str, frames: Frames) -> bool:
    name = (_format_for(suffix) or VIDEO).name
    return name == "TIFF" or (frames.is_uniform and name in (*_ANIMATED, VIDEO.name))


def write_frames(
    stream: BinaryIO, frames: Frames, suffix: str, quality: int | None = None, background: Colour = WHITE
) -> None:
    """`stream` can seek and be read, and the format `holds` the frames."""
    target = _format_for(suffix)
    assert target is not None
    target = replace(target, alpha=True) if target.name == "GIF" else target
    _notify_losses(frames, target)
    if changes_pixels(target, quality):
        notify(f"{target.name} changes the pixels; the figures describe the file as written")

    def timed() -> Iterator[tuple[Picture, Fraction]]:
        kind = None
        for index, (picture, duration) in enumerate(frames):
            picture = fitted(picture, target, quality, background)
            if target.name == "TIFF" and duration is not None:
                notify("TIFF is written without the frames' durations; PNG keeps them")
            if target.name != "TIFF" and kind_of(picture) != (kind := kind or kind_of(picture)):
                raise QpassError(f"frame {index} differs from the first in size or type; write TIFF, which allows that")
            yield picture, USUAL_DURATION if duration is None else duration

    match target.name:
        case "PNG":
            write_apng(stream, timed(), frames.plays)
        case "GIF":
            write_gif(stream, timed(), frames.plays)
        case "WebP":
            write_webp(stream, timed(), frames.plays, quality)
        case "AVIF":
            write_avif(stream, timed(), frames.plays, quality or 90)
        case "TIFF":
            from qpass_cli.imaging.files.tiff.pages import write_pages

            write_pages(stream, (picture for picture, _ in timed()), frames.count, frames.stack)
        case _:
            from qpass_cli.imaging.files.video.writer import write_video

            write_video(stream, timed(), suffix, frames.video, quality)


def _notify_losses(frames: Frames, target: Format) -> None:
    if frames.stack and target.name != "TIFF":
        notify(f"{target.name} is written without ImageJ's axes and scale; --format tif keeps them")
    if frames.video and target is not VIDEO:
        if frames.video.has_sound:
            notify(f"{target.name} is written without the sound; a video keeps it")
        if frames.video.pixel_aspect != 1:
            notify(f"{target.name} is written without the shape of the pixels, which are not square; a video keeps it")
