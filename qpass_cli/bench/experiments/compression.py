"""The paper's Example 1: images resized to 256 x 256 (bicubic) and approximated at rank 30 with
oversampling 5. PSNR is in dB, of the rounded reconstruction, as a mean over seeds."""

from __future__ import annotations

from typing import Unpack

import numpy as np

from qpass_cli.arrays import Array
from qpass_cli.bench import images
from qpass_cli.bench.measure import timed
from qpass_cli.bench.result import Plot, Result, Settings, means, pivot
from qpass_cli.imaging.metrics import psnr
from qpass_cli.imaging.picture import to_samples
from qpass_cli.linalg.algorithms import BUDGETED
from qpass_cli.linalg.driver import qsvd
from qpass_cli.linalg.method import MethodOptions

_RANK = 30
_PAPER_RUNS: dict[str, MethodOptions] = {
    "Alg. 1, 4 passes": {"power": 1},
    "Alg. 2, 3 passes": {"passes": 3},
    "Alg. 3, 4 passes": {"algorithm": "krylov", "power": 1},
    "Alg. 4, 3 passes": {"algorithm": "krylov", "passes": 3},
}
# Quoted from the paper's Table 1, in the order above: PSNR, then seconds in MATLAB on an i7-10510U.
_QUOTED = {
    13: ((24.5, 23.6, 24.6, 24.5), (2.6, 1.9, 3.5, 2.3)),
    7: ((28.2, 27.4, 28.43, 27.4), (2.9, 1.9, 3.6, 3.1)),
    17: ((29.3, 28.4, 29.3, 28.3), (3.6, 2.1, 4.1, 3.3)),
    15: ((30.7, 29.6, 30.8, 29.7), (3.5, 2.4, 3.9, 3.6)),
    16: ((33.3, 32.5, 33.3, 32.6), (3.5, 2.3, 4.2, 3.2)),
}
_REAL_SVD = "real SVD of each channel"


def _per_channel(image: Array) -> Array:
    """Return a real SVD of each channel at rank 40, which stores as many values as rank 30 in quaternions."""
    u, s, vt = np.linalg.svd(image.transpose(2, 0, 1).astype(np.float64), full_matrices=False)
    rank = _RANK * 4 // 3
    return ((u[..., :rank] * s[:, None, :rank]) @ vt[:, :rank]).transpose(1, 2, 0)


def run(settings: Settings) -> Result:
    result = Result()
    photos = images.paper_sized(images.load(settings, result, list(_QUOTED)), settings)
    seeds = range(settings.seed, settings.seed + (1 if settings.quick else 8))

    def measure(name: str, method: str, **options: Unpack[MethodOptions]) -> Array:
        for seed in seeds[:1] if options.get("algorithm") == "exact" else seeds:
            factors, seconds = timed(qsvd, photos[name].astype(np.float64), _RANK, rng=seed, **options)
            pixels = to_samples(factors.reconstruct()[..., 1:], np.uint8)
            figures = {"passes": factors.passes, "PSNR": psnr(photos[name], pixels), "ms": 1000 * seconds}
            result.details.append({"image": name, "method": method, "seed": seed, **figures})
        return pixels

    for name in settings.each(list(photos)):
        row = {"original": photos[name]}
        for method, options in _PAPER_RUNS.items():
            measure(name, f"{method}, real sketch", **(options | {"sketch": "real"}))
            row[method] = measure(name, method, **options)
        for passes in (1, 2):
            measure(name, f"fused, {passes} pass{'es' * (passes > 1)}", algorithm="fused", passes=passes)
        row["exact"] = measure(name, "exact", algorithm="exact")
        real, seconds = timed(_per_channel, photos[name])
        row[_REAL_SVD] = to_samples(real, np.uint8)
        figures = {"PSNR": psnr(photos[name], row[_REAL_SVD]), "ms": 1000 * seconds}
        result.details.append({"image": name, "method": _REAL_SVD, **figures})
        by_passes = {"original": photos[name]}
        for algorithm in BUDGETED:
            for passes in range(1 if algorithm == "fused" else 2, 7):
                pixels = measure(name, algorithm, algorithm=algorithm, passes=passes)
                if algorithm == "subspace" or passes == 1:
                    by_passes[f"{passes} pass{'es' * (passes > 1)}, {psnr(photos[name], pixels):.2f} dB"] = pixels
        if len(result.pictures) < 2 * len(_QUOTED):
            result.pictures[f"{name}: Algorithm 2 at each number of passes, and fused at one"] = dict(
                sorted(by_passes.items(), key=lambda item: (item[0] != "original", item[0]))
            )
            result.pictures[name] = {key: row[key] for key in ("original", "Alg. 2, 3 passes", "exact", _REAL_SVD)}
    _summarise(result, list(photos), comparable=not settings.quick)
    return result


def _summarise(result: Result, names: list[str], *, comparable: bool) -> None:
    sweep = [row for row in result.details if row["method"] in BUDGETED]
    named = [row for row in result.details if row["method"] not in BUDGETED]
    table = pivot(sorted(named, key=lambda row: "real" in row["method"]), "method", "image", "PSNR")
    milliseconds = {row["method"]: row["ms"] for row in means(named, ["method"], "ms")}
    result.tables["The paper's Table 1, measured here: PSNR, and the mean time"] = [
        row | {"ms": milliseconds[row["method"]]} for row in table
    ]
    quoted = {f"kodim{number:02}": figures for number, figures in _QUOTED.items()}
    if comparable and set(names) == set(quoted):
        result.tables["The paper's Table 1, quoted and not measured: PSNR with a real sketch, and the mean time"] = [
            {"method": method, **{name: psnrs[index] for name, (psnrs, _) in quoted.items()}}
            | {"ms": 1000 * float(np.mean([seconds[index] for _, seconds in quoted.values()]))}
            for index, method in enumerate(_PAPER_RUNS)
        ]
    by_method = {row["method"]: row for row in table}
    leads = [by_method[_REAL_SVD][name] - by_method["exact"][name] for name in names]
    result.notes.append(
        f"For the same number of stored values, the {_REAL_SVD} scores {min(leads):+.2f} to {max(leads):+.2f} dB "
        f"against the exact quaternion SVD, and is ahead on {sum(lead > 0 for lead in leads)} of {len(leads)} images."
    )
    curves = means(sweep, ("method", "passes"), "PSNR", "ms")
    result.plots += [Plot(f"{y} against passes", curves, "passes", y, "method") for y in ("PSNR", "ms")]
