"""`open_matrix`: a file of numbers, or of frames."""

from __future__ import annotations

import os
from pathlib import Path
from typing import BinaryIO

from qpass_cli.imaging.folders import frames_in
from qpass_cli.imaging.formats import HEAD_BYTES, recognise
from qpass_cli.imaging.input_files import ReadOptions, head_of
from qpass_cli.linalg.readers.datasets import is_zarr
from qpass_cli.linalg.sources.base import Source
from qpass_cli.linalg.sources.files import open_array
from qpass_cli.linalg.sources.memory import parse_memory


def open_matrix(
    file: str | os.PathLike[str] | BinaryIO, *, memory: int | str | None = None, variable: str | None = None
) -> Source:
    """Open a matrix on disk, for `svd` or `qsvd` to read in row blocks.

    Parameters
    ----------
    file : path or binary stream
        A .npy, .npz, CSV, Matrix Market, MATLAB, HDF5 or NetCDF file, or a Zarr array. Or a video, an animation, a
        stack or a folder of frames, of which each frame is a row. A stream of .npy serves for one pass.
    memory : int or str, optional
        Bytes, or a size such as "256MB", for the blocks; 512MB by default.
    variable : str, optional
        Which array of a file that holds several.

    Returns
    -------
    Source
        Pass it to `svd` or `qsvd`. Text, .npz and MATLAB files are loaded whole, and the others as they are needed.

    Raises
    ------
    FormatError
        If the file is damaged, or of another kind.
    QpassError
        If it holds no matrix, or several and `variable` picks none.
    OSError
        If it cannot be opened.

    Examples
    --------
    >>> import numpy as np
    >>> from qpass_cli import open_matrix, qsvd
    >>> np.save("x.npy", np.ones((200, 50, 4)))
    >>> qsvd(open_matrix("x.npy", memory="64kB"), rank=1).s.round(6)
    array([200.])
    """
    budget = parse_memory(memory)
    place = Path(file) if isinstance(file, str | os.PathLike) else file
    if isinstance(place, Path) and place.exists() and not place.is_file() and not place.is_dir():
        place = place.open("rb")
    if isinstance(place, Path):
        return _of_frames(place, budget) if holds_frames(place) else open_array(place, budget, variable)
    if recognise(place.peek(HEAD_BYTES) if hasattr(place, "peek") else _peeked(place)):
        return _of_frames(place.read(), budget)
    return open_array(place, budget, variable)


def _peeked(stream: BinaryIO) -> bytes:
    """Return the start of a stream without using it up, or nothing if the stream cannot go back."""
    if not getattr(stream, "seekable", bool)():
        return b""
    place, head = stream.tell(), stream.read(HEAD_BYTES)
    stream.seek(place)
    return head


def holds_frames(path: Path) -> bool:
    return bool(not is_zarr(path) and frames_in(path) if path.is_dir() else recognise(head_of(path)))


def _of_frames(source: Path | bytes, budget: int) -> Source:
    from qpass_cli.imaging.sequences.arguments import as_frames
    from qpass_cli.imaging.sequences.matrix import FrameSource

    return FrameSource(as_frames(source, ReadOptions(spares_passes=True)), budget)
