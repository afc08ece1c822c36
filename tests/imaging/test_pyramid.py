import numpy as np
import pytest
from PIL import Image

from qpass_cli.imaging.pyramid import doubled, gaussian_pyramid, halved, halved_by_weight, pooled


@pytest.mark.parametrize("shape", [(1, 1), (1, 6), (7, 10), (9, 5)])
def test_halving_and_doubling_agree_with_pillow(rng, shape):
    plane = rng.random(shape, np.float32)
    half = Image.fromarray(plane).reduce(2)
    np.testing.assert_allclose(halved(plane), half, atol=1e-6)
    large = np.array(half.resize((2 * half.width, 2 * half.height), Image.Resampling.BILINEAR))
    np.testing.assert_allclose(doubled(halved(plane), shape), large[: shape[0], : shape[1]], atol=1e-6)


def test_pixels_without_weight_do_not_count():
    image, known = np.array([[[200], [9], [7]], [[100], [9], [7]]], np.uint8), np.array([[True, False, False]] * 2)
    means, weights = halved_by_weight(image, known)
    assert means.tolist() == [[[150], [0]]] and weights.tolist() == [[0.5, 0]]
    assert pooled(known, np.logical_or).tolist() == [[True, False]]


def test_a_pyramid_stops_at_its_least_side():
    planes = gaussian_pyramid(np.ones((50, 101), np.float32), 12)
    assert [plane.shape for plane in planes] == [(50, 101), (25, 51), (13, 26)]
    assert all((plane == 1).all() for plane in planes)
