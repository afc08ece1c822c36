"""A frame on its way through the steps of a restoration."""

from __future__ import annotations

import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction

import numpy as np

from qpass_cli.arrays import Array
from qpass_cli.imaging.picture import Picture, to_samples
from qpass_cli.imaging.sequences.frames import Frames
from qpass_cli.records import Record
from qpass_cli.restoration.raster.layers import Layer, colour_layer


class Packed:
    """A further picture that a step makes, such as a mask. It is kept compressed, since a clip has thousands."""

    def __init__(self, samples: Array) -> None:
        self._data, self._shape, self._dtype = zlib.compress(samples.tobytes(), 1), samples.shape, samples.dtype

    def picture(self) -> Picture:
        return Picture.from_array(np.frombuffer(zlib.decompress(self._data), self._dtype).reshape(self._shape))


@dataclass(frozen=True, eq=False)
class Draft:
    """A frame, with what the steps so far have made of it. A step is a function from drafts to drafts."""

    given: Picture  # As it was read.
    picture: Picture  # The result's size, type, alpha, gaps and metadata. `samples` takes the place of its colour.
    samples: Array  # The colour so far, in the picture's units.
    duration: Fraction | None = None
    figures: Record = field(default_factory=lambda: Record())
    extras: Mapping[str, Sequence[Packed]] = field(default_factory=dict)  # By the role of their output.
    # Whether a step must leave its result in floats, because another follows and rounding would be new damage.
    unrounded: bool = False

    @classmethod
    def of(cls, picture: Picture, duration: Fraction | None = None) -> Draft:
        return cls(picture, picture, picture.colour, duration)

    @property
    def layer(self) -> Layer:
        return replace(colour_layer(self.picture), samples=self.samples)

    def copy(self) -> Draft:
        """Return the draft with samples of its own, which a step may overwrite."""
        dtype = self.picture.colour.dtype
        if self.unrounded or self.samples.dtype == dtype:
            return replace(
                self, samples=self.samples.astype(np.result_type(dtype, np.float32) if self.unrounded else dtype)
            )
        return replace(self, samples=to_samples(self.samples.copy(), dtype))

    def with_picture(self, picture: Picture) -> Draft:
        """Return the draft with a new picture, for a step that changes more than the colour."""
        return replace(self, picture=picture, samples=picture.colour)

    def noting(self, figures: Record, removed: Sequence[str] | None = None) -> Draft:
        """Return the draft with more figures, and with more kinds of damage in the list of those removed."""
        if removed is not None:
            figures = figures | {"removed": [*self.figures.get("removed", ()), *removed]}
        return replace(self, figures=self.figures | figures)

    def finished(self) -> Picture:
        """Return the result, in the picture's own type. This is where the samples are rounded."""
        samples, gaps = self.samples, self.picture.gaps
        if samples is self.given.colour or samples.dtype != self.picture.colour.dtype:
            samples = replace(self, unrounded=False).copy().samples
        return replace(self.picture, colour=samples, lossy=None).with_gaps(gaps).with_fresh_metadata()


def drafts_of(frames: Frames) -> Iterator[Draft]:
    return (Draft.of(*frame) for frame in frames)
