"""Large photos, made as mosaics of the images: the peak memory of the whole command, and its time for each
megapixel as a ratio to the same command on a quarter of the pixels. A ratio near 1 means linear time."""

from __future__ import annotations

from pathlib import Path
from tempfile import TemporaryDirectory

from PIL import Image

from qpass_cli.bench import damage, images
from qpass_cli.bench.measure import HAS_PROCESS_COUNTS, run_counted, timed
from qpass_cli.bench.result import Result, Settings
from qpass_cli.restoration.inpainting.api import inpaint

_COMMANDS = {
    "compress": (4000, 6000),
    "compress --quality 70": (4000, 6000),
    "compress --lossless": (4000, 6000),
    "compress --rank 30": (4320, 7680),
    "inpaint --drop 0.7": (3000, 4000),
    "inpaint --box": (3000, 4000),
    "superres --scale 2": (1500, 2000),
    "denoise --add-noise 15": (4000, 6000),
    "restore": (4000, 6000),
}


def run(settings: Settings) -> Result:
    result, shrink = Result(), 20 if settings.quick else 1
    if not HAS_PROCESS_COUNTS:
        result.skipped["large"] = "run this on Linux"
        return result
    photos = list(images.load(settings, result).values())
    rows = result.tables["Memory and time"] = []
    with TemporaryDirectory() as folder:
        for command, (height, width) in settings.each(list(_COMMANDS.items())):
            runs = []
            for part in (shrink,) if settings.quick else (2, 1):  # At a small size, the start is all of the time.
                path = Path(folder, "photo.png")
                photo = images.mosaic(photos, height // part, width // part)
                Image.fromarray(damage.underexposed(photo, 0) if command == "restore" else photo).save(
                    path, compress_level=1
                )
                box = [",".join([str(600 // part)] * 4)] * command.endswith("--box")
                runs.append(run_counted(*command.split(), *box, path))
            *quarter, whole = runs
            figures = {"peak MB": whole["peak_mb"]}
            figures |= {"time ratio": whole["seconds"] / quarter[0]["seconds"] / 4} if quarter else {}
            rows.append(
                {
                    "command": command,
                    "megapixels": height * width / shrink**2 / 1e6,
                    **figures,
                    "seconds": whole["seconds"],
                }
            )
    large = images.mosaic(photos, 4 * 750 // shrink, 4 * 1000 // shrink)
    small = large[: len(large) // 4, : large.shape[1] // 4]
    inpaint(small, damage.scratch(small, small.shape))  # Loads the kernels.
    _, alone = timed(inpaint, small, damage.scratch(small, small.shape))
    _, within = timed(inpaint, large, damage.scratch(large, small.shape))
    result.notes.append(f"The same scratch takes {within / alone:.2f} times as long in a photo of 16 times the pixels.")
    return result
