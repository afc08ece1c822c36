"""`qpass superres`."""

from __future__ import annotations

import math
from functools import partial
from typing import TYPE_CHECKING

import click

from qpass_cli.choices import REDUCTIONS
from qpass_cli.cli.batch.job import Job
from qpass_cli.cli.batch.outputs import COMPARISON, IMAGE, Naming
from qpass_cli.cli.batch.runner import Task, run_batch
from qpass_cli.cli.display.help import GroupedCommand
from qpass_cli.cli.options import LOOP_NAMES, as_usage_errors, batch_options, loop_options, take
from qpass_cli.records import Record
from qpass_cli.restoration.request import Enlargement, choose_enlargement, choose_restoration

if TYPE_CHECKING:
    from qpass_cli.imaging.sequences.frames import Frames


@click.command(cls=GroupedCommand, examples=("photo.jpg --scale 2", "small/ --width 1920 --effort fast -o large/"))
@click.option("--scale", type=float, metavar="X", help="How many times larger: any number above 1.")
@click.option("--width", type=int, metavar="W", help="The width of the result, in place of --scale.")
@click.option("--height", type=int, metavar="H", help="The height of the result, in place of --scale.")
@click.option("--denoise/--no-denoise", default=True, help="Remove any noise and JPEG damage first.  [default: on]")
@click.option("--pixel-art", is_flag=True, help="Make each pixel a square of its exact colour.")
@click.option("--simulate", is_flag=True, help="Reduce a good image first, and score the result beside bicubic.")
@click.option(
    "--reduction",
    type=click.Choice(REDUCTIONS),
    default=REDUCTIONS[0],
    help="How the small image was made.  [default: bicubic]",
)
@loop_options
@batch_options
def superres(compare: str | None, **options: object) -> int:
    """Enlarge images.

    Give one of --scale, --width and --height. Writes NAME.x2.png, NAME.w1920px.png or NAME.h1080px.png.
    An INPUT is an image, a folder, a pattern, or - for standard input.
    """
    with as_usage_errors():
        restoration = choose_restoration(**take(options, *LOOP_NAMES))
        request = choose_enlargement(
            restoration, **take(options, "scale", "width", "height", "reduction", "simulate", "denoise", "pixel_art")
        )
    columns = (
        "width",
        "height",
        "psnr_db",
        "bicubic_psnr_db",
        "psnr_y_db",
        "bicubic_psnr_y_db",
        "ssim",
        "output_bytes",
        "seconds",
    )
    tag = f"x{request.scale:g}" if request.scale else f"w{request.width}px" if request.width else f"h{request.height}px"
    task = Task(partial(_work, request), Naming(tag, compare=compare), columns, scored=request.simulate)
    return run_batch(task, options)


def _work(request: Enlargement, job: Job) -> Record:
    from qpass_cli.imaging.metrics import psnr_y
    from qpass_cli.imaging.scoring import check_same_size, comparable_colours, pooled, score_frames
    from qpass_cli.restoration.superresolution.api import enlarge_frames, size_of_result
    from qpass_cli.restoration.superresolution.pictures import enlarge_bicubic, simulate_reduction

    small, originals = job.read(), None
    reference = job.read_companion("reference", small)
    if request.simulate:
        originals, small = simulate_reduction(small, request)
        reference = reference or originals
    size_of = partial(size_of_result, original=originals.first() if originals else None, request=request)
    if reference:
        check_same_size("the reference", reference.first(), *size_of(small.first())[::-1])
    enlarged, figures = enlarge_frames(small, originals, request, job.progress, job.max_pixels)
    written = job.add_frames(IMAGE, enlarged)
    if reference is None and COMPARISON not in job.outputs:
        return figures
    bicubic = small.each(lambda picture: enlarge_bicubic(picture, size_of(picture), request.reduction))
    if reference:

        def scores(frames: Frames) -> Record:
            pairs = map(comparable_colours, frames.beside(reference, "the reference"), frames.pictures())
            luma = pooled(psnr_y(*pair, border=math.ceil(figures["scale"])) for pair in pairs)
            return score_frames(reference, frames) | {"psnr_y_db": luma}

        theirs = scores(bicubic)
        figures |= scores(written) | {
            "bicubic_psnr_db": theirs["psnr_db"],
            "bicubic_ssim": theirs["ssim"],
            "bicubic_psnr_y_db": theirs["psnr_y_db"],
        }
    panels = ("bicubic", bicubic, figures.get("bicubic_psnr_db")), ("qpass", written, figures.get("psnr_db"))
    job.add_comparison(*panels, original=reference)
    return figures
