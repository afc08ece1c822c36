"""Denoising real photos, each scored against the mean of many shots of its scene."""

from __future__ import annotations

import re
from functools import partial
from pathlib import Path
from statistics import fmean

from qpass_cli.bench import denoisers, images
from qpass_cli.bench.measure import at_its_best, ratios, take_turns
from qpass_cli.bench.result import Result, Row, Settings
from qpass_cli.choices import EFFORTS
from qpass_cli.errors import QpassError
from qpass_cli.imaging.metrics import psnr
from qpass_cli.imaging.reader import as_picture, read_picture
from qpass_cli.restoration.denoising.api import denoise

_NOISY = re.compile(r"(.+[._])(?:noisy|real)")
# The settings that each peer is tried at, and the place in that list to start from.
_SETTINGS = {"CBM3D": ((3, 5, 8, 12, 17, 24, 34, 48, 68), 4), "non-local means": ((1, 1.5, 2, 3, 4, 6, 8, 12), 3)}
_MOST_PIXELS_FOR_CBM3D = 2_000_000


def find_pairs(folder: Path | None) -> dict[str, tuple[Path, Path]]:
    """Return the pairs NAME.noisy.EXT and NAME.mean.EXT by name. Public sets' NAME_real and NAME_mean also count."""
    paths = {path.stem: path for path in sorted(folder.iterdir())} if folder else {}
    starts = {stem: match[1] for stem in paths if (match := _NOISY.fullmatch(stem))}
    return {at[:-1]: (paths[stem], paths[at + "mean"]) for stem, at in starts.items() if at + "mean" in paths}


def run(pairs: dict[str, tuple[Path, Path]], settings: Settings) -> Result:
    result, ours = Result(), partial(denoise, seed=settings.seed)
    # The bm3d package takes seconds for the smallest image.
    peers = {"CBM3D": None if settings.quick else denoisers.cbm3d(result)}
    peers["non-local means"] = nlm = denoisers.non_local_means(result)
    for name, (path, mean_path) in settings.each(list(pairs.items())[: 1 if settings.quick else None]):
        try:
            noisy, good = images.as_rgb(read_picture(path)), images.as_rgb(read_picture(mean_path))
            if noisy.shape != good.shape:
                raise QpassError(f"its size is not that of {mean_path.name}; give shots of one scene")
        except QpassError as error:
            result.skipped[path.name] = str(error)
            continue
        pictures = {"qpass": images.as_rgb(as_picture(ours(path)))}
        row: Row = {"image": name, "input": psnr(good, noisy)}
        for method, peer in peers.items():
            if method == "CBM3D" and peer and noisy.size > 3 * _MOST_PIXELS_FOR_CBM3D:
                result.skipped[f"CBM3D on {name}"] = "it takes minutes a run at this size; give crops"
            elif peer:
                pictures[method], row[f"{method}'s level"] = at_its_best(
                    partial(peer, noisy), partial(psnr, good), *_SETTINGS[method]
                )
        result.details.append(
            row | {method: psnr(good, picture) - row["input"] for method, picture in pictures.items()}
        )
        if len(result.pictures) < 4:
            shown = {"mean of many shots": good, "input": noisy} | pictures
            result.pictures[name] = {label: images.central_crop(picture, 512) for label, picture in shown.items()}
        timed_on = noisy
    if not result.details:
        raise QpassError(f"{settings.images} holds no usable pairs: {result.skipped[path.name]}")
    gains = {method: [row[method] for row in result.details if method in row] for method in ("qpass", *peers)}
    result.tables["Gain in dB on real photos"] = [
        {"method": method, "photos": len(each), "mean": fmean(each), "least": min(each)}
        for method, each in gains.items()
        if each
    ]
    result.tables["Each photo"] = result.details
    if nlm and not settings.quick:
        runs = {f"qpass {effort}": partial(ours, timed_on, effort=effort) for effort in EFFORTS[:2]}
        times = take_turns(runs | {"peer": partial(nlm, timed_on, 3)}, 3)
        result.tables["Time on the last photo, as a ratio to non-local means"] = [
            {"method": method, **ratios(times[method], times["peer"]), "seconds": min(times[method])} for method in runs
        ]
    return result
