"""A stack's description, whether it is ImageJ's, OME's or tifffile's: what the pages stand for, and their scale."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

from qpass_cli.errors import notify
from qpass_cli.imaging.picture import Picture
from qpass_cli.imaging.sequences.stacks import array, imagej, ome


class Stack(NamedTuple):
    """What a TIFF file says of its pages."""

    description: str  # ImageJ's lines, OME's XML or tifffile's JSON.
    resolution: tuple[float, float] | None = None  # Pixels in one unit, across and down.
    annotations: imagej.Annotations | None = None  # ImageJ's colour tables, display ranges and labels.

    @property
    def kind(self) -> Literal["imagej", "ome", "array"]:
        opening = self.description.lstrip()[:1]
        return "ome" if opening == "<" else "array" if opening == "{" else "imagej"

    @property
    def called(self) -> str:
        return {"imagej": "ImageJ's axes and scale", "ome": "OME's axes and scale", "array": "the array's axes"}[
            self.kind
        ]

    @property
    def has_table(self) -> bool:
        """Whether the samples are shown through a colour table, or inverted."""
        return self.kind == "imagej" and bool(
            {imagej.TABLE, imagej.INVERTED} & imagej.entries_of(self.description).keys()
        )

    def fits(self, count: int) -> bool:
        """Tell whether the description is sound, and is that of this many pages."""
        if self.kind == "ome":
            return ome.channels_of(self.description, range(count)) is not None
        return self.kind == "imagej" or array.fits(self.description, count)

    def part(self, count: int, pages: Sequence[int]) -> Stack | None:
        """Describe some of the `count` pages. Return None, with a notice, if the axes cannot be cut so."""
        if self.kind == "imagej":
            description, annotations = imagej.part(self.description, self.annotations, count, pages)
            return Stack(description, self.resolution, annotations)
        found = ome.part(self.description, pages) if self.kind == "ome" else array.part(self.description, count, pages)
        if found is None:
            notify(f"{self.called} are left out, since the chosen frames do not fill a grid along them")
        return None if found is None else self._replace(description=found)

    def resized(self, across: float, down: float) -> Stack:
        """Describe the stack once its sides are multiplied. A pixel's size is a measurement, and must stay true."""
        resolution = self.resolution and (self.resolution[0] * across, self.resolution[1] * down)
        if self.kind != "imagej":  # Those state the pages' size, and so are fitted to them when they are written.
            return self._replace(resolution=resolution)
        description, annotations = imagej.resized(self.description, self.annotations, across, down)
        return Stack(description, resolution, annotations)

    def public(self) -> Stack:
        """Return the stack without its private metadata. The axes, the scale and the colours stay."""
        if self.kind == "imagej":
            return self._replace(annotations=imagej.public(self.annotations))
        return self._replace(description=(ome if self.kind == "ome" else array).public(self.description))

    def shown(self, picture: Picture) -> Picture:
        """Return a page as a viewer shows it: through an 8-bit page's colour table, or inverted if 0 is white."""
        if not self.has_table or picture.channels > 1 or picture.alpha is not None:
            return picture
        if picture.depth == 8 and (table := imagej.table_of(self.description)) is not None:
            return replace(picture, colour=table.T[picture.colour[..., 0]])
        if imagej.INVERTED not in imagej.entries_of(self.description):
            return picture
        samples = picture.to_array()
        return Picture.from_array(1 - samples if samples.dtype.kind == "f" else ~samples, picture.metadata)

    def as_shown(self) -> Stack:
        """Describe the pages that `shown` makes."""
        changes = dict.fromkeys([imagej.TABLE, imagej.INVERTED])
        return self._replace(description=imagej.changed(self.description, changes)) if self.kind == "imagej" else self
