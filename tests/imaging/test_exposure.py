import numpy as np
import pytest

from qpass_cli.imaging.exposure import estimate_exposure, sample_values


def test_a_sun_dead_pixels_and_gaps_do_not_move_the_exposure(rng):
    light = rng.uniform(100, 200, (300, 300, 1))
    light[:5, :5], light[-5:, -5:], light[100], light[200] = 1e6, 0, np.nan, -9999
    exposure = estimate_exposure(sample_values(light, light[..., 0] != -9999), 0.002)
    assert (exposure.black, exposure.median, exposure.white) == pytest.approx((100, 150, 199), abs=1)


def test_white_is_at_most_eight_medians():
    assert estimate_exposure(np.repeat([0.0, 1, 1000], [10, 80, 10]), 0.002).white == 8


def test_a_flat_or_empty_picture_has_no_exposure():
    assert estimate_exposure(np.ones(9), 0.002) is None and estimate_exposure(np.ones(0), 0.002) is None


def test_every_colour_of_a_mosaic_is_sampled():
    mosaic = np.tile([[1, 2], [3, 4]], (300, 300))[..., None]
    assert set(sample_values(mosaic)) == {1, 2, 3, 4}
