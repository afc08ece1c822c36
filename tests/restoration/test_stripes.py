import numpy as np
import pytest
from conftest import pixels_of

from qpass_cli import denoise, psnr
from qpass_cli.bench.damage import white_noise


@pytest.fixture(scope="module")
def good(astronaut):
    return astronaut[:256, 100:356] * 0.6 + 30


@pytest.mark.parametrize("shape", [(256, 1, 1), (1, 256, 1), (256, 1, 3)], ids=["rows", "columns", "coloured"])
@pytest.mark.parametrize(("deviation", "sigma"), [(5, 5), (3, 0.5), (12, 15)])
def test_stripes_go(good, rng, shape, deviation, sigma):
    noisy = white_noise(good + rng.normal(0, deviation, shape), sigma, 1)
    before, after = ((image - good).mean(axis=shape.index(1)).std() for image in (noisy, denoise(noisy)))
    assert after < before / 2


def test_both_directions_go_at_once_and_are_named(qpass, save, good, rng):
    striped = white_noise(good + rng.normal(0, 4, (256, 1, 1)) + rng.normal(0, 4, (256, 1)), 4, 1)
    assert qpass("denoise --json", save("a.png", striped)).record["removed"] == ["stripes", "noise"]
    truth = good.round().astype(np.uint8)
    assert psnr(truth, pixels_of("a.denoised.png")) > psnr(truth, striped) + 7


def made_things():
    columns, shades = np.arange(256)[:, None], np.random.default_rng(0).normal(0, 12, (12, 1))
    yield pytest.param(40 * (columns % 12 < 5) - 20 + np.zeros((256, 1, 1)), id="fence")
    yield pytest.param(shades[columns[:, 0] // 22] - 25 * (columns % 22 == 0) + np.zeros((256, 1, 1)), id="planks")
    yield pytest.param(18 * np.sin(columns[:, None] * 0.9) + np.zeros((256, 1)), id="blind")
    bars = np.random.default_rng(0).normal(0, 10, (256, 1))
    yield pytest.param(bars * (columns[:, None] > 150), id="palings in the lower part")


@pytest.mark.parametrize("pattern", list(made_things()))
def test_fences_and_planks_stay(qpass, save, good, pattern):
    assert qpass("denoise --json", save("a.png", white_noise(good + pattern, 5, 1))).record["removed"] == ["noise"]


def test_a_faint_regular_pattern_is_removed_only_on_request(qpass, save, good):
    path = save("a.png", white_noise(good + 5 * np.sin(np.arange(256)[:, None, None] * 0.9), 0.5, 1))
    assert "stripes" in qpass("denoise --json", path).record["removed"]
    assert "stripes" not in qpass("restore --json", path).record["removed"]
