"""The paper's Example 2, super-resolution: images resized to 256 x 256, reduced 4 times and enlarged again.
The paper's loop has rank 20, 2 passes and a Gaussian of 0.6. The paper keeps some rows and columns and drops
the rest, which is "decimate" here; "bicubic" is how images are usually reduced.
Then central 256 x 256 crops, halved and damaged before they are enlarged again."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from qpass_cli.arrays import Array
from qpass_cli.bench import damage, images, peers
from qpass_cli.bench.contest import blur_only, contest
from qpass_cli.bench.result import Plot, Result, Settings, means, pivot
from qpass_cli.choices import Reduction
from qpass_cli.imaging.metrics import psnr
from qpass_cli.imaging.picture import Picture
from qpass_cli.restoration.superresolution.api import superres
from qpass_cli.restoration.superresolution.pictures import enlarge_bicubic

_SCALE = 4


def _on_fine_grid(inpainter: peers.Inpainter, small: Array) -> Array:
    image = np.zeros((len(small) * _SCALE, small.shape[1] * _SCALE, 3), np.uint8)
    missing = np.ones(image.shape[:2], bool)
    image[::_SCALE, ::_SCALE], missing[::_SCALE, ::_SCALE] = small, False
    return inpainter(image, missing)


def _bicubic_from_decimated(small: Array) -> Array:
    return enlarge_bicubic(Picture(small), (len(small) * _SCALE, small.shape[1] * _SCALE), "decimate").colour


def _from_damaged(settings: Settings, result: Result) -> None:
    gains: dict[str, list[list[float]]] = {}
    for index, (name, photo) in enumerate(images.load(settings, result).items()):
        crop = images.central_crop(photo, 96 if settings.quick else 256)
        small = images.resized(crop, len(crop) // 2, len(crop) // 2)
        inputs: dict[str, Array | bytes] = {"clean": small, "JPEG 50": peers.encode("JPEG", small, 50)}
        if not settings.quick:
            inputs |= {f"{codec} {q}": peers.encode(codec, small, q) for codec, q in (("JPEG", 75), ("WebP", 50))}
            inputs["noise 10"] = damage.white_noise(small, 10, settings.seed + index)
        for kind, given in inputs.items():
            pixels = peers.decode(given) if isinstance(given, bytes) else given
            row = {"bicubic": peers.enlargers(2)["bicubic"](pixels)}
            for label, denoise in (("qpass", True), ("--no-denoise", False)):
                row[label] = superres(given, 2, denoise=denoise, seed=settings.seed)
            gains.setdefault(kind, []).append([psnr(crop, picture) for picture in row.values()])
            if index < 2 and kind in ("JPEG 50", "noise 10"):
                result.pictures[f"{name}: x2 from {kind}"] = {"original": crop, **row}
    result.tables["x2 from damaged input: PSNR of bicubic, and gains over it, in dB"] = [
        {
            "input": kind,
            "bicubic": float(bicubic.mean()),
            "qpass": float(np.mean(ours - bicubic)),
            "its least": float(np.min(ours - bicubic)),
            "--no-denoise": float(np.mean(plain - bicubic)),
        }
        for kind, (bicubic, ours, plain) in ((kind, np.transpose(rows)) for kind, rows in gains.items())
    ]


def run(settings: Settings) -> Result:
    result = Result()
    _from_damaged(settings, result)
    photos = images.paper_sized(images.load(settings, Result(), (2, 15, 16, 21)), settings)
    inpainters = {"blur only": blur_only, **peers.inpainters(result)}
    by_scale = []
    for name, photo in settings.each(list(photos.items())):
        reduced = images.resized(photo, len(photo) // _SCALE, len(photo) // _SCALE)
        smalls: dict[Reduction, Array] = {"decimate": photo[::_SCALE, ::_SCALE], "bicubic": reduced}
        for reduction, small in smalls.items():
            ours = partial(superres, scale=_SCALE, reduction=reduction, seed=settings.seed)
            methods: dict[str, Callable[[Array], Array]] = {
                "paper's loop": partial(ours, rank=20, passes=2),
                "qpass default": ours,
            }
            if reduction == "bicubic":
                methods |= peers.enlargers(_SCALE)
            else:
                # Pillow would take the kept pixels for the centres of their blocks, and shift the image.
                methods["bicubic"] = _bicubic_from_decimated
                methods |= {method: partial(_on_fine_grid, inpainter) for method, inpainter in inpainters.items()}
            contest(result, name, photo, methods, small, task=reduction, border=_SCALE)
        for scale in (2, 4) if settings.quick else (2, 4, 8):
            small = images.resized(photo, len(photo) // scale, len(photo) // scale)
            methods = {"qpass default": partial(superres, scale=scale), **peers.enlargers(scale)}
            for method, enlarge in methods.items():
                by_scale.append({"method": method, "scale": scale, "PSNR": psnr(photo, enlarge(small))})
    result.tables["Mean PSNR in dB, by reduction"] = pivot(result.details, "method", "task", "PSNR")
    result.plots.append(
        Plot("PSNR against scale", means(by_scale, ("method", "scale"), "PSNR"), "scale", "PSNR", "method")
    )
    return result
