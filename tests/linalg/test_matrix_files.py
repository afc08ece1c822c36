"""Matrices as other programs store them."""

import io

import numpy as np
import pytest
from scipy.io import savemat

from qpass_cli import QpassError, RowBlocks, open_matrix, qsvd


@pytest.fixture
def x(rng):
    return rng.integers(-99, 99, (14, 9, 4)).astype(float)


def assert_is(source, x, **options):
    np.testing.assert_allclose(qsvd(source, 9, **options).reconstruct(), x, atol=1e-9)


@pytest.mark.parametrize("passes", [1, 2, 3])
@pytest.mark.parametrize("order", "CF")
def test_a_saved_numpy_quaternion_array(x, tmp_path, order, passes):
    array = pytest.importorskip("quaternion").as_quat_array(x)
    np.save(path := tmp_path / "x.npy", array.copy(order))
    assert_is(open_matrix(path, memory=4000), x, passes=passes)
    assert_is(open_matrix(io.BytesIO(path.read_bytes())), x, passes=1)


def test_matlab_doubles_stored_as_integers(x, tmp_path):
    savemat(path := tmp_path / "x.mat", {"x": x.astype(np.int8)})
    data = bytearray(path.read_bytes())
    assert data[144] == 8  # The class, which is apart from the type of the stored values.
    data[144] = 6
    path.write_bytes(data)
    assert_is(open_matrix(path), x)


def test_nested_zarr(x, tmp_path):
    group = pytest.importorskip("zarr").open_group(tmp_path / "x.zarr", mode="w")
    group.create_group("run").create_group("one")["x"] = x
    assert_is(open_matrix(tmp_path / "x.zarr"), x)
    group["y"] = 2 * x
    with pytest.raises(QpassError, match="run/one/x, y"):
        open_matrix(tmp_path / "x.zarr")
    assert_is(open_matrix(tmp_path / "x.zarr", variable="/run/one/x"), x)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("version", [2, 3])
def test_xarray(x, tmp_path, version):
    pytest.importorskip("zarr")
    labelled = pytest.importorskip("xarray").DataArray(x, dims=("row", "column", "part"), name="x")
    assert_is(labelled, x), assert_is(labelled.chunk(row=5), x)
    packing = {"x": {"dtype": "int16", "scale_factor": 0.5, "add_offset": 3, "_FillValue": -9999}}
    labelled.to_zarr(tmp_path / "x.zarr", encoding=packing, zarr_format=version)
    assert_is(open_matrix(tmp_path / "x.zarr"), x)
    labelled.where(x < 90).to_zarr(tmp_path / "gaps.zarr", encoding=packing, zarr_format=version)
    marked = {"x": {"dtype": "float32", "_FillValue": -9999.9}}  # Format 3 has this in Base64.
    labelled.where(x < 90).to_zarr(tmp_path / "floats.zarr", encoding=marked, zarr_format=version)
    for name in ("gaps.zarr", "floats.zarr"):
        with pytest.raises(QpassError, match="marked as missing"):
            qsvd(open_matrix(tmp_path / name), 2)


@pytest.mark.parametrize("wrap", [lambda x: x, list, lambda x: RowBlocks([x[:3], x[3:]], x.shape)])
def test_masked_entries_are_refused(x, wrap):
    masked = np.ma.array(x, mask=False)
    assert_is(wrap(masked), x)
    masked[5, 2, 1] = np.ma.masked
    with pytest.raises(QpassError, match="masked entries, from row 5"):
        qsvd(wrap(masked), 2)


def test_components_first_get_a_remedy(x, tmp_path, qpass):
    np.save("x.npy", first := np.moveaxis(x, 2, 0)), savemat("x.mat", {"x": first})
    for name in ("x.npy", "x.mat"):
        with pytest.raises(QpassError, match="moveaxis"):
            qsvd(open_matrix(name), 2)
