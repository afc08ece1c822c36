"""The memory budget of a streamed source, and reading ahead within it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextvars import copy_context
from functools import partial

from qpass_cli.arrays import Array
from qpass_cli.errors import notify
from qpass_cli.parsing.sizes import parse_size

DEFAULT_MEMORY = 512 * 10**6

# One block being multiplied, one being read, and one converted to the working precision.
_BLOCKS_ALIVE = 3


def parse_memory(memory: int | str | None) -> int:
    return DEFAULT_MEMORY if memory is None else parse_size("memory", memory, "256MB or 2GiB")


def rows_per_block(memory: int, row_bytes: int, multiple: int = 1) -> int:
    """Return how many rows to read at once: a multiple of `multiple`, and never fewer than that."""
    rows = memory // (_BLOCKS_ALIVE * row_bytes) // multiple * multiple
    if rows == 0:
        needed = _BLOCKS_ALIVE * row_bytes * multiple
        notify(f"the smallest blocks that can be read need {needed:,} bytes, more than the {memory:,} allowed")
    return max(rows, multiple)


def read_ahead(blocks: Iterable[Array]) -> Iterator[Array]:
    """Yield the blocks, reading each on a thread while the caller works on the one before."""
    from concurrent.futures import ThreadPoolExecutor

    # Notices go where the caller's do.
    read = partial(copy_context().run, next, iter(blocks), None)
    with ThreadPoolExecutor(1) as reader:
        upcoming = reader.submit(read)
        while (block := upcoming.result()) is not None:
            upcoming = reader.submit(read)
            yield block
