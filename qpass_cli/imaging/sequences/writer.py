"""Writing a sequence frame by frame, with a notice for whatever the format cannot hold."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import BinaryIO

from qpass_cli.errors import QpassError, notify
from qpass_cli.imaging.formats import Encoding, Format, format_of_suffix
from qpass_cli.imaging.sequences.frames import Frame, Frames, FrameStream, Outline, kind_of
from qpass_cli.imaging.writer import fitted


def holds(suffix: str, frames: Frames) -> bool:
    """Tell whether a file with this extension can hold all of these frames."""
    target = format_of_suffix(suffix)
    if frames.count == 1 or (target and target.has_pages):
        return True
    return bool(target and target.handler.write_sequence) and frames.is_uniform


def write_frames(stream: BinaryIO, source: FrameStream, encoding: Encoding) -> None:
    """Write frames to a stream that can seek and be read."""
    target = format_of_suffix(encoding.suffix)
    if target is None or (write := target.handler.write_sequence) is None:
        raise QpassError(f"a .{encoding.suffix} file cannot hold these {source.outline.count} pictures; write TIFF")
    target = replace(target, alpha=target.alpha or target.animated_alpha or target.handler.keeps_alpha(encoding))
    notify_losses(source.outline, target)

    def fitted_frames() -> Iterator[Frame]:
        kind = None
        for index, (picture, duration) in enumerate(source.frames):
            picture = fitted(picture, target, encoding)
            if target.has_pages and duration is not None:
                notify(f"{target.name} is written without the frames' durations; PNG keeps them")
            if not target.has_pages and kind_of(picture) != (kind := kind or kind_of(picture)):
                raise QpassError(f"frame {index} differs from the first in size or type; write TIFF, which allows that")
            yield Frame(picture, duration)

    write(stream, FrameStream(source.outline, fitted_frames()), encoding)


def notify_losses(outline: Outline, target: Format) -> None:
    """Give a notice of what a sequence has beside its frames, and the format cannot hold."""
    if outline.stack and not target.has_pages:
        notify(f"{target.name} is written without {outline.stack.called}; TIFF keeps them")
    if outline.video and not target.is_video:
        if outline.video.has_sound and outline.count > 1:
            notify(f"{target.name} is written without the sound; a video keeps it")
        if names := ", ".join(name.lower() for name in outline.video.tags or ()):
            notify(f"{target.name} is written without the video's tags ({names}); a video keeps them")
        if outline.video.pixel_aspect != 1:
            notify(f"{target.name} is written without the shape of the pixels, which are not square; a video keeps it")
