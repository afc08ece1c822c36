"""Any input as a sequence: a file of any format, several files, or an array. A still picture has one frame."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from fractions import Fraction
from functools import cache
from itertools import islice
from os import PathLike
from pathlib import Path
from typing import BinaryIO

import numpy as np
from PIL import Image

from qpass_cli.arrays import Array
from qpass_cli.errors import QpassError, collect_notices, notify
from qpass_cli.imaging.files.contents import Contents
from qpass_cli.imaging.files.gif.animation import open_gif
from qpass_cli.imaging.files.heif.animation import open_avif
from qpass_cli.imaging.files.png.animation import open_apng
from qpass_cli.imaging.files.webp.animation import open_webp
from qpass_cli.imaging.formats import (
    DEFAULT_MAX_PIXELS,
    HEAD_BYTES,
    format_of_suffix,
    recognise,
    recognise_video,
    suffix_of,
)
from qpass_cli.imaging.metrics import peak_value
from qpass_cli.imaging.picture import Picture, check_pixel_limit
from qpass_cli.imaging.reader import (
    ONLY_THE_FIRST,
    ImageLike,
    as_picture,
    blaming_the_file,
    finished,
    open_source,
    read_picture,
)
from qpass_cli.imaging.sequences.canvas import Animation, composite
from qpass_cli.imaging.sequences.frames import Frame, Frames, check_sequence_limits
from qpass_cli.parsing.order import natural_order
from qpass_cli.parsing.selection import ALL, FIRST, parse_selection

_ANIMATIONS: dict[str, Callable[[BinaryIO, int], Animation | None]] = {
    "GIF": open_gif,
    "PNG": open_apng,
    "WebP": open_webp,
    "AVIF": open_avif,
}


def open_frames(
    source: Path | bytes,
    max_pixels: int = DEFAULT_MAX_PIXELS,
    chosen: slice = ALL,
    *,
    strip: bool = False,
    skim: bool = False,
) -> Frames:
    """The first picture of an image file is read alone, so that it can be had from a file that is damaged later."""
    if (chosen != FIRST or is_video(source)) and (
        sequence := open_sequence(source, max_pixels, strip=strip, skim=skim)
    ):
        return sequence.select(chosen)
    with despite_later_frames() if chosen == FIRST else nullcontext():
        return Frames.of([read_picture(source, max_pixels, strip=strip)]).select(chosen)


@contextmanager
def despite_later_frames() -> Iterator[None]:
    """With every notice but that only the first frame is used."""
    with collect_notices() as notices:
        yield
    for notice in notices:
        if not notice.endswith(ONLY_THE_FIRST):
            notify(notice)


def open_sequence(source: Path | bytes, max_pixels: int, *, strip: bool, skim: bool) -> Frames | None:
    """None for what is neither a video nor has several frames. The structure is checked here, and pixels as read.

    `skim` spares readings, where they are counted: a video may get even times, and the first frame decides on alpha.
    """
    with open_source(source) as stream:
        head = stream.read(HEAD_BYTES)
        known, demuxer = recognise(head), recognise_video(head)
        stream.seek(0)
        with blaming_the_file(name := "video" if demuxer else known.name if known else ""):
            if demuxer:
                from qpass_cli.imaging.files.video.reader import open_video

                frames: Frames | None = open_video(source, demuxer, max_pixels, skim=skim)
            elif name == "TIFF":
                frames = _of_pages(source, stream, max_pixels, strip=strip)
            elif name in _ANIMATIONS and (animation := _ANIMATIONS[name](stream, max_pixels)) and animation.count > 1:
                frames = _of_animation(source, animation, max_pixels, strip=strip, skim=skim)
            else:
                return None

    def read() -> Iterator[Frame]:
        with blaming_the_file(name):
            yield from frames or ()

    return frames and replace(frames, read=read)


def _of_pages(source: Path | bytes, stream: BinaryIO, max_pixels: int, *, strip: bool) -> Frames | None:
    from qpass_cli.imaging.files.tiff.pages import open_pages

    pages = open_pages(stream, max_pixels)
    check_sequence_limits(pages.count, pages.pixels, max_pixels)

    def read() -> Iterator[Frame]:
        with open_source(source) as stream:
            yield from (Frame(finished(found, strip=strip)) for found in pages.read(stream))

    stack = pages.stack._replace(annotations=None) if pages.stack and strip else pages.stack
    return Frames(read, pages.count, is_uniform=pages.is_uniform, stack=stack) if pages.count > 1 else None


def _of_animation(source: Path | bytes, animation: Animation, max_pixels: int, *, strip: bool, skim: bool) -> Frames:
    height, width = animation.size
    check_pixel_limit(width, height, max_pixels)
    check_sequence_limits(animation.count, animation.count * width * height, max_pixels)

    def canvases() -> Iterator[tuple[np.ndarray, Fraction]]:
        with open_source(source) as stream:
            yield from composite(animation.patches(stream), animation.size)

    @cache
    def survey() -> tuple[Contents, bool]:
        has_alpha = animation.has_alpha
        if has_alpha is None:
            seen = islice(canvases(), 1 if skim else None)
            has_alpha = any(canvas[..., -1].min() < peak_value(canvas.dtype) for canvas, _ in seen)
        return replace(animation.survey(), pixels=None, frames=1), has_alpha

    def read() -> Iterator[Frame]:
        found, has_alpha = survey()
        for canvas, duration in canvases():
            pixels = (canvas if has_alpha else canvas[..., :-1]).copy()
            yield Frame(finished(replace(found, pixels=pixels), strip=strip), duration)

    return Frames(read, animation.count, animation.plays)


def from_files(sources: Sequence[Path | bytes], max_pixels: int = DEFAULT_MAX_PIXELS, *, strip: bool = False) -> Frames:
    """One frame from each. An error names the file."""

    def read() -> Iterator[Frame]:
        for source in sources:
            try:
                yield Frame(read_picture(source, max_pixels, strip=strip))
            except QpassError as error:
                raise type(error)(f"{source.name if isinstance(source, Path) else 'an input'}: {error}") from error

    return Frames(read, len(sources))


def as_frames(image: ImageLike | Sequence[ImageLike] | Frames, *, skim: bool = False) -> Frames:
    """An array is (t, h, w, c), or (t, h, w) if its last side is too long for channels, or else one picture."""
    if isinstance(image, Frames):
        return image
    if isinstance(image, bytes | bytearray | memoryview):
        return open_frames(bytes(image), skim=skim)
    if isinstance(image, str | PathLike):
        if (path := Path(image)).is_dir():
            return from_files(images_in(path))
        return open_frames(path if path.is_file() else path.read_bytes(), skim=skim)  # A pipe is read once.
    if isinstance(image, Image.Image):
        return _of_pillow_image(image)
    if isinstance(image, list | tuple) and image and _is_image(image[0]):
        return Frames(lambda: (Frame(as_picture(one)) for one in image), len(image))
    samples = image if hasattr(image, "shape") else np.asarray(image)
    if not _is_sequence(shape := tuple(samples.shape)):
        return Frames.of([Picture.from_array(samples)])
    if not shape[0]:
        raise QpassError(f"the sequence has shape {shape}; give at least one frame")
    return Frames(lambda: (Frame(Picture.from_array(samples[t], name="a frame")) for t in range(shape[0])), shape[0])  # type: ignore[index]


def images_in(folder: Path) -> list[Path]:
    paths = [path for path in folder.iterdir() if format_of_suffix(suffix_of(path)) and not path.name.startswith(".")]
    if not paths:
        raise QpassError("the folder has no images; check the path")
    return sorted(paths, key=lambda path: natural_order(path.name))


def _is_image(item: object) -> bool:
    """And not a row of pixels."""
    shape: tuple[int, ...] = getattr(item, "shape", ())
    return (
        isinstance(item, str | PathLike | bytes | Image.Image) or len(shape) == 3 or (len(shape) == 2 and shape[1] > 4)
    )


def _is_sequence(shape: tuple[int, ...]) -> bool:
    return len(shape) == 4 or (len(shape) == 3 and shape[2] > 4)


def _of_pillow_image(image: Image.Image) -> Frames:
    """Pillow gives a GIF's first frame as a palette, and the others as RGB, with or without alpha."""
    count = 1 if image.format == "MPO" else getattr(image, "n_frames", 1)

    def read() -> Iterator[Frame]:
        place = image.tell()
        try:
            for index in range(count):
                image.seek(index)
                shown = (
                    image.convert("RGBA" if image.has_transparency_data else "RGB") if image.format == "GIF" else image
                )
                picture, duration = Picture.from_array(shown), image.info.get("duration")
                yield Frame(picture, None if duration is None else in_seconds(duration))
        finally:
            image.seek(place)

    loops = image.info.get("loop", int(image.format == "GIF"))
    plays = loops + (image.format == "GIF" and "loop" in image.info and loops > 0)
    return Frames(read, count, plays) if count > 1 else Frames.of([Picture.from_array(image)])


def in_seconds(milliseconds: float) -> Fraction:
    return Fraction(milliseconds).limit_denominator(1000) / 1000


def chosen_frames(image: ImageLike, frames: object) -> Frames:
    """For the library, which gives one picture unless asked for more."""
    if (selection := parse_selection(frames)) and frames != "first":
        return as_frames(image).select(selection)
    if isinstance(image, bytes | str | PathLike):
        is_sequence = is_video(image if isinstance(image, bytes) else Path(image))
    else:
        is_sequence = getattr(image, "ndim", 0) == 4
    return first_of(as_frames(image)) if is_sequence else Frames.of([as_picture(image)])


def first_of(frames: Frames, remedy: str = "") -> Frames:
    if frames.count > 1:
        notify(f"the file has {frames.count} frames; {ONLY_THE_FIRST}{remedy}")
    return Frames.of([frames.first()])


def quietly(frames: Frames, name: str | None = None) -> Frames:
    """With no notices as they are read, and `name` before any error."""

    def read() -> Iterator[Frame]:
        with collect_notices():
            reading = iter(frames)
        while True:
            try:
                with collect_notices():
                    frame = next(reading, None)
            except QpassError as error:
                raise (QpassError(f"{name}: {error}") if name else error) from None
            if frame is None:
                return
            yield frame

    return replace(frames, read=read)


def as_given(result: Frames, image: ImageLike, frames: object) -> Array:
    """The library's result, with an axis for grey channels if the image had one."""
    shape = tuple(getattr(image, "shape", ()))
    if frames == "first":
        return result.first().to_array(min(len(shape) or 2, 3))
    return result.to_array(3 if len(shape) == 3 and _is_sequence(shape) else 4)


def is_video(source: Path | bytes) -> bool:
    if isinstance(source, Path) and not source.is_file():
        return False
    with open_source(source) as stream:
        return recognise_video(stream.read(HEAD_BYTES)) is not None
