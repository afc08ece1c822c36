"""Jobs on other processes, here or on a Dask cluster. Outcomes come as they finish, with their job's index."""

from __future__ import annotations

import multiprocessing
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import islice
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from typing import TYPE_CHECKING, cast

from qpass_cli.cli.batch.job import Job, Outcome, Work, perform, worker_died
from qpass_cli.cli.display.terminal import announce_compiling
from qpass_cli.cli.streams import hush_libraries
from qpass_cli.errors import compiling_listeners

if TYPE_CHECKING:
    from distributed import Client, Future


_MOST_WORKERS_ON_WINDOWS = 61  # As in the standard library: one wait there takes no more handles.


def worker_limit(wanted: int) -> int:
    return min(wanted, _MOST_WORKERS_ON_WINDOWS) if sys.platform == "win32" else wanted


def _leave_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _serve(connection: Connection, announces: bool) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    hush_libraries()
    announce_compiling(wanted=announces)
    # Image work holds BLAS to one thread anyway, so a worker need not start its pool.
    os.environ.update(dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1"))
    threading.Thread(target=_leave_with_parent, daemon=True).start()
    with suppress(EOFError, OSError):
        while True:
            work, job = connection.recv()
            connection.send(perform(work, replace(job, progress=lambda share: connection.send(float(share)))))


@contextmanager
def _interrupts_ignored() -> Iterator[None]:
    """Ignore Ctrl-C within the block.

    A worker that starts here inherits that, and so ignores it even while it loads.
    """
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    _ignore_in_console(True)
    try:
        yield
    finally:
        _ignore_in_console(False)
        signal.signal(signal.SIGINT, handler)


def _ignore_in_console(is_ignored: bool) -> None:
    """Set Windows' own flag for ignoring Ctrl-C, which a new process inherits, unlike a signal handler."""
    if sys.platform == "win32":
        import ctypes

        ctypes.windll.kernel32.SetConsoleCtrlHandler(None, is_ignored)


def _start_worker(*, announces: bool) -> tuple[Connection, BaseProcess]:
    # A fork starts sooner, but is safe only while there are no other threads: BLAS's, or a progress bar's.
    can_fork = sys.platform == "linux" and threading.active_count() == 1 and "numpy" not in sys.modules
    context = multiprocessing.get_context("fork") if can_fork else multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=_serve, args=(theirs, announces), daemon=True)
    with _interrupts_ignored():
        process.start()
    theirs.close()
    return ours, process


def on_processes(
    work: Work, jobs: Sequence[Job], count: int, note: Callable[[int, float], None]
) -> Iterator[tuple[int, Outcome]]:
    """Run the jobs on `count` processes.

    If one dies only its job is run again, whereas a standard pool fails them all.
    """
    waiting, retried = deque(range(len(jobs))), set()
    processes: dict[Connection, BaseProcess] = {}
    running: dict[Connection, int] = {}

    def hand_out() -> None:
        while waiting and len(running) < count:
            idle = next((connection for connection in processes if connection not in running), None)
            if idle is None:
                idle, processes[idle] = _start_worker(announces=bool(compiling_listeners) and not processes)
            running[idle] = waiting.popleft()
            with suppress(OSError):  # A dead worker is noticed when its answer is read.
                idle.send((work, jobs[running[idle]]))

    try:
        hand_out()
        while running:
            connection = cast(Connection, wait(list(running))[0])
            index, outcome = running.pop(connection), None
            try:
                outcome = connection.recv()
                if isinstance(outcome, float):  # The message is a report of progress, and not yet the outcome.
                    running[connection] = index
                    note(index, outcome)
                    continue
            except (EOFError, OSError):
                processes.pop(connection).kill()
                if index in retried:
                    outcome = worker_died()
                else:
                    retried.add(index)
                    waiting.appendleft(index)
            hand_out()
            if outcome:
                yield index, outcome
    finally:
        for process in processes.values():
            process.kill()
            process.join()


def on_cluster(work: Work, jobs: Sequence[Job], client: Client) -> Iterator[tuple[int, Outcome]]:
    from distributed import KilledWorker, as_completed

    indices: dict[str, int] = {}

    def submit(index: int) -> Future:
        future = client.submit(perform, work, jobs[index], pure=False)
        indices[future.key] = index
        return future

    # Results wait on the workers until they are written, so only a few jobs are out at a time.
    waiting = iter(range(len(jobs)))
    finished = as_completed([submit(index) for index in islice(waiting, 2 * sum(client.nthreads().values()) + 2)])
    for future in finished:
        finished.update([submit(index) for index in islice(waiting, 1)])
        try:
            outcome = future.result()
        except KilledWorker:
            outcome = worker_died()
        yield indices.pop(future.key), outcome
