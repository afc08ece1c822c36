"""The kinds of damage that the restoration experiments share."""

from __future__ import annotations

import numpy as np
from PIL import Image, ImageDraw

from qpass_cli.arrays import Mask, UInt8
from qpass_cli.imaging.picture import to_samples


def dropped(image: UInt8, fraction: float, seed: int) -> Mask:
    return np.random.default_rng(seed).random(image.shape[:2]) < fraction


def square_holes(image: UInt8) -> Mask:
    """12 x 12 holes at rows and columns 24, 72, and so on: 25 of them at 256 x 256."""
    rows, columns = (np.arange(side) for side in image.shape[:2])
    return np.outer(*(((line - 24) % 48 < 12) & (line < (len(line) - 4) // 48 * 48) for line in (rows, columns)))


def salt_and_pepper(image: UInt8, fraction: float, seed: int) -> tuple[UInt8, Mask]:
    """The noisy image, and the pixels that were hit."""
    draws = np.random.default_rng(seed).random(image.shape[:2])
    noisy = image.copy()
    noisy[draws < fraction] = 255
    noisy[draws < fraction / 2] = 0
    return noisy, draws < fraction


def blacked_out(image: UInt8, missing: Mask) -> UInt8:
    return image * ~missing[..., None]


def white_noise(image: UInt8, sigma: float, seed: int) -> UInt8:
    return to_samples(image + np.random.default_rng(seed).normal(0, sigma, image.shape), np.uint8)


def disc(image: UInt8, diameter: int, seed: int) -> Mask:
    """Return a disc at a random place, at least an eighth of its diameter from the image's edges."""
    room = 5 * diameter // 8
    row, column = (
        np.random.default_rng([seed, side, axis]).integers(room, side - room + 1)
        for axis, side in enumerate(image.shape[:2])
    )
    return np.hypot(*np.ogrid[-row : len(image) - row, -column : image.shape[1] - column]) < diameter / 2


def scratch(image: UInt8, span: tuple[int, ...]) -> Mask:
    """A slanted line, 4 pixels wide, across most of a corner of this height and width."""
    mask, (height, width) = Image.new("1", image.shape[1::-1]), span[:2]
    ImageDraw.Draw(mask).line((width // 10, height // 10, width * 9 // 10, height * 9 // 10), 1, 4)
    return np.array(mask.convert("L")) > 0
