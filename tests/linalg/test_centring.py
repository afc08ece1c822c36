import numpy as np
import pytest
from reference import full, orthonormality_loss, product, singular_values
from scipy import sparse

from qpass_cli import Operator, QpassError, RowBlocks, open_matrix, qsvd, quaternion

BUDGETS = [{"passes": 1}, {"passes": 2}, {"passes": 3}, {"passes": 4, "algorithm": "krylov"}, {"algorithm": "exact"}]
BUDGETS += [{"passes": 2, "algorithm": "fused"}, {"passes": 3, "precision": "mixed"}]
KINDS = ["array", "blocks", "file", "fortran", "dask", "sparse", "operator"]


def as_kind(x, kind, folder):
    if kind in ("file", "fortran"):
        np.save(folder / "x.npy", np.asfortranarray(x) if kind == "fortran" else x)
        return open_matrix(folder / "x.npy", memory=x.nbytes)
    if kind == "dask":
        return pytest.importorskip("dask.array").from_array(x, (7, 13, 2))
    if kind == "operator":
        adjoint = quaternion.conjugate_transpose(x)
        functions = (lambda q: quaternion.matmul(x, q)), (lambda q: quaternion.matmul(adjoint, q))
        return Operator(x.shape[:2], *functions, norm=np.linalg.norm(x))
    blocks = RowBlocks(lambda: (x[top : top + 4] for top in range(0, len(x), 4)), x.shape, x.dtype)
    return {"array": x, "blocks": blocks, "sparse": [sparse.csr_array(part) for part in x.transpose(2, 0, 1)]}[kind]


def of_low_rank(rng, rows, columns, rank=3):
    return product(rng.standard_normal((rows, rank, 4)), rng.standard_normal((rank, columns, 4)))


@pytest.mark.filterwarnings("ignore:precision")
@pytest.mark.parametrize("shape", [(30, 17), (12, 25), (5, 20)])
@pytest.mark.parametrize("kind", KINDS)
def test_every_source_is_centred_at_no_extra_pass(rng, tmp_path, kind, shape):
    x = of_low_rank(rng, *shape) + 5 * rng.standard_normal((shape[1], 4))
    values, source = singular_values(x - x.mean(axis=0)), as_kind(x, kind, tmp_path)
    for budget in BUDGETS:
        if kind == "operator" and (budget.get("passes") == 1 or budget.get("algorithm") == "fused"):
            continue
        factors = qsvd(source, 2, center=True, **budget)
        assert factors.passes == budget.get("passes", 1)
        np.testing.assert_allclose(factors.mean, x.mean(axis=0), atol=1e-5)
        np.testing.assert_allclose(factors.s, values[:2], rtol=1e-5)
        assert max(orthonormality_loss(factors.u), orthonormality_loss(factors.v)) < 1e-9
        assert factors.relative_error == pytest.approx(values[2] / np.linalg.norm(values), rel=1e-4)
        assert np.linalg.norm(factors.reconstruct() - x) == pytest.approx(values[2], rel=1e-4)
    np.testing.assert_allclose(qsvd(source, 4).s, singular_values(x)[:4], rtol=1e-8)


@pytest.mark.parametrize("passes", [1, 2, 3])
@pytest.mark.parametrize(("dtype", "mean"), [(np.float64, 1e13), (np.float32, 1e5), (np.uint16, 6e4), (np.uint8, 200)])
@pytest.mark.parametrize("kind", KINDS[:5])
def test_a_large_mean_costs_no_accuracy(rng, tmp_path, kind, dtype, mean, passes):
    x = (of_low_rank(rng, 24, 15)[..., 1:] + mean).astype(dtype)
    small = x.astype(np.float64) - np.float64(dtype(mean))
    ours, usual = qsvd(as_kind(x, kind, tmp_path), 3, passes=passes, center=True), small - small.mean(axis=0)
    plain = qsvd(usual, 3, passes=passes)
    np.testing.assert_allclose(ours.s, plain.s, rtol=1e-9 if dtype == np.float64 else 1e-4)
    assert ours.relative_error == pytest.approx(plain.relative_error, rel=1e-3)


def test_each_block_of_a_dask_array_is_read_once_a_pass(rng):
    reads, x = [], pytest.importorskip("dask.array").from_array(rng.random((20, 12, 4)), (5, 6, 4))
    counted = x.map_blocks(lambda block: reads.append(block.size) or block, meta=np.empty((0, 0, 0)))
    qsvd(counted, 2, passes=3, center=True)
    assert sum(reads) == 3 * x.size


@pytest.mark.parametrize("passes", [1, 2, 3])
@pytest.mark.parametrize("rows", [1, 2, 6])
def test_equal_rows_leave_nothing(rng, rows, passes):
    x = rng.random((1, 8, 4)).repeat(rows, axis=0)
    factors = qsvd(x, 1, passes=passes, center=True)
    assert factors.s[0] < 1e-12 and orthonormality_loss(factors.u) < 1e-9
    np.testing.assert_allclose(factors.reconstruct(), x)


def test_a_tolerance_is_of_the_centred_matrix(rng):
    assert qsvd(of_low_rank(rng, 30, 20) + 1e4, tol=0.01, center=True).rank == 3


@pytest.mark.parametrize("row", [0, 5])
def test_nan_is_found_where_it_is(rng, row):
    x = rng.random((9, 6, 4))
    x[row, 2, 1] = np.nan
    with pytest.raises(QpassError, match=f"NaN at row {row}, column 2"):
        qsvd(x, 1, center=True)


def test_new_rows_are_projected(rng):
    x = of_low_rank(rng, 30, 12) + 3
    factors = qsvd(x[:20], 3, center=True)
    np.testing.assert_allclose(factors.project(x[:20]), factors.u * factors.s[:, None], atol=1e-9)
    coefficients = factors.project(x[20:])
    rebuilt = product(coefficients, quaternion.conjugate_transpose(factors.v)) + factors.mean
    np.testing.assert_allclose(rebuilt, x[20:], atol=1e-9)
    np.testing.assert_allclose(factors.project(x[20]), coefficients[0])
    np.testing.assert_allclose(factors.project(x[20:].reshape(10, 3, 4, 4)), coefficients)
    plain = qsvd(x, 2)
    np.testing.assert_allclose(plain.project(x[..., 1:]), product(full(x[..., 1:]), plain.v))
    with pytest.raises(QpassError, match=r"must be \(k, 12, 4\)"):
        factors.project(x[:, :5])
    with pytest.raises(QpassError, match="centred"):
        quaternion.pinv(factors)
