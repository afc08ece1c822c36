"""`denoise` across frames, with white noise of sigma 20 added, by PSNR in dB. The clips are the folder's subfolders of
frames, or else slow pans of 16 frames across its images. Each peer climbs to its best strength for each clip. A second
table has `inpaint` on the clean clips, by PSNR inside the box."""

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
from qpass_cli.restoration.inpainting.api import inpaint

_SIGMA = 20
_STRENGTHS = (0.5, 0.7, 1, 1.4, 2, 2.8, 4, 5.6, 8)
_LOGO = 30
_OURS, _FAST, _ALONE = "qpass", "qpass, fast", "qpass, each frame alone"


def _score(clip: UInt8, frames: UInt8) -> float:
    return psnr(np.concatenate(clip), np.concatenate(frames))


def _without_logo(clip: UInt8, seed: int) -> Row:
    """Score the fill of a square in the middle of each frame."""
    top, left = ((side - _LOGO) // 2 for side in clip.shape[1:3])
    fill, logo = (
        partial(inpaint, box=(left, top, _LOGO, _LOGO), seed=seed),
        np.s_[:, top : top + _LOGO, left : left + _LOGO],
    )
    filled = {_OURS: fill(clip, frames="all"), _ALONE: np.stack(list(map(fill, clip)))}
    return {method: _score(clip[logo], frames[logo]) for method, frames in filled.items()}


def run(settings: Settings) -> Result:
    result, ours = Result(), partial(denoise, seed=settings.seed)
    clips, filters = footage.clips_or_pans(settings, result), temporal_filters(result, _SIGMA)
    logos: list[Row] = []
    for name, clip in settings.each(list(clips.items())):
        noisy = damage.white_noise(clip, _SIGMA, settings.seed)
        score, fast = partial(_score, clip), partial(ours, frames="all", effort="fast")
        ours(noisy[:2, :64, :64], frames="all"), fast(noisy[:2, :64, :64])  # Loads the kernels.
        (together, seconds), (alone, seconds_alone) = timed(ours, noisy, frames="all"), timed(list, map(ours, noisy))
        quickly, seconds_fast = timed(fast, noisy)
        cleaned = {"input": noisy, _OURS: together, _FAST: quickly, _ALONE: np.stack(alone)}
        cleaned |= {
            peer: at_its_best(partial(clean, noisy), score, _STRENGTHS, 3)[0] for peer, clean in filters.items()
        }
        row: Row = {"clip": name} | {method: score(frames) for method, frames in cleaned.items()}
        times = {
            "time against alone": seconds / seconds_alone,
            "fast's time against alone": seconds_fast / seconds_alone,
        }
        result.details.append(row | times)
        logos.append({"clip": name, **_without_logo(clip, settings.seed)})
        if len(result.pictures) < 3:
            result.pictures[name] = {method: frames[len(clip) // 2] for method, frames in cleaned.items()}
    result.tables["Each clip"] = result.details
    result.tables["Means"] = means(result.details, (), *list(result.details[0])[1:])
    result.tables[f"A logo of {_LOGO} pixels, filled by inpaint"] = logos
    return result
