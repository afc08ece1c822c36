"""The standard streams of the process, made dependable before anything uses them."""

from __future__ import annotations

import io
import logging
import os
import select
import sys
import warnings
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from _typeshed import ReadableBuffer


class _WholeWrites(io.FileIO):
    """A file that writes all its bytes. A raw write may take only some, or none if a non-blocking pipe is full."""

    def write(self, data: ReadableBuffer, /) -> int:
        view = memoryview(data)
        rest = view.cast("B") if view.nbytes else view
        while rest.nbytes:
            if (count := super().write(rest)) is None:
                select.select([], [self], [])
            else:
                rest = rest[count:]
        return view.nbytes


def prepare_streams() -> None:
    # A closed stream gets a stand-in, or the next file opened would take its number. That of standard input or
    # output is opened the wrong way round, so that using it is an error.
    for name, mode, access in (("stdin", "r", os.O_WRONLY), ("stdout", "w", os.O_RDONLY), ("stderr", "w", os.O_WRONLY)):
        if getattr(sys, name) is None:
            setattr(sys, name, os.fdopen(os.open(os.devnull, access), mode, errors="backslashreplace"))
    if not sys.stdout.isatty():
        raw = _WholeWrites(sys.stdout.fileno(), "w", closefd=False)
        sys.stdout = io.TextIOWrapper(raw, sys.stdout.encoding, sys.stdout.errors, write_through=True)
    hush_libraries()


def hush_libraries() -> None:
    """Silence the decoders' harmless warnings. These settings are process-wide, so only the command makes them."""
    from PIL import Image

    Image.MAX_IMAGE_PIXELS = None  # --max-pixels takes its place.
    warnings.filterwarnings("ignore", module=r"(PIL|tifffile|imagecodecs|pillow_heif)\b")
    warnings.filterwarnings("ignore", "Sending large graph")
    for library in ("PIL", "imagecodecs", "tifffile"):
        logging.getLogger(library).addHandler(logging.NullHandler())


def silence(descriptor: int) -> None:
    """Discard what is still written to a stream that has failed, so that the failure is reported once."""
    os.dup2(nowhere := os.open(os.devnull, os.O_WRONLY), descriptor)
    os.close(nowhere)
