"""Matrix files as sources. A file's format is recognised by its content."""

from __future__ import annotations

import io
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np

from qpass_cli.errors import FormatError, QpassError, import_extra, spelled
from qpass_cli.linalg.readers import archives, datasets
from qpass_cli.linalg.readers.matrix_market import is_matrix_market, read_matrix_market
from qpass_cli.linalg.readers.tables import read_table
from qpass_cli.linalg.readers.text import may_be_text, text_lines
from qpass_cli.linalg.sources import npy
from qpass_cli.linalg.sources.arrangement import arrange
from qpass_cli.linalg.sources.arrays import ArraySource
from qpass_cli.linalg.sources.base import Source
from qpass_cli.linalg.sources.memory import parse_memory, rows_per_block
from qpass_cli.linalg.sources.sparse import SparseSource

if TYPE_CHECKING:
    import dask.array

_HEAD_BYTES = 4096
_HDF5_STARTS = (0, 512, 1024, 2048)  # A block of the user's own may come first.
_BINARY_SUFFIXES = (".npy", ".npz", ".mat", ".h5", ".hdf5", ".nc")


def open_array(file: Path | BinaryIO, budget: int, variable: str | None) -> Source:
    """Return the matrix in a file or a stream, to be read in blocks that fit in `budget` bytes."""
    if isinstance(file, Path):
        array = _open_path(file, variable)
    elif (head := _read_up_to(file, len(npy.MAGIC))) == npy.MAGIC:
        return _from_npy_pipe(file, budget)
    else:
        array = _load_whole(io.BytesIO(head + file.read()), "", variable)
    if isinstance(array, npy.NpySlices):
        kind = npy.FortranSource if array.header.fortran else npy.NpySource
        return kind(array.path, array.header, array.offset, budget)
    return SparseSource([array]) if hasattr(array, "tocsr") else ArraySource(array, budget)


def open_as_dask_array(path: Path, *, memory: int | str | None = None, variable: str | None = None) -> dask.array.Array:
    """Return the matrix in a file as a Dask array, each of whose row blocks is read by the worker that needs it."""
    dask_array = import_extra("dask.array", "cluster", "a cluster")
    array = _open_path(path.absolute(), variable)
    if hasattr(array, "tocsr"):
        raise QpassError(f"a sparse matrix is factored in memory, on one machine; leave out {spelled('scheduler')}")
    chunk_rows = (getattr(array, "chunks", None) or (1,))[0]
    rows = rows_per_block(parse_memory(memory), arrange(array.shape, array.dtype).row_bytes, chunk_rows)
    meta = np.empty((0,) * array.ndim, array.dtype)
    return dask_array.from_array(array, (rows, *array.shape[1:]), name=False, meta=meta, inline_array=True)


def _open_path(path: Path, variable: str | None) -> Any:
    """Return an array that can be sliced by rows, or a sparse matrix."""
    if path.is_dir():
        if not datasets.is_zarr(path):
            raise FormatError("the folder is not a Zarr array, and holds no frames; give a matrix file")
        return datasets.open_zarr(path, variable)
    with path.open("rb", buffering=0) as stream:
        if stream.read(len(npy.MAGIC)) == npy.MAGIC:
            return npy.NpySlices(path, *npy.locate_data(path))
    with path.open("rb") as stream:
        head = stream.read(_HEAD_BYTES)
        if _is_hdf5(head):
            return datasets.open_hdf5(path, variable)
        if _is_netcdf(head):
            return datasets.open_netcdf(path, variable)
        return _load_whole(stream, path.suffix.lower(), variable)


def _is_hdf5(head: bytes) -> bool:
    is_matlab = head.startswith(archives.MATLAB_MAGIC)
    return not is_matlab and any(head.startswith(datasets.HDF5_MAGIC, start) for start in _HDF5_STARTS)


def _is_netcdf(head: bytes) -> bool:
    return head.startswith(datasets.NETCDF_MAGIC) and head[3:4] in (b"\1", b"\2", b"\5")


def _load_whole(stream: BinaryIO, suffix: str, variable: str | None) -> Any:
    stream.seek(0)
    head = stream.read(_HEAD_BYTES)
    stream.seek(0)
    if not head:
        raise FormatError("the file is empty; get another copy")
    if head.startswith(archives.MATLAB_MAGIC) and not may_be_text(head):
        return archives.read_matlab(stream, variable)
    if head.startswith(archives.ZIP_MAGIC):
        return archives.read_npz(stream, variable)
    if _is_hdf5(head) or _is_netcdf(head):
        raise QpassError("HDF5 and NetCDF cannot be read from a pipe; give the file's name")
    if suffix in _BINARY_SUFFIXES or not may_be_text(head):
        raise FormatError(
            "not a .npy, .npz, MATLAB, HDF5, NetCDF, Matrix Market or CSV file, nor a sequence of frames; "
            "write the matrix with numpy.save"
        )
    lines = text_lines(stream.read())
    if is_matrix_market(lines):
        return read_matrix_market(lines)
    if suffix == ".mtx":  # Its list of entries would pass for a table.
        raise FormatError(
            "it lacks Matrix Market's first line; add one such as %%MatrixMarket matrix coordinate real general"
        )
    return read_table(lines)


def _read_up_to(stream: BinaryIO, count: int) -> bytes:
    """Read this many bytes, or all that there are. A pipe may give them a few at a time."""
    data = b""
    while len(data) < count and (more := stream.read(count - len(data))):
        data += more
    return data


def _from_npy_pipe(stream: BinaryIO, memory: int) -> Source:
    header = npy.read_header(stream, after_magic=True)
    if not header.fortran:
        return npy.NpySource(stream, header, 0, memory)
    if header.data_bytes > memory:
        raise QpassError("in Fortran order no row is whole until the pipe ends; give a file, or more memory")
    data = stream.read(header.data_bytes)
    if len(data) < header.data_bytes:
        raise header.cut_short(len(data))
    return ArraySource(header.arranged(np.frombuffer(data, header.dtype)))
