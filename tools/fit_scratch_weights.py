"""Fit the weights of the signs of dust and cracks, by logistic regression, and print them.

    python tools/fit_scratch_weights.py PHOTO...

The weights in restoration/damage/scratches.py come from the 43 photographs among the CID22 images of docs/results.md.
"""

from __future__ import annotations

import sys
from collections.abc import Iterator

import numpy as np
from PIL import Image
from scipy import ndimage
from scipy.special import expit

from qpass_cli.arrays import Array
from qpass_cli.bench import damage
from qpass_cli.imaging.picture import to_samples
from qpass_cli.restoration.damage.scratches import light_marks


def pairs(photos: list[Array], monochrome: bool, rng: np.random.Generator) -> Iterator[tuple[Array, Array]]:
    """Yield good pictures, each with a dusty version, and every second one with itself too."""
    for index, photo in enumerate(photos):
        for is_dusty in (True, False)[: 1 + index % 2]:
            good = photo
            if monochrome:  # An old print is soft, flat and grainy. Every fifth is sharp, as a new one is.
                grey = ndimage.gaussian_filter(photo.mean(axis=2), rng.uniform(0.4, 1.3) * (index % 5 > 0))
                grey = 20 + 0.8 * grey + rng.normal(0, rng.uniform(0, 2.6) ** 2, grey.shape)
                good = to_samples(grey[..., None].repeat(3, axis=2), np.uint8)
            dust: Array = is_dusty * (damage.dusty(good, index, 0.6 if monochrome else 1) - good.astype(np.float32))
            if monochrome:  # Its cracks are faint, and cast a shadow.
                dust *= rng.uniform(0.25, 1)
                dust -= rng.uniform(0, 0.3) * np.roll(dust, (2, 1), (0, 1)) * (dust < 5)
            yield good, (good + dust).clip(0, 255).astype(np.float32)


def fit(photos: list[Array], monochrome: bool) -> dict[str, float]:
    rng, rows = np.random.default_rng(0), []
    for good, dusty in pairs(photos, monochrome, rng):
        mask, contrast, signs = light_marks(dusty, monochrome)
        # A mistake costs its squared contrast. On an old print, faint cracks matter to the eye too.
        cost = (contrast / 70) ** (1 if monochrome else 2)
        is_dust = (dusty - good).mean(axis=2)[mask] > 0.4 * contrast
        rows.append(np.stack([is_dust, np.maximum(cost, 1), *signs.values()], 1)[rng.random(len(cost)) < cost / 2])
    table = np.concatenate(rows)
    truth, costs, values, weights = table[:, 0], table[:, 1], table[:, 2:], np.zeros(len(signs))
    for _ in range(10):  # Newton's method, with a slight ridge.
        chance = expit(values @ weights)
        curvature = (values.T * (costs * chance * (1 - chance))) @ values + np.eye(len(weights))
        weights += np.linalg.solve(curvature, values.T @ (costs * (truth - chance)) - weights)
    return dict(zip(signs, weights.tolist(), strict=True))


if __name__ == "__main__":
    images = [np.asarray(Image.open(path).convert("RGB")) for path in sys.argv[1:]]
    negatives = [255 - image for image in images]  # Light dust on these is dark dust on the photos.
    columns = [fit(photos, monochrome) for monochrome in (False, True) for photos in (images, negatives)]
    for name in columns[0]:
        print(f'    "{name}": ({", ".join(f"{column[name]:z.2f}" for column in columns)}),')
