"""The default restorer beside the classical tools, on central 256 x 256 crops. Inpainting is scored by PSNR,
and enlarging by PSNR-Y (BT.601 luma without a border of `scale` pixels). Times are taken at 768 x 512."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

from qpass_cli.bench import damage, images, peers
from qpass_cli.bench.contest import contest
from qpass_cli.bench.measure import race
from qpass_cli.bench.result import Result, Settings, pivot
from qpass_cli.linalg.quaternion import Array
from qpass_cli.restore.inpainting import inpaint
from qpass_cli.restore.request import EFFORTS
from qpass_cli.restore.superresolution import superres
from qpass_cli.tabular import Record

_DROPPED = "70 % missing"


def run(settings: Settings) -> Result:
    result = Result()
    photos, rivals = images.load(settings, result), peers.inpainters(result)
    efforts = ("default",) if settings.quick else EFFORTS

    def ours(function: Callable[..., Array], **options: Any) -> dict[str, Callable[..., Array]]:
        return {
            f"qpass {effort}": partial(function, effort=effort, seed=settings.seed, **options) for effort in efforts
        }

    for index, (name, photo) in enumerate(settings.each(list(photos.items()))):
        crop, seed = images.central_crop(photo, 64 if settings.quick else 256), settings.seed + index
        enter = partial(contest, result, name, crop, pictured=index < 2)
        for task, missing in ((_DROPPED, damage.dropped(crop, 0.7, seed)), ("holes", damage.square_holes(crop))):
            enter(ours(inpaint) | rivals, damage.blacked_out(crop, missing), missing, task=task)
        for scale in (2, 4):
            small = images.resized(crop, len(crop) // scale, len(crop) // scale)
            enter(ours(superres, scale=scale) | peers.enlargers(scale), small, task=f"x{scale}", border=scale)
        noisy, hit = damage.salt_and_pepper(crop, 0.05, seed)
        finders = {
            "qpass default": partial(inpaint, missing="impulse"),
            "qpass, given the mask": partial(inpaint, mask=hit),
        }
        enter(finders, noisy, task="5 % impulses")

    scores = [row | {"dB": row["PSNR-Y" if row["task"][0] == "x" else "PSNR"]} for row in result.details]
    result.tables["Mean score in dB"] = pivot(scores, "method", "task", "dB")
    dropped = pivot([row for row in scores if row["task"] == _DROPPED], "image", "method", "dB")
    for rival in rivals:
        leads = [row["qpass default"] - row[rival] for row in dropped]
        ahead = f"{sum(lead > 0 for lead in leads)} of {len(leads)} images"
        result.notes.append(
            f"With {_DROPPED}, qpass is ahead of {rival} on {ahead}; its least lead is {min(leads):+.2f} dB."
        )
    if "biharmonic" in rivals:
        photo = images.resized(next(iter(photos.values())), *((64, 96) if settings.quick else (512, 768)))
        timed_rivals = {"biharmonic": rivals["biharmonic"]}
        result.tables["Time, as a ratio to biharmonic inpainting"] = _times(
            photo, timed_rivals | ours(inpaint), ours(superres, scale=2), settings
        )
    return result


def _times(photo: Array, inpainters: dict[str, Any], enlargers: dict[str, Any], settings: Settings) -> list[Record]:
    missing = damage.dropped(photo, 0.7, settings.seed)
    small = images.resized(photo, len(photo) // 2, photo.shape[1] // 2)
    runs = {f"{name}, {_DROPPED}": partial(inpainter, photo, missing) for name, inpainter in inpainters.items()}
    seconds = race(runs | {f"{name}, x2": partial(enlarge, small) for name, enlarge in enlargers.items()}, 2)
    return [
        {"run": name, "ratio": time / seconds[f"biharmonic, {_DROPPED}"], "seconds": time}
        for name, time in seconds.items()
    ]
