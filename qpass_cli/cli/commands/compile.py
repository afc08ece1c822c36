"""`qpass compile`."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path

import click

from qpass_cli.cli.batch.job import Job, Outcome, perform
from qpass_cli.cli.batch.job_input import JobInput
from qpass_cli.cli.display.help import GroupedCommand
from qpass_cli.cli.display.terminal import say
from qpass_cli.cli.options import jobs_option, quiet_option
from qpass_cli.errors import QpassError, compiling_listeners
from qpass_cli.records import Record
from qpass_cli.runtime.threads import core_count


@click.command(cls=GroupedCommand, examples=("--quiet", "-j 1"))
@jobs_option
@quiet_option
def compile(jobs: int | None, quiet: bool) -> None:
    """Compile everything now, so that no later run has to.

    For a Dockerfile or a shared install. The result is kept beside the installed package, where every user can read
    it, or in NUMBA_CACHE_DIR if that is set. It serves this kind of processor only.
    """
    from qpass_cli.cli.batch.workers import on_processes
    from qpass_cli.cli.rehearsal import GROUPS

    compiling_listeners.clear()
    if not quiet:
        say("compiling", "for this processor, which can take a minute")
    work = [Job(JobInput(group, b"")) for group in GROUPS]
    outcomes: Iterable[tuple[int, Outcome]] = enumerate(perform(_work, job) for job in work)
    if (count := min(jobs or core_count(), len(work))) > 1:
        outcomes = on_processes(_work, work, count, lambda index, share: None)
    for _, outcome in outcomes:
        if "error" in outcome.record:
            raise QpassError(outcome.record["error"])
    _compile_modules()
    if not quiet:
        say("compiled", "later runs load the result")


def _work(job: Job) -> Record:
    from qpass_cli.cli.rehearsal import rehearse

    rehearse(job.input.name)
    return {}


def _compile_modules() -> None:
    """Write the bytecode, since some installers do not, and the users of a shared install cannot."""
    import compileall

    compileall.compile_dir(Path(__file__).parents[2], quiet=2)
