"""The paper's Example 2, completion: images resized to 256 x 256 with 70 % of their pixels dropped. The
paper's loop has rank 30, 2 passes and a Gaussian of 0.6; "blur only" is that loop without its low-rank step."""

from __future__ import annotations

from functools import partial

from qpass_cli.bench import damage, images, peers
from qpass_cli.bench.contest import blur_only, contest
from qpass_cli.bench.result import Plot, Result, Settings, means, pivot
from qpass_cli.imaging.metrics import psnr
from qpass_cli.restoration.inpainting.api import inpaint


def run(settings: Settings) -> Result:
    result = Result()
    photos = images.paper_sized(images.load(settings, result, (11, 13, 16, 24)), settings)
    methods: dict[str, peers.Inpainter] = {
        "paper's loop": partial(inpaint, rank=30, passes=2, seed=settings.seed),
        "blur only": blur_only,
        "qpass default": partial(inpaint, seed=settings.seed),
        **peers.inpainters(result),
    }
    by_passes = []
    for name, photo in settings.each(list(photos.items())):
        missing = damage.dropped(photo, 0.7, settings.seed)
        contest(result, name, photo, methods, damage.blacked_out(photo, missing), missing, task="70 % missing")
        for layout in ("whole", "patches"):
            for passes in (2, 3) if settings.quick else (1, 2, 3, 4):
                restored = inpaint(photo, missing, layout=layout, passes=passes, seed=settings.seed)
                by_passes.append({"layout": layout, "passes": passes, "PSNR": psnr(photo, restored)})
    result.tables["PSNR in dB"] = pivot(result.details, "method", "image", "PSNR")
    result.tables["Means"] = means(result.details, ["method"], "PSNR", "SSIM")
    result.tables["Mean PSNR by passes"] = pivot(by_passes, "layout", "passes", "PSNR")
    result.plots.append(
        Plot("PSNR against passes", means(by_passes, ("layout", "passes"), "PSNR"), "passes", "PSNR", "layout")
    )
    return result
