"""A clip as a tensor and as a matrix. `qtsvd` at rank 20 with 3 passes, beside the exact one, on the folder's
subfolders of frames or on pans across its images. For a folder of videos, `qsvd` at rank 5 instead: the time of a pass
as a ratio to qpass's decoding alone, and to PyAV's quickest, which has blocky chroma."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable
from functools import partial
from pathlib import Path
from types import ModuleType

import numpy as np

from qpass_cli.bench import footage, peers
from qpass_cli.bench.measure import race
from qpass_cli.bench.result import Result, Row, Settings
from qpass_cli.imaging.formats import VIDEO_SUFFIXES, suffix_of
from qpass_cli.imaging.input_files import ReadOptions
from qpass_cli.imaging.matrices import open_matrix
from qpass_cli.imaging.sequences.arguments import as_frames
from qpass_cli.linalg.driver import qsvd
from qpass_cli.linalg.quaternion import to_complex
from qpass_cli.linalg.tensor_driver import qtsvd

_RANK = 20


def run(settings: Settings) -> Result:
    result = Result()
    videos = (
        sorted(path for path in settings.images.iterdir() if suffix_of(path) in VIDEO_SUFFIXES)
        if settings.images
        else []
    )
    if videos:
        if av := peers.optional("av", "videos", result, "video"):
            result.tables["A pass over a video"] = [_passes_over(av, path, settings) for path in settings.each(videos)]
        return result
    for name, clip in settings.each(list(footage.clips_or_pans(settings, result).items())):
        runs = {
            "ours": partial(qtsvd, clip, _RANK, seed=settings.seed),
            "exact": partial(qtsvd, clip, _RANK, algorithm="exact"),
        }
        seconds, (ours, least) = race(runs, 2), (run().relative_error for run in runs.values())
        dropped = (
            sum(np.square(np.linalg.svd(to_complex(frame), compute_uv=False)[2 * _RANK :]).sum() for frame in clip) / 2
        )
        result.details.append(
            {
                "clip": name,
                "least error": least,
                "error against that": ours / least,
                "times as fast as exact": seconds["exact"] / seconds["ours"],
                "an exact QSVD of each frame, against the least": math.sqrt(dropped) / np.linalg.norm(clip) / least,
            }
        )
    result.tables["The tensor SVD"] = result.details
    return result


def _passes_over(av: ModuleType, path: Path, settings: Settings) -> Row:
    def quickly() -> None:
        with av.open(str(path)) as file:
            deque((frame.to_ndarray(format="rgb24") for frame in file.decode(video=0)), 0)

    def factor(passes: int, *, center: bool = False) -> None:
        qsvd(open_matrix(path), 5, passes=passes, center=center, seed=settings.seed)

    runs: dict[str, Callable[[], object]] = {
        "decoding": lambda: deque(as_frames(path, ReadOptions(spares_passes=True)), 0),
        "PyAV": quickly,
        "subspace": partial(factor, 3),
    }
    seconds = race(
        runs | {"centred": partial(factor, 3, center=True), "fused": partial(factor, 1)}, 1 if settings.quick else 3
    )
    each = {"subspace": seconds["subspace"] / 3, "centred": seconds["centred"] / 3, "fused": seconds["fused"]}
    ratios = {name: time / seconds["decoding"] for name, time in each.items()}
    return {"video": path.name, **ratios, "subspace, against PyAV": each["subspace"] / seconds["PyAV"]}
