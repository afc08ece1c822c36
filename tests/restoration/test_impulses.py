import numpy as np
import pytest
from conftest import pixels_of
from scipy import ndimage

from qpass_cli import denoise, find_impulses, inpaint, psnr
from qpass_cli.bench.damage import salt_and_pepper, white_noise
from qpass_cli.restoration.damage.impulses import shows_photons
from qpass_cli.restoration.raster.layers import Layer

DEMOSAICED = np.outer([0.5, 1, 0.5], [0.5, 1, 0.5])
DEMOSAICED_GREEN = np.array([[0, 0.25, 0], [0.25, 1, 0.25], [0, 0.25, 0]])


@pytest.fixture(scope="module")
def face(astronaut):
    return astronaut[20:212, 130:322]


def with_hot_pixels(good, spot, rng):
    """The image, and the places of 50 faults in one channel each."""
    rows, columns = rng.integers(4, len(good) - 4, (2, 50))
    heat = np.zeros(good.shape)
    heat[rows, columns, rng.integers(3, size=50)] = 1
    return white_noise(good + ndimage.convolve(heat, spot[..., None]), 2, 0), (rows, columns)


@pytest.mark.parametrize("share", [0.002, 0.05, 0.3])
def test_denoise_beats_a_median_on_salt_and_pepper(face, share):
    noisy, _ = salt_and_pepper(face, share, 0)
    assert psnr(face, denoise(noisy)) > psnr(face, ndimage.median_filter(noisy, (3, 3, 1))) + 5


def test_denoise_beats_a_median_on_pixels_of_random_colours(face, rng):
    noisy = np.where(rng.random((192, 192, 1)) < 0.1, rng.integers(0, 256, face.shape, np.uint8), face)
    assert psnr(face, denoise(noisy)) > psnr(face, ndimage.median_filter(noisy, (3, 3, 1))) + 2


def test_impulses_on_top_of_noise_are_named(qpass, save, face):
    noisy = white_noise(face, 10, 0)
    record = qpass("denoise --json", save("a.png", salt_and_pepper(noisy, 0.02, 1)[0])).record
    assert record["removed"] == ["impulses", "noise"]
    assert psnr(face, pixels_of("a.denoised.png")) > psnr(face, denoise(noisy)) - 0.5


@pytest.mark.parametrize("spot", [np.array([[110.0]]), 255 * DEMOSAICED, 150 * DEMOSAICED_GREEN])
@pytest.mark.parametrize("repair", [denoise, lambda image: inpaint(image, missing="impulse")])
def test_hot_pixels_go(face, rng, spot, repair):
    good = face * 0.35
    hot, places = with_hot_pixels(good, spot, rng)
    assert np.count_nonzero(np.abs(repair(hot) - good)[places].max(axis=1) > 40) <= 3


@pytest.mark.parametrize("blur", [0.7, 1.2])
def test_hot_pixels_are_told_from_stars(rng, blur):
    stars = np.zeros((128, 128, 3))
    stars[8::16, 8::16] = rng.uniform(100, 50_000, (8, 8, 1)) * rng.uniform(0.7, 1, (8, 8, 3))
    sky = 1000 + ndimage.gaussian_filter(stars, (blur, blur, 0)) + rng.normal(0, 20, stars.shape)
    sky[16::32, 16::32, 0] += 3000
    expected = np.zeros((128, 128), bool)
    expected[16::32, 16::32] = True
    np.testing.assert_array_equal(find_impulses(sky.astype(np.uint16)), expected)


def test_glints_stay(face):
    glints = np.zeros(face.shape)
    glints[10::20, 10::20] = 700
    assert not find_impulses(white_noise(face * 0.3 + ndimage.gaussian_filter(glints, (0.7, 0.7, 0)), 1, 0)).any()


def test_impulses_are_repaired_nearly_as_well_as_with_their_mask(astronaut):
    image = astronaut[:200, 100:300]
    noisy, hit = salt_and_pepper(image, 0.05, 0)
    assert psnr(image, inpaint(noisy, missing="impulse")) > psnr(image, inpaint(noisy, hit)) - 1.5


def test_true_black_and_white_are_left_alone(photo):
    image = photo.clip(1, 254)
    image[10:30, 10:30], image[40:43, 60:63], image[70, 5:100], image[50:80, 110] = 255, 0, 0, 255
    assert not find_impulses(image).any()
    image[20, 20], image[5, 70], image[60, 60:62], image[33, 50] = 0, (255, 0, 0), 0, 255
    assert np.argwhere(find_impulses(image)).tolist() == [[5, 70], [20, 20], [33, 50], [60, 60], [60, 61]]


def test_a_dotted_line_stays_and_a_hot_pixel_beside_it_goes():
    chart = np.full((160, 160, 3), 200, np.uint8)
    chart[30, ::4], chart[70, 50] = 110, 10
    noisy = white_noise(chart, 3, 0)
    assert np.argwhere(find_impulses(noisy)).tolist() == [[70, 50]]
    assert denoise(noisy)[30, ::4].max() < 120


def dim_recording(rng, photons, gain, count, spots=0.7):
    """Counts over a pedestal of 100. A gain of None multiplies each photon at random, as an EMCCD does."""
    y, x = np.ogrid[:96, :96]
    caught = rng.poisson(photons * (0.3 + spots * (np.hypot(y % 22 - 11, x % 22 - 11) < 5)), (count, 96, 96))
    signal = gain * caught if gain else rng.gamma(caught + 1e-9, 200)
    return (100 + signal + rng.normal(0, 3, caught.shape)).round().astype(np.uint16)


@pytest.mark.filterwarnings("ignore:no noise")
@pytest.mark.parametrize(("photons", "gain"), [(0.03, 40), (0.06, 20), (0.2, 40), (0.2, None), (1, 300)])
def test_photons_keep_their_light(rng, photons, gain):
    counts = dim_recording(rng, photons, gain, 5)
    for given, cleaned in ((counts, denoise(counts, frames="all")), (counts[0], denoise(counts[0]))):
        assert cleaned.mean() - 100 == pytest.approx(given.mean() - 100, rel=0.05)


@pytest.mark.parametrize("spots", [0.7, 60])
def test_hot_pixels_are_told_from_photons(rng, spots):
    counts = dim_recording(rng, 0.1, 40, 1, spots)[0]
    counts[22::22, 22::22] = 5000
    found = find_impulses(counts)
    assert found[counts == 5000].all() and np.count_nonzero(found[counts < 5000]) <= 3


@pytest.mark.parametrize(("gain", "sigma"), [(0.4, 25), (0.4, 50), (0.1, 10), (1, 75)])
def test_noise_that_is_clipped_at_black_is_no_photons(astronaut, gain, sigma):
    assert not shows_photons(Layer(white_noise(gain * astronaut[256:, 256:], sigma, 0), (0, 255)))


@pytest.mark.parametrize("read_noise", [0, 3])
def test_photons_show_without_a_pedestal(rng, read_noise):
    counts = 40 * rng.poisson(0.2, (96, 96, 1)) + rng.normal(0, read_noise, (96, 96, 1))
    assert shows_photons(Layer(counts.round().clip(0, 255).astype(np.uint8), (0, 255)))


@pytest.mark.parametrize("fault", [120, 255])
@pytest.mark.parametrize("sigma", [0, 2, 8])
def test_faults_in_a_dark_photo_are_no_photons(astronaut, rng, fault, sigma):
    dark = white_noise(astronaut[:128, 300:428] / 4, sigma, 0)
    dark[is_hot := rng.random(dark.shape[:2]) < 0.004] = fault
    assert find_impulses(dark)[is_hot].mean() > 0.9


def test_many_hot_pixels_on_a_dark_sky_are_no_photons(rng):
    stars = np.zeros((128, 128))
    stars[8::16, 8::16] = 30_000
    is_hot = rng.random(stars.shape) < 0.005
    sky = 1000 + ndimage.gaussian_filter(stars, 1.3) + rng.normal(0, 20, stars.shape) + 9000 * is_hot
    assert find_impulses(sky.astype(np.uint16))[is_hot].mean() > 0.8
