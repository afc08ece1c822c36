"""`denoise` across frames, with white noise of sigma 20 added, by PSNR in dB. The clips are the folder's subfolders of
frames, or else slow pans of 16 frames across its images. Each peer climbs to its best strength for each clip."""

from __future__ import annotations

from functools import partial

import numpy as np

from qpass_cli.arrays import UInt8
from qpass_cli.bench import damage, footage
from qpass_cli.bench.measure import at_its_best, timed
from qpass_cli.bench.result import Result, Row, Settings, means
from qpass_cli.bench.video_filters import temporal_filters
from qpass_cli.imaging.metrics import psnr
from qpass_cli.restoration.denoising.api import denoise

_SIGMA = 20
_STRENGTHS = (0.5, 0.7, 1, 1.4, 2, 2.8, 4, 5.6, 8)
_OURS, _ALONE = "qpass", "qpass, each frame alone"


def run(settings: Settings) -> Result:
    result, ours = Result(), partial(denoise, seed=settings.seed)
    clips, filters = footage.clips_or_pans(settings, result), temporal_filters(result, _SIGMA)
    for name, clip in settings.each(list(clips.items())):
        noisy = damage.white_noise(clip, _SIGMA, settings.seed)

        def score(frames: UInt8, clip: UInt8 = clip) -> float:
            return psnr(np.concatenate(clip), np.concatenate(frames))

        ours(noisy[:2, :64, :64], frames="all")  # Loads the kernels.
        (together, seconds), (alone, seconds_alone) = timed(ours, noisy, frames="all"), timed(list, map(ours, noisy))
        cleaned = {"input": noisy, _OURS: together, _ALONE: np.stack(alone)}
        cleaned |= {
            peer: at_its_best(partial(clean, noisy), score, _STRENGTHS, 3)[0] for peer, clean in filters.items()
        }
        row: Row = {"clip": name} | {method: score(frames) for method, frames in cleaned.items()}
        result.details.append(row | {"time against alone": seconds / seconds_alone})
        if len(result.pictures) < 3:
            result.pictures[name] = {method: frames[len(clip) // 2] for method, frames in cleaned.items()}
    result.tables["Each clip"] = result.details
    result.tables["Means"] = means(result.details, (), *list(result.details[0])[1:])
    return result
