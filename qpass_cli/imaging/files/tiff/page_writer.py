"""Writing frames as the pages of a TIFF file, under the description of the stack that they came from."""

from __future__ import annotations

import io
import math
from itertools import chain, islice
from typing import Any, BinaryIO

import numpy as np
import tifffile

from qpass_cli.errors import notify
from qpass_cli.imaging.exif_directories import Directory
from qpass_cli.imaging.files.tiff import still
from qpass_cli.imaging.files.tiff import tags as tiff_tags
from qpass_cli.imaging.formats import Encoding
from qpass_cli.imaging.picture import Picture
from qpass_cli.imaging.sequences.frames import FrameStream
from qpass_cli.imaging.sequences.stacks import array, imagej, ome
from qpass_cli.imaging.sequences.stacks.stack import Stack

_MOST_CLASSIC_BYTES = 3.5e9  # Past 4 GB a file must be BigTIFF, which fewer programs read.
_COLOUR_MAP = 320


def write_pages(stream: BinaryIO, source: FrameStream, encoding: Encoding) -> None:
    pictures, stack, count = (frame.picture for frame in source.frames), source.outline.stack, source.outline.count
    first = next(pictures)
    is_big, is_imagej = count * first.to_array().nbytes > _MOST_CLASSIC_BYTES, bool(stack and stack.kind == "imagej")
    description, is_planar = _description_for(stack, count, first)
    samples_a_page = 1
    if description and stack and stack.kind == "array":
        description, samples_a_page = array.with_channels_last(description)
    directories: list[Directory] = []
    with tifffile.TiffWriter(stream, bigtiff=is_big and not is_imagej, byteorder="<") as writer:
        # ImageJ reads no BigTIFF. Past 4 GB it wants the first page's directory, and then the samples of all pages.
        for index, picture in enumerate([first] if is_big and is_imagej else chain([first], pictures)):
            # ImageJ takes labels and overlays only from one plain run of samples, whose pages share the first's tags.
            tags = {} if is_imagej and index else tiff_tags.exif_of(picture.metadata)
            if is_big and any(isinstance(value, dict) for value in tags.values()):
                notify("a TIFF this large is written without the EXIF data's directories")
                tags = {tag: value for tag, value in tags.items() if not isinstance(value, dict)}
            if description and not index:
                tags.pop(tiff_tags.DESCRIPTION, None)
            options = still.page_options(picture, tags)
            options["predictor"] = False  # ImageJ before 1.53v would show the differences.
            if stack:  # Its description is of whole samples, even where they would fit in one bit.
                options["data"] = picture.to_array()
            if samples_a_page > 1:
                others = (other.to_array() for other in islice(pictures, samples_a_page - 1))
                options["data"] = np.dstack([options["data"], *others])
            if description and not index:
                options["description"] = description.encode(errors="replace")
            if stack and stack.resolution:
                options |= _scale(stack.resolution, picture.metadata.dpi)
            if stack and is_imagej:
                options |= _imagej_options(stack, picture, options["extratags"])
            if is_planar and options["data"].ndim == 3:
                options |= {"planarconfig": "separate", "data": np.moveaxis(options["data"], 2, 0)}
            writer.write(**options)
            directories.append({tag: value for tag, value in tags.items() if isinstance(value, dict)})
    stream.seek(0, io.SEEK_END)
    for picture in pictures:
        stream.write((samples := picture.to_array()).astype(samples.dtype.newbyteorder("<")).tobytes())
    for index, inner in enumerate(directories):
        if inner:
            tiff_tags.attach_directories(stream, inner, index)


def _description_for(stack: Stack | None, count: int, first: Picture) -> tuple[str | None, bool]:
    """Return the first page's description, and whether it needs the samples of a pixel stored as planes."""
    if stack is None:
        return None, False
    if stack.kind == "imagej":
        return imagej.changed(stack.as_shown().description, {"images": count}), False
    if stack.kind == "array":
        return array.for_pages(stack.description, count, first.to_array().shape)
    description, is_planar = ome.for_pages(stack.description, first.to_array())
    if description is None:
        notify(f"{stack.called} are left out, since the pages now have other samples than they describe")
    return description, is_planar


def _scale(resolution: tuple[float, float], dpi: tuple[float, float] | None) -> dict[str, Any]:
    """State a stack's scale in its own numbers, since ImageJ takes their unit from the description."""
    ratio = dpi[0] / resolution[0] if dpi else 0
    unit = "centimeter" if math.isclose(ratio, 2.54, rel_tol=0.01) else "inch" if dpi else "none"
    return {"resolution": resolution, "resolutionunit": unit}


def _imagej_options(stack: Stack, picture: Picture, tags: list[Any]) -> dict[str, Any]:
    options: dict[str, Any] = {"compression": None, "contiguous": True, "rowsperstrip": picture.height}
    options["extratags"] = tags = list(tags)
    if stack.annotations:
        sizes, data = stack.annotations
        tags += [(imagej.SIZES_TAG, "I", len(sizes), sizes, True), (imagej.ANNOTATIONS_TAG, "B", len(data), data, True)]
    if picture.channels > 1:
        return options
    if imagej.INVERTED in imagej.entries_of(stack.description):
        options["photometric"] = "miniswhite"
    if (table := imagej.table_of(stack.description)) is not None:
        if picture.depth == 8 and picture.alpha is None:
            return options | {"photometric": "palette", "colormap": table * np.uint16(257)}
        tags.append((_COLOUR_MAP, "H", table.size, table.ravel() * np.uint16(257), False))
    return options
