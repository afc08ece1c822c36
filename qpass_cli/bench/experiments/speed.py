"""The speed of the engine and of the command. qpass and its yardstick take turns, a quarter of a second apart. The
ratio is that of their best times, and under 1 means that qpass takes less. The lowest, median and highest ratios are
those of single rounds."""

from __future__ import annotations

import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from PIL import Image

from qpass_cli.arrays import Array
from qpass_cli.bench import images, peers
from qpass_cli.bench.measure import ratios, run_python, take_turns
from qpass_cli.bench.result import Result, Row, Settings
from qpass_cli.choices import Precision
from qpass_cli.linalg.driver import qsvd
from qpass_cli.linalg.quaternion import flatten
from qpass_cli.linalg.sources.blocks import RowBlocks

RESAVE = "import sys, numpy; from PIL import Image; Image.open(sys.argv[1]).save(sys.argv[2])"


def _compare(what: str, ours: Callable[[], object], yardstick: str, theirs: Callable[[], object], rounds: int) -> Row:
    times = take_turns({"ours": ours, "theirs": theirs}, rounds, rest=0.25 * (rounds > 1))
    figures = ratios(times["ours"], times["theirs"])
    seconds = {"seconds": min(times["ours"]), "its seconds": min(times["theirs"])}
    return {"qpass": what, "yardstick": yardstick, **figures, "times faster": 1 / figures["ratio"], **seconds}


def run(settings: Settings) -> Result:
    result, rounds = Result(), 1 if settings.quick else 7
    photos = list(images.load(settings, result).values())
    rows = result.tables["Time"] = []
    for height, width in [(64, 64)] if settings.quick else [(256, 256), (512, 768)]:
        x = images.resized(photos[0], height, width).astype(np.float64)
        if quatica := peers.quatica_run(x, 30, 3, result):
            rows.append(
                _compare(f"{width} x {height}, rank 30, 3 passes", partial(qsvd, x, 30), "QuatIca", quatica, rounds)
            )
            mixed = partial(qsvd, x, 30, precision="mixed")
            rows.append(_compare("the same, mixed precision", mixed, "QuatIca", quatica, rounds))
            floor = _compare("its three GEMMs alone", _bare_gemms(x, 35), "QuatIca", quatica, rounds)
            rows.append(floor)
    settings.progress(0.2)
    rows += _against_gemms(300 if settings.quick else 4000, rounds, settings, result)
    rows += _stored_as_bytes(10 if settings.quick else 1, min(rounds, 5), settings)
    settings.progress(0.5)
    with TemporaryDirectory() as folder:
        rows += _commands(photos, Path(folder), rounds, batch=not settings.quick)
    return result


def _bare_gemms(x: Array, sketch_columns: int) -> Callable[[], object]:
    """The products of three passes, and nothing else."""
    thin = np.random.default_rng(0).standard_normal((x[0].size, 4 * sketch_columns), x.dtype)
    return lambda: [flatten(x) @ thin for _ in range(3)]


def _against_gemms(size: int, rounds: int, settings: Settings, result: Result) -> list[Row]:
    x = np.random.default_rng(settings.seed).standard_normal((size, size, 4))
    qsvd(x, 50)  # This loads the kernel.
    tracemalloc.start()
    qsvd(x, 50)
    extra = tracemalloc.get_traced_memory()[1] / x.nbytes
    tracemalloc.stop()
    result.notes.append(f"At {size} x {size} the engine allocates {100 * extra:.1f} % of the size of its input.")
    cases: list[tuple[int, Precision]] = [(50, "full"), (200, "full"), (50, "mixed")]
    return [
        _compare(
            f"{size} x {size}, rank {rank}, {precision} precision",
            partial(qsvd, x, rank, precision=precision),
            "three bare GEMMs",
            _bare_gemms(x, rank + 5),
            rounds,
        )
        for rank, precision in cases
    ]


def _stored_as_bytes(shrink: int, rounds: int, settings: Settings) -> list[Row]:
    """Time pure uint8 matrices. The yardstick is given the whole matrix, already in float32."""
    generator = np.random.default_rng(settings.seed)
    photo = generator.integers(0, 256, (3000 // shrink, 4000 // shrink, 3), np.uint8)
    clip = generator.integers(0, 256, (200 // shrink, 640 * 480 // shrink, 3), np.uint8)
    frames = RowBlocks(lambda: (frame[None] for frame in clip), clip.shape, np.uint8)
    cases = [
        (f"{photo.shape[1]} x {len(photo)} uint8, rank 50", photo, photo, 50),
        (f"{len(clip)} uint8 frames of {clip.shape[1]:,} pixels, one at a time, rank 2", frames, clip, 2),
    ]
    return [
        _compare(what, partial(qsvd, source, rank), "three bare GEMMs", _bare_gemms(x.astype("f4"), rank + 5), rounds)
        for what, source, x, rank in cases
    ]


def _commands(photos: list[Array], folder: Path, rounds: int, *, batch: bool) -> list[Row]:
    (folder / "in").mkdir()
    for index in range(24 if batch else 1):
        Image.fromarray(photos[index % len(photos)]).save(folder / "in" / f"{index}.png")
    compress = partial(run_python, "-m", "qpass_cli", "compress", "--rank", 30, "--force", "-o", f"{folder}/out/")
    first = folder / "in" / "0.png"
    resave = partial(run_python, "-c", RESAVE, first, folder / "again.png")
    rows = [
        _compare("compress --rank 30, whole process", partial(compress, first), "Pillow: open, save", resave, rounds)
    ]
    if batch:
        two, one = (partial(compress, folder / "in", "-j", jobs) for jobs in (2, 1))
        rows.append(_compare("24 images with -j 2", two, "-j 1", one, 5))
    return rows
