"""NumPy's and SciPy's .npz archives, and MATLAB files. All are loaded whole."""

from __future__ import annotations

import zipfile
from typing import Any, BinaryIO

import numpy as np

from qpass_cli.errors import FormatError, import_extra
from qpass_cli.linalg.readers.datasets import reporting_damage
from qpass_cli.linalg.readers.variables import choose_variable

ZIP_MAGIC, MATLAB_MAGIC = b"PK\3\4", b"MATLAB "

_MATLAB_NUMBERS = ("double", "single", "logical", "sparse", "int", "uint")


def read_npz(stream: BinaryIO, variable: str | None) -> Any:
    """Return the sparse matrix that `scipy.sparse.save_npz` wrote, or one array of those that `numpy.savez` did."""
    with reporting_damage(".npz file"):
        with zipfile.ZipFile(stream) as archive:
            names = [name.removesuffix(".npy") for name in archive.namelist() if name.endswith(".npy")]
            if not names:
                raise FormatError("this zip file holds no NumPy array; unpack it, or save a spreadsheet as CSV")
            if not {"format", "shape", "data"} <= set(names):
                shapes = {name: _shape_of(archive, name) for name in names}
                member = archive.open(f"{choose_variable(shapes, variable)}.npy")
                return np.lib.format.read_array(member, allow_pickle=False)
        from scipy.sparse import load_npz

        stream.seek(0)
        return _checked_sparse(load_npz(stream))


def _shape_of(archive: zipfile.ZipFile, name: str) -> tuple[int, ...]:
    formats = np.lib.format
    with archive.open(f"{name}.npy") as member:
        is_first_version = formats.read_magic(member)[0] == 1
        shape, _, dtype = (formats.read_array_header_1_0 if is_first_version else formats.read_array_header_2_0)(member)
    return shape if dtype.kind in "biufc" else ()


def _checked_sparse(matrix: Any) -> Any:
    """Check the indices of a sparse matrix. SciPy's products trust them, and would read outside the arrays."""
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)
    return matrix


def read_matlab(stream: BinaryIO, variable: str | None) -> Any:
    """Return one dense or sparse matrix of a MATLAB file."""
    from scipy.io import loadmat, whosmat

    with reporting_damage("MATLAB file"):
        try:
            listed = {name: (shape, kind) for name, shape, kind in whosmat(stream)}
        except NotImplementedError:
            return _read_matlab_hdf5(stream, variable)
        shapes = {name: shape for name, (shape, kind) in listed.items() if kind.startswith(_MATLAB_NUMBERS)}
        name = choose_variable(shapes, variable)
        stored = loadmat(stream, variable_names=[name])[name]
        if hasattr(stored, "tocsr"):
            return _checked_sparse(stored)
        # MATLAB stores whole numbers in the smallest type that holds them. SciPy's mat_dtype undoes that too, but
        # it drops an imaginary part.
        dtype = {"double": np.float64, "single": np.float32}.get(listed[name][1])
        return stored.astype(dtype, copy=False) if dtype and stored.dtype.kind != "c" else stored


def _read_matlab_hdf5(stream: BinaryIO, variable: str | None) -> Any:
    """Read a -v7.3 file. It is HDF5, with the axes in reverse order and a complex number as two named fields."""
    from scipy.sparse import csc_array

    def numbers(dataset: Any) -> Any:
        values = dataset[()]
        return values["real"] + 1j * values["imag"] if values.dtype.names else values

    def shape_of(node: Any) -> tuple[int, ...]:
        return node.shape[::-1] if hasattr(node, "shape") else (int(node.attrs["MATLAB_sparse"]), len(node["jc"]) - 1)

    with import_extra("h5py", "hdf5", "reading MATLAB's -v7.3 files").File(stream, "r") as file:
        classes = {name: bytes(node.attrs.get("MATLAB_class", b"")).decode() for name, node in file.items()}
        shapes = {name: shape_of(file[name]) for name, kind in classes.items() if kind.startswith(_MATLAB_NUMBERS)}
        if hasattr(node := file[choose_variable(shapes, variable)], "shape"):
            return numbers(node).T
        return _checked_sparse(csc_array((numbers(node["data"]), node["ir"][()], node["jc"][()]), shape_of(node)))
