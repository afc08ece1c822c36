"""The register-tiled kernel: its two products, and every kind of source that reaches it."""

import os
import subprocess
import sys

import numpy as np
import pytest
import reference as ref

from qpass_cli import QpassError, RowBlocks, open_matrix, qsvd, svd
from qpass_cli.linalg import driver, planar
from qpass_cli.linalg.sources import blocks as block_sources
from qpass_cli.linalg.tiled import blocks, product
from qpass_cli.linalg.tiled.instructions import READERS
from qpass_cli.runtime.threads import limit_threads, replaces_blas

KINDS = [(working, *reader) for working, readers in READERS.items() for reader in readers]


def as_quaternions(x):
    padding = (1, 0) if x.shape[2] == 3 else (0, 4 - x.shape[2])
    return np.pad(x.astype(float), ((0, 0), (0, 0), padding))


@pytest.fixture
def use_kernel(monkeypatch):
    """Give a function that sends even small matrices to the kernel, and returns the list of its later calls."""

    def switch_on():
        calls, multiply = [], product.multiply
        monkeypatch.setattr(product, "multiply", lambda *given: calls.append(1) or multiply(*given))
        monkeypatch.setattr(driver, "COMPILES_FROM", 1)
        monkeypatch.setattr(block_sources, "has_tiled_kernel", lambda: True)
        monkeypatch.setattr(planar, "_LEAST_COLUMNS", 200)
        monkeypatch.setattr(product, "_RUN_STEPS", 1)
        monkeypatch.setattr(blocks, "_LEAST_SIDE", 20)
        monkeypatch.setattr(blocks, "_LEAST_VALUES", 1)
        return calls

    return switch_on


@pytest.mark.parametrize(("working", "stored", "components"), KINDS)
@pytest.mark.parametrize("adjoint", [False, True])
def test_products_of_any_shape_are_hamiltons(rng, working, stored, components, adjoint):
    size = 4 if components == 3 else components
    for rows, columns, width in [(1, 1, 1), (48, 128, 8), *rng.integers(1, (150, 300, 70), (3, 3))]:
        whole = rng.integers(0 if stored[0] == "u" else -100, 256, (rows, columns + 3, components)).astype(stored)
        block, thin = whole[:, 2:-1], rng.standard_normal((rows if adjoint else columns, width, size)).astype(working)
        found, squares = product.product(block, product.PackedMatrix(thin, components, adjoint=adjoint))
        x = as_quaternions(block)
        expected = ref.product(ref.hermitian(x) if adjoint else x, as_quaternions(thin))[..., :size]
        assert found.dtype == working and squares == pytest.approx(np.square(x).sum(), rel=1e-6)
        np.testing.assert_allclose(found, expected, atol=30 * np.finfo(working).eps * np.abs(expected).max())


@pytest.mark.parametrize("width", [15, 16])
def test_a_product_is_added_to_a_total(rng, width):
    x, thin, total = (rng.standard_normal((*shape, 1)) for shape in ((30, 250), (30, width), (250, width)))
    expected = total[..., 0] + x[..., 0].T @ thin[..., 0]
    product.product(x, product.PackedMatrix(thin, 1, adjoint=True), total=total)
    np.testing.assert_allclose(total[..., 0], expected, atol=1e-12)


@pytest.mark.parametrize("options", [{"passes": 1}, {"passes": 2}, {}, {"precision": "mixed"}, {"algorithm": "exact"}])
@pytest.mark.parametrize("center", [False, True])
@pytest.mark.parametrize("kind", ["real", "complex", "quaternion", "bytes", "planes", "uneven", "Fortran file"])
def test_the_kernel_gives_the_factors_that_blas_does(use_kernel, rng, tmp_path, kind, center, options):
    x, factor = rng.integers(0, 256, (170, 260, 3), np.uint8), qsvd
    if kind in ("real", "complex"):
        x, factor = x[..., 0] + x[..., 1] * (1j if kind == "complex" else 1.0), svd
    elif kind == "quaternion":
        x = rng.standard_normal((170, 260, 4))
    elif kind == "planes":
        x = np.ascontiguousarray(x.swapaxes(1, 2)).swapaxes(1, 2)
        x = RowBlocks([x[:60], x[60:167], x[167:]], x.shape, np.uint8)
    elif kind == "uneven":
        x = RowBlocks([x[:2], x[2:80], x[80:160].astype("f4"), x[160:]], x.shape, np.uint8)
    elif kind == "Fortran file":
        np.save(tmp_path / "x.npy", np.asfortranarray(x, float))
        x = open_matrix(tmp_path / "x.npy", memory=900_000)
    expected, calls = factor(x, 3, center=center, **options), use_kernel()
    found = factor(x, 3, center=center, **options)
    assert bool(calls) == ("algorithm" not in options) or kind == "Fortran file"
    is_rounded = found.s.dtype == np.float32 or "precision" in options
    np.testing.assert_allclose(found.reconstruct(), expected.reconstruct(), atol=0.1 if is_rounded else 1e-8)
    assert found.relative_error == pytest.approx(expected.relative_error, rel=1e-5)
    assert (found.passes, found.bytes_read) == (expected.passes, expected.bytes_read)


def test_a_files_blocks_leave_room_for_numba(use_kernel, rng, tmp_path):
    np.save(tmp_path / "x.npy", rng.standard_normal((240, 100)))
    source, seen = open_matrix(tmp_path / "x.npy", memory=3 * 120 * 800), []
    source.observer = lambda: seen.append(source.bytes_read)
    svd(source, 2, passes=1), use_kernel(), svd(source, 2, passes=1)
    assert list(np.diff([0, *seen]) // 800) == [120] * 2 + [60] * 4


def test_one_changed_byte_is_found_under_a_large_mean(use_kernel, rng):
    calls, x = use_kernel(), np.tile(rng.integers(100, 250, (1, 300, 3), np.uint8), (100, 1, 1))
    assert qsvd(x, 1, center=True).s[0] == 0
    x[70, 200, 1] += 1
    assert qsvd(x, 1, center=True).s[0] == pytest.approx(np.sqrt(0.99), rel=1e-5) and calls


def test_extreme_values_are_measured_or_located(use_kernel, rng):
    x = rng.standard_normal((100, 131, 4))
    expected, calls = qsvd(x, 3), use_kernel()
    for scale in (1e-200, 1e200):
        assert qsvd(x * scale, 3).relative_error == pytest.approx(expected.relative_error) and calls
    x[77, 130, 2] = np.inf
    with pytest.raises(QpassError, match="row 77, column 130"):
        qsvd(x, 3)


def test_the_result_ignores_the_number_of_cores(use_kernel, rng):
    calls, x = use_kernel(), rng.standard_normal((900, 300, 4))
    with limit_threads(1):
        alone = qsvd(x, 4)
    np.testing.assert_array_equal(qsvd(x, 4).u, alone.u)
    assert calls


@pytest.mark.parametrize(("rank", "in_blocks", "is_held"), [(3, False, True), (130, False, False), (3, True, False)])
def test_blas_keeps_its_threads_where_it_may_do_the_passes(use_kernel, rng, monkeypatch, rank, in_blocks, is_held):
    use_kernel()
    x, seen, run = rng.standard_normal((300, 300)), [], driver.run_budgeted
    monkeypatch.setattr(driver, "run_budgeted", lambda *given: seen.append(replaces_blas()) or run(*given))
    svd(np.split(x, 30) if in_blocks else x, rank)
    assert seen == [is_held]


def run_python(script, **variables):
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, env=os.environ | variables)
    assert done.returncode == 0, done.stderr


def test_small_matrices_do_not_load_numba():
    run_python(
        "import sys, numpy as np, qpass_cli as q\n"
        "q.qsvd(np.ones((1000, 1000, 4), 'f4'), 2), q.svd(np.eye(500), 2, center=True)\n"
        "assert 'numba' not in sys.modules"
    )


def test_the_tiles_of_the_other_register_size(tmp_path):
    """LLVM splits or widens vectors, so any processor can check the shapes for both AVX2 and AVX-512."""
    script = """
import numpy as np
from qpass_cli.linalg.tiled import processor
vars(processor).update(processor.tiling(96 - processor.REGISTER_BYTES)._asdict())
from qpass_cli.linalg.tiled.instructions import READERS
READERS["float64"] = READERS["float64"][:1]  # Only real matrices are multiplied here.
from qpass_cli.linalg.tiled.product import PackedMatrix, product
x = np.random.default_rng(0).standard_normal((150, 150))
for width in range(1, 70, 3):
    for adjoint in (False, True):
        found, _ = product(x[..., None], PackedMatrix(x[:, :width, None], 1, adjoint=adjoint))
        assert np.allclose(found[..., 0], (x.T if adjoint else x) @ x[:, :width])
"""
    run_python(script, NUMBA_CACHE_DIR=str(tmp_path), NUMBA_OPT="0")
