"""What one job reads: its input, and the masks and reference that go with it."""

from __future__ import annotations

import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING

from qpass_cli.cli.batch.inputs import STANDARD_STREAM
from qpass_cli.cli.batch.spool import Spool
from qpass_cli.errors import QpassError
from qpass_cli.imaging.formats import VIDEO_SUFFIXES, recognise, suffix_of
from qpass_cli.imaging.input_files import DEFAULT_READING, FileSource, ReadOptions, head_of, size_of
from qpass_cli.output.atomic import is_special
from qpass_cli.parsing.selection import ALL, FIRST

if TYPE_CHECKING:
    from qpass_cli.imaging.sequences.frames import Frames


@dataclass(frozen=True)
class JobInput:
    name: str  # As the user would write it.
    source: FileSource
    options: ReadOptions = DEFAULT_READING
    chosen: slice = field(default_factory=lambda: ALL)  # Which frames.
    parts: Sequence[Path] = ()  # Where several files are the frames of one input: all of them.
    # By its role, the file of each companion, or a list with one file for each chosen frame.
    companions: Mapping[str, Path | list[Path]] = field(default_factory=dict)

    @property
    def size(self) -> int | None:
        """The number of bytes, unless it is a stream or a folder that the command reads in its own way."""
        if self.parts:
            return sum(map(size_of, self.parts))
        is_file = isinstance(self.source, bytes) or (not self.is_pipe and self.source.is_file())
        return size_of(self.source) if is_file else None

    @property
    def is_pipe(self) -> bool:
        """Whether it is standard input or a pipe such as /dev/fd/63, and has not been read yet."""
        is_unread = self.source == Path(self.name).absolute()
        return is_unread and (self.name == STANDARD_STREAM or is_special(Path(self.name)))

    def files_read(self) -> list[str]:
        beside = (
            path for paths in self.companions.values() for path in (paths if isinstance(paths, list) else [paths])
        )
        return [self.name, *map(str, (*beside, *self.parts))]

    def drained(self, spool: Spool) -> JobInput:
        """Return the input with any pipe read to its end, since a pipe belongs to the parent process alone."""
        if not self.is_pipe:
            return self
        if self.name != STANDARD_STREAM:
            with open(self.name, "rb") as stream:
                return replace(self, source=spool.drain(stream))
        try:
            return replace(self, source=spool.drain(sys.stdin.buffer))
        except OSError as error:
            if isinstance(error, QpassError):
                raise
            raise OSError(error.errno, error.strerror, "standard input") from error

    def frames(self, *, spares_passes: bool = False) -> Frames:
        from qpass_cli.imaging.sequences.reader import from_files, open_frames

        options = replace(self.options, spares_passes=spares_passes)
        if self.parts:
            return from_files(self.parts, options).select(self.chosen)
        return open_frames(self.source, options, self.chosen)

    def companion_name(self, role: str) -> str:
        return f"the {role}" if isinstance(path := self.companions[role], list) else f"the {role} {path}"

    def companion(self, role: str, count: int, *, as_stored: bool = False) -> Frames | None:
        """Open a companion of `count` frames: one picture, or the frames that go with the chosen ones.

        A stack comes in the colours of its table, unless it is wanted `as_stored`.
        """
        from qpass_cli.imaging.sequences.reader import from_files, named_in_errors, naming_errors, open_frames

        if (path := self.companions.get(role)) is None:
            return None
        name, start, options = self.companion_name(role), self.chosen.start, ReadOptions(self.options.limits)
        if isinstance(path, list):
            return named_in_errors(from_files(path[:count], options), name)
        with naming_errors(name):
            found = open_frames(path, options, ALL if count > 1 or start else FIRST)
            if found.count not in (1, count):
                found = found.select(slice(start, start + 1) if count == 1 else self.chosen)
        return named_in_errors(found if as_stored else found.as_shown(), name)

    def own_suffix(self) -> str:
        """Return the extension for an output in the input's format: as the input spells it, if that is true."""
        known, suffix = recognise(head_of(self.source)), suffix_of(self.name)
        if known is None:
            return "png"  # Reading it will fail, and say why.
        if suffix in (VIDEO_SUFFIXES if known.is_video else known.written_suffixes):
            return suffix
        return next(iter(known.written_suffixes), "mkv")  # Matroska holds any sound that the other containers do.

    def kept_suffix(self) -> str | None:
        """Return the extension of the file that this container keeps, if it keeps one."""
        from qpass_cli.codec.container.description import HEAD_BYTES, kept_suffix

        try:
            return kept_suffix(head_of(self.source, HEAD_BYTES))
        except QpassError:
            return "png"  # Reading it will fail, and say why.
