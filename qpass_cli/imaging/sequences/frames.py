"""A sequence of frames, which are decoded one at a time. A still picture is a sequence of one frame."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cache, cached_property
from itertools import chain, islice, repeat
from typing import NamedTuple

import numpy as np

from qpass_cli.arrays import Array
from qpass_cli.errors import HeldNotices, QpassError, spelled
from qpass_cli.imaging.input_files import FileSource
from qpass_cli.imaging.picture import Picture, ValueRange
from qpass_cli.imaging.sequences.stacks.stack import Stack
from qpass_cli.runtime.progress import Progress

USUAL_DURATION = Fraction(1, 10)  # For writing pages, which have none, as an animation.


class Frame(NamedTuple):
    picture: Picture
    duration: Fraction | None = None  # In seconds.

    @property
    def shown_for(self) -> Fraction:
        return USUAL_DURATION if self.duration is None else self.duration


class VideoColour(NamedTuple):
    """How a video codes its colour, in the code points of ITU-T H.273."""

    matrix: int  # The one that its samples are taken to have.
    is_matrix_stated: bool
    primaries: int
    curve: int
    range: int  # As FFmpeg counts: 0 if it is not stated, 1 for limited, and 2 for full.


class Video(NamedTuple):
    """What a video has beside its frames."""

    source: FileSource  # Where its sound is copied from.
    demuxer: str
    has_sound: bool
    times: Sequence[Fraction]  # At which each of the chosen frames starts, and the last one ends.
    is_whole: bool  # Whether all of the file's frames are chosen.
    colour: VideoColour
    pixel_aspect: Fraction
    shifts: Sequence[Fraction]  # For each of the file's clocks, what is added to its times to give `times`.
    tags: Mapping[str, str] | None  # Its title, date and so on. None if private metadata is left out.


@dataclass(frozen=True)
class Outline:
    """All that a writer must know of a sequence before it gets the first frame."""

    count: int
    plays: int = 0  # How often an animation plays. 0 is for ever.
    stack: Stack | None = None
    video: Video | None = None

    def part(self, places: range) -> Outline:
        """Describe a run of the frames."""
        video = self.video and self.video._replace(
            times=self.video.times[places.start : places.stop + 1], is_whole=False
        )
        stack = self.stack and self.stack.part(self.count, places)
        return Outline(len(places), self.plays, stack, video)


class FrameStream(NamedTuple):
    """Frames that can be read only once, because they are computed as they are read."""

    outline: Outline
    frames: Iterator[Frame]


# Decodes the frames at the given places, in rising order.
FrameReader = Callable[[range], Iterator[Frame]]


@dataclass(frozen=True)
class Frames:
    """Frames that can be read any number of times, with the same result.

    Reading gives no notice. What there is to say of the input is gathered in `notices`, which every sequence made
    from this one shares, and which its owner gives once.
    """

    read: FrameReader
    outline: Outline
    # True where headers or the format's rules show that all frames have one size and type.
    known_uniform: bool = False
    notices: HeldNotices = field(default_factory=HeldNotices)
    names: Sequence[str] = ()  # Of the frames, where each is a file.
    # For a stack, the channel of each frame, as any key. A selection keeps these, even if it loses the axes.
    channel_keys: Sequence[Hashable] = ()

    @classmethod
    def of(cls, *pictures: Picture) -> Frames:
        """Make a sequence of pictures that are in memory."""
        return cls(lambda places: (Frame(pictures[place]) for place in places), Outline(len(pictures)))

    @classmethod
    def in_order(
        cls, read_all: Callable[[], Iterator[Frame]], outline: Outline, *, known_uniform: bool = False
    ) -> Frames:
        """Make a sequence from a decoder that must start at the first frame."""
        return cls(lambda at: islice(read_all(), at.start, at.stop, at.step), outline, known_uniform)

    @property
    def count(self) -> int:
        return self.outline.count

    @cached_property
    def channel_places(self) -> Sequence[Sequence[int]]:
        """The places of each channel's frames."""
        found = defaultdict[Hashable, list[int]](list)
        for place, key in enumerate(self.channel_keys):
            found[key].append(place)
        return list(found.values()) or [range(self.count)]

    @property
    def channels(self) -> int:
        return len(self.channel_places)

    @property
    def has_table(self) -> bool:
        """Whether these are a stack's own samples, which a viewer shows through a colour table."""
        return bool(self.outline.stack and self.outline.stack.has_table)

    @cached_property
    def is_uniform(self) -> bool:
        """Whether all frames have one size and type. Finding out may take a reading."""
        return self.known_uniform or self.count == 1 or len(set(map(kind_of, self.pictures()))) == 1

    def __iter__(self) -> Iterator[Frame]:
        reading = None
        while True:
            # The notices are held only while a frame is decoded, and not while the caller works on it.
            with self.notices.holding():
                frame = next(reading := reading or self.read(range(self.count)), None)
            if frame is None:
                return
            yield frame

    def pictures(self) -> Iterator[Picture]:
        return (frame.picture for frame in self)

    def first(self) -> Picture:
        return next(self.pictures())

    def stream(self, progress: Progress = None) -> FrameStream:
        """Start one reading, which reports the share of the frames that have been used."""

        def reported() -> Iterator[Frame]:
            for done, frame in enumerate(self, 1):
                yield frame
                if progress:
                    progress(done / self.count)

        return FrameStream(self.outline, reported())

    def name_of(self, place: int) -> str:
        return self.names[place] if self.names else f"frame {place}"

    def each(self, change: Callable[[Picture], Picture]) -> Frames:
        """Return the sequence with each picture changed when it is read."""
        return self.each_at(lambda _, picture: change(picture))

    def each_at(self, change: Callable[[int, Picture], Picture]) -> Frames:
        """Return the sequence with each picture changed by a function of its place and itself.

        The function must give the same result at every reading, and treat pictures of one size and type alike.
        """

        def read(places: range) -> Iterator[Frame]:
            for place, (picture, duration) in zip(places, self.read(places), strict=False):
                yield Frame(change(place, picture), duration)

        return replace(self, read=_remembered(read) if self.count == 1 else read)

    def stripped(self) -> Frames:
        """Return the sequence without its private metadata."""
        stack = self.outline.stack and self.outline.stack.public()
        video = self.outline.video and self.outline.video._replace(tags=None)
        return replace(self.each(Picture.stripped), outline=replace(self.outline, stack=stack, video=video))

    def as_shown(self) -> Frames:
        """Return a stack's pages in the colours of its table, for a use that has no place for the table."""
        if (stack := self.outline.stack) is None or not stack.has_table:
            return self
        return replace(self.each(stack.shown), outline=replace(self.outline, stack=stack.as_shown()))

    def with_common_range(self) -> Frames:
        """Return the sequence with one black and one white for the float frames of each channel and size.

        With a range of its own, a frame would be clipped or scaled unlike its neighbours. Finding the common range
        takes one more reading, but only once a float frame has turned up.
        """

        def group_of(place: int, picture: Picture) -> object:
            return self.channel_keys[place] if self.channel_keys else None, kind_of(picture)

        @cache
        def ranges() -> dict[object, ValueRange]:
            found = dict[object, ValueRange]()
            for place, picture in enumerate(self.pictures()):
                if own := picture.value_range:
                    low, high = found.get(group := group_of(place, picture), own)
                    found[group] = min(low, own[0]), max(high, own[1])
            return found

        def widened(place: int, picture: Picture) -> Picture:
            return replace(picture, value_range=ranges()[group_of(place, picture)]) if picture.value_range else picture

        return self if self.count == 1 else self.each_at(widened)

    def select(self, chosen: slice) -> Frames:
        """Return a run of the frames."""
        if not (places := range(self.count)[chosen]):
            has = "one frame" if self.count == 1 else f"{self.count} frames"
            raise QpassError(
                f"there is no frame {chosen.start}: the input has {has}, counted from 0; lower {spelled('frames')}"
            )
        if len(places) == self.count:
            return self
        with self.notices.holding():
            return self._at(places, self.outline.part(places), self.channel_keys[chosen])

    def channel(self, places: Sequence[int]) -> Frames:
        """Return the frames of one channel of a stack, from their places."""
        return self if len(places) == self.count else self._at(places, Outline(len(places)), ())

    def _at(self, places: Sequence[int], outline: Outline, channel_keys: Sequence[Hashable]) -> Frames:
        def read(wanted: range) -> Iterator[Frame]:
            return chain.from_iterable(map(self.read, _as_ranges(places[wanted.start : wanted.stop : wanted.step])))

        names = [self.names[place] for place in places] if self.names else ()
        reader = _remembered(read) if len(places) == 1 else read
        return Frames(reader, outline, self.known_uniform, self.notices, names, channel_keys)

    def check_matches(self, count: int, name: str) -> None:
        """Check that this mask or reference, which a message calls `name`, can go with `count` frames."""
        if self.count not in (1, count):
            raise QpassError(
                f"{name} has {self.count} frames and the input {count}; give one picture, or one for each frame"
            )

    def matched_to(self, count: int, name: str) -> Iterator[Picture]:
        """Yield a picture of this mask or reference for each of `count` frames. A single picture serves them all."""
        self.check_matches(count, name)
        return self.pictures() if self.count > 1 else repeat(self.first(), count)

    def to_array(self, ndim: int = 4) -> Array:
        """Stack the frames as (t, h, w, c). With an `ndim` of 3, plain grey is (t, h, w)."""
        arrays = [picture.to_array(ndim - 1) for picture in self.pictures()]
        if len({(array.shape, array.dtype) for array in arrays}) > 1:
            raise QpassError(
                f"the frames differ in size or type, and make no array; take one, as with {spelled('frames', '1:2')}"
            )
        return np.stack(arrays)


def _as_ranges(places: Sequence[int]) -> list[range]:
    """Split rising places into runs with even steps."""
    runs = list[range]()
    for place in places:
        if runs and (len(runs[-1]) == 1 or place == runs[-1][-1] + runs[-1].step):
            runs[-1] = range(runs[-1].start, place + 1, place - runs[-1][-1])
        else:
            runs.append(range(place, place + 1))
    return runs


def _remembered(read: FrameReader) -> FrameReader:
    """Keep the frame of a still picture once it has been made, since it is read many times."""
    only = cache(lambda: next(read(range(1))))
    return lambda places: (only() for _ in places)


def kind_of(picture: Picture) -> tuple[object, ...]:
    """Return a key that is equal for frames that can be compared pixel by pixel."""
    return picture.colour.shape, picture.colour.dtype, picture.alpha is None
