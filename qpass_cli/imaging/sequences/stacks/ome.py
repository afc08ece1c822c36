"""OME-TIFF's description: XML that gives the axes, scale and channels of each image, and the page of each plane."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from qpass_cli.arrays import Array
from qpass_cli.errors import notify
from qpass_cli.imaging.limits import MOST_FRAMES
from qpass_cli.imaging.sequences.stacks.grid import Place, place_of, spanned

_AXES = "CZT"
_TYPES = {"float32": "float", "float64": "double"}
_PUBLIC = ("Image", "Pixels", "Channel", "TiffData", "Plane")

Element = Any
_Planes = dict[int, tuple[int, Place]]  # For each page: the number of its image, and its place along _AXES.


def _root_of(description: str) -> Element:
    from xml.dom import minidom  # Unlike ElementTree, it writes namespaces back as they were.

    return minidom.parseString(description).documentElement


def _named(parent: Element, name: str) -> list[Element]:
    return list(parent.getElementsByTagNameNS("*", name))


def _number(element: Element, name: str, default: int = 0) -> int:
    return int(element.getAttribute(name) or default)


def _remove(elements: Iterable[Element]) -> None:
    doomed = set(elements)
    for parent in {element.parentNode for element in doomed}:  # minidom would search the children for each.
        parent.childNodes[:] = [child for child in parent.childNodes if child not in doomed]


def _samples(pixels: Element) -> int:
    return next((_number(channel, "SamplesPerPixel", 1) for channel in _named(pixels, "Channel")), 1)


def _parsed(description: str) -> tuple[Element, _Planes]:
    """Return the root element, and the planes that are in this file. Other files are never opened."""
    root = _root_of(description)
    planes: _Planes = {}
    names = ["".join(text.data for text in name.childNodes).strip() for name in _named(root, "UUID")]
    own, budget = root.getAttribute("UUID") if len(set(names)) > 1 else None, 2 * MOST_FRAMES
    for image, pixels in enumerate(_named(root, "Pixels")):
        scale = [float(pixels.getAttribute(f"PhysicalSize{axis}") or 1) for axis in "XY"]
        if min(_number(pixels, "SizeX"), _number(pixels, "SizeY")) < 1 or min(scale) < 0:
            raise ValueError("an image has no size")
        order = pixels.getAttribute("DimensionOrder")[:1:-1]
        lengths = [_number(pixels, f"Size{axis}") // (_samples(pixels) if axis == "C" else 1) for axis in order]
        for run in _named(pixels, "TiffData"):
            if own is not None and any(name.firstChild.data.strip() != own for name in _named(run, "UUID")):
                continue
            first = int(np.ravel_multi_index([_number(run, f"First{axis}") for axis in order], lengths))
            stated = 1 if run.hasAttribute("IFD") else int(np.prod(lengths)) - first
            for step in range(length := min(_number(run, "PlaneCount", stated), budget)):
                place = dict(zip(order, place_of(first + step, lengths), strict=True))
                planes[_number(run, "IFD") + step] = image, tuple(place[axis] for axis in _AXES)
            budget -= max(length, 0)
    return root, planes


def channels_of(description: str, pages: Sequence[int]) -> list[Hashable] | None:
    """Name the channel of each of these pages, or return None unless the description knows them all.

    The images of a file show different places, so they count as different channels too.
    """
    with suppress(Exception):  # Any part of the XML may be missing or malformed.
        planes = _parsed(description)[1]
        return [(planes[page][0], planes[page][1][0]) for page in pages]
    return None


def part(description: str, pages: Sequence[int]) -> str | None:
    """Describe a file of these pages alone, or return None if they do not fill a grid."""
    root, planes = _parsed(description)
    chosen = dict[int, dict[int, Place]]()
    for number, page in enumerate(pages):
        chosen.setdefault(planes[page][0], {})[number] = planes[page][1]
    for image, pixels in enumerate(_named(root, "Pixels")):
        if image not in chosen:
            _remove([pixels.parentNode])
        elif indices := spanned(list(chosen[image].values())):
            _narrow(pixels, chosen[image], [{old: new for new, old in enumerate(along)} for along in indices])
        else:
            return None
    if root.hasAttribute("UUID"):  # It names the old file.
        root.removeAttribute("UUID")
    return _text(root)


def _narrow(pixels: Element, places: dict[int, Place], renumbered: list[dict[int, int]]) -> None:
    """Leave an image with the planes at these places, by their pages, and count its axes from 0 again."""
    samples, gone = _samples(pixels), _named(pixels, "TiffData")
    gone += [channel for index, channel in enumerate(_named(pixels, "Channel")) if index not in renumbered[0]]
    for axis, numbers in zip(_AXES, renumbered, strict=True):
        pixels.setAttribute(f"Size{axis}", str(len(numbers) * (samples if axis == "C" else 1)))
        for plane in _named(pixels, "Plane"):
            if (index := numbers.get(_number(plane, f"The{axis}"))) is None:
                gone.append(plane)
            plane.setAttribute(f"The{axis}", str(index or 0))
    model, runs = gone[0], []
    for page, place in places.items():
        runs.append(run := pixels.ownerDocument.createElementNS(model.namespaceURI, model.tagName))
        firsts = {f"First{axis}": new[old] for axis, new, old in zip(_AXES, renumbered, place, strict=True)}
        for name, value in (firsts | {"IFD": page, "PlaneCount": 1}).items():
            run.setAttribute(name, str(value))
    start = pixels.childNodes.index(model)
    pixels.childNodes[start:start] = runs
    _remove(gone)


def public(description: str) -> str:
    """Leave out all but the axes, the scale, the channels and the planes."""
    root = _root_of(description)
    _remove(element for element in _named(root, "*") if element.localName not in _PUBLIC)
    for image in _named(root, "Image"):
        if image.hasAttribute("Name"):
            image.removeAttribute("Name")
    return _text(root)


def for_pages(description: str, first: Array) -> tuple[str | None, bool]:
    """Fit a description to new pages, of which `first` is an array. It is None if that has other samples a pixel.

    Also tell whether the samples must be stored as planes.
    """
    root = _root_of(description)
    images, (height, width, samples) = _named(root, "Pixels"), np.atleast_3d(first).shape
    if _samples(images[0]) != samples:
        return None, False
    old_type, is_planar = images[0].getAttribute("Type"), images[0].getAttribute("Interleaved") == "false"
    factors = {"X": width / _number(images[0], "SizeX", width), "Y": height / _number(images[0], "SizeY", height)}
    for pixels in images:
        stated = {"BigEndian": "false"} | ({"Interleaved": str(not is_planar).lower()} if _samples(pixels) > 1 else {})
        if pixels.getAttribute("Type") == old_type:
            stated["Type"] = _TYPES.get(first.dtype.name, first.dtype.name)
        for axis, factor in factors.items():
            stated[f"Size{axis}"] = str(round(_number(pixels, f"Size{axis}") * factor))
            if factor != 1 and (size := pixels.getAttribute(f"PhysicalSize{axis}")):
                stated[f"PhysicalSize{axis}"] = repr(float(size) / factor)
        for name, value in stated.items():
            pixels.setAttribute(name, value)
    if set(factors.values()) != {1} and (regions := _named(root, "ROI")):
        notify("OME's regions belong to the old size, and are left out")
        _remove(regions + _named(root, "ROIRef"))
    return _text(root), is_planar


def _text(root: Element) -> str:
    return f'<?xml version="1.0" encoding="UTF-8"?>{root.toxml()}'
