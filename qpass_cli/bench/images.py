"""The images that experiments run on: a folder's, or the samples that come with qpass."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from PIL import Image

from qpass_cli.arrays import UInt8
from qpass_cli.bench.result import Result, Settings
from qpass_cli.errors import QpassError, collect_notices
from qpass_cli.imaging.formats import format_of_suffix, suffix_of
from qpass_cli.imaging.picture import Picture
from qpass_cli.imaging.reader import read_picture

_SAMPLES = Path(__file__).with_name("samples")


def load(settings: Settings, result: Result, paper_numbers: Sequence[int] = ()) -> dict[str, UInt8]:
    """8-bit RGB images by name: the paper's Kodak images if the folder has them all, or else all that it has."""
    return {name: image for name, (_, image) in load_files(settings, result, paper_numbers).items()}


def load_files(settings: Settings, result: Result, paper_numbers: Sequence[int] = ()) -> dict[str, tuple[Path, UInt8]]:
    folder = settings.images or _SAMPLES
    if settings.images is None:
        result.notes.append("The images are small samples. Give --images DIR to measure your own photos.")
    paths = sorted(path for path in folder.iterdir() if format_of_suffix(suffix_of(path)) and path.name[0] != ".")
    papers = [path for number in paper_numbers for path in paths if path.stem.lower() == f"kodim{number:02}"]
    paths = papers if papers and len(papers) == len(paper_numbers) else paths
    images = {}
    for path in paths[: 1 if settings.quick else None]:
        try:
            with collect_notices():
                colour = as_rgb(read_picture(path))
            if min(colour.shape[:2]) < 64:
                raise QpassError("under 64 pixels on a side; give a larger image")
        except QpassError as error:
            result.skipped[path.name] = str(error)
            continue
        name = path.name if path.stem in images else path.stem
        images[name] = path, colour
    if not images:
        raise QpassError(f"{settings.images} holds no usable images; give a folder of photos")
    return images


def as_rgb(picture: Picture) -> UInt8:
    return np.ascontiguousarray(np.broadcast_to(picture.with_depth(8).colour, (picture.height, picture.width, 3)))


def resized(image: UInt8, height: int, width: int, method: int = Image.Resampling.BICUBIC) -> UInt8:
    return np.asarray(Image.fromarray(image).resize((width, height), method))


def paper_sized(images: dict[str, UInt8], settings: Settings) -> dict[str, UInt8]:
    side = 96 if settings.quick else 256
    return {name: resized(image, side, side) for name, image in images.items()}


def central_crop(image: UInt8, side: int) -> UInt8:
    """Return a central square whose side is at most `side`, and a multiple of 4."""
    side = min(side, *image.shape[:2]) // 4 * 4
    top, left = (len(image) - side) // 2, (image.shape[1] - side) // 2
    return image[top : top + side, left : left + side]


def mosaic(images: Sequence[UInt8], height: int, width: int) -> UInt8:
    """A large image with the detail of small ones, which enlarging would not give."""
    sheet, (down, across) = np.empty((height, width, 3), np.uint8), (512, 768)
    corners = [(top, left) for top in range(0, height, down) for left in range(0, width, across)]
    for index, (top, left) in enumerate(corners):
        image, part = images[index % len(images)], sheet[top : top + down, left : left + across]
        image = image.swapaxes(0, 1) if len(image) > image.shape[1] else image
        part[...] = resized(np.ascontiguousarray(image), down, across)[: len(part), : part.shape[1]]
    return sheet
