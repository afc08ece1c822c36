"""Large holes: one disc of each size in each photo, at a seeded place. Texture is the mean gradient inside the hole
over the original's, so 1 is right and a blur has less. Structure is the PSNR inside the hole once both pictures are
blurred with a deviation of 4 pixels. They rule out blur and nonsense, but not seams: look at the pictures."""

from __future__ import annotations

from functools import partial
from statistics import median

import numpy as np
from scipy import ndimage

from qpass_cli.arrays import Mask, UInt8
from qpass_cli.bench import damage, images, peers
from qpass_cli.bench.measure import race
from qpass_cli.bench.result import Result, Row, Settings, pivot
from qpass_cli.imaging.metrics import decibels
from qpass_cli.restoration.inpainting.api import inpaint
from qpass_cli.restoration.raster.tiles import bounding_box, widened
from qpass_cli.runtime.threads import thread_map

_PICTURED_PHOTOS = 3
# A hole in a flat area can be filled exactly, which would swamp a mean in dB.
_MOST_DB = 50


def _scores(original: UInt8, filled: UInt8, hole: Mask) -> Row:
    gradients = [np.hypot(*np.gradient(image.mean(axis=2)))[hole].mean() + 1e-3 for image in (filled, original)]
    error = ndimage.gaussian_filter(original.astype(np.float32) - filled, (4, 4, 0))[hole]
    return {"texture": gradients[0] / gradients[1], "dB": min(_MOST_DB, decibels(float(np.square(error).mean()), 255))}


def run(settings: Settings) -> Result:
    result, ours = Result(), partial(inpaint, seed=settings.seed)
    photos, rivals = images.load(settings, result), peers.hole_fillers(result)
    methods: dict[str, peers.Inpainter] = {"qpass": ours, "qpass --fill smooth": partial(ours, fill="smooth"), **rivals}

    def compare(name: str, photo: UInt8, index: int, diameter: int) -> tuple[list[Row], dict[str, UInt8]]:
        hole = damage.disc(photo, diameter, 1000 * (settings.seed + index) + diameter)
        filled = {method: fill(damage.blacked_out(photo, hole), hole) for method, fill in methods.items()}
        row, near = {"image": name, "hole": f"{diameter} pixels"}, widened(bounding_box(hole), 64, hole.shape).window
        rows = [row | {"method": method} | _scores(photo, image, hole) for method, image in filled.items()]
        return rows, {label: image[near] for label, image in ({"original": photo} | filled).items()}

    for index, (name, photo) in enumerate(settings.each(list(photos.items()))):
        photo = images.central_crop(photo, 160) if settings.quick else photo
        diameters = [
            diameter for diameter in (64, 128)[: 2 - settings.quick] if 1.25 * diameter <= min(photo.shape[:2])
        ]
        for rows, pictures in thread_map(partial(compare, name, photo, index), diameters):
            result.details += rows
            if index < _PICTURED_PHOTOS:
                result.pictures[f"{name}, {rows[0]['hole']}"] = pictures
    result.tables["Median texture"] = [
        {"method": method}
        | {
            hole: median(row["texture"] for row in result.details if (row["method"], row["hole"]) == (method, hole))
            for hole in dict.fromkeys(row["hole"] for row in result.details)
        }
        for method in methods
    ]
    result.tables["Mean structure in dB"] = pivot(result.details, "method", "hole", "dB")
    if not settings.quick:
        result.tables["Time"] = _times(list(photos.values()), rivals, settings.seed)
    return result


def _times(photos: list[UInt8], rivals: dict[str, peers.Inpainter], seed: int) -> list[Row]:
    small, large, rows = images.mosaic(photos, 512, 768), images.mosaic(photos, 3000, 4000), []
    for what, photo, missing, peer, rounds in (
        ("128 pixels in 768 x 512", small, damage.disc(small, 128, seed), "shift-map", 2),
        ("600 pixels in 12 megapixels", large, damage.disc(large, 600, seed), "shift-map", 1),
        ("one scratch in 768 x 512", small, damage.scratch(small, small.shape), "biharmonic", 5),
    ):
        if peer in rivals:
            given = damage.blacked_out(photo, missing), missing
            times = race({"ours": partial(inpaint, *given), "peer": partial(rivals[peer], *given)}, rounds)
            rows.append({"hole": what, "peer": peer, "ratio": times["ours"] / times["peer"], "seconds": times["ours"]})
    return rows
