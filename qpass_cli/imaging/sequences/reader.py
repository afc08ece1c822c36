"""Opening files as a sequence: one file of any format, or several files that are a frame each."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import replace
from functools import cache
from pathlib import Path

from qpass_cli.errors import HeldNotices, QpassError
from qpass_cli.imaging.formats import recognise
from qpass_cli.imaging.input_files import DEFAULT_READING, FileSource, ReadOptions, as_source, head_of
from qpass_cli.imaging.limits import NO_LIMITS
from qpass_cli.imaging.picture import notify_float_range
from qpass_cli.imaging.reader import blaming_the_file, notify_first_only, read_first, read_picture
from qpass_cli.imaging.sequences.frames import Frame, Frames, Outline
from qpass_cli.parsing.selection import ALL, FIRST


def open_frames(source: FileSource, options: ReadOptions = DEFAULT_READING, chosen: slice = ALL) -> Frames:
    """Open the chosen frames of a file. The structure of a sequence is checked now, and its pixels as they are read.

    The first picture of an image file is read alone, so that it can be had from a file that is damaged later on.
    """
    known, notices = recognise(head_of(source := as_source(source))), HeldNotices()
    with notices.holding():
        frames = None
        if known and known.handler.open_sequence and (chosen != FIRST or known.is_video or known.has_pages):
            # The first page of a stack needs the stack's description, but can do without.
            excused = (QpassError,) * (chosen == FIRST and known.has_pages)
            with suppress(*excused), blaming_the_file(known):
                frames = known.handler.open_sequence(source, replace(options, frames_wanted=chosen.stop))
            frames = frames and _read_within(frames, lambda: blaming_the_file(known))
        frames = frames or Frames.of(read_picture(source, options, wants_first=chosen == FIRST))
        frames = replace(frames, notices=notices).select(chosen)
        if frames.count == 1 and frames.outline.stack:
            notify_float_range(frames.first())
    return frames


def from_files(sources: Sequence[FileSource], options: ReadOptions = DEFAULT_READING) -> Frames:
    """Open several files as the frames of one sequence. An error names the file."""
    names = [source.name if isinstance(source, Path) else "an input" for source in sources]

    def read(places: range) -> Iterator[Frame]:
        for place in places:
            with naming_errors(names[place]):
                picture, count = read_first(sources[place], options)
            notify_first_only(count)
            yield Frame(picture)

    return Frames(read, Outline(len(sources)), names=names)


def reopened(output: FileSource, outline: Outline) -> Frames:
    """Return the frames of a file that qpass has just written. It is opened only when they are read."""
    opened = cache(lambda: open_frames(output, ReadOptions(NO_LIMITS)))
    return Frames.in_order(lambda: iter(opened()), outline)


def named_in_errors(frames: Frames, name: str) -> Frames:
    """Return the sequence with `name` before any error of reading it."""
    return _read_within(frames, lambda: naming_errors(name))


@contextmanager
def naming_errors(name: str) -> Iterator[None]:
    try:
        yield
    except QpassError as error:
        raise type(error)(f"{name}: {error}") from error


def first_of(frames: Frames, remedy: str = "") -> Frames:
    """Return the first frame alone, with a notice if there are more."""
    notify_first_only(frames.count, remedy)
    return frames.select(FIRST)


def _read_within(frames: Frames, context: Callable[[], AbstractContextManager[None]]) -> Frames:
    def read(places: range) -> Iterator[Frame]:
        with context():
            yield from frames.read(places)

    return replace(frames, read=read)
