"""ImageJ's description of a stack: what its pages stand for, and their scale, colour tables and labels."""

from __future__ import annotations

from typing import Any, NamedTuple

from qpass_cli.errors import notify

# The sizes of the parts of ImageJ's binary metadata, and their bytes, with the least significant byte first.
Annotations = tuple[tuple[int, ...], bytes]
SIZES_TAG, ANNOTATIONS_TAG = 50838, 50839


class Stack(NamedTuple):
    """What ImageJ knows of a TIFF file's pages. They run through the channels, then the slices, then the times."""

    description: str  # Its axes and units, as lines of NAME=VALUE.
    resolution: tuple[float, float] | None = None  # Pixels in one unit, across and down.
    annotations: Annotations | None = None  # Colour tables, display ranges and labels.

    @property
    def channels(self) -> int:
        return self._length("channels")

    def part(self, pages: range) -> Stack | None:
        """Describe a run of the pages. Return None, with a notice, if it cuts through a set of channels."""
        channels, slices = self.channels, self._length("slices")
        if pages.start % channels or len(pages) % channels:
            notify(f"ImageJ's axes are left out, since the chosen frames are not whole sets of {channels} channels")
            return None
        first, count = pages.start // channels, len(pages) // channels
        fields = self._entries() | {"images": str(len(pages))}
        if first % slices == 0 and count % slices == 0:
            lengths = {"frames": count // slices} if self._length("frames") > 1 else {}
        else:
            lengths = {"slices": count, "frames": 1}
            if first % slices + count > slices:
                notify(f"the chosen frames are not whole volumes of {slices} slices, so they become one run of slices")
        fields |= {name: str(length) for name, length in lengths.items() if name in fields}
        description = "".join(f"{name}={value}\n" for name, value in fields.items())
        return Stack(description, self.resolution, self.annotations and _annotations_of_part(self.annotations, pages))

    def _entries(self) -> dict[str, str]:
        return dict(line.partition("=")[::2] for line in self.description.splitlines())

    def _length(self, axis: str) -> int:
        stated = self._entries().get(axis, "")
        return max(1, int(stated)) if stated.isdecimal() and len(stated) < 6 else 1


def pack_annotations(named: dict[str, Any]) -> Annotations | None:
    """Pack ImageJ's binary metadata, from the dictionary that tifffile makes of it."""
    import numpy as np
    import tifffile

    if tags := {code: value for code, _, _, value, _ in tifffile.imagej_metadata_tag(named, "<")}:
        return tuple(np.frombuffer(tags[SIZES_TAG], "<u4").tolist()), bytes(tags[ANNOTATIONS_TAG])
    return None


def _annotations_of_part(annotations: Annotations, pages: range) -> Annotations | None:
    from tifffile.tifffile import imagej_metadata

    try:
        named = imagej_metadata(annotations[1], annotations[0], "<")
    except Exception:  # A .qpass file can hold any bytes here.
        notify("left out, since it is damaged: ImageJ's colour tables and labels")
        return None
    if isinstance(labels := named.pop("Labels", None), list):
        named["Labels"] = labels[pages.start : pages.stop]
    if [named.pop(name) for name in ("ROI", "Overlays") if name in named]:
        notify("ImageJ's selections and overlays belong to the whole stack, and are left out of a part of it")
    return pack_annotations({name: value for name, value in named.items() if len(value)})
