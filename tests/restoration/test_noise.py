import io

import numpy as np
import pytest
from conftest import pixels_of
from PIL import Image
from scipy import ndimage
from scipy.fft import dctn
from simulated_camera import CAMERA_SPECTRA, camera_noise

from qpass_cli.bench.damage import white_noise
from qpass_cli.imaging.reader import read_picture
from qpass_cli.restoration.damage.jpeg_grid import find_jpeg_planes
from qpass_cli.restoration.damage.noise_estimation import estimate_noise
from qpass_cli.restoration.raster.layers import Layer


def layer(image):
    return Layer(np.atleast_3d(image), (0, 255))


@pytest.mark.parametrize("sigma", [4, 10, 30])
@pytest.mark.parametrize("grey", [False, True])
def test_the_level_of_white_noise(astronaut, sigma, grey):
    image = astronaut[:256, 128:384, 1] if grey else astronaut[:256, 128:384]
    noise = estimate_noise(layer(white_noise(image, sigma, 0))).noise
    assert noise.is_white and noise.sigma == pytest.approx(sigma, rel=0.12, abs=1.4 * grey)


def test_the_spectrum_of_camera_noise_and_its_brightness():
    ramp = np.broadcast_to(np.linspace(30, 235, 384).astype(np.uint8)[None, :, None], (384, 384, 3))
    noise = estimate_noise(layer(camera_noise(ramp, 6400, 0))).noise
    luma, chroma = CAMERA_SPECTRA[6400]  # On this ramp the simulation's mean gain is 0.93.
    np.testing.assert_allclose(noise.spectra[0, 2:5], 0.93 * np.array(luma[2:5]), rtol=0.15)
    np.testing.assert_allclose(noise.spectra[1, 1:3], chroma[1:3], rtol=0.3)
    assert noise.gains[8] > 1.3 * noise.gains[14]


@pytest.mark.parametrize("ground", [0, 250, 255])
def test_white_noise_that_was_clipped_has_its_level_from_before(ground):
    assert estimate_noise(layer(white_noise(np.full((96, 96, 3), ground), 20, 0))).noise.sigma == pytest.approx(20, 0.1)


def test_an_even_texture_is_told_from_noise_by_its_direction_or_its_tint(rng):
    def evidence(blur, colours):
        grain = ndimage.gaussian_filter(rng.normal(size=(256, 256, len(colours))), (*blur, 0))
        return estimate_noise(layer((110 + 5 * grain / grain.std() @ colours).round().astype(np.uint8))).evidence

    sensor = np.array([[1, 1, 1], [0.4, 0, -0.4], [0.2, -0.4, 0.2]])
    noise = evidence((0.7, 0.7), sensor)
    assert noise > 2 and evidence((0.4, 1.5), sensor) < noise / 3
    assert evidence((0.7, 0.7), np.array([[1.5, 1, 0.4]])) < 0.5


def test_a_border_hides_no_noise(photo):
    framed = np.pad(white_noise(photo, 12, 0), ((20, 20), (0, 0), (0, 0)), constant_values=40)
    assert estimate_noise(layer(framed)).noise.sigma == pytest.approx(12, rel=0.1)


@pytest.mark.parametrize(("subsampling", "reduction"), [(0, (1, 1)), (1, (1, 2)), (2, (2, 2))])
def test_the_tables_are_found_in_cropped_pixels(astronaut, subsampling, reduction):
    Image.fromarray(astronaut).save(stream := io.BytesIO(), "JPEG", quality=60, subsampling=subsampling)
    luma, chroma, _ = find_jpeg_planes(layer(pixels_of(stream)[11:, 5:]))
    tables = [np.reshape(table, (8, 8)) for table in Image.open(stream).quantization.values()]
    np.testing.assert_array_equal(luma.steps[:4, :4], tables[0][:4, :4])
    np.testing.assert_allclose(chroma.steps[:2, :2], tables[1][:2, :2], atol=1)
    assert (luma.origin, chroma.reduction) == ((5, 3), reduction)
    assert not np.any(np.add(chroma.origin, (11, 5)) % np.multiply(8, reduction))
    assert find_jpeg_planes(layer(astronaut[:200])) == ()


@pytest.mark.parametrize("sigma", [1.1, 1.3, 1.5])
def test_faint_noise_is_no_jpeg(rng, sigma):
    grey = rng.normal(100, sigma, (700, 700, 1)).round().astype(np.uint8)
    assert find_jpeg_planes(layer(grey.repeat(3, axis=2))) == ()


@pytest.mark.parametrize("orientation", range(1, 9))
def test_the_grid_turns_with_the_picture(save, photo, orientation):
    exif = Image.Exif()
    exif[274] = orientation
    picture = read_picture(save("a.jpg", photo[..., 1] // 2 + 64, quality=40, exif=exif))
    ((plane),) = picture.lossy.planes
    top, left = np.mod(plane.origin, 8) + 40
    indices = (dctn(picture.colour[top : top + 8, left : left + 8, 0] - 128.0, norm="ortho")) / plane.steps
    assert np.abs(indices - indices.round()).max() < 0.15 and np.count_nonzero(indices.round()) > 2


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("a.webp", {}, "WebP"),
        ("a.webp", {"lossless": True}, None),
        ("a.jp2", {"irreversible": True}, "JPEG 2000"),
        ("a.jp2", {}, None),
        ("a.png", {}, None),
    ],
)
def test_lossy_files_are_told_from_lossless_ones(save, name, options, expected):
    lossy = read_picture(save(name, **options)).lossy
    assert (lossy and lossy.format) == expected
