"""Use of the cores. Image work is split by qpass, not by BLAS, so results do not depend on their number."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from contextvars import ContextVar
from functools import cache
from typing import TYPE_CHECKING, TypeVar, cast

from qpass_cli.runtime.progress import Progress

if TYPE_CHECKING:
    from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")

_thread_limit: ContextVar[int | None] = ContextVar("thread_limit", default=None)
# Within `in_place_of_blas`, the cores that no thread has taken.
_free_cores: ContextVar[threading.Semaphore | None] = ContextVar("free_cores", default=None)


def core_count() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextmanager
def limit_threads(count: int) -> Iterator[None]:
    """Let `thread_map` use at most `count` threads within the block."""
    token = _thread_limit.set(count)
    try:
        yield
    finally:
        _thread_limit.reset(token)


def thread_count() -> int:
    """Return how many threads the work may use here."""
    return _thread_limit.get() or core_count()


def thread_map(function: Callable[[Item], Result], items: Iterable[Item], progress: Progress = None) -> list[Result]:
    """Map over `items` in order, on threads. Calls nested inside `function` run serially."""
    work = list(items)
    count = min(len(work), thread_count())

    def gathered(results: Iterator[Result]) -> list[Result]:
        done = []
        for result in results:
            done.append(result)
            if progress:
                progress(len(done) / len(work))
        return done

    if count <= 1:
        return gathered(map(function, work))
    from concurrent.futures import ThreadPoolExecutor

    core = a_core()

    def on_a_core(item: Item) -> Result:
        with core:
            return function(item)

    pool = ThreadPoolExecutor(count, initializer=_thread_limit.set, initargs=(1,))
    try:
        return gathered(pool.map(on_a_core, work))
    finally:
        pool.shutdown(cancel_futures=True)


def together(first: Callable[[], Item], second: Callable[[], Result]) -> tuple[Item, Result]:
    """Call two functions side by side, and return both results."""
    return cast(tuple[Item, Result], tuple(thread_map(lambda work: work(), (first, second))))


@cache
def _blas_controller() -> ThreadpoolController:
    import numpy  # noqa: F401  The controller sees only libraries that are already loaded.
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


class _SerialBlas:
    """Holds BLAS to one thread. The limit is process-wide, so the last holder to leave lifts it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._holders = 0
        self._limit = ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._holders:
                self._limit.enter_context(_blas_controller().limit(limits=1, user_api="blas"))
            self._holders += 1

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._holders -= 1
            if not self._holders:
                self._limit.close()


serial_blas = _SerialBlas()


@contextmanager
def in_place_of_blas() -> Iterator[None]:
    """Give `thread_map` the threads that BLAS was allowed, and BLAS one, within the block."""
    if replaces_blas():
        yield
        return
    allowed = [library["num_threads"] for library in _blas_controller().select(user_api="blas").info()]
    count = min(max(allowed, default=1), thread_count())
    token = _free_cores.set(threading.Semaphore(count))
    try:
        with limit_threads(count), serial_blas:
            yield
    finally:
        _free_cores.reset(token)


def replaces_blas() -> bool:
    return _free_cores.get() is not None


def a_core() -> AbstractContextManager[object]:
    """Return a context that takes one of the cores of `in_place_of_blas`, so that `thread_map` leaves it alone."""
    return _free_cores.get() or nullcontext()
