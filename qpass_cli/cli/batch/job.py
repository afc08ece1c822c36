"""One input's work. It runs in this process, a worker or a cluster, and returns bytes: it writes no output."""

from __future__ import annotations

import os
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path

from qpass_cli.cli.batch.job_input import JobInput
from qpass_cli.cli.batch.job_outputs import JobOutputs
from qpass_cli.cli.batch.spool import Content, Spool
from qpass_cli.cli.display.terminal import explain
from qpass_cli.errors import QpassError, collect_notices, naming_flags
from qpass_cli.records import Record
from qpass_cli.runtime.progress import Progress
from qpass_cli.runtime.threads import limit_threads


@dataclass
class Job:
    input: JobInput
    outputs: JobOutputs = field(default_factory=JobOutputs)
    threads: int = 1
    progress: Progress = None

    def portable(self) -> Job:
        """Return the job without anything in this machine's temporary folder, for a worker on another."""
        source = self.input.source
        if isinstance(source, Path) and self.outputs.spool.holds(source):
            source = source.read_bytes()
        return replace(self, input=replace(self.input, source=source), outputs=replace(self.outputs, spool=Spool()))


Work = Callable[[Job], Record]


@dataclass
class Outcome:
    record: Record
    files: dict[str, Content] = field(default_factory=dict)


def perform(work: Work, job: Job) -> Outcome:
    start = time.perf_counter()
    with collect_notices() as notices, limit_threads(job.threads), naming_flags():
        try:
            record = work(job)
            if (size := job.input.size) is not None:
                record["input_bytes"] = size
            outcome = Outcome(record | {"seconds": time.perf_counter() - start}, job.outputs.files)
        except (QpassError, OSError, MemoryError) as error:
            known_name = os.fspath(job.input.source) if isinstance(job.input.source, Path) else None
            outcome = Outcome({"error": explain(error, known_name)})
        except Exception as error:  # A fault on one image must not cost the user the rest of the batch.
            outcome = Outcome({"error": f"a fault in qpass ({error!r}); please report it with this file"})
    job.outputs.files = {}
    if notices:
        outcome.record["notices"] = notices
    return outcome


def worker_died() -> Outcome:
    return Outcome({"error": "its worker died twice, perhaps for lack of memory; try it alone with -j 1"})
