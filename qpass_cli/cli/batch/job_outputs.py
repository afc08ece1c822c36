"""What one job makes. It encodes its outputs, and the parent process puts them in their places."""

from __future__ import annotations

from dataclasses import dataclass, field
from itertools import count, takewhile
from operator import methodcaller
from typing import TYPE_CHECKING

from qpass_cli.catalogue import IMAGE
from qpass_cli.cli.batch.outputs import Output, numbered
from qpass_cli.cli.batch.spool import Content, Spool
from qpass_cli.imaging.formats import VIDEO_SUFFIXES, Encoding, format_of_suffix
from qpass_cli.imaging.input_files import ReadOptions, size_of
from qpass_cli.imaging.limits import NO_LIMITS
from qpass_cli.parsing.colours import WHITE, Colour
from qpass_cli.runtime.progress import Progress

if TYPE_CHECKING:
    from qpass_cli.codec.original import Original
    from qpass_cli.imaging.sequences.frames import Frames, FrameStream


@dataclass
class JobOutputs:
    planned: dict[str, Output] = field(default_factory=dict)  # By their role.
    quality: int | None = None
    background: Colour = WHITE
    spool: Spool = field(default_factory=Spool)
    files: dict[str, Content] = field(default_factory=dict)  # What has been made, by its role.

    @property
    def roles(self) -> set[str]:
        """The roles that are wanted, whether as one file or as one for each frame."""
        return {role.removesuffix(numbered("", 0)) for role in self.planned}

    def in_colours_of_image(self, frames: Frames) -> Frames:
        """Return the frames, in the colours of a stack's table if the format of the image has no place for that."""
        return frames if IMAGE not in self.planned or self._has_pages(IMAGE) else frames.as_shown()

    def image_holds(self, frames: Frames) -> bool:
        from qpass_cli.imaging.sequences.writer import holds

        return IMAGE not in self.planned or holds(self.planned[IMAGE].suffix, frames)

    def fitted_to_image(self, frames: Frames) -> Frames:
        """Return the frames, or only the first, with a notice, if the format of the image cannot hold them."""
        from qpass_cli.imaging.sequences.reader import first_of

        if self.image_holds(frames := self.in_colours_of_image(frames)):
            return frames
        remedy = f", since a .{self.planned[IMAGE].suffix} file holds one picture"
        if not frames.is_uniform:
            remedy = ", since only TIFF holds pages like these; --format tif keeps them all"
        return first_of(frames, remedy)

    def write(self, role: str, stream: FrameStream) -> Frames:
        """Encode frames to one file, or each to its own. Return them as a reader of the output would get them."""
        from qpass_cli.imaging.sequences.reader import from_files, reopened
        from qpass_cli.imaging.sequences.writer import write_frames
        from qpass_cli.imaging.writer import write_picture

        if roles := list(takewhile(self.planned.__contains__, (numbered(role, index) for index in count()))):
            self._notify_losses(roles[0], stream)
            parts = [
                self.spool.keep(methodcaller("write", write_picture(frame.picture, self._encoding(name)).data))
                for name, frame in zip(roles, stream.frames, strict=True)
            ]
            self.files |= zip(roles, parts, strict=True)
            return from_files(parts, ReadOptions(NO_LIMITS))
        encoding = self._encoding(role)
        keeps_stack = stream.outline.stack is not None and self._has_pages(role)
        if stream.outline.count == 1 and encoding.suffix not in VIDEO_SUFFIXES and not keeps_stack:
            self._notify_losses(role, stream)
            [frame] = stream.frames
            self.files[role], frames = write_picture(frame.picture, encoding)
            return frames
        self.files[role] = written = self.spool.keep(lambda file: write_frames(file, stream, encoding))
        return reopened(written, stream.outline)

    def write_image(self, frames: Frames, progress: Progress = None) -> Frames:
        """Encode frames that need no more work, if an image is wanted. Return them as `write` does."""
        if IMAGE not in self.planned:
            return frames
        target = format_of_suffix(self.planned[IMAGE].suffix)
        holds_floats = target is not None and target.depth > 16
        return self.write(IMAGE, (frames if holds_floats else frames.with_common_range()).stream(progress))

    def write_original(self, original: Original | None) -> bool:
        """Give a kept file as the image, unless the format or the options ask for something else. Tell if it was."""
        if original is None or IMAGE not in self.planned or self.quality is not None:
            return False
        if self.background != WHITE and original.picture.alpha is not None:
            return False
        if (data := original.as_file(self.planned[IMAGE].suffix)) is not None:
            self.files[IMAGE] = data
        return data is not None

    def size_of(self, role: str) -> int:
        content = self.files[role]
        assert not callable(content)
        return size_of(content)

    def _has_pages(self, role: str) -> bool:
        return (target := format_of_suffix(self.planned[role].suffix)) is not None and target.has_pages

    def _notify_losses(self, role: str, stream: FrameStream) -> None:
        from qpass_cli.imaging.sequences.writer import notify_losses

        if target := format_of_suffix(self.planned[role].suffix):
            notify_losses(stream.outline, target)

    def _encoding(self, role: str) -> Encoding:
        return Encoding(self.planned[role].suffix, self.quality, self.background)
