import numpy as np
import pytest
from scipy import ndimage

from qpass_cli.imaging.pyramid import smoothly_halved
from qpass_cli.imaging.smoothing import blurred, box_mean, filtered_planes, gaussian_taps


@pytest.mark.parametrize("shape", [(31, 40), (9, 12, 3), (4, 5), (1, 1, 3)])
def test_the_filters_are_those_of_scipy(rng, shape):
    values = rng.random(shape, np.float32)
    assert np.allclose(blurred(values, 1.2), ndimage.gaussian_filter(values, (1.2, 1.2, 0)[: len(shape)], truncate=3))
    for width in (3, 5, 7):
        assert np.allclose(box_mean(values, width), ndimage.uniform_filter(values, (width, width, 1)[: len(shape)]))


@pytest.mark.parametrize("shape", [(1, 1, 1), (1, 3, 50), (2, 37, 21)])
def test_planes_are_filtered_each_alone(rng, shape):
    planes = rng.random(shape, np.float32)
    expected = ndimage.gaussian_filter(planes, 1.5, radius=4, axes=(-2, -1))
    np.testing.assert_allclose(filtered_planes(planes, gaussian_taps(1.5, 4)), expected, atol=1e-5)


@pytest.mark.parametrize("shape", [(31, 40), (4, 5), (1, 1)])
def test_smooth_halving_samples_a_binomial_filter(rng, shape):
    plane, taps = rng.random(shape, np.float32), np.array([1, 3, 3, 1]) / 8
    expected = ndimage.correlate(plane, np.outer(taps, taps), origin=-1)[::2, ::2]
    np.testing.assert_allclose(smoothly_halved(plane), expected, atol=1e-6)
