"""Multi-page TIFF, and ImageJ's stacks."""

from __future__ import annotations

import struct
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import chain, islice
from typing import BinaryIO, NamedTuple

import numpy as np
import tifffile

from qpass_cli.errors import notify
from qpass_cli.imaging.exif_directories import Directory
from qpass_cli.imaging.files.contents import Contents
from qpass_cli.imaging.files.tiff import masks, still
from qpass_cli.imaging.files.tiff import tags as tiff_tags
from qpass_cli.imaging.formats import MOST_FRAMES
from qpass_cli.imaging.picture import Picture, check_pixel_limit
from qpass_cli.imaging.sequences.canvas import take
from qpass_cli.imaging.sequences.frames import Stack

_SIZES, _ANNOTATIONS = 50838, 50839
_MOST_CLASSIC_BYTES = 3.5e9  # Past 4 GB a file must be BigTIFF, which fewer programs read.
_KEPT_BY_THE_STACK = {tiff_tags.STRUCTURE, "the tag IJMetadataByteCounts", "the tag IJMetadata"}


class Pages(NamedTuple):
    count: int  # type: ignore[assignment]
    pixels: int
    is_uniform: bool
    stack: Stack | None
    read: Callable[[BinaryIO], Iterator[Contents]]


def open_pages(stream: BinaryIO, max_pixels: int) -> Pages:
    with tifffile.TiffFile(stream, name="image") as file:
        kinds, count, pixels = set(), 0, 0
        for page, *others in islice(_frames(file), MOST_FRAMES + 1):
            check_pixel_limit(page.imagewidth, page.imagelength, max_pixels)
            turn, is_masked = page.tags.valueof(274, 1) > 4, any(map(masks.is_mask, others))
            kinds.add((page.shape, page.dtype, page.photometric, page.extrasamples, turn, is_masked))
            count, pixels = count + 1, pixels + page.imagewidth * page.imagelength
        stack, stated = _stack_of(file), (file.imagej_metadata or {}).get("images", 0)
        # Past 4 GB, ImageJ writes the directory of the first page alone.
        run = stated if count == 1 and file.pages.first.is_final and isinstance(stated, int) and stated > 1 else 0
        if (
            not run
            and count <= MOST_FRAMES
            and ((_chain_is_cut(file) and count > 1) or (isinstance(stated, int) and count < stated))
        ):
            raise EOFError("it is cut short")
        sample = file.pages.first.dtype
        is_uniform = len(kinds) == 1 and sample is not None and sample.kind in "bu" and sample.itemsize <= 2

    def read(stream: BinaryIO) -> Iterator[Contents]:
        with tifffile.TiffFile(stream, name="image") as file:
            for pages in _frames(file):
                found = still.read_page(stream, pages[0], pages, max_pixels)
                found.left_out = [what for what in found.left_out if not (stack and what in _KEPT_BY_THE_STACK)]
                yield found
                for index in range(1, run):
                    stream.seek(pages[0].dataoffsets[0] + index * pages[0].nbytes)
                    samples = np.frombuffer(take(stream, pages[0].nbytes), pages[0].dtype.newbyteorder(file.byteorder))
                    yield replace(found, pixels=samples.reshape(pages[0].shape))

    return Pages(run or count, pixels * (run or 1), is_uniform, stack, read)


def _frames(file: tifffile.TiffFile) -> Iterator[list[tifffile.TiffPage]]:
    """Each frame's page, with the masks and reduced pictures that follow it."""
    file.pages.cache, group = False, list[tifffile.TiffPage]()
    # A slide scanner marks neither its levels nor its labels.
    for page in islice(file.pages, 1 if file.is_svs or file.is_ndpi else None):
        if masks.is_frame(page := page.aspage()):
            if group:
                yield group
            group = [page]
        elif group:
            group.append(page)
    if group:
        yield group


def _chain_is_cut(file: tifffile.TiffFile) -> bool:
    """tifffile stops without an error at a directory that is not there."""
    if (place := file.pages.next_page_offset) is None:
        return False
    file.filehandle.seek(place)
    pointer = file.filehandle.read(file.tiff.offsetsize)
    return len(pointer) < file.tiff.offsetsize or struct.unpack(file.tiff.offsetformat, pointer)[0] != 0


def _stack_of(file: tifffile.TiffFile) -> Stack | None:
    if not file.is_imagej:
        return None
    page, annotations = file.pages.first, None
    stated = page.tags.valueof(_ANNOTATIONS)
    # Its numbers are in the file's byte order, which need not be ours, so they are packed again.
    packed = tifffile.imagej_metadata_tag(stated, "<") if isinstance(stated, dict) else ()
    if tags := {code: value for code, _, _, value, _ in packed}:
        annotations = tuple(np.frombuffer(tags[_SIZES], "<u4").tolist()), bytes(tags[_ANNOTATIONS])
    return Stack(page.description, page.resolution if "XResolution" in page.tags else None, annotations)


def write_pages(stream: BinaryIO, pictures: Iterable[Picture], count: int, stack: Stack | None) -> None:
    first = next(pictures := iter(pictures))
    is_big = count * first.to_array().nbytes > _MOST_CLASSIC_BYTES
    directories: list[Directory] = []
    with tifffile.TiffWriter(stream, bigtiff=is_big, byteorder="<") as writer:
        for index, picture in enumerate(chain([first], pictures)):
            tags = tiff_tags.exif_of(picture.metadata)
            if is_big and any(isinstance(value, dict) for value in tags.values()):
                notify("a TIFF this large is written without the EXIF data's directories")
                tags = {tag: value for tag, value in tags.items() if not isinstance(value, dict)}
            if stack and not index:
                tags.pop(tiff_tags.DESCRIPTION, None)
            options = still.page_options(picture, tags)
            if stack and stack.resolution and not picture.metadata.dpi:
                options |= {"resolution": stack.resolution, "resolutionunit": "none"}
            if stack and not index:
                options["description"] = stack.description.encode(errors="replace")
                if stack.annotations:
                    sizes, data = stack.annotations
                    options["extratags"] += [
                        (_SIZES, "I", len(sizes), sizes, True),
                        (_ANNOTATIONS, "B", len(data), data, True),
                    ]
            writer.write(picture.to_array(), **options)
            directories.append({tag: value for tag, value in tags.items() if isinstance(value, dict)})
    for index, inner in enumerate(directories):
        if inner:
            tiff_tags.attach_directories(stream, inner, index)
