"""`qpass denoise`."""

from __future__ import annotations

from functools import partial

import click

from qpass_cli.cli.batch.job import Job
from qpass_cli.cli.batch.outputs import IMAGE, Naming
from qpass_cli.cli.batch.runner import Task, run_batch
from qpass_cli.cli.display.help import GroupedCommand
from qpass_cli.cli.options import as_usage_errors, batch_options, method_options, restoration_options, take
from qpass_cli.linalg.method import DEFAULT_PASSES, METHOD_NAMES
from qpass_cli.records import Record
from qpass_cli.restoration.request import Denoising, choose_denoising, choose_restoration


@click.command(
    cls=GroupedCommand, examples=("photo.jpg --compare both.png", "old/ --strength 0.7 --format same -o clean/")
)
@click.option("--strength", type=float, default=1.0, metavar="X", help="Under 1 keeps some grain.  [default: 1]")
@click.option("--sigma", type=float, metavar="S", help="White noise, in levels of 255.  [default: measured]")
@click.option("--add-noise", type=float, metavar="S", help="Add white noise to a good image, and score the repair.")
@click.option("--sequence", is_flag=True, help="The inputs, in natural order, are the frames of one sequence.")
@restoration_options
@method_options("3", "0, or 5 for whole")
@batch_options
def denoise(compare: str | None, **options: object) -> int:
    """Remove noise, hot pixels, sensor stripes and JPEG damage.

    All are measured in each image, and a clean one is left as it is. The frames of an animation, stack or video
    clean each other. Writes NAME.denoised.png. An INPUT is a file, a folder, a pattern, or - for standard input.
    """
    with as_usage_errors():
        given = take(options, "effort", "layout", "rank", "seed", *METHOD_NAMES)
        restoration = choose_restoration(**given, whole_passes=DEFAULT_PASSES)
        request = choose_denoising(restoration, **take(options, "sigma", "strength", "add_noise"))
    columns = ("sigma", "removed", "noisy_psnr_db", "psnr_db", "ssim", "output_bytes", "seconds")
    naming = Naming("denoised", compare=compare)
    return run_batch(Task(partial(_work, request), naming, columns, scored=request.add_noise is not None), options)


def _work(request: Denoising, job: Job) -> Record:
    from qpass_cli.imaging.scoring import score_frames
    from qpass_cli.restoration.denoising.api import denoise_frames, with_added_noise

    frames = job.read()
    reference = job.read_companion("reference", frames) or (None if request.add_noise is None else frames)
    noisy = with_added_noise(frames, request)
    before = score_frames(reference, noisy)["psnr_db"] if reference else None
    cleaned, figures = denoise_frames(noisy, request, job.progress)
    written = job.add_frames(IMAGE, cleaned)
    if reference and before is not None:
        figures |= score_frames(reference, written) | {"noisy_psnr_db": before}
    job.add_comparison(("before", noisy, before), ("after", written, figures.get("psnr_db")), original=reference)
    return figures
