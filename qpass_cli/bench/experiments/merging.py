"""`merge` beside the temporal median, by PSNR in dB, counted as 45 at most. A scene is a subfolder NAME of frames with
NAME.empty.png beside it, transparent where the empty scene is not known. Without those, each image is shot 8 times
with noise of sigma 20, shifted by up to 6 pixels and turned by up to a degree; and 300 times, with a passer-by."""

from __future__ import annotations

from functools import partial

import numpy as np

from qpass_cli.arrays import Mask, UInt8
from qpass_cli.bench import damage, footage, images
from qpass_cli.bench.result import Result, Row, Settings, means
from qpass_cli.errors import collect_notices
from qpass_cli.imaging.metrics import visible_psnr
from qpass_cli.imaging.reader import read_picture
from qpass_cli.restoration.denoising.api import denoise
from qpass_cli.restoration.merging.api import merge

_CEILING_DB, _SIGMA = 45, 20
_LONG_SCENES = 3


def run(settings: Settings) -> Result:
    result, ours = Result(), partial(merge, seed=settings.seed)

    def enter(table: str, name: str, frames: UInt8, empty: UInt8, known: Mask | None, rivals: dict[str, UInt8]) -> None:
        with collect_notices():
            pictures = rivals | {
                f"{passes} pass{'es' * (passes > 1)}": ours(frames, passes=passes) for passes in (1, 2, 3)
            }
            pictures["rank 1"] = ours(frames, rank=1)
        row: Row = {"scene": name} | {
            key: min(visible_psnr(empty, one, known), _CEILING_DB) for key, one in pictures.items()
        }
        result.tables.setdefault(table, []).append(row)
        if len(result.pictures) < 8:
            result.pictures[f"{table}: {name}"] = {"first frame": frames[0], **rivals, "qpass": pictures["2 passes"]}

    def median(frames: UInt8) -> dict[str, UInt8]:
        return {"median": np.median(frames, axis=0).round().astype(np.uint8)}

    clips = footage.load(settings, result)
    truths = {folder: path for folder in clips if (path := folder.with_name(f"{folder.name}.empty.png")).is_file()}
    for folder, path in settings.each(list(truths.items())):
        empty = read_picture(path)
        enter("Scenes", folder.name, clips[folder], images.as_rgb(empty), empty.visible, median(clips[folder]))
    photos = [] if truths else list(images.load(settings, result).items())
    for index, (name, photo) in enumerate(settings.each(photos)):
        moves = np.random.default_rng(settings.seed + index).uniform(-1, 1, (8, 3)) * (6, 6, 1)
        shots = footage.shots(photo, 96 if settings.quick else 256, moves * (np.arange(8) > 0)[:, None])
        noisy = damage.white_noise(shots, _SIGMA, settings.seed)
        enter("Bursts", name, noisy, shots[0], None, {"denoise of one": denoise(noisy[0])})
        if index < _LONG_SCENES:
            frames = damage.white_noise(
                _with_passer_by(shots[0], 12 if settings.quick else 300), 2 * _SIGMA, settings.seed
            )
            enter("Long clips, with sigma 40", name, frames, shots[0], None, median(frames))
    for rows in result.tables.values():
        rows.append({"scene": "mean", **means(rows, (), *list(rows[0])[1:])[0]})
    return result


def _with_passer_by(scene: UInt8, count: int) -> UInt8:
    frames, side = np.repeat(scene[None], count, axis=0), len(scene) // 4
    for time, frame in enumerate(frames):
        frame[side : 3 * side, time * 3 * side // count :][:, :side] = 255 - scene[: 2 * side, :side]
    return frames
