"""The kinds of damage that the restoration experiments share."""

from __future__ import annotations

import numpy as np
from PIL import Image, ImageDraw
from scipy import ndimage, signal

from qpass_cli.arrays import Float32, Mask, UInt8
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


def dusty(image: UInt8, seed: int, size: float = 1) -> UInt8:
    """Lay light specks, hairs and cracks on an image, about one for every 2,500 pixels. `size` scales their width."""
    rng, (height, width), zoom = np.random.default_rng(seed), image.shape[:2], 3
    pen = ImageDraw.Draw(sheet := Image.new("L", (zoom * width, zoom * height)))
    for _ in range(height * width // 2500):
        # The steps that it takes, its thickness, and how much it turns at each step.
        kinds = (rng.integers(2, 7), rng.uniform(1.2, 7), 1), (rng.integers(20, 110), 0.6 + rng.exponential(1), 0.25)
        steps, thickness, turning = (
            kinds[rng.random() < 0.45] if rng.random() > 0.03 else (300, rng.uniform(1, 3), 0.08)
        )
        angles = rng.uniform(0, 7) + np.cumsum(rng.normal(0, turning, steps)) + rng.normal(0, 0.4, steps)
        places = rng.uniform(0, (width, height)) + np.cumsum(np.stack([np.cos(angles), np.sin(angles)], 1), axis=0)
        swell, opacity = np.exp(ndimage.gaussian_filter1d(rng.normal(0, 1, steps), 3)), int(rng.uniform(120, 256))
        for place, radius in zip(zoom * places, zoom * size * np.minimum(thickness * swell, 8) / 2, strict=True):
            pen.ellipse((*(place - radius), *(place + radius)), opacity)
    cover = ndimage.gaussian_filter(np.asarray(sheet.reduce(zoom)) / 255, size * rng.uniform(0.2, 0.7))
    return to_samples(image + (rng.uniform(225, 255) - image) * cover[..., None], np.uint8)


def underexposed(image: UInt8, seed: int) -> UInt8:
    """Take the picture again with a twentieth of the light, so that white is 200 photons."""
    photons = np.random.default_rng(seed).poisson(200 * (image / 255) ** 2.2)
    return to_samples(255 * (photons / 4000) ** (1 / 2.2), np.uint8)


def faded(image: UInt8, seed: int) -> UInt8:
    """Raise each channel's black and lower its white, by amounts of its own."""
    black, loss = np.random.default_rng(seed).uniform((25, 15), (75, 70), (3, 2)).T
    return white_noise(to_samples(black + (255 - loss - black) * image / 255, np.uint8), 1, seed)


def screened(image: UInt8, period: float) -> UInt8:
    """Print the image with a screen of round dots for each ink, at the usual angles, and scan it a little softly."""
    zoom = 4
    large = image.repeat(zoom, 0).repeat(zoom, 1)
    rows, columns = (2 * np.pi / (zoom * period) * axis for axis in np.ogrid[: len(large), : large.shape[1]])
    for channel, angle in enumerate(np.radians((15, 75, 45))):
        cos, sin = np.cos(angle), np.sin(angle)
        spots = np.cos(cos * columns + sin * rows) + np.cos(cos * rows - sin * columns)
        thresholds = np.quantile(spots[::7, ::7], np.linspace(0, 1, 256))
        large[..., channel] = 255 * (thresholds[large[..., channel]] > spots)
    scan = np.asarray(Image.fromarray(large).reduce(zoom), np.float32)
    return to_samples(ndimage.gaussian_filter(scan, (0.7, 0.7, 0)), np.uint8)


def shake(side: int, seed: int) -> Float32:
    """Return the kernel of a hand's shake: a path with a randomly drifting velocity, which fits this odd side."""
    path = np.random.default_rng(seed).standard_normal((2, 40 * side)).cumsum(axis=1)
    path = (path - path.mean(axis=1, keepdims=True) * 0.8).cumsum(axis=1)
    path -= path.mean(axis=1, keepdims=True)
    path *= (side / 2 - 1.5) / np.abs(path).max()
    counts = np.zeros((side, side))
    np.add.at(counts, tuple(np.rint(path).astype(int) + side // 2), 1)
    weights = ndimage.gaussian_filter(counts, 0.5)
    return (weights / weights.sum()).astype(np.float32)


def blurred(image: UInt8, psf: Float32, seed: int) -> UInt8:
    """Blur an RGB image in linear light, and add white noise of 2 levels."""
    padded = np.pad((image / 255) ** 2.2, [(len(psf) // 2,) * 2] * 2 + [(0, 0)], "symmetric")
    stored = 255 * signal.fftconvolve(padded, psf[..., None], "valid", axes=(0, 1)).clip(0) ** (1 / 2.2)
    return to_samples(stored + np.random.default_rng(seed).normal(0, 2, image.shape), np.uint8)
