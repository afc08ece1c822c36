"""Finding dust, hairs and cracks: thin marks that are all lighter, or all darker, than what they lie on.

A top-hat proposes the marks. Each of their pixels is then scored by a weighted sum of a few signs, which is the
logarithm of the odds that it is damage. A mark is followed from its sure pixels along its doubtful ones.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.ndimage import uniform_filter

from qpass_cli.arrays import Array, Box, Float32, Mask
from qpass_cli.imaging.pyramid import halved
from qpass_cli.restoration.damage.tone import Fading, find_fading, is_monochrome, sample_colours
from qpass_cli.restoration.raster.layers import Layer
from qpass_cli.restoration.raster.morphology import centred, dilated
from qpass_cli.restoration.raster.tiles import Tile, even_tiles
from qpass_cli.runtime.threads import thread_map

# The weight of each sign, for light and for dark marks in a colour photo, and for both in a photo of one colour, where
# only shapes can tell. tools/fit_scratch_weights.py fits them.
WEIGHTS = {
    "constant": (12.26, 10.73, 8.84, 3.15),
    "top-hat": (2.15, 2.54, 3.61, 3.25),
    "contrast": (-5.21, -4.94, -4.05, -5.59),
    "opacity": (9.75, 9.84, 2.81, 6.46),
    "distance from white": (3.12, 3.15, -0.59, 2.32),
    "colour of its own": (-2.05, -2.37, 0.00, 0.00),
    "sharpness": (0.02, -0.35, 3.89, 2.56),
    "upright or level": (-1.97, -1.91, -1.60, -2.86),
    "more light lines than dark": (0.62, -0.23, 0.52, 0.11),
    "fine detail": (-0.41, -0.59, -0.82, -0.50),
    "grain": (-0.17, -0.16, -0.56, -0.60),
    "crowding": (-0.64, -0.90, -0.90, -1.41),
    "size": (0.14, 0.08, 0.45, 0.55),
    "straightness": (-2.24, -1.14, -1.52, -0.67),
    "busy ground": (-2.92, -2.43, -2.42, -3.97),
    "busy surroundings": (1.52, 1.46, 1.15, 1.94),
    "uneven ground": (0.69, 0.26, 0.04, 0.10),
    "darkness beside it": (-1.66, -0.63, 0.56, 1.46),
    "lighter than all around": (0.54, -0.12, 0.93, 0.58),
    "part of a wider highlight": (-2.84, -1.93, 0.00, 0.41),
}
_WIDEST = 9  # In pixels. A large scan is also searched at half its size, and so on, for wider marks.
_LARGE = 1400
_TILE, _MARGIN = 640, 40
_SURE, _DOUBTFUL = 0.7, -1.3  # Scores. A mark needs one pixel over the first, and reaches as far as the second.
# In a dusty picture, over this share of the doubtful pixels are clear ones. A smaller share lowers every score.
_CLEAR, _DUSTY_SHARE = 2, 0.04
_EIGHT_WAYS = np.ones((3, 3), bool)


class Marks(NamedTuple):
    """The pixels of thin, light marks, and for each of them its contrast and its signs."""

    mask: Mask
    contrast: Float32
    signs: dict[str, Float32]


def find_scratches(layer: Layer, amount: float = 1) -> Mask:
    """Return the mask of a picture's dust, hairs and cracks. An `amount` over 1 finds more, and takes more detail."""
    monochrome = is_monochrome(sample_colours(layer))
    # Dust in a faded colour photo has faded with it, and is white only once that is undone.
    fading = None if monochrome else find_fading(layer)
    steps = [1 << octave for octave in range(1 + max(0, math.ceil(math.log2(max(layer.shape) / _LARGE))))]
    by_step, strengths = zip(*(_scores(layer, step, monochrome, fading) for step in steps), strict=True)
    # Dust on a negative prints light, and dust on a slide or a print is dark. A scan seldom has both.
    polarity = int(np.argmax(np.sum(strengths, axis=0)))
    clear, doubtful = (sum(np.count_nonzero(both[polarity] > least) for both in by_step) for least in (_CLEAR, -_CLEAR))
    bias = 2 * math.log(amount) + min(0, 1.5 * math.log((clear + 1) / (doubtful + 1) / _DUSTY_SHARE))
    mask = np.zeros(layer.shape, bool)
    for step, both in zip(steps, by_step, strict=True):
        labels, count = ndimage.label(both[polarity] > _DOUBTFUL - bias, _EIGHT_WAYS)
        is_damage = np.bincount(labels[both[polarity] > _SURE - bias], minlength=count + 1) > 0
        mask |= ndimage.binary_dilation(is_damage[labels]).repeat(step, 0).repeat(step, 1)[: len(mask), : mask.shape[1]]
    return mask if layer.visible is None else mask & layer.visible


def _scores(layer: Layer, step: int, monochrome: bool, fading: Fading | None) -> tuple[Array, Array]:
    """Score each pixel of the layer, reduced `step` times, as a light mark and as a dark one.

    Also return how much the sure marks of each kind stand out, in all.
    """
    scores = np.full((2, *(-(-side // step) for side in layer.shape)), -np.inf, np.float16)

    def reduced(box: Box) -> Box:
        rows, columns = (slice(side.start // step, -(-side.stop // step)) for side in box)
        return rows, columns

    def score(tile: Tile) -> list[float]:
        image, strengths = np.nan_to_num(layer.read(tile.window)), []
        image = (fading.undone(image) if fading else image).clip(0, 255)
        for _ in range(step.bit_length() - 1):
            image = halved(image)
        for polarity, shown in enumerate((image, 255 - image)):
            (mask, contrast, signs), own = light_marks(shown, monochrome), np.full(image.shape[:2], -np.inf)
            own[mask] = sum(WEIGHTS[name][2 * monochrome + polarity] * sign for name, sign in signs.items())
            scores[polarity][reduced(tile.box)] = own[reduced(tile.inner)]
            strengths.append(float(np.sum(contrast[own[mask] > _SURE] ** 3)))
        return strengths

    tiles = even_tiles(layer.shape, _TILE * min(step, 2), _MARGIN * step, multiple=step)
    return scores, np.sum(thread_map(score, tiles) if min(scores.shape[1:]) >= _WIDEST else [[0, 0]], axis=0)


def light_marks(image: Float32, monochrome: bool) -> Marks:
    """Propose the thin, light marks of an (h, w, 3) image, and measure the signs of damage in them."""
    luma = np.einsum("hwc->hw", image) / np.float32(3)
    image = luma[..., None] if monochrome else image
    top_hat, fine = luma - _opened(luma, _WIDEST), luma - uniform_filter(luma, 3)
    # The ground is what lies around, without any clear mark.
    is_ground = ~dilated(top_hat > np.maximum(25, 0.35 * _highest(top_hat, 7)), 3) + np.float32(1e-3)
    shares = {width: uniform_filter(is_ground, width) for width in (11, 25)}

    def of_ground(values: Float32, width: int = 11) -> Float32:
        return uniform_filter(values * is_ground, width) / shares[width]

    ground = np.dstack([of_ground(plane) for plane in np.moveaxis(image, 2, 0)])
    level, grain = ground.mean(axis=2), np.median(np.abs(fine[::2, ::2]))
    mask = (top_hat > np.maximum(12, 0.35 * _highest(top_hat, 5))) & (luma - level > 8 + 3 * grain)
    labels, contrast = ndimage.label(mask, _EIGHT_WAYS)[0][mask], (luma - level)[mask]

    def log(values: Array, least: float = 0) -> Float32:
        return np.log(np.maximum(values[mask] if values.ndim == 2 else values, 0) + least)

    def of_mark(sign: Float32) -> Float32:
        """Average a sign over each whole mark."""
        return np.bincount(labels, contrast**2 * sign)[labels] / np.bincount(labels, contrast**2)[labels]

    rise, to_white = image[mask] - ground[mask], 275 - ground[mask]
    opacity = (rise * to_white).sum(axis=1) / np.square(to_white).sum(axis=1)
    down, across = np.gradient(luma)
    yy, xx, xy = (uniform_filter(product, 19)[mask] for product in (down * down, across * across, down * across))
    light, dark = (uniform_filter(np.square(shown - _opened(shown, 3)), 41) for shown in (luma, -luma))
    slope = np.hypot(down, across)
    signs = {
        "constant": np.ones_like(contrast),
        "top-hat": log(top_hat),
        "contrast": log(contrast),
        "opacity": log(opacity, 0.05),
        "distance from white": log(255 - luma, 10),
        "colour of its own": log(np.linalg.norm(rise - opacity[:, None] * to_white, axis=1), 2) - math.log(2),
        "sharpness": log(_highest(fine, 3) / (_highest(top_hat, 3) + 1), 0.05),
        "upright or level": np.abs(xx - yy) / (xx + yy + 1),
        "more light lines than dark": log(light, 10) - log(dark, 10),
        "fine detail": log(dark, 3),
        "grain": np.full_like(contrast, math.log(grain + 0.5)),
        "crowding": log(uniform_filter(mask.astype(np.float32), 61), 0.02),
        "size": log(np.bincount(labels)[labels]),
        "straightness": of_mark(np.hypot(xx - yy, 2 * xy) / (xx + yy + 1)),
        "busy ground": of_mark(log(of_ground(slope), 1)),
        "busy surroundings": of_mark(log(of_ground(slope, 25), 1)),
        "uneven ground": of_mark(log(of_ground(luma * luma) - level * level, 4)),
        "darkness beside it": of_mark(log(level + _highest(-luma, 5), 3)),
        "lighter than all around": of_mark(log(luma - _highest(_opened(luma, 7), 9), 4)),
        "part of a wider highlight": of_mark(log(luma - _opened(luma, 17)) - log(top_hat)),
    }
    return Marks(mask, contrast, signs)


def _highest(values: Float32, width: int) -> Float32:
    return centred(values, width, np.maximum)


def _opened(values: Float32, width: int) -> Float32:
    return _highest(centred(values, width, np.minimum), width)
