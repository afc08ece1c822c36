"""`svd` of real and complex matrices, checked against NumPy's."""

import io

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from qpass_cli import Factors, FormatError, Operator, QpassError, RowBlocks, open_matrix, qsvd, svd

METHODS = [("subspace", 2), ("subspace", 3), ("krylov", 5), ("fused", 1), ("fused", 2), ("exact", None)]


def gaussian(rng, shape, dtype):
    values = rng.standard_normal((*shape, 2)) @ [1, 1j]
    return (values if np.dtype(dtype).kind == "c" else values.real).astype(dtype)


@pytest.fixture(params=[(90, 70, float), (66, 80, complex)], ids=["real", "complex"])
def x(request, rng):
    rows, columns, dtype = request.param
    return gaussian(rng, (rows, 40), dtype) * 0.6 ** np.arange(40) @ gaussian(rng, (40, columns), dtype)


def saved(x, folder):
    np.save(folder / "x.npy", x)
    return open_matrix(folder / "x.npy", memory="40kB")


SOURCES = {
    "array": lambda x, folder: x,
    "transposed view": lambda x, folder: np.asfortranarray(x),
    "nested lists": lambda x, folder: x.tolist(),
    "npy": saved,
    "big-endian": lambda x, folder: saved(x.astype(x.dtype.newbyteorder(">")), folder),
    "Fortran": lambda x, folder: saved(np.asfortranarray(x), folder),
    "list of blocks": lambda x, folder: np.array_split(x, 7),
    "function of unknown length": lambda x, folder: RowBlocks(lambda: iter(np.array_split(x, 7))),
    "sparse": lambda x, folder: sparse.coo_array(x),
    "sparse matrix": lambda x, folder: sparse.csc_matrix(x),
    "Dask": lambda x, folder: pytest.importorskip("dask.array").from_array(x, (40, 50)),
}


@pytest.mark.parametrize("kind", SOURCES)
@pytest.mark.parametrize("center", [False, True])
def test_every_source_and_algorithm_is_near_the_exact_svd(x, tmp_path, kind, center):
    x = x + 3 * center
    spectrum = np.linalg.svd(x - center * x.mean(axis=0), compute_uv=False)
    for algorithm, passes in METHODS:
        factors = svd(SOURCES[kind](x, tmp_path), 6, algorithm=algorithm, passes=passes, oversample=10, center=center)
        assert (factors.u.shape, factors.v.shape) == ((len(x), 6), (x.shape[1], 6))
        assert factors.u.dtype == factors.v.dtype == x.dtype and factors.passes == (passes or 1)
        np.testing.assert_allclose(factors.s, spectrum[:6], rtol=1e-3)
        for vectors in (factors.u, factors.v):
            np.testing.assert_allclose(vectors.conj().T @ vectors, np.eye(6), atol=1e-10)
        error = np.linalg.norm(factors.reconstruct() - x) / np.linalg.norm(spectrum)
        assert factors.relative_error == pytest.approx(error)


@pytest.mark.parametrize("center", [False, True])
def test_operators_give_vectors_of_their_own_kind(x, center):
    own = Operator(x.shape, x.__matmul__, x.conj().T.__matmul__, dtype=x.dtype)
    for operator in (own, aslinearoperator(x)):
        factors = svd(operator, 5, center=center)
        assert factors.u.dtype == x.dtype and factors.passes == 3
        np.testing.assert_allclose(factors.reconstruct(), svd(x, 5, center=center).reconstruct(), atol=1e-9)


@pytest.mark.parametrize(("stored", "working"), [("u1", "f4"), ("?", "f4"), ("f2", "f4"), ("i8", "f8"), ("c8", "c8")])
def test_the_working_precision_follows_the_matrix(rng, stored, working):
    x = rng.integers(0, 2, (30, 8)).astype(stored)
    factors = svd(x, 8)
    assert factors.u.dtype == working and factors.s.dtype.kind == "f"
    np.testing.assert_allclose(factors.reconstruct(), x, atol=1e-4)


def test_the_options_of_qsvd(x):
    exact = svd(x, 5, algorithm="exact", canonical=True)
    for options in ({"precision": "mixed"}, {"sketch": "real"}, {"rng": 7}):
        found = svd(x, 5, power=2, canonical=True, **options)
        np.testing.assert_allclose(np.vstack([found.u, found.v]), np.vstack([exact.u, exact.v]), atol=1e-5)
    spectrum = np.linalg.svd(x, compute_uv=False)
    smallest = next(k for k in range(40) if np.linalg.norm(spectrum[k:]) <= 0.01 * np.linalg.norm(x))
    assert svd(x, tol=0.01).rank == smallest
    np.testing.assert_allclose(exact.project(x), exact.u * exact.s, atol=1e-9)


@pytest.mark.parametrize("kind", ["array", "npy", "Fortran", "function of unknown length"])
@pytest.mark.parametrize("passes", [1, 2])
def test_further_axes_are_flattened_and_come_back(rng, tmp_path, kind, passes):
    cube = (rng.standard_normal((40, 2)) @ rng.standard_normal((2, 60))).reshape(40, 5, 3, 4)
    factors = svd(SOURCES[kind](cube, tmp_path), 2, passes=passes, center=True)
    assert factors.v.shape == (60, 2) and factors.project(cube[0]).shape == (2,)
    np.testing.assert_allclose(factors.reconstruct(), cube, atol=1e-10)
    np.testing.assert_allclose(factors.reconstruct(np.s_[3:9]), cube[3:9], atol=1e-10)


@pytest.mark.parametrize("center", [False, True])
def test_a_stream_of_unknown_length_takes_one_pass(x, center):
    expected = svd(x, 4, passes=1, center=center)
    for stream in (RowBlocks(iter(np.array_split(x, 11))), iter(x)):
        factors = svd(stream, 4, center=center)
        assert (factors.passes, factors.bytes_read) == (1, x.nbytes)
        np.testing.assert_allclose(factors.reconstruct(), expected.reconstruct(), atol=1e-9)
    with pytest.raises(QpassError, match="only once"):
        svd(iter(x), 4, passes=2)
    with pytest.raises(QpassError, match="from 1 to 3, not 4"):
        svd(iter(x[:3]), 4)
    with pytest.raises(QpassError, match="no rows"):
        svd(iter([]), 1)
    with pytest.raises(QpassError, match="does not fit the blocks before it"):
        svd(iter([x, x[:, 1:]]), 1)


@pytest.mark.parametrize(("shape", "rank"), [((2000, 20), 1), ((300, 100), 50), ((100, 300), 50)])
@pytest.mark.parametrize("passes", [1, 2, 3])
def test_a_sketch_that_covers_few_columns_takes_them_all(rng, shape, rank, passes):
    x = rng.standard_normal(shape)
    factors = svd(x, rank, passes=passes)
    assert factors.passes == passes
    np.testing.assert_allclose(factors.s, np.linalg.svd(x, compute_uv=False)[:rank])
    assert svd(x, rank, passes=passes, oversample=0).s[-1] < 0.999 * factors.s[-1]


def test_a_large_sparse_matrix_is_multiplied_in_bands(rng):
    x = sparse.coo_array(rng.random((4000, 150)) * (rng.random((4000, 150)) < 0.4))
    np.testing.assert_allclose(svd(x, 3).reconstruct(), svd(x.toarray(), 3).reconstruct(), atol=1e-9)


@pytest.mark.parametrize("algorithm", ["fused", "exact"])
def test_blocks_chunks_and_new_rows_may_be_sparse(x, algorithm):
    x[:20] = 0
    expected = svd(x, 3, algorithm=algorithm, passes=1, center=True)
    chunks = pytest.importorskip("dask.array").from_array(x, 40).map_blocks(sparse.csr_matrix)
    for source in (map(sparse.csr_array, np.array_split(x, 5)), chunks):
        found = svd(source, 3, algorithm=algorithm, passes=1, center=True)
        np.testing.assert_allclose(found.reconstruct(), expected.reconstruct(), atol=1e-9)
    np.testing.assert_allclose(expected.project(sparse.csr_array(x)), expected.project(x), atol=1e-9)


@pytest.mark.skipif(not hasattr(sparse.coo_array, "tensordot"), reason="this SciPy has no sparse cubes")
def test_a_sparse_cube_is_flattened(rng):
    cube = rng.standard_normal((9, 4, 3))
    np.testing.assert_allclose(svd(sparse.coo_array(cube), 2).s, svd(cube, 2).s)


def test_singular_values_of_zero_have_no_sign():
    assert not np.signbit(svd(np.ones((5, 5)), 2, center=True).s).any()


def test_each_function_names_the_other(x):
    with pytest.raises(QpassError, match=r"with svd$"):
        qsvd(x, 2)
    x[5, 7] = np.nan
    for matrix in (x, sparse.csr_array(x)):
        with pytest.raises(QpassError, match="NaN at row 5, column 7;"):
            svd(matrix, 2)


@pytest.mark.parametrize(("factorise", "shape"), [(svd, (9, 4, 5)), (qsvd, (9, 6, 3)), (qsvd, (9, 6, 4))])
def test_factors_are_saved_with_the_shape_of_their_source(rng, tmp_path, factorise, shape):
    x = rng.standard_normal(shape)
    factors = factorise(x, tol=1e-3, center=True)
    factors.save(tmp_path / "factors")
    loaded = Factors.load(tmp_path / "factors")
    for name, value in vars(factors).items():
        np.testing.assert_array_equal(getattr(loaded, name), value)
    np.testing.assert_allclose(loaded.reconstruct(like_source=True), x, atol=1e-9)
    assert sorted(np.load(tmp_path / "factors")) == ["mean", "s", "u", "v"]


def test_factors_of_an_earlier_release_load_and_other_files_do_not(rng, tmp_path):
    factors = qsvd(rng.standard_normal((9, 6, 4)), 2)
    np.savez(path := tmp_path / "old.npz", u=factors.u, s=factors.s, v=factors.v)
    np.testing.assert_array_equal(Factors.load(path).reconstruct(), factors.reconstruct())
    with pytest.raises(FormatError, match="damaged"):
        Factors.load(io.BytesIO(path.read_bytes()[:300]))
    np.savez(path, u=factors.u, s=factors.s[:1], v=factors.v)
    with pytest.raises(FormatError, match="fit together"):
        Factors.load(path)
