import numpy as np
import pytest
import reference as ref

from qpass_cli import QpassError, qsvd, quaternion


@pytest.mark.parametrize(("rows", "rank", "columns"), [(7, 4, 4), (4, 4, 7), (8, 2, 6)])
def test_the_pseudo_inverse_meets_penroses_conditions(rng, rows, rank, columns):
    x = ref.product(rng.standard_normal((rows, rank, 4)), rng.standard_normal((rank, columns, 4)))
    b = rng.standard_normal((rows, 2, 4))
    for given in (x, qsvd(x, rank)):
        inverse = quaternion.pinv(given)
        for first, second in ((x, inverse), (inverse, x)):
            projection = ref.product(first, second)
            np.testing.assert_allclose(ref.product(projection, first), first, atol=1e-10)
            np.testing.assert_allclose(projection, ref.hermitian(projection), atol=1e-10)
        np.testing.assert_allclose(quaternion.lstsq(given, b), ref.product(inverse, b), atol=1e-10)


def test_against_numpy_quaternion(rng):
    pytest.importorskip("quaternion")
    a, b = rng.standard_normal((3, 5, 4)), rng.standard_normal((5, 2, 3))
    left, right = quaternion.to_numpy_quaternion(a), quaternion.to_numpy_quaternion(b)
    expected = quaternion.from_numpy_quaternion((left[:, :, None] * right).sum(axis=1))
    np.testing.assert_allclose(quaternion.matmul(left, b), expected)
    np.testing.assert_array_equal(
        quaternion.conjugate_transpose(a), quaternion.from_numpy_quaternion(left.T.conjugate())
    )
    assert quaternion.norm(right) == pytest.approx(np.sqrt(np.square(np.abs(right)).sum()))
    np.testing.assert_allclose(quaternion.svd(left).s, ref.singular_values(a))


@pytest.mark.parametrize("name", quaternion.__all__)
def test_a_wrong_shape_gets_one_line(name):
    with pytest.raises(QpassError):
        getattr(quaternion, name)(*[np.ones((5, 5))] * (1 + (name in ("matmul", "lstsq", "tensor_product"))))


@pytest.mark.parametrize("values", [[-3, -1, 0.5, 2, 4, 9], [-2, -2, 0, 0, 2, 2], [1] * 6, [0] * 6])
def test_eigh_finds_a_known_spectrum(rng, values):
    basis = quaternion.qr(rng.standard_normal((6, 6, 4)))[0]
    x = ref.product(basis * np.array(values)[:, None], ref.hermitian(basis))
    w, v = quaternion.eigh(x)
    np.testing.assert_allclose(w, values, atol=1e-12)
    np.testing.assert_allclose(ref.product(x, v), v * w[:, None], atol=1e-11)
    assert ref.orthonormality_loss(v) < 1e-12
    with pytest.raises(QpassError, match="not Hermitian"):
        quaternion.eigh(basis)
