"""`denoise` with no options, by PSNR in dB. A folder of real pairs, NAME.noisy.jpg and NAME.mean.jpg, is scored as it
is. Other images are cut to 256 x 256 and damaged. CBM3D is given the true level of white noise. Elsewhere each peer
runs at several settings, and its best for each image counts."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeVar

from qpass_cli.arrays import UInt8
from qpass_cli.bench import damage, denoisers, images, peers, real_noise
from qpass_cli.bench.measure import race
from qpass_cli.bench.result import Result, Settings, pivot
from qpass_cli.imaging.metrics import psnr
from qpass_cli.restoration.denoising.api import denoise

Given = TypeVar("Given")

_OURS, _INPUT = "qpass", "input"
_PICTURED = ("sigma 25", "JPEG 10")
# An unchanged image would make the mean infinite.
_CEILING_DB = 60


def _best(original: UInt8, peer: Callable[[Given, float], UInt8], given: Given, settings: Sequence[float]) -> UInt8:
    return max((peer(given, setting) for setting in settings), key=partial(psnr, original))


def run(settings: Settings) -> Result:
    if pairs := real_noise.find_pairs(settings.images):
        return real_noise.run(pairs, settings)
    result = Result()
    photos, ours = images.load(settings, result), partial(denoise, seed=settings.seed)
    # The bm3d package takes seconds for the smallest image.
    cbm3d = None if settings.quick else denoisers.cbm3d(result)
    quantsmooth = denoisers.quantsmooth(result)

    def enter(task: str, pictures: dict[str, UInt8]) -> None:
        scores = {method: min(psnr(crop, picture), _CEILING_DB) for method, picture in pictures.items()}
        result.details += [{"task": task, "image": name, "method": method, "PSNR": db} for method, db in scores.items()]
        if task in _PICTURED and index < 3:
            labelled = {f"{method}, {scores[method]:.2f} dB": picture for method, picture in pictures.items()}
            result.pictures[f"{name}: {task}"] = {"original": crop, **labelled}

    for index, (name, photo) in enumerate(settings.each(list(photos.items()))):  # noqa: B007
        crop, seed = images.central_crop(photo, 96 if settings.quick else 256), settings.seed + index
        for sigma in (10, 25, 50):
            noisy = damage.white_noise(crop, sigma, seed)
            rivals = {"CBM3D": cbm3d(noisy, sigma)} if cbm3d else {}
            enter(f"sigma {sigma}", {_INPUT: noisy, _OURS: ours(noisy), **rivals})
        for quality in (10, 30, 75, 95):
            decoded = peers.decode(data := peers.encode("JPEG", crop, quality))
            rivals = {"jpeg-quantsmooth": _best(crop, quantsmooth, data, (3, 4, 5, 6))} if quantsmooth else {}
            enter(
                f"JPEG {quality}", {_INPUT: decoded, _OURS: ours(data), "qpass, from pixels": ours(decoded), **rivals}
            )
        enter("clean", {_OURS: ours(crop)})

    result.tables["Mean PSNR in dB"] = pivot(result.details, "task", "method", "PSNR")
    clean = [row["PSNR"] for row in result.details if row["task"] == "clean"]
    result.notes.append(f"Clean images count as {_CEILING_DB} dB at most. The least is {min(clean):.1f} dB.")
    if cbm3d:
        noisy = damage.white_noise(images.resized(next(iter(photos.values())), 512, 768), 25, settings.seed)
        seconds = race({_OURS: partial(ours, noisy), "CBM3D": partial(cbm3d, noisy, 25)}, 2)
        result.tables["Time at 768 x 512"] = [
            {"method": method, "ratio": time / seconds["CBM3D"], "seconds": time} for method, time in seconds.items()
        ]
    return result
