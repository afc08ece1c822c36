"""The library's images as sequences, and its results as arrays of the shape that the caller expects."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from os import PathLike
from pathlib import Path
from typing import Any, TypeGuard

import numpy as np
from PIL import Image

from qpass_cli.arrays import Array
from qpass_cli.errors import FolderError, HeldNotices, QpassError, spelled
from qpass_cli.imaging.folders import frames_in
from qpass_cli.imaging.formats import is_video
from qpass_cli.imaging.input_files import DEFAULT_READING, FILE_TYPES, ReadOptions, as_source, head_of
from qpass_cli.imaging.picture import Picture
from qpass_cli.imaging.reader import ImageLike, as_picture, count_frames, has_fallback
from qpass_cli.imaging.sequences.frames import Frame, Frames, Outline
from qpass_cli.imaging.sequences.reader import first_of, from_files, open_frames
from qpass_cli.parsing.selection import parse_selection


def as_frames(image: ImageLike | Sequence[ImageLike], options: ReadOptions = DEFAULT_READING) -> Frames:
    """Take all the frames of a file, a folder, a Pillow image, a list of images or an array.

    An array is (t, h, w, c), or (t, h, w) if its last side is too long for channels, or else one picture.
    """
    if is_folder(image):
        if not (paths := frames_in(Path(os.fspath(image)))):  # type: ignore[arg-type]
            raise QpassError(f"{image!s} has no images; check the path")
        return from_files(paths, options)
    if isinstance(image, FILE_TYPES):
        return open_frames(as_source(image), options)
    if isinstance(image, Image.Image):
        return _of_pillow_image(image)
    if _is_list_of_images(image):
        return Frames(lambda places: (Frame(as_picture(image[place])) for place in places), Outline(len(image)))
    samples: Any = image if hasattr(image, "shape") else np.asarray(image)
    if not _is_sequence(shape := tuple(samples.shape)):
        return Frames.of(Picture.from_array(samples))
    if not shape[0]:
        raise QpassError(f"the sequence has shape {shape}; give at least one frame")

    def read(places: range) -> Iterator[Frame]:
        return (Frame(Picture.from_array(samples[place], name="a frame")) for place in places)

    return Frames(read, Outline(shape[0]), known_uniform=True)


def chosen_frames(image: ImageLike, frames: object) -> Frames:
    """Take the frames that a library function's `frames` asks for. "first" gives a notice if there are more."""
    if frames != "first":
        return as_frames(image).select(parse_selection(frames))
    if is_folder(image):
        raise FolderError(f"{image!s} is a folder; name a file in it, or take them all with {spelled('frames', 'all')}")
    if isinstance(image, FILE_TYPES):
        image = as_source(image)
    is_clip = isinstance(image, Path | bytes) and is_video(head_of(image))
    if is_clip or getattr(image, "ndim", 0) == 4 or _is_list_of_images(image):
        return first_of(as_frames(image, ReadOptions(spares_passes=True)))
    with (notices := HeldNotices()).holding():
        return replace(Frames.of(as_picture(image)), notices=notices)


def as_given(result: Frames, image: ImageLike, frames: object) -> Array:
    """Return the library's result as an array, with an axis for grey channels if the image had one."""
    shape = tuple(getattr(image, "shape", ()))
    if frames == "first":
        return result.first().to_array(min(len(shape) or 2, 3))
    return result.to_array(3 if len(shape) == 3 and _is_sequence(shape) else 4)


def is_folder(image: object) -> bool:
    return isinstance(image, str | PathLike) and os.path.isdir(image)


def in_seconds(milliseconds: float) -> Fraction:
    return Fraction(milliseconds).limit_denominator(1000) / 1000


def _is_list_of_images(images: object) -> TypeGuard[Sequence[ImageLike]]:
    """Tell a list of images from one of a picture's rows."""
    if not isinstance(images, list | tuple) or not images:
        return False
    shape: tuple[int, ...] = getattr(first := images[0], "shape", ())
    return isinstance(first, (*FILE_TYPES, Image.Image)) or len(shape) == 3 or (len(shape) == 2 and shape[1] > 4)


def _is_sequence(shape: tuple[int, ...]) -> bool:
    return len(shape) == 4 or (len(shape) == 3 and shape[2] > 4)


def _of_pillow_image(image: Image.Image) -> Frames:
    if (count := count_frames(image)) == 1 and not has_fallback(image):
        return Frames.of(Picture.from_array(image))
    is_gif, original_place = image.format == "GIF", image.tell()

    def read(places: range) -> Iterator[Frame]:
        try:
            for place in places:
                image.seek(place + has_fallback(image))
                # Pillow gives a GIF's first frame as a palette, and the others as RGB, with or without alpha.
                shown = image.convert("RGBA" if image.has_transparency_data else "RGB") if is_gif else image
                picture, duration = Picture.from_array(shown), image.info.get("duration")
                yield Frame(picture, None if duration is None else in_seconds(duration))
        finally:
            image.seek(original_place)

    loops = image.info.get("loop", int(is_gif))
    # A GIF counts its repeats, and the other formats their plays.
    return Frames(read, Outline(count, loops + (is_gif and "loop" in image.info and loops > 0)))
