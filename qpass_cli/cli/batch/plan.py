"""What a batch will do, worked out before any of it is done: a record for each input, and a job for most."""

from __future__ import annotations

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

from qpass_cli.catalogue import IMAGE
from qpass_cli.cli.batch.inputs import Companions, Finder, Input
from qpass_cli.cli.batch.job import Job
from qpass_cli.cli.batch.job_input import JobInput
from qpass_cli.cli.batch.job_outputs import JobOutputs
from qpass_cli.cli.batch.naming import Naming
from qpass_cli.cli.batch.outputs import Output, numbered
from qpass_cli.cli.batch.settings import Reading, Writing
from qpass_cli.cli.batch.spool import Spool
from qpass_cli.errors import QpassError
from qpass_cli.imaging.folders import frames_in
from qpass_cli.imaging.formats import VIDEO_SUFFIXES, is_video
from qpass_cli.imaging.input_files import ReadOptions, head_of
from qpass_cli.imaging.limits import Limits
from qpass_cli.parsing.order import natural_order
from qpass_cli.parsing.selection import FIRST
from qpass_cli.records import Record

# What a command's inputs are. A matrix is one input, even if it is a folder.
Reads = Literal["pictures", "containers", "matrix"]


@dataclass
class Plan:
    records: list[Record]
    jobs: dict[int, Job]  # By the index of their record.
    passed_over: int = 0
    own_outputs: int = 0

    def outputs(self) -> list[tuple[str, Output]]:
        return [(job.input.name, output) for job in self.jobs.values() for output in job.outputs.planned.values()]

    def files_read(self) -> list[str]:
        return [path for job in self.jobs.values() for path in job.input.files_read()]

    def drop_existing(self, writing: Writing) -> None:
        """Leave out the jobs that were done before, or that would replace a file without permission."""
        for index, job in list(self.jobs.items()):
            existing = [output.name for output in job.outputs.planned.values() if output.exists()]
            if writing.skip_existing and existing and len(existing) == len(job.outputs.planned):
                self.records[index] |= {"outputs": existing, "skipped": True}
                del self.jobs[index]
            elif existing and not writing.skip_existing and not writing.force:
                remedy = "" if writing.skip_existing is None else ", or --skip-existing to keep it"
                self.records[index]["error"] = f"{existing[0]} exists; add --force to replace it{remedy}"
                del self.jobs[index]


def make_plan(reading: Reading, writing: Writing, naming: Naming | None, spool: Spool, reads: Reads) -> Plan:
    if reads == "matrix":
        assert naming is not None
        return Plan([{"input": reading.inputs[0]}], {0: _matrix_job(reading.inputs[0], writing, naming, spool)})
    extras = [extra.path for extra in naming.extras.values()] if naming else []
    excluded = [path for path in (*reading.companions.values(), writing.output, *extras) if path]
    finder = Finder(reads == "containers", reading.recursive, excluded)
    items, named_inputs = finder.find(reading.inputs), set(reading.inputs)
    companions = {role: Companions(path, role) for role, path in reading.companions.items()}

    def job_for(item: Input, *, many: bool) -> Job | str:
        """Return the job for one input, or else the error to report for it."""
        if item.problem:
            return item.problem
        options, image_format = ReadOptions(Limits(reading.max_pixels), reading.strip), writing.image_format
        source = JobInput(item.name, Path(item.name).absolute(), options, reading.frames)
        if image_format == "same":
            source = source.drained(spool)
            image_format = source.kept_suffix() if reads == "containers" else source.own_suffix()
            if image_format is None:
                problem = "--format same needs an image, or a .qpass file that keeps its original; name a format"
                if not many:
                    raise QpassError(f"{item.name}: {problem}")
                return problem
        elif image_format is None and naming and naming.keeps_video and reads == "pictures" and reading.frames != FIRST:
            source = source.drained(spool)
            image_format = source.own_suffix() if is_video(head_of(source.source)) else None
        found = len(items) > 1 or item.name not in named_inputs
        planned = naming.outputs(item, writing.output, image_format, many=many, found=found) if naming else {}
        try:
            beside = {role: Path(os.path.abspath(files.of(item))) for role, files in companions.items()}
        except QpassError as error:
            return str(error)
        outputs = JobOutputs(planned, writing.jpeg_quality, writing.background, spool)
        return Job(replace(source, companions=beside), outputs)

    if naming and reading.sequence and len(items) > 1:
        # The first shot of a merge gives the viewpoint, so there the order of the arguments counts.
        order = {name: place for place, name in enumerate(reading.inputs)} if naming.merges else {}
        items.sort(key=lambda item: (order.get(item.name, len(order)), natural_order(item.name)))
        parts = [job_for(item, many=False) for item in items]
        jobs = {reading.inputs[0]: _joined(items, parts, naming, reading, writing)}
    else:
        jobs = {item.name: job_for(item, many=len(items) > 1) for item in items}
    plan = Plan([{"input": name} for name in jobs], {}, finder.passed_over, finder.own_outputs)
    for index, job in enumerate(jobs.values()):
        if isinstance(job, str):
            plan.records[index]["error"] = job
        else:
            plan.jobs[index] = job
    return plan


def _joined(items: list[Input], jobs: list[Job | str], naming: Naming, reading: Reading, writing: Writing) -> Job | str:
    """Return one job with all the inputs as its frames, or else the error. An output for each frame is numbered."""
    for item, job in zip(items, jobs, strict=True):
        if isinstance(job, str):
            return f"{item.name}: {job}"
        if not os.path.isfile(item.name):
            return f"{item.name}: one of several frames must be a file; save it first"
    parts = [job for job in jobs if isinstance(job, Job)]
    chosen, planned = parts[reading.frames] or parts, dict[str, Output]()
    is_one_file = naming.merges or chosen[0].outputs.planned[IMAGE].suffix in VIDEO_SUFFIXES
    for role, first in chosen[0].outputs.planned.items():
        outputs = [job.outputs.planned[role] for job in chosen]
        if len(set(outputs)) > 1 and (naming.extras[role].is_per_frame if role in naming.extras else not is_one_file):
            planned |= {numbered(role, index): output for index, output in enumerate(outputs)}
        else:
            planned[role] = first
    if is_one_file and os.path.isdir(folder := reading.inputs[0]):
        named = naming.outputs(Input.named(folder), writing.output, planned[IMAGE].suffix, many=False, found=True)
        planned[IMAGE] = named[IMAGE]
    companions = dict(parts[0].input.companions)
    for role, path in reading.companions.items():
        if os.path.isdir(path) and not naming.merges:
            companions[role] = [file for job in chosen if isinstance(file := job.input.companions[role], Path)]
    source = replace(parts[0].input, parts=[Path(item.name).absolute() for item in items], companions=companions)
    return Job(source, replace(parts[0].outputs, planned=planned))


def _matrix_job(name: str, writing: Writing, naming: Naming, spool: Spool) -> Job:
    from qpass_cli.linalg.readers.datasets import is_zarr

    path = Path(name).absolute()
    planned = naming.outputs(Input.named(name), writing.output, None, many=False, found=False)
    is_store = path.is_dir() and is_zarr(path)
    for output in planned.values():
        if is_store and output.exists() and Path(output.name).resolve().is_relative_to(path.resolve()):
            raise QpassError(
                f"{output.name} is a part of the input, and is never replaced; choose another name with -o"
            )
    source = JobInput(name, path, parts=frames_in(path) if path.is_dir() and not is_store else ())
    return Job(source, JobOutputs(planned, spool=spool))
