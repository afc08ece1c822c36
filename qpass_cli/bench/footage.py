"""The sequences that experiments run on: a folder's subfolders of frames, or ones made from its images."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from PIL import Image

from qpass_cli.arrays import Array, UInt8
from qpass_cli.bench import images
from qpass_cli.bench.result import Result, Settings
from qpass_cli.errors import QpassError
from qpass_cli.imaging.sequences.arguments import as_frames

_MOST_FRAMES = 200


def load(settings: Settings, result: Result) -> dict[Path, UInt8]:
    """Each subfolder's frames, as (t, h, w, 3)."""
    clips = {}
    for folder in sorted(path for path in settings.images.iterdir() if path.is_dir()) if settings.images else ():
        try:
            frames = as_frames(folder).select(slice(0, 8 if settings.quick else _MOST_FRAMES))
            pictures = list(map(images.as_rgb, frames.pictures()))
            if len(pictures) < 2 or len({picture.shape for picture in pictures}) > 1:
                raise QpassError("it does not hold several frames of one size")
            clips[folder] = np.stack(pictures)
        except QpassError as error:
            result.skipped[folder.name] = str(error)
    return dict(list(clips.items())[: 1 if settings.quick else None])


def clips_or_pans(settings: Settings, result: Result) -> dict[str, UInt8]:
    if clips := load(settings, result):
        return {folder.name: clip for folder, clip in clips.items()}
    count, side = (6, 96) if settings.quick else (16, 256)
    generator, photos = np.random.default_rng(settings.seed), list(images.load(settings, result).items())
    return {
        name: shots(photo, side, np.outer(np.arange(count) - count / 2, generator.uniform(-1, 1, 3) * (3, 3, 0.1)))
        for name, photo in photos
    }


def shots(photo: UInt8, side: int, moves: Array) -> UInt8:
    """Central crops, each moved by a row of `moves`: pixels across, pixels down and degrees."""
    image = Image.fromarray(photo)
    moved = (image.rotate(turn, Image.Resampling.BICUBIC, translate=(x, y)) for x, y, turn in moves.tolist())
    return np.stack([images.central_crop(np.asarray(one), side) for one in moved])
