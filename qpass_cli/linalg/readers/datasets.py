"""Zarr, HDF5 and NetCDF: arrays that are read a slice at a time, and whose attributes follow the CF conventions."""

from __future__ import annotations

import base64
import struct
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from qpass_cli.arrays import Array
from qpass_cli.errors import FormatError, QpassError, import_extra
from qpass_cli.linalg.readers.variables import choose_variable

HDF5_MAGIC, NETCDF_MAGIC = b"\x89HDF\r\n\x1a\n", b"CDF"

Index = slice | tuple[slice, ...]
Attributes = Mapping[str, Any]

# The attributes that name the arrays of coordinates, and those that say how values are stored.
_COORDINATE_KEYS = ("bounds", "climatology", "coordinates")
_PACKING_KEYS = ("scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned")
_NETCDF_UNWRITTEN = 9.969209968386869e36  # What NetCDF leaves in floats that were never written.


@dataclass(frozen=True)
class Dataset:
    """An array in a file, with packed values unpacked and missing ones refused. It can be sent to another machine."""

    read: Callable[[Index], Array]
    shape: tuple[int, ...]
    stored_dtype: np.dtype
    chunks: tuple[int, ...] | None
    scale: float
    offset: float
    missing: tuple[float, ...]  # The stored values that mark a missing entry.

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(np.float64) if self.scale != 1 or self.offset else self.stored_dtype

    def __getitem__(self, index: Index) -> Array:
        rows = index[0] if isinstance(index, tuple) else index
        try:
            block = np.asarray(self.read(index)).astype(self.stored_dtype, copy=False)
        except MemoryError:
            raise
        except Exception as error:  # Each compressor has its own kinds of exception.
            raise FormatError(
                f"a chunk in rows {rows.start} to {rows.stop - 1} is damaged; get another copy"
            ) from error
        for marker in self.missing:
            if (marked := block == marker).any():
                row = (rows.start or 0) + int(np.unravel_index(np.argmax(marked), marked.shape)[0])
                raise QpassError(f"the matrix has entries marked as missing, from row {row}; give them values first")
        return block * np.float64(self.scale) + np.float64(self.offset) if self.scale != 1 or self.offset else block


def _dataset(read: Callable[[Index], Array], array: Any, attributes: Attributes, *markers: float) -> Dataset:
    dtype = np.dtype(array.dtype).newbyteorder("=")
    scale, offset = (_numbers(attributes.get(key)) for key in ("scale_factor", "add_offset"))
    missing = [*markers, *_numbers(attributes.get("_FillValue")), *_numbers(attributes.get("missing_value"))]
    if dtype.kind == "i" and _text(attributes.get("_Unsigned")).lower() == "true":
        dtype, missing = np.dtype(f"u{dtype.itemsize}"), [value % 256**dtype.itemsize for value in missing]
    chunks = getattr(array, "chunks", None)
    return Dataset(read, tuple(array.shape), dtype, chunks, (*scale, 1)[0], (*offset, 0)[0], tuple(missing))


def _numbers(attribute: Any) -> list[float]:
    if isinstance(attribute, str):  # In Zarr 3, xarray writes a float's bytes in Base64.
        with suppress(ValueError, struct.error):
            return list(struct.unpack("<d", base64.b64decode(attribute)))
    values = np.ravel(attribute)
    return values.tolist() if values.dtype.kind in "iuf" else []


def _text(attribute: object) -> str:
    return attribute.decode(errors="replace") if isinstance(attribute, bytes) else str(attribute or "")


def _choose(arrays: Mapping[str, tuple[Any, Attributes]], variable: str | None) -> str:
    """Choose among arrays, each with its attributes. Those that only give another's coordinates must be named."""
    named = (_text(attributes.get(key)) for _, attributes in arrays.values() for key in _COORDINATE_KEYS)
    auxiliary = " ".join(named).split()
    shapes = {
        name: tuple(array.shape or ())
        for name, (array, _) in arrays.items()
        if variable or (array.dtype.kind in "biufc" and name.rpartition("/")[2] not in auxiliary)
    }
    return choose_variable(shapes, variable)


@contextmanager
def reporting_damage(what: str) -> Iterator[None]:
    """Turn whatever another library raises on a damaged file into a `FormatError`."""
    try:
        yield
    except (QpassError, MemoryError):
        raise
    except Exception as error:
        cause = str(error).partition("\n")[0]
        raise FormatError(f"the {what} is damaged ({cause}); get another copy, or write it again") from error


def is_zarr(folder: Path) -> bool:
    return any((folder / name).exists() for name in ("zarr.json", ".zarray", ".zgroup"))


def open_zarr(path: Path, variable: str | None) -> Dataset:
    zarr = import_extra("zarr", "zarr", "reading Zarr")
    with reporting_damage("Zarr metadata"):
        node = zarr.open(path, mode="r")
        if not hasattr(node, "shape"):
            arrays = {name: (array, array.attrs) for name, array in _arrays_under(node)}
            node = arrays[_choose(arrays, variable)][0]
        # In Zarr 2, xarray keeps the marker of missing values as the array's fill value.
        marker = node.metadata.fill_value if "_ARRAY_DIMENSIONS" in node.attrs else None
        return _dataset(node.__getitem__, node, node.attrs, *_numbers(marker or None))


def _arrays_under(group: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    yield from ((prefix + name, array) for name, array in group.arrays())
    for name, inner in group.groups():
        yield from _arrays_under(inner, f"{prefix}{name}/")


def open_hdf5(path: Path, variable: str | None) -> Dataset:
    """Open an HDF5 file. NetCDF-4 files are among them."""
    h5py = import_extra("h5py", "hdf5", "reading HDF5 or NetCDF-4")
    with reporting_damage("HDF5 file"), h5py.File(path, "r") as file:
        names: list[str] = []
        file.visit(names.append)
        arrays = {name: (node, node.attrs) for name in names if isinstance(node := file[name], h5py.Dataset)}
        array, attributes = arrays[name := _choose(arrays, variable)]
        unwritten = [_NETCDF_UNWRITTEN] * (array.dtype.kind == "f" and array.fillvalue.item() == _NETCDF_UNWRITTEN)
        return _dataset(partial(_hdf5_slice, path, name), array, attributes, *unwritten)


def _hdf5_slice(path: Path, name: str, index: Index) -> Array:
    import h5py

    with h5py.File(path, "r") as file:
        return file[name][index]


def open_netcdf(path: Path, variable: str | None) -> Dataset:
    """Open a file in NetCDF's classic or 64-bit offset format."""
    with path.open("rb") as stream:
        if stream.read(4)[3:] == b"\5":
            raise FormatError("NetCDF's CDF-5 format is not read; convert it with nccopy -k nc4")

    def describe(variables: Mapping[str, Any]) -> Dataset:
        arrays = {
            name: (stored.data, {key: getattr(stored, key, None) for key in _COORDINATE_KEYS + _PACKING_KEYS})
            for name, stored in variables.items()
        }
        array, attributes = arrays[name := _choose(arrays, variable)]
        unwritten = [_NETCDF_UNWRITTEN] if array.dtype.kind == "f" else []
        return _dataset(partial(_netcdf_slice, path, name), array, attributes, *unwritten)

    with reporting_damage("NetCDF file"):
        return _with_netcdf(path, describe)


def _netcdf_slice(path: Path, name: str, index: Index) -> Array:
    return _with_netcdf(path, lambda variables: np.array(variables[name].data[index]))


def _with_netcdf(path: Path, use: Callable[[Mapping[str, Any]], Any]) -> Any:
    """Call `use` with the file's variables.

    SciPy maps the file into memory, and warns if a view of it outlives the file. The frames of a traceback would hold
    such views, so they are cleared.
    """
    import traceback

    from scipy.io import netcdf_file

    with path.open("rb") as stream, netcdf_file(stream, mmap=True) as file:
        try:
            return use(file.variables)
        except BaseException as error:
            traceback.clear_frames(error.__traceback__)
            raise
