"""Writing a sequence's container. A size is met by searching for the one target that every frame gets."""

from __future__ import annotations

import io
import math
import shutil
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import chain, takewhile
from typing import BinaryIO

from qpass_cli.codec.container import framing
from qpass_cli.codec.container.framing import Container
from qpass_cli.codec.container.header import check_sides
from qpass_cli.codec.container.metadata import storable
from qpass_cli.codec.container.sequence_header import SequenceHeader
from qpass_cli.codec.rate.search import search
from qpass_cli.codec.rate.target import Target, UnreachableError
from qpass_cli.codec.request import Compression
from qpass_cli.codec.sequences.frame_coder import FrameCoder
from qpass_cli.codec.sequences.records import pack_frame
from qpass_cli.errors import QpassError
from qpass_cli.imaging.picture import Picture
from qpass_cli.imaging.sequences.frames import Frames
from qpass_cli.output.temporary import temporary_file
from qpass_cli.runtime.progress import Progress, part_of

# The ranges that the search covers: how far a quality falls short of 100, and the RMS error that a PSNR allows.
_QUALITY_RANGE, _ERROR_RANGE = (4.0, 100.0), (0.4, 128.0)
_CLOSE_ENOUGH_DB = 0.2  # About 3 % of the size. Each trial codes every frame.
_USUAL_TRIALS = 4


def encode_frames(stream: BinaryIO, frames: Frames, request: Compression, input_bytes: int | None) -> None:
    pixels = sum(picture.width * picture.height for picture in frames.pictures()) if request.bpp else 0
    size, plain = request.budget(pixels, input_bytes), replace(request, size=None, bpp=None, share=None)
    if size is None:
        _write(stream, frames, request)
    # Drawings can be smaller without loss, since the exact coder learns from every frame.
    if request.coder == "blocks":
        exact = replace(plain, coder="lossless", psnr=None, quality=None, progress=None)
        most = size or stream.seek(0, io.SEEK_END)
        if _attempt(stream, frames, exact, most, most) <= most:
            return
    if size is not None:
        _write_within(stream, frames, plain, size)


def _write(stream: BinaryIO, frames: Frames, request: Compression, most_bytes: float = math.inf) -> None:
    """Code all the frames. Once the file is past `most_bytes`, stop, and leave it unfinished."""
    first = next(reading := frames.stream(request.progress).frames)
    check_sides(first.picture.width, first.picture.height)
    coder = FrameCoder(first.picture, request)
    sections = (pack_frame(coder.encode(picture), duration) for picture, duration in chain([first], reading))
    opening = next(sections)  # It settles the header.
    wanted = takewhile(lambda _: stream.tell() <= most_bytes, chain([opening], sections))
    framing.write(stream, _container(first.picture, frames, coder), wanted)


def _attempt(stream: BinaryIO, frames: Frames, request: Compression, size: int, most_bytes: float = math.inf) -> int:
    """Return the length of the file. It takes the place of what is in `stream` if it is within `size`."""
    with temporary_file() as file:
        _write(file, frames, request, most_bytes)
        if (length := file.seek(0, io.SEEK_END)) <= size:
            stream.truncate(stream.seek(file.seek(0)))
            shutil.copyfileobj(file, stream)
    return length


def _container(first: Picture, frames: Frames, coder: FrameCoder) -> Container:
    outline, is_uniform = frames.outline, not first.value_range and frames.is_uniform
    sequence = SequenceHeader(outline.count, outline.plays, is_uniform, first.alpha is not None, outline.stack)
    return Container(coder.header, b"", None, storable(first.metadata), first.value_range, sequence=sequence)


def _write_within(stream: BinaryIO, frames: Frames, request: Compression, size: int) -> None:
    """Search for the best file within `size`. `stream` always holds the best trial that fits."""
    progress, lengths = _progress_of_trials(request.progress), list[int]()

    def attempt(trial: Compression) -> int:
        lengths.append(_attempt(stream, frames, replace(trial, progress=next(progress)), size))
        return lengths[-1]

    def by_quality(shortfall: float) -> int:
        return attempt(replace(request, quality=100 - shortfall))

    def by_error(error: float) -> int:
        return attempt(replace(request, psnr=20 * math.log10(255 / error), for_eye=False))

    searches = [(by_quality, 30.0, _QUALITY_RANGE)] * request.for_eye + [(by_error, 6.0, _ERROR_RANGE)]
    for measure, guess, limits in searches:
        with suppress(UnreachableError):
            search(measure, Target(size=size), guess, limits, _CLOSE_ENOUGH_DB)
            return
    raise QpassError(
        f"{size:,} bytes cannot be reached: the smallest file of these {frames.count} frames has "
        f"{min(lengths):,} bytes; ask for that or more"
    )


def _progress_of_trials(progress: Progress) -> Iterator[Progress]:
    """Yield the progress of each trial. Each takes a share of what is left, since their number is not known."""
    done = 0.0
    while True:
        part = (1 - done) / _USUAL_TRIALS
        yield part_of(progress, done, part)
        done += part
