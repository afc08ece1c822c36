"""Multi-page TIFF, and ImageJ's stacks."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from itertools import chain, islice
from typing import BinaryIO

import numpy as np
import tifffile

from qpass_cli.errors import notify
from qpass_cli.imaging.exif import ORIENTATION
from qpass_cli.imaging.exif_directories import Directory
from qpass_cli.imaging.files.tiff import masks, still
from qpass_cli.imaging.files.tiff import tags as tiff_tags
from qpass_cli.imaging.formats import Encoding
from qpass_cli.imaging.input_files import FileSource, ReadOptions, open_source
from qpass_cli.imaging.limits import MOST_FRAMES
from qpass_cli.imaging.reader import to_picture
from qpass_cli.imaging.sequences.canvas import take
from qpass_cli.imaging.sequences.frames import Frame, Frames, FrameStream, Outline
from qpass_cli.imaging.sequences.stack import ANNOTATIONS_TAG, SIZES_TAG, Stack, pack_annotations

_MOST_CLASSIC_BYTES = 3.5e9  # Past 4 GB a file must be BigTIFF, which fewer programs read.
_KEPT_BY_THE_STACK = {tiff_tags.STRUCTURE, "the tag IJMetadataByteCounts", "the tag IJMetadata"}


def open_pages(source: FileSource, options: ReadOptions) -> Frames | None:
    """Describe the pages of a TIFF file, or return None if it has only one picture."""
    with open_source(source) as stream, tifffile.TiffFile(stream, name="image") as file:
        kinds, groups, pixels = set(), list[list[int]](), 0
        for page, *others in islice(_frames(file), MOST_FRAMES + 1):
            options.limits.check_picture(page.imagewidth, page.imagelength)
            is_turned, is_masked = page.tags.valueof(ORIENTATION, 1) > 4, any(map(masks.is_mask, others))
            kinds.add((page.shape, page.dtype, page.photometric, page.extrasamples, is_turned, is_masked))
            groups.append([one.index for one in (page, *others)])
            pixels += page.imagewidth * page.imagelength
        stack, stated = _stack_of(file), (file.imagej_metadata or {}).get("images", 0)
        stated, count = stated if isinstance(stated, int) else 0, len(groups)
        # Past 4 GB, ImageJ writes the directory of the first page alone, and the other pages' samples after its own.
        if is_one_run := count == 1 and file.pages.first.is_final and stated > 1:
            count, pixels = stated, pixels * stated
        options.limits.check_sequence(count, pixels)
        if count < stated or (len(groups) > 1 and _chain_is_cut(file)):
            raise EOFError("it is cut short")

    def read(places: range) -> Iterator[Frame]:
        with open_source(source) as stream, tifffile.TiffFile(stream, name="image") as file:
            file.pages.cache = False
            for place in places:
                pages = [file.pages[index].aspage() for index in groups[0 if is_one_run else place]]
                found = still.read_page(stream, page := pages[0], pages, options.limits)
                found.left_out = [what for what in found.left_out if not (stack and what in _KEPT_BY_THE_STACK)]
                if is_one_run and place:
                    stream.seek(page.dataoffsets[0] + place * page.nbytes)
                    samples = np.frombuffer(take(stream, page.nbytes), page.dtype.newbyteorder(file.byteorder))
                    found.pixels = samples.reshape(page.shape)
                yield Frame(to_picture(found, options))

    outline = Outline(count, stack=stack._replace(annotations=None) if stack and options.strip else stack)
    return Frames(read, outline, known_uniform=len(kinds) == 1) if count > 1 else None


def _frames(file: tifffile.TiffFile) -> Iterator[list[tifffile.TiffPage]]:
    """Yield each frame's page, with the masks and reduced pictures that follow it."""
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
    """Tell whether the last page points to one that is not there. tifffile stops at that without an error."""
    if (place := file.pages.next_page_offset) is None:
        return False
    file.filehandle.seek(place)
    pointer = file.filehandle.read(file.tiff.offsetsize)
    return len(pointer) < file.tiff.offsetsize or struct.unpack(file.tiff.offsetformat, pointer)[0] != 0


def _stack_of(file: tifffile.TiffFile) -> Stack | None:
    if not file.is_imagej:
        return None
    page, stated = file.pages.first, file.pages.first.tags.valueof(ANNOTATIONS_TAG)
    # Its numbers are in the file's byte order, which need not be ours, so they are packed again.
    annotations = pack_annotations(stated) if isinstance(stated, dict) else None
    return Stack(page.description, page.resolution if "XResolution" in page.tags else None, annotations)


def write_pages(stream: BinaryIO, source: FrameStream, encoding: Encoding) -> None:
    pictures, stack = (frame.picture for frame in source.frames), source.outline.stack
    first = next(pictures)
    is_big = source.outline.count * first.to_array().nbytes > _MOST_CLASSIC_BYTES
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
                        (SIZES_TAG, "I", len(sizes), sizes, True),
                        (ANNOTATIONS_TAG, "B", len(data), data, True),
                    ]
            writer.write(**options)
            directories.append({tag: value for tag, value in tags.items() if isinstance(value, dict)})
    for index, inner in enumerate(directories):
        if inner:
            tiff_tags.attach_directories(stream, inner, index)
