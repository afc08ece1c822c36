import numpy as np
import pytest
from moving import pan, with_noise
from scipy import ndimage
from skimage.metrics import peak_signal_noise_ratio as psnr

from qpass_cli import denoise
from qpass_cli.bench.damage import salt_and_pepper
from qpass_cli.restoration.damage.noise_model import Noise
from qpass_cli.restoration.denoising.sliding_dct import filter_sliding
from qpass_cli.restoration.motion.compensation import compensated
from qpass_cli.runtime.threads import limit_threads


@pytest.mark.parametrize("shift", [(0, 0), (3, -5), (-40, 90)])
def test_compensation_repeats_the_edges(rng, shift):
    image, flow = rng.random((40, 48, 3), np.float32), np.full((5, 6, 2), shift, np.float32)
    expected = ndimage.shift(image, (-shift[0], -shift[1], 0), order=0, mode="nearest")
    np.testing.assert_allclose(compensated(image, flow), expected, atol=1e-5)


@pytest.mark.parametrize("shape", [(3, 1, 1), (1, 5, 70), (3, 45, 67)])
def test_the_sliding_filter_keeps_a_picture_that_has_no_noise(rng, shape):
    planes = 255 * rng.random(shape, np.float32)
    np.testing.assert_allclose(filter_sliding(planes, Noise.white(0), np.ones_like(planes[0])), planes, atol=0.3)


def test_it_is_about_as_good_as_bm3d_and_the_same_on_any_number_of_cores(astronaut):
    noisy = with_noise(clean := pan(astronaut, 10, 1, 3), 20)
    quick = denoise(noisy, frames="all", effort="fast")
    assert psnr(clean, quick) > psnr(clean, denoise(noisy, frames="all", effort="fast", layout="patches", rank=5)) - 0.5
    with limit_threads(1):
        np.testing.assert_array_equal(denoise(noisy, frames="all", effort="fast"), quick)


def test_impulses_in_one_frame_are_found(astronaut):
    noisy = with_noise(clean := pan(astronaut, 5, 0, 2), 8)
    noisy[2] = salt_and_pepper(noisy[2], 0.02, 0)[0]
    assert psnr(clean[2], denoise(noisy, frames="all", effort="fast")[2]) > 34
