"""`qpass info`."""

from __future__ import annotations

import click

from qpass_cli.cli.batch.job import Job
from qpass_cli.cli.batch.runner import Task, run_batch
from qpass_cli.cli.display.help import GroupedCommand
from qpass_cli.cli.options import force_option, input_options, reporting_options
from qpass_cli.records import Record, as_record


@click.command(cls=GroupedCommand, examples=("photo.qpass", "small/ -r --report sizes.csv"))
@input_options
@force_option
@reporting_options
def info(**options: object) -> int:
    """Show what .qpass files hold, and verify their checksums.

    For the patches layout, the rank is the number of basis vectors learned from the image.
    """
    columns = ("width", "height", "channels", "depth", "alpha", "layout", "algorithm", "rank", "passes")
    task = Task(_work, None, (*columns, "bytes", "bpp", "metadata", "version"), reads="containers")
    return run_batch(task, options)


def _work(job: Job) -> Record:
    from qpass_cli.codec import api

    return as_record(api.info(job.input.source))
