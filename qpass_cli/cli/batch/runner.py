"""Running a command over its inputs: plan everything, do the work, write the results, report."""

from __future__ import annotations

from collections.abc import Callable, Generator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from qpass_cli.catalogue import COMPANIONS, REFERENCE
from qpass_cli.cli.batch.inputs import STANDARD_STREAM
from qpass_cli.cli.batch.job import Job, Outcome, Work, perform
from qpass_cli.cli.batch.naming import Naming
from qpass_cli.cli.batch.outputs import check_no_clash, origin_of
from qpass_cli.cli.batch.plan import Plan, Reads, make_plan
from qpass_cli.cli.batch.settings import Computing, Reading, Reporting, Writing, pick
from qpass_cli.cli.batch.spool import Spool, is_in, spooling
from qpass_cli.cli.display.progress import progress_bar
from qpass_cli.cli.display.reporter import Reporter
from qpass_cli.cli.display.terminal import announce_compiling, explain
from qpass_cli.cli.options import as_usage_errors
from qpass_cli.errors import QpassError, collect_notices
from qpass_cli.imaging.input_files import size_of
from qpass_cli.records import Record
from qpass_cli.runtime.threads import core_count


@dataclass(frozen=True)
class Task:
    """What a command brings to a batch."""

    work: Work
    naming: Naming | None
    columns: Sequence[str]
    reads: Reads = "pictures"
    scored: bool = False  # Whether `work` gives a PSNR even without a reference.
    gathered: tuple[str, ...] = ()  # A notice that starts with one of these is printed once for all inputs.


def run_batch(task: Task, options: Mapping[str, object]) -> int:
    """Run a task over the inputs that the options name, and return the exit status."""
    with spooling() as spool:
        return _run(task, options, spool)


def _run(task: Task, options: Mapping[str, object], spool: Spool) -> int:
    companions = {role: path for name, role in COMPANIONS.items() if (path := options.get(name)) is not None}
    reading = pick(Reading, {**options, "companions": companions})
    writing, reporting = pick(Writing, options), pick(Reporting, options)
    with as_usage_errors():
        if reporting.min_psnr is not None and not task.scored and REFERENCE not in companions:
            raise QpassError("--min-psnr needs something to score against; add --reference")
        plan = make_plan(reading, writing, task.naming, spool, task.reads)
        piped = any(output.name == STANDARD_STREAM for _, output in plan.outputs())
        reporter = Reporter(
            task.columns,
            reporting,
            gathered=task.gathered,
            stdout_is_taken=piped,
            writes_containers=bool(task.naming and task.naming.container),
        )
        check_no_clash(plan.outputs() + reporter.planned(), plan.files_read())
    if reporting.quiet:
        announce_compiling(wanted=False)
    plan.drop_existing(writing)
    if task.reads != "matrix":  # That is factored as it streams in.
        for job in plan.jobs.values():
            job.input = job.input.drained(spool)
    _work_through(task.work, plan, pick(Computing, options), writing, reporter)
    reporter.finish(plan.records)
    reporter.summarise(plan.records, plan.passed_over, plan.own_outputs)
    return int(reporter.lost_figures or any("error" in record for record in plan.records))


def _work_through(work: Work, plan: Plan, computing: Computing, writing: Writing, reporter: Reporter) -> None:
    indices, unfinished, announced = list(plan.jobs), set(plan.jobs), 0
    shares, done = [0.0] * len(indices), 0.0

    def announce_in_order() -> None:
        nonlocal announced
        while announced < len(plan.records) and announced not in unfinished:
            reporter.announce(plan.records[announced])
            announced += 1

    def note(position: int, share: float) -> None:
        nonlocal done
        done, shares[position] = done + share - shares[position], share
        show(done)

    announce_in_order()
    with (
        progress_bar("working", len(indices), wanted=bool(indices) and not reporter.options.quiet) as show,
        closing(_outcomes(work, list(plan.jobs.values()), computing, note)) as outcomes,
    ):
        for position, outcome in outcomes:
            index = indices[position]
            plan.records[index] |= _write_files(plan.jobs[index], outcome, writing)
            _check_psnr(plan.records[index], reporter.options.min_psnr)
            unfinished.remove(index)
            announce_in_order()
            note(position, 1)


def _outcomes(
    work: Work, jobs: list[Job], computing: Computing, note: Callable[[int, float], None]
) -> Generator[tuple[int, Outcome], None, None]:
    cores = computing.jobs or core_count()
    count = min(cores, len(jobs))
    if computing.scheduler and jobs:
        from qpass_cli.cli.batch.cluster import connect
        from qpass_cli.cli.batch.workers import on_cluster

        with connect(computing.scheduler, count) as client:
            yield from on_cluster(work, [job.portable() for job in jobs], client)
    elif count > 1:
        from qpass_cli.cli.batch.workers import on_processes, worker_limit

        count = worker_limit(count)
        yield from on_processes(work, [replace(job, threads=cores // count) for job in jobs], count, note)
    else:
        for position, job in enumerate(jobs):
            yield position, perform(work, replace(job, threads=cores, progress=partial(note, position)))


def _write_files(job: Job, outcome: Outcome, writing: Writing) -> Record:
    """Put a job's outputs in their places. Return its record, with the names and size of what was written."""
    record, planned, written, size = outcome.record, job.outputs.planned, [], 0
    origin = origin_of(job.input.files_read(), keep_times=writing.keep_times)
    try:
        # A resumed job keeps the outputs it had finished, provided they belong with the rest.
        kept = [role for role in outcome.files if writing.skip_existing and planned[role].exists()]
        for role in kept:
            if not writing.force and not is_in(Path(planned[role].name), outcome.files[role]):
                raise QpassError(f"{planned[role].name} exists from other settings; add --force to replace it")
        with collect_notices(record.get("notices")) as notices:
            for role, data in outcome.files.items():
                if writing.force or role not in kept:
                    planned[role].write(data, replace=writing.force, origin=origin)
                written.append(planned[role].name)
                if not callable(data):
                    size += size_of(data)
                elif not planned[role].is_stream:
                    size += size_of(Path(planned[role].name))
        if notices:
            record["notices"] = notices
    except (OSError, QpassError, MemoryError) as error:
        record = {"error": explain(error)}
    for data in outcome.files.values():
        if isinstance(data, Path):
            data.unlink()
    return Record(outputs=written) | record | {"output_bytes": size} if written else record


def _check_psnr(record: Record, least: float | None) -> None:
    if least is not None and record.get("psnr_db", least) < least:
        record["error"] = f"the PSNR, {record['psnr_db']:.3f} dB, is under --min-psnr {least:g}"
