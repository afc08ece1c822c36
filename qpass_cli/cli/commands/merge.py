"""`qpass merge`."""

from __future__ import annotations

from functools import partial

import click

from qpass_cli.cli.batch.job import Job
from qpass_cli.cli.batch.outputs import IMAGE, MASKS, Naming
from qpass_cli.cli.batch.runner import Task, run_batch
from qpass_cli.cli.display.help import GroupedCommand
from qpass_cli.cli.options import PATH, as_usage_errors, batch_options, seed_option, take
from qpass_cli.records import Record
from qpass_cli.restoration.request import Merging, choose_merging


@click.command(
    cls=GroupedCommand, examples=("burst/ -o clean.png", "street.mp4 --passes 2 --masks moved/"), everyday=("passes",)
)
@click.option("--passes", type=int, metavar="N", help="Reads of the input; 1 merges a sample of it.  [default: 2]")
@click.option("--rank", type=int, metavar="K", help="One more than the ways in which the light changes.  [default: 2]")
@click.option("--align/--no-align", default=True, help="Move each shot onto the first.  [default: on]")
@click.option("--masks", type=PATH, metavar="DIR", help="Also write what moved in each frame, for inpaint --mask.")
@seed_option
@batch_options
def merge(masks: str | None, **options: object) -> int:
    """Merge many shots of one scene into one clean picture.

    Passers-by and noise are gone, and nothing is invented. Writes NAME.merged.png. The INPUT is several photos, a
    folder of them, an animation, a video, or - for standard input. The first shot gives the viewpoint and the metadata.
    """
    with as_usage_errors():
        request = choose_merging(**take(options, "passes", "rank", "align", "seed"))
    columns = ("width", "height", "rank", "passes", "psnr_db", "ssim", "output_bytes", "seconds")
    task = Task(partial(_work, request), Naming("merged", masks=masks, merges=True), columns)
    return run_batch(task, options | {"sequence": True})


def _work(request: Merging, job: Job) -> Record:
    from qpass_cli.imaging.scoring import score_frames
    from qpass_cli.imaging.sequences.frames import Frames
    from qpass_cli.restoration.merging.api import merge_frames

    frames, names = job.read(for_image=False, skim=True), [part.name for part in job.parts[job.frames]]
    take_masks = partial(job.add_frames, MASKS) if any(role.startswith(MASKS) for role in job.outputs) else None
    picture, figures = merge_frames(frames, request, job.progress, take_masks, names)
    written = job.add_frames(IMAGE, Frames.of([picture]))
    reference = job.read_companion("reference", written)
    return figures | score_frames(reference, written) if reference else figures
