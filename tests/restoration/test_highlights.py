"""Linear and HDR data, in which a few pixels are far brighter than the picture."""

import numpy as np
import pytest
from scipy import ndimage

from qpass_cli import denoise, psnr, superres

pytestmark = pytest.mark.filterwarnings("ignore::qpass_cli.QpassWarning")
SUN = np.s_[20:24, 150:154]


def sunlit(astronaut, sun):
    light = ((astronaut[20:212, 130:322] / 255) ** 2.2).astype(np.float32)
    light[SUN] = sun
    return light


def shown(light):
    return light.clip(0, 1) ** (1 / 2.2)


def starry(rng):
    stars = np.zeros((192, 192, 3))
    stars[12::24, 12::24] = 1000 * 400 ** rng.random((8, 8, 1))
    return 1000 + 150 * np.sin(np.arange(192) / 30)[:, None] + ndimage.gaussian_filter(stars, (1.2, 1.2, 0))


@pytest.mark.parametrize("sun", [5, 100, 1e5])
@pytest.mark.parametrize("unit", [1, 3000])
def test_a_sun_has_no_say_in_the_cleaning_and_keeps_its_value(astronaut, rng, sun, unit):
    noise = rng.normal(0, 0.02, (192, 192, 3)).astype(np.float32)
    light, plain = sunlit(astronaut, sun), sunlit(astronaut, 1)
    cleaned = denoise((light + noise) * unit) / unit
    assert psnr(shown(light), shown(cleaned)) > psnr(shown(plain), shown(denoise(plain + noise))) - 0.5
    np.testing.assert_allclose(cleaned[SUN], sun, rtol=0.02)


def test_the_sky_between_stars_is_cleaned_and_they_keep_their_light(rng):
    good = starry(rng)
    cleaned = denoise((good + rng.normal(0, 60, good.shape)).round().astype(np.uint16))
    assert (cleaned - good)[good < 1300].std() < 15
    found, true = (ndimage.uniform_filter(image - 1000.0, (5, 5, 1))[12::24, 12::24] for image in (cleaned, good))
    np.testing.assert_allclose(found, true, rtol=0.01, atol=25)


@pytest.mark.parametrize("sun", [30, 1e4])
def test_enlarging_leaves_no_rings_around_a_sun(astronaut, sun):
    light = sunlit(astronaut, sun)
    large = superres(light.reshape(96, 2, 96, 2, 3).mean(axis=(1, 3)), 2)
    away = ndimage.distance_transform_edt(light[..., 0] < sun)
    plain = superres(sunlit(astronaut, 1).reshape(96, 2, 96, 2, 3).mean(axis=(1, 3)), 2)
    errors, usual = (np.abs(shown(image) - shown(light))[(away > 4) & (away < 20)] for image in (large, plain))
    assert errors.max() < usual.max() + 0.05 and errors.mean() < 1.3 * usual.mean()
    assert large[away < 4].sum() == pytest.approx(light[away < 4].sum(), rel=0.05)


def test_enlarged_stars_keep_their_light_and_get_no_dark_rim(rng):
    good = starry(rng)
    large = superres(good.reshape(96, 2, 96, 2, 3).mean(axis=(1, 3)).round().astype(np.uint16), 2)
    assert (large - 1000.0).sum() == pytest.approx((good - 1000).sum(), rel=0.04)
    assert large.min() > good.min() - 30
