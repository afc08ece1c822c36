"""The default restorer beside the classical tools, on central 256 x 256 crops. Inpainting is scored by PSNR,
and enlarging by PSNR-Y (BT.601 luma without a border of `scale` pixels). Times are taken at 768 x 512."""

from __future__ import annotations

from functools import partial

from qpass_cli.arrays import Array
from qpass_cli.bench import damage, images, peers
from qpass_cli.bench.contest import contest
from qpass_cli.bench.measure import race
from qpass_cli.bench.result import Result, Row, Settings, means, pivot
from qpass_cli.choices import EFFORTS
from qpass_cli.restoration.inpainting.api import inpaint
from qpass_cli.restoration.superresolution.api import superres

_DROPPED, _OURS = "70 % missing", "qpass default"


def run(settings: Settings) -> Result:
    result = Result()
    photos, rivals = images.load(settings, result), peers.inpainters(result)
    ours = partial(inpaint, seed=settings.seed)
    tried = [effort for effort in EFFORTS if effort == "default" or not settings.quick]
    efforts = {f"qpass {effort}": partial(ours, effort=effort) for effort in tried}
    for index, (name, photo) in enumerate(settings.each(list(photos.items()))):
        crop, seed = images.central_crop(photo, 64 if settings.quick else 256), settings.seed + index
        enter = partial(contest, result, name, crop, pictured=index < 2)
        missing, holes = damage.dropped(crop, 0.7, seed), damage.square_holes(crop)
        enter({**efforts, **rivals}, damage.blacked_out(crop, missing), missing, task=_DROPPED)
        enter({_OURS: ours, **rivals}, damage.blacked_out(crop, holes), holes, task="holes")
        for scale in (2, 4):
            small = images.resized(crop, len(crop) // scale, len(crop) // scale)
            enlarge = partial(superres, scale=scale, seed=settings.seed)
            enter({_OURS: enlarge, **peers.enlargers(scale)}, small, task=f"x{scale}", border=scale)
        noisy, hit = damage.salt_and_pepper(crop, 0.05, seed)
        finders = {_OURS: partial(ours, missing="impulse"), "qpass, given the mask": partial(ours, mask=hit)}
        enter(finders, noisy, task="5 % impulses")

    scores = [row | {"dB": row["PSNR-Y" if row["task"][0] == "x" else "PSNR"]} for row in result.details]
    result.tables["Mean score in dB"] = pivot(scores, "method", "task", "dB")
    dropped = [row for row in scores if row["task"] == _DROPPED]
    result.tables[f"Means with {_DROPPED}"] = means(dropped, ["method"], "dB", "SSIM", "seconds")
    for rival in rivals:
        leads = [row[_OURS] - row[rival] for row in pivot(dropped, "image", "method", "dB")]
        ahead = f"{sum(lead > 0 for lead in leads)} of {len(leads)} images"
        result.notes.append(
            f"With {_DROPPED}, qpass is ahead of {rival} on {ahead}; its least lead is {min(leads):+.2f} dB."
        )
    if "biharmonic" in rivals:
        photo = images.resized(next(iter(photos.values())), *((32, 48) if settings.quick else (512, 768)))
        result.tables["Time, as a ratio to biharmonic inpainting"] = _times(photo, rivals["biharmonic"], settings.seed)
    return result


def _times(photo: Array, biharmonic: peers.Inpainter, seed: int) -> list[Row]:
    missing = damage.dropped(photo, 0.7, seed)
    runs = {
        "biharmonic": partial(biharmonic, photo, missing),
        f"qpass, {_DROPPED}": partial(inpaint, photo, missing),
        "qpass, x2": partial(superres, images.resized(photo, len(photo) // 2, photo.shape[1] // 2), 2),
    }
    seconds = race(runs, 2)
    return [{"run": name, "ratio": time / seconds["biharmonic"], "seconds": time} for name, time in seconds.items()]
