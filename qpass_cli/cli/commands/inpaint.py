"""`qpass inpaint`."""

from __future__ import annotations

from functools import partial

import click

from qpass_cli.choices import FILLS
from qpass_cli.cli.batch.job import Job
from qpass_cli.cli.batch.outputs import COMPARISON, IMAGE, Naming
from qpass_cli.cli.batch.runner import Task, run_batch
from qpass_cli.cli.display.help import GroupedCommand
from qpass_cli.cli.options import LOOP_NAMES, PATH, as_usage_errors, batch_options, loop_options, take
from qpass_cli.records import Record
from qpass_cli.restoration.request import Inpainting, choose_inpainting, choose_restoration


@click.command(
    cls=GroupedCommand, examples=("photo.jpg --mask mask.png", "trip/ --box 3400,2750,520,140 --format same -o clean/")
)
@click.option("--mask", type=PATH, metavar="FILE", help="White marks what is missing. A folder is matched by name.")
@click.option("--box", multiple=True, metavar="X,Y,W,H", help="A rectangle to fill, from the top left. Repeatable.")
@click.option("--missing", metavar="WHAT", help="alpha, impulse, nodata, a value, or a colour such as magenta.")
@click.option(
    "--drop", type=float, metavar="FRACTION", help="Drop random pixels of a good image, and score the repair."
)
@click.option("--fill", type=click.Choice(FILLS), default="auto", help="[default: auto, texture for wide holes]")
@click.option("--avoid", type=PATH, metavar="MASK", help="White marks what texture must not be copied from.")
@click.option("--invert-mask", is_flag=True, help="Black marks what is missing.")
@click.option("--grow", type=int, default=0, metavar="N", help="Widen what is missing by N pixels.")
@click.option("--tolerance", type=float, metavar="T", help="How far from the colour, in levels of 255.  [default: 0]")
@loop_options
@batch_options
def inpaint(compare: str | None, **options: object) -> int:
    """Fill in missing pixels, or remove an object.

    Give --box, or one of --mask, --missing and --drop. Writes NAME.inpainted.png, in which the other pixels are
    unchanged. An INPUT is an image, a folder, a pattern, or - for standard input.
    """
    with as_usage_errors():
        request = choose_inpainting(
            choose_restoration(**take(options, *LOOP_NAMES)),
            has_mask=options["mask"] is not None,
            has_avoid=options["avoid"] is not None,
            **take(options, "missing", "drop", "invert_mask", "grow", "tolerance", "box", "fill"),
        )
    columns = ("layout", "missing_fraction", "rank", "passes", "psnr_db", "ssim", "output_bytes", "seconds")
    naming = Naming("inpainted", compare=compare)
    task = Task(partial(_work, request), naming, columns, scored=request.drop is not None)
    return run_batch(task, options)


def _work(request: Inpainting, job: Job) -> Record:
    from qpass_cli.imaging.comparison import with_outline, with_pixels_marked
    from qpass_cli.imaging.scoring import check_same_size, score_frames
    from qpass_cli.restoration.inpainting.api import inpaint_frames
    from qpass_cli.restoration.inpainting.masks.missing import AVOID, MASK, marks_in

    frames = job.read()
    reference = job.read_companion("reference", frames) or (frames if request.drop is not None else None)
    if reference:
        check_same_size("the reference", reference.first(), (first := frames.first()).width, first.height)
    masks = {kind: mask for kind in (MASK, AVOID) if (mask := job.read_companion(kind, frames))}
    restored, figures = inpaint_frames(frames, masks, request, job.progress, job.companions)
    written = job.add_frames(IMAGE, restored)
    if reference:
        figures |= score_frames(reference, written)
    if COMPARISON in job.outputs:
        marks = marks_in(frames, masks, request, job.companions)
        show = with_outline if request.drop is None else with_pixels_marked
        before = frames.each(lambda picture: show(picture, marks(picture)[0]))
        job.add_comparison(("before", before, None), ("after", written, figures.get("psnr_db")), original=reference)
    return figures
