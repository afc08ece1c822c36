"""The eightfold product, mixed precision, canonical vectors and SciPy's operators."""

import numpy as np
import pytest
import reference as ref
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from qpass_cli import QpassError, QpassWarning, RowBlocks, open_matrix, qsvd
from qpass_cli.errors import collect_notices
from qpass_cli.linalg import eightfold, products


@pytest.fixture
def small_tiles(monkeypatch):
    for name, value in (
        ("_TILE_ROWS", 8),
        ("_TILE_COLUMNS", 16),
        ("_LEAST_WIDTH", 1),
        ("_LEAST_SIDE", 8),
        ("_LEAST_ENTRIES", 1),
    ):
        monkeypatch.setattr(eightfold, name, value)


@pytest.fixture
def x(rng):
    return ref.product(
        rng.standard_normal((45, 12, 4)) * 0.6 ** np.arange(12)[:, None], rng.standard_normal((12, 37, 4))
    )


@pytest.mark.parametrize("adjoint", [False, True])
def test_eight_multiplications_give_the_hamilton_product(small_tiles, rng, x, adjoint):
    thin = rng.standard_normal((x.shape[not adjoint], 3, 4))
    expected = ref.product(ref.hermitian(x) if adjoint else x, thin)
    np.testing.assert_allclose(eightfold.product(x, thin, adjoint=adjoint), expected, atol=1e-12)


@pytest.mark.parametrize("passes", [1, 2, 3])
def test_blocks_may_take_either_product(x, passes, request):
    plain = qsvd(x, 5, passes=passes).reconstruct()
    request.getfixturevalue("small_tiles")
    assert eightfold.pays(x[:20].shape, 10) and not eightfold.pays(x[20:21].shape, 10)
    np.testing.assert_allclose(qsvd([x[:20], x[20:21], x[21:]], 5, passes=passes).reconstruct(), plain, atol=1e-11)


@pytest.mark.parametrize(
    "options", [{"passes": 2}, {}, {"algorithm": "krylov", "passes": 5}, {"algorithm": "fused", "passes": 2}]
)
@pytest.mark.parametrize("kind", ["array", "tiles", "pure", "Fortran file", "Dask"])
def test_mixed_precision(x, options, kind, tmp_path, request, monkeypatch):
    monkeypatch.setattr(products, "_CONVERTED_VALUES", 1000)
    source = x = x[..., 1:] if kind == "pure" else x
    if kind == "tiles":
        request.getfixturevalue("small_tiles")
    elif kind == "Dask":
        source = pytest.importorskip("dask.array").from_array(x, (20, 20, 4))
    elif kind == "Fortran file":
        np.save(tmp_path / "x.npy", np.asfortranarray(x))
        source = open_matrix(tmp_path / "x.npy", memory=50_000)
    full, mixed = qsvd(source, 7, **options), qsvd(source, 7, precision="mixed", **options)
    assert (mixed.passes, mixed.bytes_read, mixed.u.dtype) == (full.passes, full.bytes_read, np.float64)
    assert 0 < np.linalg.norm(mixed.reconstruct() - full.reconstruct()) / np.linalg.norm(x) < 1e-5
    assert mixed.relative_error == pytest.approx(
        np.linalg.norm(mixed.reconstruct() - ref.full(x)) / np.linalg.norm(x), rel=1e-9
    )
    for factor in (mixed.u, mixed.v):
        np.testing.assert_allclose(ref.product(ref.hermitian(factor), factor)[..., 0], np.eye(7), atol=1e-11)


def test_mixed_precision_reads_once_a_pass_and_knows_its_range(x):
    reads = []
    qsvd(RowBlocks(lambda: reads.append(1) or [x], x.shape), 3, precision="mixed")
    assert len(reads) == 3
    for scale in (1e-50, 1e50):
        with pytest.raises(QpassError, match="precision='full'"):
            qsvd(x * scale, 3, precision="mixed")


def test_canonical_vectors_agree_between_runs(x, qpass):
    first, second = qsvd(x, 7, rng=1), qsvd(x, 7, algorithm="exact", canonical=True)
    assert np.abs(first.u - second.u).max() > 0.1
    np.save("x.npy", x), qpass("svd x.npy --rank 7 --canonical --precision mixed --seed 2")
    for u, v in ((first.canonical().u, first.canonical().v), [np.load("x.factors.npz")[name] for name in "uv"]):
        np.testing.assert_allclose(np.vstack([u, v]), np.vstack([second.u, second.v]), atol=1e-5)
    np.testing.assert_allclose(first.canonical().reconstruct(), first.reconstruct(), atol=1e-12)


@pytest.mark.filterwarnings("ignore:the operator is real")
def test_scipy_operators(x):
    real, both = x[..., 0], x[..., 0] + 1j * x[..., 1]
    cases = ((real, x * [1, 0, 0, 0]), (both, x * [1, 1, 0, 0]))
    for operator, matrix in [(aslinearoperator(a), b) for a, b in cases] + [
        ([aslinearoperator(part) for part in x.transpose(2, 0, 1)], x)
    ]:
        with collect_notices() as notices:
            factors = qsvd(operator, 5)
        assert len(notices) == (not isinstance(operator, list)) and all("svd gives" in notice for notice in notices)
        np.testing.assert_allclose(factors.reconstruct(), qsvd(matrix, 5).reconstruct(), atol=1e-10)
        assert factors.passes == 3
    with pytest.raises(QpassError, match="no adjoint"):
        qsvd(LinearOperator(real.shape, real.dot), 2)
    with pytest.warns(QpassWarning, match="no effect"):
        qsvd(aslinearoperator(real), 2, precision="mixed")
