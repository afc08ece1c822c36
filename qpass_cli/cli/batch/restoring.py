"""Running a restoration over a batch, which is all that its command has to ask for."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pkgutil import resolve_name

import click

from qpass_cli.catalogue import COMMANDS, REFERENCE
from qpass_cli.cli.batch.job import Job
from qpass_cli.cli.batch.naming import Extra, Naming
from qpass_cli.cli.batch.runner import Task, run_batch
from qpass_cli.cli.options import Options
from qpass_cli.records import Record


def run_restoration(
    name: str,
    request: object,
    columns: Sequence[str],
    options: Options,
    *,
    naming: Naming | None = None,
    simulates: bool = False,
) -> int:
    """Run the operation of a row of the catalogue, and return the exit status.

    `columns` are the figures for the table. A simulation can be scored without a reference.
    """
    naming = naming or Naming(COMMANDS[name].tag)
    naming = replace(naming, extras={**Extra.comparison(options.get("compare")), **naming.extras})
    given = click.get_current_context().params
    chosen = {"rank": given.get("rank"), "passes": given.get("passes") or given.get("power") is not None}
    columns = [column for column in columns if chosen.get(column, True)]
    task = Task(partial(_work, name, request), naming, (*columns, "output_bytes", "seconds"), scored=simulates)
    return run_batch(task, options)


def _work(name: str, request: object, job: Job) -> Record:
    from qpass_cli.restoration.driver import prepare, restore_and_score
    from qpass_cli.restoration.operation import Companion, Inputs

    kind = resolve_name(f"qpass_cli.{COMMANDS[name].package}.operation:{name.title()}")
    frames = job.input.frames(spares_passes=kind.counts_passes)
    frames = job.outputs.in_colours_of_image(frames) if kind.counts_passes else job.outputs.fitted_to_image(frames)
    companions = {
        role: Companion(job.input.companion_name(role), found)
        for role in job.input.companions
        if role != REFERENCE and (found := job.input.companion(role, frames.count))
    }
    operation = prepare(kind, request, Inputs(frames, companions, job.input.options.limits, job.outputs.roles))
    reference = job.input.companion(REFERENCE, operation.outline().count, as_stored=frames.has_table)
    return restore_and_score(operation, job.outputs.write, job.progress, reference)
