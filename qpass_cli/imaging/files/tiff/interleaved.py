"""Reading an array of tifffile's whose last axis is one of channels, with each channel as a frame of its own."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby

import numpy as np
import tifffile

from qpass_cli.imaging.files.tiff import still
from qpass_cli.imaging.files.tiff import tags as tiff_tags
from qpass_cli.imaging.input_files import FileSource, ReadOptions, open_source
from qpass_cli.imaging.reader import to_picture
from qpass_cli.imaging.sequences.frames import Frame, Frames, Outline
from qpass_cli.imaging.sequences.stacks import array
from qpass_cli.imaging.sequences.stacks.stack import Stack


def open_interleaved(source: FileSource, file: tifffile.TiffFile, options: ReadOptions) -> Frames | None:
    """Describe the frames of `file`, which is the opened source, or return None if it holds no such array."""
    if not file.pages or not (found := array.with_channels_first((first := file.pages.first).shaped_description or "")):
        return None
    description, (*leading, height, width, channels) = found
    # Unless it is told otherwise, tifffile stores each row of such a picture as a page.
    pages_a_picture = {(height, width, channels): 1, (width, channels): height}.get(first.shape)
    if not pages_a_picture or len(file.pages) != pages_a_picture * math.prod(leading):
        return None
    count = math.prod(leading) * channels
    options.limits.check_picture(width, height)
    options.limits.check_sequence(count, count * height * width)

    def read(places: range) -> Iterator[Frame]:
        with open_source(source) as stream, tifffile.TiffFile(stream, name="image") as file:
            file.pages.cache = False
            for number, wanted in groupby(places, lambda place: place // channels):
                page = file.pages[start := number * pages_a_picture].aspage()
                contents = still.read_page(stream, page, [page], options.limits, as_stored=True)
                contents.left_out = [what for what in contents.left_out if what != tiff_tags.STRUCTURE]
                if pages_a_picture > 1:
                    contents.pixels = file.asarray(range(start, start + pages_a_picture), maxworkers=1)
                for place in wanted:
                    samples = np.asarray(contents.pixels)[..., place % channels]
                    yield Frame(to_picture(replace(contents, pixels=samples), options))

    stack = Stack(description, first.resolution if "XResolution" in first.tags and min(first.resolution) > 0 else None)
    outline = Outline(count, stack=stack.public() if options.strip else stack)
    return Frames(read, outline, known_uniform=True, channel_keys=array.channels_of(description, count))
