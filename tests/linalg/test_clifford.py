"""The SVD over Clifford algebras, checked with a product that is built from the generators' rules alone."""

from itertools import product

import numpy as np
import pytest

from qpass_cli import QpassError, clifford_svd, qsvd

SIGNATURES = [squares for count in range(5) for squares in product((1, -1), repeat=count)]


def multiplication_table(squares):
    """Write two blades' generators in a row, and sort them by swapping neighbours and cancelling equal ones."""
    d = 2 ** len(squares)
    table = np.zeros((d, d, d))
    for a, b in product(range(d), repeat=2):
        word, sign = [g for blade in (a, b) for g in range(len(squares)) if blade >> g & 1], 1
        while (i := next((i for i in range(len(word) - 1) if word[i] >= word[i + 1]), None)) is not None:
            if word[i] == word[i + 1]:
                sign, word[i : i + 2] = sign * squares[word[i]], []
            else:
                sign, word[i : i + 2] = -sign, [word[i + 1], word[i]]
        table[a, b, sum(1 << g for g in word)] = sign
    return table


def times(a, b, table):
    return np.einsum("ika,kjb,abc->ijc", a, b, table, optimize=True)


def adjoint(x, table):
    return x.swapaxes(0, 1) * np.diagonal(table[..., 0])


@pytest.mark.parametrize("squares", SIGNATURES, ids=str)
def test_the_factors_are_orthonormal_and_multiply_back(rng, squares):
    table, d = multiplication_table(squares), 2 ** len(squares)
    x = times(rng.standard_normal((23, 3, d)), rng.standard_normal((3, 19, d)), table)
    for rank, passes in ((3, 1), (2, 3)):
        f = clifford_svd(x, squares, rank, passes=passes)
        assert (f.u.shape, f.s.shape, f.v.shape, f.passes) == ((23, rank, d), (rank, d), (19, rank, d), passes)
        for factor in (f.u, f.v):
            gram = times(adjoint(factor, table), factor, table)
            np.testing.assert_allclose(gram, np.eye(rank)[..., None] * np.eye(d)[0], atol=1e-10)
        back = times(times(f.u, np.eye(rank)[..., None] * f.s, table), adjoint(f.v, table), table)
        np.testing.assert_allclose(f.reconstruct(), back, atol=1e-10)
        np.testing.assert_allclose(adjoint(f.s[None], table)[:, 0], f.s, atol=1e-10)
        error = np.linalg.norm(back - x) / np.linalg.norm(x)
        assert f.relative_error == pytest.approx(error, abs=1e-7) and (error < 1e-10) == (rank == 3)


def test_two_negative_generators_are_the_quaternions(rng):
    x = rng.standard_normal((40, 30, 4)).astype(np.float32)
    found, expected = clifford_svd(x, (-1, -1), 4), qsvd(x, 4)
    assert found.u.dtype == found.reconstruct().dtype == np.float32
    np.testing.assert_allclose(found.u, expected.u, atol=1e-6)
    np.testing.assert_allclose(found.s, expected.s[:, None] * [1, 0, 0, 0], atol=1e-5)


@pytest.mark.parametrize(
    ("shape", "squares", "words"),
    [
        ((5, 5, 4), (0, 1), "each 1 or -1"),
        ((5, 5, 32), (1,) * 5, "up to 4"),
        ((5, 5, 4), 2, "squares"),
        ((5, 5, 4), (1,), "m, n, 2"),
    ],
)
def test_bad_input_gets_one_line(shape, squares, words):
    with pytest.raises(QpassError, match=words):
        clifford_svd(np.ones(shape), squares, 1)
