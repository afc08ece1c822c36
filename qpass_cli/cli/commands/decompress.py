"""`qpass decompress`."""

from __future__ import annotations

import click

from qpass_cli.catalogue import COMMANDS, REFERENCE
from qpass_cli.cli.batch.job import Job
from qpass_cli.cli.batch.naming import Naming
from qpass_cli.cli.batch.runner import Task, run_batch
from qpass_cli.cli.display.help import GroupedCommand
from qpass_cli.cli.options import batch_options
from qpass_cli.imaging.input_files import size_of
from qpass_cli.records import Record, as_record


@click.command(
    cls=GroupedCommand, examples=("photo.qpass -o photo.png", "small/ -r --format jpg --jpeg-quality 90 -o photos/")
)
@batch_options
def decompress(**options: object) -> int:
    """Turn .qpass files back into images that any program opens.

    Writes NAME.decoded.png. An INPUT is a .qpass file, a folder, a pattern, or - for standard input. If it keeps its
    original file, an output in that format, or --format same, gets the very bytes back.
    """
    columns = ("width", "height", "layout", "psnr_db", "ssim", "bytes", "output_bytes", "seconds")
    task = Task(_work, Naming(COMMANDS["decompress"].tag), columns, reads="containers")
    return run_batch(task, options)


def _work(job: Job) -> Record:
    from qpass_cli.codec.api import describe
    from qpass_cli.codec.container.framing import parse
    from qpass_cli.codec.storing import decompress_frames
    from qpass_cli.imaging.scoring import score_frames

    source, options = job.input.source, job.input.options
    every, original = decompress_frames(stored := parse(source, options.limits), options.limits)
    frames = every.select(job.input.chosen)
    original = original if frames.count == every.count else None
    if options.strip:
        frames, original = frames.stripped(), original.stripped() if original and every.count == 1 else None
    if not job.outputs.write_original(original):
        frames = job.outputs.write_image(job.outputs.fitted_to_image(frames), job.progress)
        every.notices.give()
    reference = job.input.companion(REFERENCE, frames.count)
    figures = as_record(describe(stored, size_of(source))) | {"frames": frames.count}
    return figures | score_frames(reference, frames) if reference else figures
