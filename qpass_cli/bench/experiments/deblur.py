"""`deblur`, by PSNR in dB after the best shift, since a blind method cannot know where the kernel's middle is. A folder
of real shake, NAME.blurred.png with NAME.sharp.png and NAME.kernel.png, is scored as it is. Other images are cut to
384 x 384, blurred in linear light, given noise of 2 levels and saved as JPEG 92. Each peer is given the kernel and runs
at several settings, and its best for each image counts."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import signal

from qpass_cli.arrays import Float32, UInt8
from qpass_cli.bench import damage, deblurrers, images, peers
from qpass_cli.bench.measure import race
from qpass_cli.bench.result import Result, Settings, pivot
from qpass_cli.errors import collect_notices
from qpass_cli.imaging.metrics import decibels, psnr
from qpass_cli.imaging.reader import read_picture
from qpass_cli.restoration.deblurring import psf as psfs
from qpass_cli.restoration.deblurring.api import deblur
from qpass_cli.restoration.denoising.api import denoise

_EDGE, _REACH = 15, 6
_CEILING_DB = 60  # An unchanged image would make the mean infinite.
_PICTURED = 2


class _Case(NamedTuple):
    task: str
    name: str
    sharp: UInt8
    blurred: UInt8
    psf: Float32


def aligned_psnr(sharp: UInt8, result: UInt8) -> float:
    """Return the PSNR away from the borders, after the best shift to a quarter of a pixel."""
    inner, result_ = sharp[_EDGE:-_EDGE, _EDGE:-_EDGE].astype(np.float64), result.astype(np.float64)
    near = result_[_EDGE - _REACH : _REACH - _EDGE, _EDGE - _REACH : _REACH - _EDGE].mean(axis=2)
    grey = inner.mean(axis=2)
    errors = signal.correlate(near**2, np.ones_like(grey), "valid", "fft") - 2 * signal.correlate(
        near, grey, "valid", "fft"
    )
    top, left = np.add(np.unravel_index(errors.argmin(), errors.shape), _EDGE - _REACH)
    # The error of a bilinear shift is a mix of the errors of the nine whole shifts around it.
    around = np.array(
        [
            (result_[top + y :, left + x :][: len(inner), : inner.shape[1]] - inner).ravel()
            for y, x in product((-1, 0, 1), repeat=2)
        ]
    )
    gram, taps = around @ around.T / inner.size, [(max(-t, 0), 1 - abs(t), max(t, 0)) for t in np.arange(-2, 3) / 4]
    mixes = (np.outer(down, across).ravel() for down, across in product(taps, repeat=2))
    return min(_CEILING_DB, decibels(min(float(mix @ gram @ mix) for mix in mixes), 255))


def _real_cases(settings: Settings) -> Iterator[_Case]:
    for path in sorted(settings.images.glob("*.blurred.png") if settings.images else ())[
        : 1 if settings.quick else None
    ]:
        name = path.name.removesuffix(".blurred.png")
        sharp, kernel = (path.with_name(f"{name}.{role}.png") for role in ("sharp", "kernel"))
        if sharp.exists() and kernel.exists():
            pair = (read_picture(file).with_depth(8).colour for file in (sharp, path))
            yield _Case(
                "real shake", name, next(pair), next(pair), psfs.normalised(read_picture(kernel).colour[..., 0])
            )


def _simulated_cases(photos: dict[str, UInt8], settings: Settings) -> Iterator[_Case]:
    for seed, (name, photo) in enumerate(photos.items(), settings.seed):
        crop = images.central_crop(photo, 128 if settings.quick else 384)
        kernels = {"shake": damage.shake(13 if settings.quick else 23, seed), "disc of radius 3": psfs.disc(3)}
        for task, psf in list(kernels.items())[: 1 if settings.quick else None]:
            yield _Case(task, name, crop, peers.decode(peers.encode("JPEG", damage.blurred(crop, psf, seed), 92)), psf)


def run(settings: Settings) -> Result:
    result, ours = Result(), partial(deblur, seed=settings.seed)
    rivals, cases = deblurrers.peers(result), list(_real_cases(settings))
    photos = {} if cases else images.load(settings, result)
    with collect_notices():
        for index, (task, name, sharp, blurred, psf) in enumerate(
            settings.each(cases or list(_simulated_cases(photos, settings)))
        ):
            score = partial(aligned_psnr, sharp)
            pictures = {
                "input": blurred,
                "qpass": ours(blurred),
                "qpass --effort fast": ours(blurred, effort="fast"),
                "qpass --psf": ours(blurred, psf),
                **{method: max(peer(blurred, psf), key=score) for method, peer in rivals.items()},
            }
            priors = {f"--psf with {prior}": image for prior, image in deblurrers.with_each_prior(blurred, psf).items()}
            scores = {method: score(image) for method, image in (pictures | priors).items()}
            result.details += [
                {"task": task, "image": name, "method": method, "PSNR": db} for method, db in scores.items()
            ]
            if index < _PICTURED:
                labelled = {f"{method}, {scores[method]:.2f} dB": image.squeeze() for method, image in pictures.items()}
                result.pictures[f"{name}: {task}"] = {"original": sharp.squeeze(), **labelled}
        result.tables["Mean PSNR in dB"] = pivot(result.details, "method", "task", "PSNR")
        before, after = ([row["PSNR"] for row in result.details if row["method"] == one] for one in ("input", "qpass"))
        result.notes.append(f"With no options, the least gain is {np.subtract(after, before).min():+.2f} dB.")
        if photos:
            least = min(min(psnr(photo, ours(photo)), _CEILING_DB) for photo in photos.values())
            result.notes.append(f"The sharp images keep {least:.1f} dB or more, counting {_CEILING_DB} at most.")
        if photos and not settings.quick:
            photo = damage.blurred(images.mosaic(list(photos.values()), 1024, 1536), damage.shake(23, 0), 0)
            data = peers.encode("JPEG", photo, 92)
            efforts = {f"--effort {effort}": partial(ours, data, effort=effort) for effort in ("default", "fast")}
            seconds = race({"denoise": partial(denoise, data), **efforts}, 1)
            result.tables["Time at 1536 x 1024"] = [
                {"method": method, "ratio": time / seconds["denoise"], "seconds": time}
                for method, time in seconds.items()
            ]
    return result
