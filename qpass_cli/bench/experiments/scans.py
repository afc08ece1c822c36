"""`restore` on darkened, faded, screened and dusty photos, and on the good ones, by PSNR in dB, counted as
60 at most. The peers are scikit-image's nearest filters. Each gets the best of its settings for each photo, found by
comparing with the good one, and `restore` gets no option but `--scratches`."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from statistics import fmean

import numpy as np

from qpass_cli.arrays import Array, UInt8
from qpass_cli.bench import damage, images, peers
from qpass_cli.bench.measure import race
from qpass_cli.bench.result import Result, Settings, pivot
from qpass_cli.imaging.metrics import psnr
from qpass_cli.imaging.picture import to_samples
from qpass_cli.restoration.automatic.api import restore
from qpass_cli.restoration.denoising.api import denoise

_MOST_DB, _SIDE = 60, 384


def _stretched(image: UInt8, *, is_dark: bool) -> Iterator[Array]:
    """Yield contrast stretches: of each channel, or for a dark photo of all together, with non-local means."""
    from skimage import exposure, restoration

    for share in (0, 0.0003, 0.003):
        lows, highs = np.quantile(image, (share, 1 - share), axis=(0, 1))
        ranges = [(0, highs.max())] * 3 if is_dark else zip(lows, highs, strict=True)
        planes = [
            exposure.rescale_intensity(image[..., c] * 1.0, tuple(ends), (0, 255)) for c, ends in enumerate(ranges)
        ]
        yield (stretched := np.dstack(planes))
        for level in (4, 7) if is_dark else ():
            yield restoration.denoise_nl_means(stretched, 5, 5, level, channel_axis=2)


def _blurred(image: UInt8) -> Iterator[Array]:
    from skimage import filters

    return (filters.gaussian(image, sigma, channel_axis=2, preserve_range=True) for sigma in (1, 1.3, 1.6, 2))


def _despeckled(image: UInt8) -> Iterator[Array]:
    """Yield the photo with a median wherever it is much lighter than that, as editors remove dust."""
    from skimage import filters

    for side in (5, 9):
        median = filters.median(image, np.ones((side, side, 1)))
        for threshold in (30, 50, 80):
            yield np.where((image - median.astype(int)).min(axis=2, keepdims=True) > threshold, median, image)


def run(settings: Settings) -> Result:
    result, seed = Result(), settings.seed
    photos = {
        name: images.central_crop(photo, 160 if settings.quick else _SIDE)
        for name, photo in images.load(settings, result).items()
    }
    has_peer = peers.optional("skimage", "scikit-image", result) is not None
    # For each task: the damage, whether scratches are looked for, and the peer.
    tasks: dict[str, tuple[Callable[[UInt8, int], UInt8], bool, Callable[[UInt8], Iterator[Array]] | None]] = {
        "dark": (damage.underexposed, False, partial(_stretched, is_dark=True)),
        "faded": (damage.faded, False, partial(_stretched, is_dark=False)),
        "screened": (lambda photo, index: damage.screened(photo, 4 + index % 3), False, _blurred),
        "dusty": (damage.dusty, True, _despeckled),
        "good": (lambda photo, _: photo, False, None),
        "good, with --scratches": (lambda photo, _: photo, True, None),
    }
    for index, (name, photo) in enumerate(settings.each(list(photos.items()))):
        for task, (spoil, scratches, peer) in tasks.items():
            given = spoil(photo, seed + index)
            pictures = {"input": given, "qpass": restore(given, scratches=scratches, seed=seed)}
            if peer and has_peer:
                tries = (to_samples(one.astype(np.float32), np.uint8) for one in peer(given))
                pictures["scikit-image"] = max(tries, key=partial(psnr, photo))
            for method, picture in pictures.items():
                result.details.append(
                    {"task": task, "image": name, "method": method, "dB": min(_MOST_DB, psnr(photo, picture))}
                )
            if peer and index < 2:
                result.pictures[f"{name}: {task}"] = {"original": photo} | pictures
    result.tables["Mean PSNR in dB"] = pivot(result.details, "task", "method", "dB")
    kept = [row["dB"] >= 40 for row in result.details if (row["task"], row["method"]) == ("good", "qpass")]
    result.notes.append(f"{fmean(kept):.0%} of the good photos stay within 40 dB.")
    if not settings.quick:
        noisy = damage.white_noise(images.mosaic(list(photos.values()), 1000, 1500), 15, seed)
        times = race({"restore": partial(restore, noisy), "denoise": partial(denoise, noisy)}, 3)
        ratio = times["restore"] / times["denoise"]
        result.notes.append(f"On a photo that has only noise, restore takes {ratio:.2f} times as long as denoise.")
    return result
