"""Trial encodings of one input in one format, and what each of them measures."""

from __future__ import annotations

import io
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property, partial

from qpass_cli.codec.export.judge import Judge
from qpass_cli.codec.export.ladders import FOR_THE_EYE, Ladder
from qpass_cli.codec.export.model import Content
from qpass_cli.codec.export.palette import Histogram, exact_palette, rounded
from qpass_cli.codec.export.search import Measure
from qpass_cli.imaging.formats import Encoding, Format, Tuning
from qpass_cli.imaging.input_files import ReadOptions
from qpass_cli.imaging.limits import NO_LIMITS
from qpass_cli.imaging.picture import Picture
from qpass_cli.imaging.sequences.frames import Frame, Frames, FrameStream
from qpass_cli.imaging.sequences.reader import open_frames
from qpass_cli.runtime.progress import Progress

# The share of each pixel's error that dithering passes on. With all of it, stray dots lower the score.
_DITHERING = 0.75


@dataclass(eq=False)
class Trial:
    """A file that might be the result. It is decoded and scored only when that is asked for."""

    data: bytes = field(repr=False)
    judge: Judge
    is_exact: bool = False
    results: dict[Measure, float] = field(default_factory=dict)

    @property
    def decoded(self) -> Frames:
        return open_frames(self.data, ReadOptions(NO_LIMITS))

    def measure(self, measure: Measure) -> float:
        if measure not in self.results:
            self.results[measure] = len(self.data) if measure == "size" else self.judge.measure(measure, self.data)
        return self.results[measure]


class Trials:
    """Encodes frames that have been fitted to a format, and counts how often."""

    def __init__(self, frames: Frames, target: Format, progress: Progress = None) -> None:
        self._progress = progress
        self.frames, self.target, self.judge, self.count = frames, target, Judge(frames), 0

    def at(self, ladder: Ladder, rung: int) -> Trial:
        """Encode with one setting of a ladder."""
        setting, pictures = float(ladder.settings[rung]), self.frames.pictures()
        if ladder.varies == "level":
            tuning = Tuning(setting, ladder.halves_chroma, ladder.for_psnr, self.content.is_drawing, ladder.is_thorough)
            return self._encoded(pictures, tuning)
        if ladder.varies == "rounding":
            redraw = rounded
            if self.target.name == "PNG" and self.frames.count == 1:  # In an animation it would flicker.
                from qpass_cli.codec.export.near_lossless import with_rounded_residuals as redraw
            return self._encoded(map(partial(redraw, step=setting), self._in_8_bits()), Tuning())
        from qpass_cli.codec.export.dithering import on_palette

        # An animated GIF needs one index for the pixels that a frame leaves as they are.
        needs_spare = self.target.name == "GIF" and self.frames.count > 1
        palette = self._histogram.palette(min(int(setting), 256 - needs_spare))
        return self._encoded(on_palette(self._in_8_bits(), palette, _DITHERING), Tuning(palette=palette.tobytes()))

    @cached_property
    def exact(self) -> Trial | None:
        """The smallest file that keeps every sample, or None if the format has none."""
        if self.target.name == "JPEG":
            return None
        if self.target.name == "GIF" and self.frames.count == 1 and len(self._histogram.colours) > 256:
            return None
        # A palette is not always smaller, as in an icon or a smooth gradient.
        palettes = {b"", exact_palette(self.frames.pictures()) if self.target.name == "PNG" else b""}
        files = [self._encoded(self.frames.pictures(), Tuning(palette=palette)) for palette in sorted(palettes)]
        smallest = min(files, key=lambda trial: len(trial.data))
        smallest.is_exact = self.target.exact or self.judge.is_exact(smallest.decoded)
        return smallest if smallest.is_exact else None

    def plain(self, quality: int) -> Trial:
        """Encode with the encoder's usual settings, at a quality on its own scale."""
        return self._encoded(self._in_8_bits(), None, quality)

    def at_best(self) -> Trial:
        """Encode with the top rung of the format's last ladder."""
        return self.at(FOR_THE_EYE[self.target.name][-1], -1)

    @cached_property
    def content(self) -> Content:
        return Content.of(self.frames)

    @cached_property
    def _histogram(self) -> Histogram:
        return Histogram(self._in_8_bits())

    def _in_8_bits(self) -> Iterable[Picture]:
        return (picture.with_depth(8) for picture in self.frames.pictures())

    def _encoded(self, pictures: Iterable[Picture], tuning: Tuning | None, quality: int | None = None) -> Trial:
        if self._progress:  # How many trials will follow is not known, so each counts for less than the last.
            self._progress(1 - 0.6**self.count)
        self.count += 1
        handler, encoding = self.target.handler, Encoding(self.target.suffixes[0], quality, tuning=tuning)
        # Only GIF's writer of animations keeps transparency, so it writes the stills too.
        if self.frames.count == 1 and not self.target.animated_alpha:
            assert handler.write is not None
            return Trial(handler.write(next(iter(pictures)), encoding), self.judge)
        assert handler.write_sequence is not None
        outline = self.frames.outline if self.frames.count > 1 else replace(self.frames.outline, plays=1)
        frames = map(Frame, pictures, self._durations)
        handler.write_sequence(stream := io.BytesIO(), FrameStream(outline, frames), encoding)
        return Trial(stream.getvalue(), self.judge)

    @cached_property
    def _durations(self) -> list[Fraction | None]:
        return [frame.duration for frame in self.frames]
