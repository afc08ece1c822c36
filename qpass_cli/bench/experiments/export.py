"""Files that anyone can open, from `compress --to`. First, qpass is asked for the SSIMULACRA2 score of the file that
Pillow writes by default, and the sizes are compared. Second, every tool gets one bit a pixel, and the scores are
compared: Pillow and avifenc bisect on their quality, and ImageMagick and cwebp search by themselves. Third, whole
commands reduce a JPEG of 9 megapixels to 1600 pixels and 200 kB. Scores are by qpass's own SSIMULACRA2."""

from __future__ import annotations

import io
import shutil
import subprocess
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from PIL import Image

from qpass_cli.arrays import UInt8
from qpass_cli.bench import images, peers
from qpass_cli.bench.measure import ratios, run_python, take_turns, timed
from qpass_cli.bench.result import Result, Row, Settings, means
from qpass_cli.codec.export.exporter import Exported, export
from qpass_cli.codec.rate.ssimulacra2 import Ssimulacra2
from qpass_cli.codec.request import choose_compression
from qpass_cli.errors import QpassError
from qpass_cli.imaging.formats import Encoding
from qpass_cli.imaging.picture import Picture
from qpass_cli.imaging.sequences.frames import Frames
from qpass_cli.runtime.threads import serial_blas

_PILLOW_NAMES = {"jpg": "JPEG", "webp": "WEBP", "avif": "AVIF"}
_PILLOW_BEST: dict[str, dict[str, object]] = {
    "jpg": {"optimize": True, "progressive": True},
    "webp": {"method": 6},
    "avif": {"subsampling": "4:4:4"},
}
# For each format: a program, and the Debian package that has it.
_PROGRAMS = {"jpg": ("convert", "imagemagick"), "webp": ("cwebp", "webp"), "avif": ("avifenc", "libavif-bin")}
_EQUAL_SCORE, _EQUAL_SIZE = "At the score of Pillow's default file", "At one bit a pixel"


def _by_qpass(photo: UInt8, suffix: str, *, quality: float | None = None, size: int | None = None) -> Exported:
    request = choose_compression(method={}, seed=0, quality=quality, size=size)
    return export(Frames.of(Picture(photo)), request, Encoding(suffix))


def _by_pillow(photo: UInt8, suffix: str, quality: int | None = None) -> bytes:
    """Encode with the defaults, or with a quality and the settings that make the best of it."""
    options = {} if quality is None else {"quality": quality, **_PILLOW_BEST[suffix]}
    Image.fromarray(photo).save(stream := io.BytesIO(), _PILLOW_NAMES[suffix], **options)
    return stream.getvalue()


def _bisected(encode: Callable[[int], bytes], settings: Sequence[int], budget: int) -> bytes:
    """Return the largest file within the budget. The settings go from the smallest file to the largest."""
    low, high, best = 0, len(settings), None
    while high - low > 1:
        middle = (low + high) // 2
        low, high, best = (
            (middle, high, data) if len(data := encode(settings[middle])) <= budget else (low, middle, best)
        )
    return best or encode(settings[0])


def _output_of(line: Sequence[object], output: Path) -> bytes:
    if subprocess.run([*map(str, line), str(output)], capture_output=True).returncode:
        raise QpassError(f"{line[0]} failed; install it again, or take it off the PATH")
    return output.read_bytes()


def _by_program(source: Path, suffix: str, budget: int) -> bytes:
    output = source.with_name(f"peer.{suffix}")
    if suffix == "jpg":
        return _output_of(["convert", source, "-define", f"jpeg:extent={budget}"], output)
    if suffix == "webp":
        return _output_of(["cwebp", "-size", budget, "-pass", 10, "-m", 6, "-sharp_yuv", source, "-o"], output)
    fixed = "avifenc", "-j", "all", "--min", 0, "--max", 63, "-a", "end-usage=q", "-a", "tune=ssim", "-a"
    return _bisected(lambda level: _output_of([*fixed, f"cq-level={level}", source], output), range(63, -1, -1), budget)


def _rows(photo: UInt8, suffix: str, source: Path, *, has_program: bool) -> Iterator[Row]:
    metric, budget = Ssimulacra2(photo), photo.size // 24

    def score(data: bytes) -> float:
        return metric.score(images.as_rgb(Picture.from_array(peers.decode(data))))

    asked = score(usual := _by_pillow(photo, suffix))
    ours, seconds = timed(_by_qpass, photo, suffix, quality=max(asked, 0))
    figures = {"size ratio": len(ours.data) / len(usual), "score over": score(ours.data) - asked}
    yield {"table": _EQUAL_SCORE, **figures, "trials": ours.trials, "seconds": seconds}
    ours, seconds = timed(_by_qpass, photo, suffix, size=budget)
    files = {"qpass": (ours.data, seconds)}
    files["Pillow"] = timed(_bisected, partial(_by_pillow, photo, suffix), range(101), budget)
    if has_program:
        files[_PROGRAMS[suffix][0]] = timed(_by_program, source, suffix, budget)
    for tool, (data, spent) in files.items():
        figures = {"score": score(data), "share of budget": len(data) / budget, "% over": 100 * (len(data) > budget)}
        counted = {"trials": ours.trials} if tool == "qpass" else {}
        yield {"table": _EQUAL_SIZE, "tool": tool, **figures, "time ratio": spent / seconds, **counted}


def _large_photo(photos: list[UInt8], folder: Path) -> Row:
    source, ours, theirs = (folder / f"{name}.jpg" for name in ("large", "ours", "theirs"))
    Image.fromarray(images.mosaic(photos, 2448, 3672)).save(source, quality=92)
    line = "-m", "qpass_cli", "compress", source, "--size", "200k", "--max-width", 1600, "--force", "-o", ours
    peer = "convert", source, "-resize", 1600, "-define", "jpeg:extent=200000"
    times = take_turns({"ours": partial(run_python, *line), "theirs": partial(_output_of, peer, theirs)}, 5)
    sizes = {"qpass bytes": ours.stat().st_size, "ImageMagick bytes": theirs.stat().st_size}
    return {**sizes, "qpass seconds": min(times["ours"]), **ratios(times["ours"], times["theirs"])}


def run(settings: Settings) -> Result:
    result = Result()
    photos = images.load(settings, result)
    result.skipped |= {name: f"apt install {package}" for name, package in _PROGRAMS.values() if not shutil.which(name)}
    with TemporaryDirectory() as folder, serial_blas:
        for name, photo in settings.each(list(photos.items())):
            photo = images.central_crop(photo, 128) if settings.quick else photo
            Image.fromarray(photo).save(source := Path(folder, "photo.png"))
            for suffix, (program, _) in _PROGRAMS.items():
                rows = _rows(photo, suffix, source, has_program=program not in result.skipped)
                result.details += [{"image": name, "format": suffix, **row} for row in rows]
        by_score, by_size = (
            [row for row in result.details if row["table"] == one] for one in (_EQUAL_SCORE, _EQUAL_SIZE)
        )
        result.tables[_EQUAL_SCORE] = means(by_score, ("format",), "size ratio", "score over", "trials", "seconds")
        result.tables[_EQUAL_SIZE] = means(
            by_size, ("format", "tool"), "score", "share of budget", "% over", "time ratio"
        )
        if not settings.quick and "convert" not in result.skipped:
            result.tables["A large photo, against ImageMagick"] = [_large_photo(list(photos.values()), Path(folder))]
    counts = [row["trials"] for row in result.details if "trials" in row]
    result.notes.append(f"The search took a median of {median(counts):g} trial encodings, and at most {max(counts)}.")
    return result
