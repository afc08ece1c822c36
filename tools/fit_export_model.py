"""Fit qpass_cli/codec/export/model.json, from which the search for an encoder's setting starts.

    python tools/fit_export_model.py PHOTO... [--only LADDER...]

The model only saves trials, and no result depends on its being right. Fit it again when a ladder or an encoder changes.
"""

from __future__ import annotations

import argparse
import json
import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from PIL import Image

from qpass_cli.arrays import Float64
from qpass_cli.codec.export import model
from qpass_cli.codec.export.ladders import FOR_PSNR, FOR_THE_EYE, Ladder
from qpass_cli.codec.export.search import Measure, levelled
from qpass_cli.codec.export.trials import Trials
from qpass_cli.imaging.formats import FORMATS
from qpass_cli.imaging.picture import Picture
from qpass_cli.imaging.sequences.frames import Frames

MEASURES: tuple[Measure, ...] = ("size", "quality", "psnr")
SIDE = 320
# The rungs that are tried on each picture. The slow encoders get few.
RUNGS, SLOW_RUNGS, SLOW_FORMATS = 8, 2, ("AVIF", "HEIC")
RIDGE = 0.01


def pictures(paths: list[Path]) -> Iterator[Frames]:
    """Yield a crop of each photo. Every third is enlarged, since a camera's own pixels are softer than reduced ones."""
    for index, path in enumerate(paths):
        side = SIDE if index % 3 else SIDE // 2
        crop = Image.open(path).convert("RGB").crop((64, 64, 64 + side, 64 + side))
        yield Frames.of(Picture(np.asarray(crop.resize((SIDE, SIDE), Image.Resampling.LANCZOS))))


def observations(frames: Frames, index: int, name: str, ladder: Ladder) -> Iterator[tuple[Float64, list[float]]]:
    """Yield the terms and the results of some rungs, which differ from picture to picture."""
    trials = Trials(frames, next(known for known in FORMATS if known.name == name))
    count, last = (
        SLOW_RUNGS if name in SLOW_FORMATS else RUNGS if name == "JPEG" else RUNGS // 2,
        len(ladder.settings) - 1,
    )
    for rung in np.rint((np.arange(count) + index * 0.618 % 1) / count * last).astype(int):
        trial = trials.at(ladder, rung)
        size, quality, psnr = (levelled(measure, trial.measure(measure)) for measure in MEASURES)
        if math.isfinite(trial.measure("psnr")):
            yield model.terms(np.array([rung / last]), trials.content)[0], [size - math.log(SIDE**2), quality, psnr]


def fit(name: str, ladder: Ladder, photos: list[Frames]) -> dict[Measure, list[float]]:
    rows = [row for index, frames in enumerate(photos) for row in observations(frames, index, name, ladder)]
    terms, results = (np.array(column) for column in zip(*rows, strict=True))
    weights = np.linalg.solve(terms.T @ terms + RIDGE * np.eye(terms.shape[1]), terms.T @ results)
    print(f"{ladder.name}: residuals {np.std(terms @ weights - results, axis=0).round(3)}", flush=True)
    return dict(zip(MEASURES, weights.T.round(3).tolist(), strict=True))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("photos", nargs="+", type=Path)
    parser.add_argument("--only", nargs="+")
    arguments, path = parser.parse_args(), Path(model.__file__).with_suffix(".json")
    photos, fitted = list(pictures(arguments.photos)), json.loads(path.read_text()) if arguments.only else {}
    ladders = {one.name: (name, one) for table in (FOR_THE_EYE, FOR_PSNR) for name in table for one in table[name]}
    for key in arguments.only or ladders:
        fitted[key] = fit(*ladders[key], photos)
        path.write_text(json.dumps(fitted).replace("]}, ", "]},\n ") + "\n")
