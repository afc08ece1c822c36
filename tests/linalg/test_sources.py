import io
import subprocess
import tracemalloc

import numpy as np
import pytest
import reference as ref
from conftest import command
from scipy import sparse
from scipy.io import savemat

from qpass_cli import Operator, QpassError, RowBlocks, open_matrix, qsvd

METHODS = [("subspace", 2), ("subspace", 3), ("krylov", 5), ("fused", 1), ("fused", 2), ("exact", None)]


@pytest.fixture(params=[(57, 31, 4), (23, 40, 3)], ids=["tall", "wide and pure"])
def matrix(request, rng):
    return rng.standard_normal(request.param) * 0.8 ** np.arange(request.param[1])[:, None]


def stored(x, folder):
    np.save(folder / "x.npy", x)
    return folder / "x.npy"


def as_zarr(x, folder):
    pytest.importorskip("zarr").create_array(folder / "x.zarr", data=x, chunks=(10, 20, 2))
    return open_matrix(folder / "x.zarr", memory="30kB")


def as_matlab(x, folder):
    savemat(folder / "x.mat", {"note": 3, "x": x})
    return open_matrix(folder / "x.mat")


SOURCES = {
    "npy": lambda x, folder: open_matrix(stored(x, folder), memory="20kB"),
    "big-endian": lambda x, folder: open_matrix(stored(x.astype(">f8"), folder), memory="20kB"),
    "Fortran": lambda x, folder: open_matrix(stored(np.asfortranarray(x), folder), memory="20kB"),
    "memory map": lambda x, folder: np.load(stored(x, folder), mmap_mode="r"),
    "Zarr": as_zarr,
    "MATLAB": as_matlab,
    "list": lambda x, folder: np.array_split(x, 9),
    "function": lambda x, folder: RowBlocks(lambda: iter(np.array_split(x, 30)), x.shape),
    "sparse": lambda x, folder: [sparse.coo_array(part) for part in x.transpose(2, 0, 1)],
    "Dask": lambda x, folder: pytest.importorskip("dask.array").from_array(x, (12, 17, 2)),
}


@pytest.mark.parametrize("kind", SOURCES)
def test_every_source_agrees_with_memory(matrix, tmp_path, kind):
    source = SOURCES[kind](matrix, tmp_path)
    for algorithm, passes in METHODS:
        found, expected = (qsvd(x, 6, algorithm=algorithm, passes=passes) for x in (source, matrix))
        np.testing.assert_allclose(found.reconstruct(), expected.reconstruct(), atol=1e-9)
        assert found.passes == (passes or 1)
        assert kind == "sparse" or found.bytes_read == found.passes * matrix.nbytes
        error = np.linalg.norm(found.reconstruct() - ref.full(matrix)) / np.linalg.norm(matrix)
        assert found.relative_error == pytest.approx(error)


def test_an_operator_is_called_once_a_pass(matrix):
    calls = []

    def multiplying(x):
        return lambda thin: calls.append(1) or ref.product(x, thin)

    operator = Operator(matrix.shape[:2], multiplying(matrix), multiplying(ref.hermitian(matrix)))
    np.testing.assert_allclose(qsvd(operator, 6, passes=5).s, qsvd(matrix, 6, passes=5).s)
    assert len(calls) == 5
    with pytest.raises(QpassError, match="needs the rows"):
        qsvd(operator, 6, passes=1)


@pytest.mark.parametrize("order", "CF")
def test_a_stream_serves_for_one_pass(matrix, tmp_path, order):
    data = stored(np.asarray(matrix, order=order), tmp_path).read_bytes()
    np.testing.assert_allclose(qsvd(open_matrix(io.BytesIO(data)), 4, passes=1).s, qsvd(matrix, 4, passes=1).s)
    with pytest.raises(QpassError, match="ends at row"):
        qsvd(open_matrix(io.BytesIO(data[:-900])), 4, passes=1)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("passes", [1, 3])
def test_memory_stays_within_the_budget(tmp_path, rng, order, passes):
    path = stored(np.asarray(rng.standard_normal((2000, 400, 4), np.float32), order=order), tmp_path)
    tracemalloc.start()
    qsvd(open_matrix(path, memory="1.5MB"), 2, passes=passes)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4.2e6 < path.stat().st_size / 3


@pytest.mark.parametrize("kind", ["npy", "Fortran", "Zarr", "list", "sparse", "Dask"])
@pytest.mark.parametrize("passes", [1, 2])
def test_a_nan_is_located(matrix, tmp_path, kind, passes):
    matrix[20, 19, 2] = np.nan
    with pytest.raises(QpassError, match="NaN at row 20, column 19, component 2"):
        qsvd(SOURCES[kind](matrix, tmp_path), 3, passes=passes)


def test_the_svd_command(qpass, matrix, tmp_path):
    record = qpass("svd --rank 5 --passes 4 --memory 20kB -o f.npz --json", stored(matrix, tmp_path)).record
    expected = qsvd(matrix, 5, passes=4)
    assert (record["passes"], record["bytes_read"]) == (4, 4 * matrix.nbytes)
    assert record["relative_error"] == pytest.approx(expected.relative_error)
    with np.load("f.npz") as factors:
        assert sorted(factors) == ["s", "u", "v"]
        np.testing.assert_allclose(factors["s"], expected.s)
    assert "--force" in qpass("svd x.npy --rank 5 -o f.npz", status=1).err
    qpass("svd x.npy --rank 5 -o x.npy --force", status=2)


def test_the_svd_command_reads_and_writes_pipes(matrix, tmp_path):
    data = stored(matrix, tmp_path).read_bytes()
    ran = subprocess.run(command("svd", "-", "--rank", 3, "--passes", 1, "-o", "-"), input=data, capture_output=True)
    np.testing.assert_allclose(np.load(io.BytesIO(ran.stdout))["s"], qsvd(matrix, 3, passes=1).s)


def test_tolerances(qpass, matrix, tmp_path):
    stored(matrix, tmp_path)
    spectrum = ref.singular_values(matrix)
    smallest = next(k for k in range(1, 40) if np.linalg.norm(spectrum[k:]) <= 0.1 * np.linalg.norm(spectrum))
    assert qpass("svd x.npy --tol 0.1 --json").record["rank"] == smallest
    record = qpass("svd x.npy --tol 0.01 --max-rank 3 --json --force", status=1).record
    assert "no rank up to 3" in record["error"] and record["tol_met"] is False
    assert "can resolve" in qpass(f"svd x.npy --rank {len(spectrum)} --force").err


def test_bad_matrix_files_get_one_line(qpass, matrix, tmp_path):
    (tmp_path / "short.npy").write_bytes(stored(matrix, tmp_path).read_bytes()[:5000])
    (tmp_path / "header.npy").write_bytes(b"\x93NUMPY\x01\x00\x09\x00{'a': [[[")
    (tmp_path / "text.npy").write_text("1 2 3")
    np.save("pickled.npy", np.full((2, 2, 4), None))
    np.save("flat.npy", np.ones(4))
    np.save("words.npy", np.full((2, 2), "a"))
    savemat("two.mat", {"a": matrix, "b": matrix})
    causes = {
        "short.npy": "ends at row",
        "header.npy": "header",
        "text.npy": "not a .npy",
        "pickled.npy": "never loads",
        "flat.npy": "(4,)",
        "words.npy": "must hold numbers",
        "two.mat": "--variable",
        "none.npy": "no such file",
    }
    for name, cause in causes.items():
        (line,) = qpass(f"svd {name} --rank 1", status=1).err.splitlines()
        assert name in line and cause in line
    assert not list(tmp_path.glob("*.npz"))
    qpass("svd two.mat --rank 1 --variable b")
