"""Matrix completion and robust PCA, on matrices whose true parts are known."""

import warnings

import numpy as np
import pytest
import reference as ref

from qpass_cli import QpassError, QpassWarning, complete, denoise, inpaint, robust_pca, superres

KINDS = ["real", "complex", "quaternion", "pure"]
pytestmark = pytest.mark.filterwarnings("error::qpass_cli.QpassWarning")


def low_rank(rng, kind, rows=200, columns=150, rank=5, condition=1):
    left, right = rng.standard_normal((rows, rank, 4)), rng.standard_normal((rank, columns, 4))
    left *= np.geomspace(1, 1 / condition, rank)[:, None]
    if kind == "quaternion":
        return ref.product(left, right)
    if kind == "pure":
        return np.einsum("ik,kjc->ijc", left[..., 0], right[..., 1:])
    unit = 1j if kind == "complex" else 0
    return (left[..., 0] + unit * left[..., 1]) @ (right[..., 0] + unit * right[..., 1])


def error(found, truth):
    found = found if isinstance(found, np.ndarray) else found.reconstruct(like_source=True)
    return np.linalg.norm(found - truth) / np.linalg.norm(truth)


def with_gaps(rng, x, share):
    x = x.copy()
    x[rng.random(x.shape[:2]) < share] = np.nan
    return x


def with_outliers(rng, x, size=10):
    hit, damaged = rng.random(x.shape[:2]) < 0.05, x.copy()
    damaged[hit] += size * x.std() * rng.choice([-1, 1], x[hit].shape) * rng.uniform(0.5, 1, x[hit].shape)
    return damaged, hit


@pytest.mark.parametrize("kind", KINDS)
def test_rank_five_is_recovered_from_two_fifths_of_its_entries(rng, kind):
    truth = low_rank(rng, kind, *((200, 150) if kind == "real" else (90, 70)))
    given = with_gaps(rng, truth, 0.6)
    before, factors = given.copy(), complete(given, rank=5)
    assert error(factors, truth) < 1e-7 and factors.converged and factors.rank == 5
    assert factors.passes == 2 * factors.iterations and factors.relative_error < 1e-7
    np.testing.assert_array_equal(given, before)


@pytest.mark.parametrize(
    ("condition", "share", "options"),
    [
        (1e4, 0.6, {"rank": 5}),
        (1e3, 0.8, {"rank": 5}),
        (1, 0.6, {"rank": 8}),
        (10, 0.6, {"rank": 5, "passes": 1}),
        (10, 0.6, {"rank": 5, "passes": 3}),
        (10, 0.6, {"rank": 5, "passes": 4, "algorithm": "krylov"}),
    ],
)
def test_harder_matrices_and_other_budgets(rng, condition, share, options):
    truth = low_rank(rng, "real", *((200, 150) if share > 0.6 else (110, 90)), condition=condition)
    assert error(complete(with_gaps(rng, truth, share), **options), truth) < 1e-5


def test_noise_is_averaged_away(rng):
    truth = low_rank(rng, "real")
    noisy = truth + 0.2 * rng.standard_normal(truth.shape)
    for rank, share in ((5, 0.45), (10, 0.7)):  # The best possible at rank 5 is about 0.38.
        assert error(complete(with_gaps(rng, noisy, 0.6), rank=rank), truth) < share * error(noisy, truth)


def test_with_nothing_missing_it_is_the_truncated_svd(rng):
    x = low_rank(rng, "real", 40, 30, 20, condition=100)
    np.testing.assert_allclose(complete(x, rank=3).s, np.linalg.svd(x, compute_uv=False)[:3], rtol=1e-6)


def test_nan_masks_and_masked_arrays_agree_at_any_scale(rng):
    warnings.filterwarnings("ignore", "completion did not converge")
    truth = low_rank(rng, "real", 40, 30, 2)
    missing = rng.random(truth.shape) < 0.3
    expected = complete(np.where(missing, np.nan, truth), rank=2, iterations=10).reconstruct()
    spoilt = np.where(missing, np.inf, truth)
    for given in ((spoilt, missing), (spoilt, missing.astype(int)), (np.ma.array(spoilt, mask=missing),)):
        np.testing.assert_array_equal(complete(*given, rank=2, iterations=10).reconstruct(), expected)
    for scale in (1e-200, 1e200):
        assert error(complete(truth * scale, missing, rank=2, iterations=10).reconstruct() / scale, expected) < 1e-9
    assert complete(truth.astype("f4"), missing, rank=2, iterations=1).u.dtype == np.float32
    assert not complete(0 * truth, missing, rank=2).reconstruct().any()


def test_it_says_when_it_cannot_succeed(rng):
    given = with_gaps(rng, low_rank(rng, "real", 40, 30, 2), 0.3)
    with pytest.warns(QpassWarning, match="did not converge in 3 rounds"):
        assert complete(given, rank=2, iterations=3).converged is False
    with pytest.warns(QpassWarning, match="did not converge in 3 rounds"):
        assert robust_pca(np.nan_to_num(given), iterations=3)[0].converged is False
    with pytest.warns(QpassWarning, match="free values"):
        complete(given, rank=25)
    given[7] = np.nan
    with pytest.warns(QpassWarning, match="1 of the rows and columns"):
        complete(given, rank=2)


@pytest.mark.parametrize(
    ("x", "missing", "words"),
    [
        (np.full((4, 4), np.nan), None, "every entry"),
        (np.full((4, 4), np.inf), None, "row 0, column 0"),
        (np.full((4, 4), np.nan), np.eye(4), "row 0, column 1"),
        (np.ones((4, 4)), np.eye(3), "must be .4, 4."),
        (np.ones((4, 4)), np.eye(4) / 2, "other than 0 and 1"),
        (np.ones((4, 4, 5)), None, "must be .m, n."),
        (np.ones((1, 4)), None, "from 1 to 1"),
        ([[1, 2], [3]], None, "differ in length"),
        ("x.npy", None, "cannot recover a str"),
        (np.ma.array(np.ones((4, 4)), mask=np.eye(4)), np.eye(4)[::-1], "masked entries"),
    ],
)
def test_bad_input_gets_one_line(x, missing, words):
    with pytest.raises(QpassError, match=words):
        complete(x, missing, rank=2)


@pytest.mark.parametrize("kind", KINDS)
def test_gross_errors_are_removed_with_no_rank_given(rng, kind):
    truth = low_rank(rng, kind)
    damaged, hit = with_outliers(rng, truth)
    factors, sparse = robust_pca(damaged)
    assert error(factors, truth) < 1e-7 and factors.rank == 5 and factors.converged
    assert sparse.shape == truth.shape and sparse.dtype == truth.dtype
    np.testing.assert_array_equal(np.abs(sparse).reshape(*hit.shape, -1).max(axis=2) > 1e-4, hit)


@pytest.mark.parametrize(
    ("size", "true_rank", "options"), [(1e6, 5, {}), (0.1, 5, {}), (10, 18, {}), (10, 5, {"rank": 7, "passes": 1})]
)
def test_errors_of_any_size_and_higher_ranks(rng, size, true_rank, options):
    truth = low_rank(rng, "real", rank=true_rank, condition=10)
    factors, _ = robust_pca(with_outliers(rng, truth, size)[0], **options)
    assert error(factors, truth) < 1e-5 and factors.rank == options.get("rank", true_rank)


def test_dense_noise_needs_a_rank(rng):
    truth = low_rank(rng, "real", 100, 80, 3)
    damaged = with_outliers(rng, truth)[0] + 0.05 * rng.standard_normal(truth.shape)
    with pytest.warns(QpassWarning, match="give rank"):
        robust_pca(damaged)
    assert error(robust_pca(damaged, rank=3)[0], truth) < 0.5 * 0.05 / truth.std()


def test_a_matrix_with_only_one_of_the_parts():
    for x in (np.zeros((20, 30)), np.eye(20, 30)):
        factors, sparse = robust_pca(x)
        assert not factors.s.any() and factors.converged
        np.testing.assert_allclose(sparse, x, atol=1e-12)


@pytest.mark.parametrize("kind", ["real", "pure"])
def test_inpainting_recovers_signed_data_of_low_rank(rng, kind):
    truth, missing = low_rank(rng, kind, 50, 40, 2, condition=100), rng.random((50, 40)) < 0.4
    assert error(inpaint(truth, missing, rank=2), truth) < 1e-7
    assert error(inpaint(truth, missing, rank=2, smooth=0.6), truth) > 0.1


def test_inpainting_fills_a_lost_row_of_such_data_from_its_neighbours(rng):
    truth, missing = np.sin(np.add.outer(np.arange(40) / 9, np.arange(40) / 2)), rng.random((40, 40)) < 0.3
    missing[20] = True
    with pytest.warns(QpassWarning, match="1 of the rows"):
        found = inpaint(truth, missing, rank=2)
    assert error(found[:20], truth[:20]) < 1e-7 and error(found[20], truth[20]) < 0.2


def test_inpainting_keeps_the_blur_for_a_photo_in_floats(rng, photo):
    x, missing = photo[:64, :64, 1] / 255, rng.random((64, 64)) < 0.5
    np.testing.assert_array_equal(inpaint(x, missing, rank=6), inpaint(x, missing, rank=6, smooth=0.6))


def test_denoising_and_enlarging_add_nothing_to_the_rank_of_signed_data(rng):
    truth = low_rank(rng, "pure", 50, 40, 2)
    assert error(denoise(truth, rank=2), truth) < 1e-5
    wave = np.sin(np.add.outer(np.arange(60) / 9, np.arange(60) / 7))
    assert error(superres(wave[::2, ::2], 2, rank=2, reduction="decimate"), wave) < 0.05
