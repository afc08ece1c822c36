"""The canvas of an animation: patches are composited on it as a browser does, and frames are cut back to patches."""

from __future__ import annotations

import io
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from fractions import Fraction
from functools import cache
from itertools import islice
from typing import BinaryIO, Literal, NamedTuple

import numpy as np

from qpass_cli.arrays import Array, Box, Mask
from qpass_cli.imaging.files.contents import Contents
from qpass_cli.imaging.input_files import FileSource, ReadOptions, open_source
from qpass_cli.imaging.limits import Limits
from qpass_cli.imaging.metrics import peak_value
from qpass_cli.imaging.picture import to_samples
from qpass_cli.imaging.reader import to_picture
from qpass_cli.imaging.sequences.frames import Frame, Frames, Outline

Disposal = Literal["keep", "clear", "restore"]


class Patch(NamedTuple):
    """The rectangle that one frame draws on the canvas."""

    pixels: Array  # (h, w, c), with alpha last.
    top: int
    left: int
    duration: Fraction
    blends: bool  # Whether it is laid over what is under it, or replaces that.
    disposal: Disposal  # What becomes of its place after it was shown.


class Animation(NamedTuple):
    """An animation as its format's module describes it, before any frame is decoded."""

    survey: Callable[[], Contents]  # Reads the metadata.
    count: int  # type: ignore[assignment]
    plays: int
    size: tuple[int, int]
    patches: Callable[[BinaryIO], Iterator[Patch]]
    has_alpha: bool | None  # None if only compositing can tell.


def opener_of(
    describe: Callable[[BinaryIO, Limits], Animation | None],
) -> Callable[[FileSource, ReadOptions], Frames | None]:
    """Make a handler's `open_sequence` from a function that describes an animation."""

    def open_sequence(source: FileSource, options: ReadOptions) -> Frames | None:
        with open_source(source) as stream:
            animation = describe(stream, options.limits)
        return _frames_of(source, animation, options) if animation and animation.count > 1 else None

    return open_sequence


def reader_of(
    read: Callable[[bytes, Limits], Contents],
    describe: Callable[[BinaryIO, Limits], Animation | None],
    misreads: Callable[[bytes], bool],
) -> Callable[[BinaryIO, Limits], Contents]:
    """Make a handler's `read` from a reader of stills, which `misreads` the first frame of some animations."""

    def read_first(stream: BinaryIO, limits: Limits) -> Contents:
        found = read(data := stream.read(), limits)
        if not misreads(data) or (animation := describe(io.BytesIO(data), limits)) is None:
            return found
        canvas, _ = next(composite(animation.patches(io.BytesIO(data)), animation.size))
        has_alpha = animation.has_alpha or canvas[..., -1].min() < peak_value(canvas.dtype)
        return replace(found, pixels=canvas if has_alpha else canvas[..., :-1], former_pixels=found.pixels)

    return read_first


def _frames_of(source: FileSource, animation: Animation, options: ReadOptions) -> Frames:
    height, width = animation.size
    options.limits.check_picture(width, height)
    options.limits.check_sequence(animation.count, animation.count * width * height)

    def canvases() -> Iterator[tuple[Array, Fraction]]:
        with open_source(source) as stream:
            yield from composite(animation.patches(stream), animation.size)

    @cache
    def survey() -> tuple[Contents, bool]:
        has_alpha = animation.has_alpha
        if has_alpha is None:
            seen = islice(canvases(), 1 if options.spares_passes else None)
            has_alpha = any(canvas[..., -1].min() < peak_value(canvas.dtype) for canvas, _ in seen)
        return replace(animation.survey(), pixels=None), has_alpha

    def read() -> Iterator[Frame]:
        found, has_alpha = survey()
        for canvas, duration in canvases():
            pixels = (canvas if has_alpha else canvas[..., :-1]).copy()
            yield Frame(to_picture(replace(found, pixels=pixels), options), duration)

    return Frames.in_order(read, Outline(animation.count, animation.plays), known_uniform=True)


def composite(patches: Iterable[Patch], size: tuple[int, int]) -> Iterator[tuple[Array, Fraction]]:
    """Yield the canvas after each patch. It starts transparent, whatever background the file names, and is reused."""
    canvas = None
    for pixels, top, left, duration, blends, disposal in patches:
        canvas = np.zeros((*size, pixels.shape[2]), pixels.dtype) if canvas is None else canvas
        place = canvas[top : top + pixels.shape[0], left : left + pixels.shape[1]]
        pixels, before = pixels[: place.shape[0], : place.shape[1]], place.copy() if disposal == "restore" else 0
        if blends:
            _blend(pixels, place)
        else:
            place[...] = pixels
        yield canvas, duration
        if disposal != "keep":
            place[...] = before


def _blend(over: Array, under: Array) -> None:
    peak, alpha = peak_value(over.dtype), over[..., -1]
    replaces = (alpha == peak) | ((under[..., -1] == 0) & (alpha > 0))
    if (mixes := (alpha > 0) & ~replaces).any():
        top, bottom = over[mixes].astype(np.float64), under[mixes].astype(np.float64)
        shown = bottom[:, -1:] * (1 - top[:, -1:] / peak)
        opacity = top[:, -1:] + shown
        colour = (top[:, :-1] * top[:, -1:] + bottom[:, :-1] * shown) / opacity
        under[mixes] = to_samples(np.hstack([colour, opacity]), over.dtype)
    np.copyto(under, over, where=replaces[..., None])


def with_alpha(pixels: Array) -> Array:
    if pixels.shape[2] % 2 == 0:
        return pixels
    return np.dstack([pixels, np.full(pixels.shape[:2], peak_value(pixels.dtype), pixels.dtype)])


def differing(first: Array, second: Array) -> Mask:
    """Mark the pixels at which two (h, w, c) arrays differ."""
    # NumPy reduces a short last axis slowly.
    return np.logical_or.reduce(list((first != second).transpose(2, 0, 1)))


def box_around(marked: Mask, multiple: int = 1) -> Box:
    """Return a box around what is marked, with its corner on a multiple. It is never empty, since no patch is."""
    rows, columns = (np.flatnonzero(marked.any(axis=axis)).tolist() or [0] for axis in (1, 0))
    return slice(rows[0] // multiple * multiple, rows[-1] + 1), slice(
        columns[0] // multiple * multiple, columns[-1] + 1
    )


def changed_box(pixels: Array, previous: Array | None, multiple: int = 1) -> Box:
    return box_around(np.ones(pixels.shape[:2], bool) if previous is None else differing(pixels, previous), multiple)


def take(stream: BinaryIO, size: int) -> bytes:
    if len(data := stream.read(size)) < size:
        raise EOFError("it is cut short")
    return data
