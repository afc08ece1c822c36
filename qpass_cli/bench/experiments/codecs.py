"""Rate against distortion, from real file sizes. The BD-rate is the mean change in size at an equal score against
Pillow's JPEG (optimised, qualities 25 to 88), averaged over the images; negative is smaller. AVIF is 4:4:4 at
speed 6, WebP has method 6 and JPEG XL effort 7. Butteraugli's is the 3-norm."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from statistics import fmean

import numpy as np

from qpass_cli.arrays import Array
from qpass_cli.bench import images, peers
from qpass_cli.bench.eye import Metric, available_metrics
from qpass_cli.bench.measure import race
from qpass_cli.bench.result import Plot, Result, Row, Settings, means, pivot
from qpass_cli.codec.api import compress, decompress
from qpass_cli.imaging.metrics import psnr
from qpass_cli.runtime.threads import thread_map

_EYE, _PSNR, _WHOLE = "qpass --quality", "qpass --psnr", "qpass, whole layout"
_LEARNED, _UNLEARNED = "qpass, 6 learned vectors", "qpass, none learned"
_IQ = "AVIF, tune=iq"
_QUALITIES = (30, 50, 70, 85)
_PICTURED_PHOTOS = 3

Curve = Sequence[tuple[float, float]]  # Size and PSNR.


def bd_rate(anchor: Curve, curve: Curve) -> float:
    """Bjontegaard's measure in percent: cubics through log size, compared where both curves have PSNRs."""
    first, second = (
        np.array(sorted({point for point in points if np.isfinite(point[1])})) for points in (anchor, curve)
    )
    if min(len(first), len(second)) < 2:
        return float("nan")
    low, high = max(first[:, 1].min(), second[:, 1].min()), min(first[:, 1].max(), second[:, 1].max())
    if high <= low:
        return float("nan")
    fits = [np.polynomial.Polynomial.fit(p[:, 1], np.log(p[:, 0]), min(3, len(p) - 1)).integ() for p in (first, second)]
    anchor_mean, mean = ((fit(high) - fit(low)) / (high - low) for fit in fits)
    return float(100 * np.expm1(mean - anchor_mean))


def _jpeg2000_at(photo: Array, target: float) -> bytes:
    """Encode JPEG 2000 near a PSNR. The encoder's own target is in its colour space, so it is corrected by trials."""
    setting = target
    for _ in range(3):
        data = peers.encode("JPEG 2000", photo, setting)
        setting += float(np.clip(target - psnr(photo, peers.decode(data)), -6, 6))
    return data


def _files(photo: Array, codecs: Sequence[str], settings: Settings) -> dict[str, list[bytes]]:
    files = {
        codec: [peers.encode(codec, photo, setting) for setting in peers.CODECS[codec].settings] for codec in codecs
    }
    targets = [min(60, psnr(photo, peers.decode(data))) for data in files["JPEG"]]
    files[_EYE] = [compress(photo, quality=quality) for quality in _QUALITIES]
    encoders: dict[str, Callable[..., bytes]] = {
        _PSNR: compress,
        _LEARNED: partial(compress, layout="patches", rank=6),
        _UNLEARNED: partial(compress, layout="patches", rank=0),
        _WHOLE: partial(compress, layout="whole"),
    }
    for name, encoder in encoders.items():
        # The whole layout is slow at these ranks, and two points place its curve.
        files[name] = [encoder(photo, psnr=db, seed=settings.seed) for db in targets[:: 3 if name == _WHOLE else 1]]
    if "JPEG 2000" in files:
        files["JPEG 2000"] = [_jpeg2000_at(photo, target) for target in targets]
    return files


def _decode(codec: str, data: bytes) -> Array:
    return decompress(data) if codec.startswith("qpass") else peers.decode(data)


def _ratios(photo: Array, files: dict[str, list[bytes]]) -> dict[str, float]:
    """Return the ratios to peers: of the time to encode and to decode, and of the lossless size."""
    ratios = {}
    if _IQ in files:
        times = race({"ours": partial(compress, photo, quality=70), "peer": partial(peers.encode, _IQ, photo, 65)}, 2)
        ratios["time to encode --quality 70, against AVIF"] = times["ours"] / times["peer"]
    for ours in (_PSNR, _EYE) if "JPEG 2000" in files else ():
        pairs = zip(files[ours], files["JPEG 2000"], strict=True)
        runs = [race({"ours": partial(decompress, a), "peer": partial(peers.decode, b)}, 3) for a, b in pairs]
        ratio = sum(run["ours"] for run in runs) / sum(run["peer"] for run in runs)
        ratios[f"time to decode {ours.split()[1]}, against JPEG 2000"] = ratio
    if "WebP" in files:
        ratios["size of --lossless, against WebP's"] = len(compress(photo, lossless=True)) / len(
            peers.lossless_webp(photo)
        )
    return ratios


def _points(photo: Array, files: dict[str, list[bytes]], metrics: dict[str, Metric]) -> list[Row]:
    """Score each file. The perceptual metrics are slow, so they skip the codecs that are compared only by PSNR."""

    def point(item: tuple[str, int, bytes]) -> Row:
        codec, index, data = item
        decoded, by_eye = _decode(codec, data), codec not in (_WHOLE, _LEARNED, _UNLEARNED, "JPEG 2000")
        scores = {name: metric(photo, decoded) for name, metric in metrics.items() if by_eye or name == "PSNR"}
        return {"codec": codec, "point": index, "bpp": 24 * len(data) / photo.size, **scores}

    return thread_map(point, [(codec, index, data) for codec, some in files.items() for index, data in enumerate(some)])


def _bd_rates(points: list[Row], metric: str) -> dict[str, float]:
    curves: dict[str, list[tuple[float, float]]] = {}
    for point in points:
        if metric in point:
            curves.setdefault(point["codec"], []).append((point["bpp"], point[metric]))
    return {codec: bd_rate(curves["JPEG"], curve) for codec, curve in curves.items() if codec != "JPEG"}


def _at_equal_size(photo: Array, files: dict[str, list[bytes]]) -> dict[str, Array]:
    size = len(files[_IQ][0])
    pictures = {"original": photo, f"{_IQ}, {size:,} bytes": peers.decode(files[_IQ][0])}
    pictures["qpass --size, no more"] = decompress(compress(photo, size=size))
    return {label: images.central_crop(picture, 384) for label, picture in pictures.items()}


def run(settings: Settings) -> Result:
    result, ratios = Result(), []
    rates: list[Row] = []
    codecs, metrics = peers.available_codecs(result), {"PSNR": psnr, **available_metrics(result)}
    for name, photo in settings.each(list(images.load(settings, result).items())):
        photo = images.central_crop(photo, 128) if settings.quick else photo
        files = _files(photo, codecs, settings)
        points = _points(photo, files, metrics)
        result.details += [{"image": name, **point} for point in points]
        for metric in metrics:
            found = _bd_rates(points, metric).items()
            rates += [{"codec": codec, "metric": metric, "percent": rate} for codec, rate in found if np.isfinite(rate)]
        ratios.append(_ratios(photo, files))
        if _IQ in files and len(result.pictures) < _PICTURED_PHOTOS:
            result.pictures[f"{name}, a detail at equal size"] = _at_equal_size(photo, files)
    table = pivot(rates, "codec", "metric", "percent")
    result.tables["BD-rate against JPEG"] = sorted(table, key=lambda row: row.get("PSNR", 0))
    result.tables["Ratios, in process"] = [
        {"what": what, "mean": fmean(row[what] for row in ratios), "worst image": max(row[what] for row in ratios)}
        for what in ratios[0]
    ]
    if "SSIMULACRA2" in metrics:
        reached = np.reshape(
            [row["SSIMULACRA2"] for row in result.details if row["codec"] == _EYE], (-1, len(_QUALITIES))
        )
        result.tables["SSIMULACRA2 reached"] = [
            {"--quality": quality, "mean": fmean(scores), "% within 4": 100 * fmean(np.abs(scores - quality) <= 4)}
            for quality, scores in zip(_QUALITIES, reached.T, strict=True)
        ]
    for metric in metrics:
        shown = [row for row in result.details if metric in row and row["codec"] not in (_WHOLE, _LEARNED, _UNLEARNED)]
        curves = means(shown, ("codec", "point"), "bpp", metric)
        result.plots.append(Plot(f"Mean {metric} against mean rate", curves, "bpp", metric, "codec"))
    return result
