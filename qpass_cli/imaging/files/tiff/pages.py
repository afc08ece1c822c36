"""Reading the pages of a TIFF file, and what ImageJ, OME or tifffile says of them."""

from __future__ import annotations

import struct
from collections.abc import Hashable, Iterator, Sequence
from copy import copy
from dataclasses import replace
from itertools import groupby, islice

import numpy as np
import tifffile
from tifffile import PHOTOMETRIC

from qpass_cli.errors import notify
from qpass_cli.imaging.exif import ORIENTATION
from qpass_cli.imaging.files.contents import UNEVEN_PIXELS
from qpass_cli.imaging.files.tiff import masks, still
from qpass_cli.imaging.files.tiff import tags as tiff_tags
from qpass_cli.imaging.files.tiff.interleaved import open_interleaved
from qpass_cli.imaging.input_files import FileSource, ReadOptions, open_source
from qpass_cli.imaging.limits import MOST_FRAMES
from qpass_cli.imaging.reader import to_picture
from qpass_cli.imaging.sequences.frames import Frame, Frames, Outline
from qpass_cli.imaging.sequences.stacks import array, imagej, ome
from qpass_cli.imaging.sequences.stacks.stack import Stack

_KEPT_BY_IMAGEJ = {"the tag IJMetadataByteCounts", "the tag IJMetadata"}


def open_pages(source: FileSource, options: ReadOptions) -> Frames | None:
    """Describe the pages of a TIFF file, or return None if it has only one picture, and no axes or scale."""
    with open_source(source) as stream, tifffile.TiffFile(stream, name="image") as file:
        if not options.as_formerly and (interleaved := open_interleaved(source, file, options)):
            return interleaved
        kinds, groups, pixels = set(), list[list[int]](), 0
        for page, *others in islice(_frames(file), MOST_FRAMES + 1):
            options.limits.check_picture(page.imagewidth, page.imagelength)
            is_turned, is_masked = page.tags.valueof(ORIENTATION, 1) > 4, any(map(masks.is_mask, others))
            kinds.add((page.shape, page.dtype, page.photometric, page.extrasamples, is_turned, is_masked))
            groups.append([one.index for one in (page, *others)])
            pixels += page.imagewidth * page.imagelength
        if not groups:
            return None
        stated, count = _stated_count(file), len(groups)
        # Past 4 GB, ImageJ writes the directory of the first page alone, and the other pages' samples after its own.
        if is_one_run := count == 1 and file.pages.first.is_final and stated > 1:
            count, pixels = stated, pixels * stated
        planes = _frames_a_page(file.pages.first, count) if len(kinds) == 1 and not options.as_formerly else 1
        options.limits.check_sequence(count * planes, pixels * planes)
        if count < stated or (len(groups) > 1 and _chain_is_cut(file)):
            raise EOFError("it is cut short")
        count *= planes
        numbers = range(count) if is_one_run or planes > 1 else [group[0] for group in groups]
        stack, channels = _stack_of(file, numbers, options, is_uniform=len(kinds) == 1)
    kept, as_stored = _kept_by(stack), planes > 1 or bool(stack and stack.has_table)

    def read(places: range) -> Iterator[Frame]:
        with open_source(source) as stream, tifffile.TiffFile(stream, name="image") as file:
            file.pages.cache = False
            for number, wanted in groupby(places, lambda place: place // planes):
                pages = [file.pages[index].aspage() for index in groups[0 if is_one_run else number]]
                if is_one_run:
                    pages[0] = page = copy(pages[0])
                    page.dataoffsets = tuple(offset + number * page.nbytes for offset in page.dataoffsets)
                found = still.read_page(stream, pages[0], pages, options.limits, as_stored=as_stored)
                found.left_out = [what for what in found.left_out if what not in kept]
                for place in wanted:
                    samples = np.asarray(found.pixels)[..., place % planes] if planes > 1 else found.pixels
                    yield Frame(to_picture(replace(found, pixels=samples), options))

    if stack is None and (count == 1 or options.frames_wanted == 1):
        return None
    outline = Outline(count, stack=stack.public() if stack and options.strip else stack)
    return Frames(read, outline, known_uniform=len(kinds) == 1, channel_keys=channels)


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


def _is_planar(page: tifffile.TiffPage) -> bool:
    return page.samplesperpixel > 1 and page.planarconfig == tifffile.PLANARCONFIG.SEPARATE


def _frames_a_page(page: tifffile.TiffPage, count: int) -> int:
    """Count the frames in a page. tifffile stores an axis of 3 or 4 pictures as colours, whatever its name."""
    description = page.shaped_description or ""
    if not (_is_planar(page) and array.fits(description, count * page.samplesperpixel)):
        return 1
    if (axis := array.axis_of_planes(description)) in "QS":
        are_frames = page.photometric == PHOTOMETRIC.MINISBLACK and not any(page.extrasamples)
    else:  # Three channels of 8 bits are most likely a photo.
        are_frames = (axis, page.samplesperpixel, page.bitspersample) != ("C", 3, 8)
    return page.samplesperpixel if are_frames else 1


def _kept_by(stack: Stack | None) -> set[str]:
    """Name what a page alone would leave out, and its stack keeps."""
    if stack is None:
        return set()
    return {tiff_tags.STRUCTURE, UNEVEN_PIXELS, *(_KEPT_BY_IMAGEJ if stack.kind == "imagej" else ())}


def _chain_is_cut(file: tifffile.TiffFile) -> bool:
    """Tell whether the last page points to one that is not there. tifffile stops at that without an error."""
    if (place := file.pages.next_page_offset) is None:
        return False
    file.filehandle.seek(place)
    pointer = file.filehandle.read(file.tiff.offsetsize)
    return len(pointer) < file.tiff.offsetsize or struct.unpack(file.tiff.offsetformat, pointer)[0] != 0


def _stated_count(file: tifffile.TiffFile) -> int:
    stated, page = (file.imagej_metadata or {}).get("images"), file.pages.first
    return stated if isinstance(stated, int) else array.stated_pages(page.shaped_description or "", page.size or 1)


def _stack_of(
    file: tifffile.TiffFile, numbers: Sequence[int], options: ReadOptions, *, is_uniform: bool
) -> tuple[Stack | None, Sequence[Hashable]]:
    """Return the description of the pages with these numbers, if there is one that fits, and each page's channel."""
    page, count = file.pages.first, len(numbers)
    resolution = page.resolution if "XResolution" in page.tags and min(page.resolution) > 0 else None
    if page.is_ome and (channels := ome.channels_of(page.description, numbers)):
        own = ome.part(page.description, numbers)
        return Stack(own, resolution) if own else None, channels
    if is_uniform and (description := page.imagej_description):
        description = imagej.changed(description, {} if options.as_formerly else _look_of(page))
        # Its numbers are in the file's byte order, which need not be ours, so they are packed again.
        stated = page.tags.valueof(imagej.ANNOTATIONS_TAG)
        annotations = imagej.pack_annotations(stated) if isinstance(stated, dict) else None
        return Stack(description, resolution, annotations), imagej.channels_of(description, count)
    description = page.shaped_description or ""
    if is_uniform and array.says_more(description, count, page.shape, is_planar=_is_planar(page)):
        return Stack(description, resolution), array.channels_of(description, count)
    if page.is_shaped and count > 1 and any(len(series.shape) > page.ndim + 1 for series in file.series):
        notify("the file holds several arrays, whose pages are taken as one run, without their shapes")
    return None, ()


def _look_of(page: tifffile.TiffPage) -> dict[str, str]:
    """Return the lines of a description that stand for an ImageJ page's colour table, and for 0 being white."""
    if page.samplesperpixel > 1 or page.bitspersample < 8:
        return {}
    look = {imagej.INVERTED: "true"} if page.photometric == PHOTOMETRIC.MINISWHITE else {}
    if (stated := page.colormap) is None or stated.shape != (3, 256):
        return look
    # Some writers put 8-bit values in the 16-bit table.
    table = (stated >> (8 if stated.max() > 255 else 0)).astype(np.uint8)
    if page.photometric == PHOTOMETRIC.PALETTE and not imagej.is_ramp(table):
        notify("the colour table is a palette and no ramp, so the pages are read as RGB")
        return {}
    return look | {imagej.TABLE: table.tobytes().hex()}
