import numpy as np
import pytest
import tifffile
from conftest import pixels_of
from PIL import Image
from scipy import ndimage, signal
from skimage.restoration import richardson_lucy

from qpass_cli import QpassError, QpassWarning, deblur, psnr
from qpass_cli.bench import damage, peers
from qpass_cli.bench.experiments.deblur import aligned_psnr
from qpass_cli.errors import collect_notices
from qpass_cli.imaging.picture import Picture
from qpass_cli.restoration.deblurring import edges, fourier, given, loops, tiling
from qpass_cli.restoration.deblurring import psf as psfs
from qpass_cli.restoration.deblurring.deconvolution import Blur
from qpass_cli.restoration.deblurring.operation import deblurred
from qpass_cli.restoration.deblurring.recipes import RECIPES
from qpass_cli.restoration.deblurring.request import Deblurring
from qpass_cli.restoration.deblurring.rings import find_rings
from qpass_cli.restoration.deblurring.ripples import calmed
from qpass_cli.restoration.deblurring.scene import Scene
from qpass_cli.restoration.deblurring.variation import local_parts
from qpass_cli.restoration.draft import Draft
from qpass_cli.restoration.raster.layers import Layer
from qpass_cli.restoration.request import choose_restoration
from qpass_cli.runtime.threads import limit_threads

SHAKE = damage.shake(15, 3)


@pytest.fixture(scope="module")
def scene(astronaut):
    return astronaut[20:276, 110:366]


@pytest.fixture(scope="module")
def shaken(scene):
    return damage.blurred(scene, SHAKE, 0)


@pytest.fixture(scope="module")
def soft(photo):
    return damage.blurred(photo, psfs.disc(2), 0)


def test_the_transfer_function_convolves(rng):
    plane, psf = rng.random((20, 27), np.float32), rng.random((5, 5), np.float32)
    ours = np.fft.irfft2(np.fft.rfft2(plane) * fourier.transfer_function(psf, plane.shape), plane.shape)
    assert np.allclose(ours, ndimage.convolve(plane, psf, mode="wrap"), atol=1e-4)


def test_strong_edges_are_the_thresholded_gradients_and_their_adjoint(rng):
    plane, other, limits = rng.random((3, 9, 14), np.float32)
    edges, divergence, slopes = np.empty((2, 9, 14), np.float32), np.empty_like(plane), fourier.gradients(plane)
    loops.strong_edges(plane, limits, 0.3, edges, divergence)
    assert np.array_equal(edges, slopes * (np.square(slopes).sum(axis=0) > 0.3 * limits))
    assert np.vdot(divergence, other) == pytest.approx(np.vdot(edges, fourier.gradients(other)), abs=1e-4)


def test_the_kernel_solver_inverts_a_convolution(rng):
    psf, gram = rng.random((5, 5), np.float32), signal.correlate(*[rng.standard_normal((5, 5))] * 2)
    gram[4, 4] *= 5
    found = edges._nonnegative_solution(gram.astype(np.float32), signal.convolve(psf, gram, "same"), 0 * psf)
    assert np.allclose(found, psf, atol=1e-3)


def test_the_formulas_have_the_spreads_of_their_shapes():
    assert psfs.spreads(psfs.disc(8)) == pytest.approx((4, 4), rel=0.01)
    assert psfs.spreads(psfs.gaussian(2)) == pytest.approx((2, 2), rel=0.01)
    assert psfs.spreads(rising := psfs.line(21, 45))[1] == pytest.approx(21 / 12**0.5, rel=0.02)
    assert np.trace(rising[::-1]) > 0.5
    assert [psfs.kind(psf) for psf in (psfs.disc(4), psfs.gaussian(2), rising)] == ["defocus", "softness", "shake"]


@pytest.mark.parametrize("shape", [(4, 4), (3, 6), (1, 5)])
def test_a_kernel_of_any_shape_is_read_as_scipy_convolves_with_it(rng, shape):
    weights, plane = rng.random(shape), rng.random((12, 12))
    psf = given.from_picture(Picture.from_array(weights), "it", Picture.from_array(plane))
    assert np.allclose(ndimage.convolve(plane, psf), ndimage.convolve(plane, weights / weights.sum()), atol=1e-6)


def test_the_aligned_score_forgives_a_shift(photo):
    assert aligned_psnr(photo, np.roll(photo, (3, -5), (0, 1))) == 60
    assert aligned_psnr(photo, photo ^ 1) == pytest.approx(psnr(photo, photo ^ 1), abs=0.01)


def test_shake_is_found_removed_and_saved_in_the_form_that_is_taken(qpass, save, scene, shaken):
    record = qpass("deblur --save-psf k.png --json", save("a.png", shaken)).record
    assert (record["blur"], record["removed"], record["blur_trust"]) == ("shake", ["blur"], 1)
    assert record["blur_size"] == pytest.approx(psfs.extent(SHAKE), abs=3)
    assert aligned_psnr(scene, result := pixels_of("a.deblurred.png")) > aligned_psnr(scene, shaken) + 4
    qpass("deblur a.png --psf k.png -o again.png")
    assert psnr(result, pixels_of("again.png")) > 45


def test_a_kernel_that_explains_little_is_not_trusted_in_full(data):
    sea, psf = pixels_of(data / "photos" / "1001682.png"), pixels_of(data / "blur" / "levin/1_1.kernel.png")
    blurred = peers.decode(peers.encode("JPEG", damage.blurred(sea, psfs.normalised(psf), 0), 92))
    with collect_notices():
        assert aligned_psnr(sea, deblur(blurred, effort="fast")) > aligned_psnr(sea, blurred) - 0.3


def test_defocus_is_found_as_a_disc(qpass, save, scene):
    blurred, sharp = save("a.png", damage.blurred(scene, psfs.disc(3), 0)), save("sharp.png", scene)
    record = qpass("deblur --effort fast --json --compare c.png --reference", sharp, blurred).record
    assert (record["blur"], record["blur_size"]) == ("defocus", 7)
    assert record["psnr_db"] > record["blurred_psnr_db"] + 2.5
    assert pixels_of("c.png").shape[1] > 3 * scene.shape[1]


def test_defocus_is_found_in_texture_without_edges(rng):
    frequencies = np.hypot(np.fft.fftfreq(256)[:, None], np.fft.fftfreq(256)) + 0.01
    natural = np.fft.ifft2(np.fft.fft2(rng.standard_normal((256, 256))) / frequencies).real[..., None]
    texture = np.rint(128 + 35 * natural / natural.std())
    blurred = damage.blurred(texture.clip(0, 255).astype(np.uint8), psfs.disc(3), 1)
    radius, evidence = find_rings((blurred[..., 0] / np.float32(255)) ** 2.2)
    assert radius == pytest.approx(3, rel=0.05) and evidence > 2


def test_a_given_kernel_beats_richardson_lucy_and_the_borders_do_not_ring(photo):
    blurred = damage.blurred(photo, SHAKE, 0)
    light = np.pad((blurred / 255) ** 2.2, ((15, 15), (15, 15), (0, 0)), "edge")
    peer = np.dstack([richardson_lucy(plane, SHAKE, 20) for plane in np.moveaxis(light, 2, 0)])[15:-15, 15:-15]
    result, border = deblur(blurred, SHAKE), ~np.pad(np.ones(np.subtract(photo.shape[:2], 8), bool), 4)
    assert psnr(photo, result) > psnr(photo, np.rint(255 * peer ** (1 / 2.2)).astype(np.uint8)) + 1
    assert psnr(photo[border], result[border]) > psnr(photo[border], blurred[border])


@pytest.mark.parametrize("background", [0, 4])
def test_a_photo_that_is_in_focus_anywhere_is_unchanged(scene, background):
    image = ndimage.gaussian_filter(scene, (background, background, 0))
    image[50:170, 60:180] = scene[50:170, 60:180]
    with pytest.warns(QpassWarning, match="unchanged"):
        assert np.array_equal(deblur(image), image)


@pytest.mark.parametrize("shape", [(1, 1), (3, 200), (70, 70), (70, 70, 3)])
def test_pictures_with_nothing_to_tell_are_unchanged(rng, shape):
    for image in (np.zeros(shape, np.uint8), np.full(shape, 255, np.uint8), rng.integers(0, 256, shape, np.uint8)):
        with pytest.warns(QpassWarning, match="unchanged"):
            assert np.array_equal(deblur(image), image)
        result = deblur(image, "disc:0.5", effort="fast")
        assert image.min() <= result.min() and result.max() <= image.max()  # A flat one stays as it is.


def test_a_clipped_light_gets_no_dark_rings(rng):
    light = np.full((96, 96), 0.1)
    light[46:50, 46:50] = 12
    blurred = 255 * ndimage.convolve(light, SHAKE).clip(0, 1) ** (1 / 2.2) + rng.normal(0, 1, light.shape)
    result = deblur(blurred.clip(0, 255).round().astype(np.uint8), SHAKE).astype(float)
    around = ~ndimage.binary_dilation(light > 1, iterations=8)
    ground = 255 * 0.1 ** (1 / 2.2)
    assert result.min() > ground - 5 and np.quantile(np.abs(result - ground)[around], 0.99) < 4
    assert result[46:50, 46:50].min() > 240


def test_ripples_are_calmed_where_the_blurred_picture_is_smooth(rng):
    blurred = np.full((1, 60, 120), 0.5, np.float32)
    blurred[..., 60:] += np.float32(0.2) * np.sin(np.arange(60, dtype=np.float32) / 2)
    rippled = blurred + rng.normal(0, 0.02, blurred.shape).astype(np.float32)
    result = calmed(rippled, blurred, Blur(SHAKE, 1, 1 / 255))
    assert np.allclose(result[..., :40], 0.5) and np.array_equal(result[..., 65:], rippled[..., 65:])


def test_each_tile_follows_a_blur_that_changes(astronaut):
    left, right = (damage.blurred(astronaut[:300, 100:400], psfs.line(11, angle), 0) for angle in (20, 50))
    scene = Scene(Layer(np.tile(np.hstack([left, right]), (2, 1, 1)), (0, 255)))
    parts = local_parts(scene, psfs.line(11, 35), 2.2, RECIPES["fast"])
    for (_, psf), (own, other) in zip(parts[:2], [(20, 50), (50, 20)], strict=True):
        assert psfs.likeness(psf, psfs.line(11, own)) > psfs.likeness(psf, psfs.line(11, other)) + 0.1


def test_noise_is_not_sharpened(rng):
    noisy = np.rint(rng.normal(120, 6, (80, 80, 3))).astype(np.uint8)
    assert deblur(noisy, "gaussian:2").std() < 0.3 * noisy.std()


@pytest.mark.parametrize("dtype", [np.uint16, np.float32])
def test_linear_data_keep_their_light(rng, dtype):
    stars = np.zeros((96, 96))
    stars[20:80:18, 20:80:18] = fluxes = rng.uniform(5_000, 60_000, (4, 4))
    blurred = rng.poisson(signal.fftconvolve(stars, psfs.gaussian(2), "same") + 200).astype(dtype)
    result = deblur(blurred, "gaussian:2")
    assert result.dtype == dtype and result.max() > 3 * blurred.max()
    assert result.sum(dtype=float) == pytest.approx(blurred.sum(dtype=float), rel=1e-4)
    apertures = 81 * ndimage.uniform_filter(result - 200.0, 9)[20:80:18, 20:80:18]
    assert apertures == pytest.approx(fluxes, rel=0.15) and result.min() > 170


def test_light_that_does_not_fit_the_type_gets_a_notice():
    star = 500 + 2e6 * np.pad(psfs.gaussian(2.5), 30)
    with pytest.warns(QpassWarning, match="of the light"):
        deblur(star.astype(np.uint16), "gaussian:2.5")


def test_tiles_leave_no_seam(monkeypatch, soft):
    whole = deblur(soft, "disc:2", effort="fast")
    monkeypatch.setattr(tiling.tiles_for, "__defaults__", (64,))
    assert 40 < psnr(whole, deblur(soft, "disc:2", effort="fast")) < np.inf


def test_alpha_is_kept_and_hidden_colour_has_no_say(soft):
    image = np.dstack([soft, np.full(soft.shape[:2], 255, np.uint8)])
    image[:30, :40, 3] = 0
    painted = image.copy()
    painted[:30, :40, :3] = 255, 0, 255
    first, second = (deblur(one, "disc:2", effort="fast") for one in (image, painted))
    assert np.array_equal(first[..., 3], image[..., 3]) and np.array_equal(first[30:], second[30:])


def test_strength_scales_the_change(soft):
    none, half, full = (deblur(soft, "disc:2", strength=x, effort="fast").astype(float) for x in (0, 0.5, 1))
    assert np.array_equal(none, soft) and np.median(np.abs(half - (none + full) / 2)) <= 0.5


def test_progress_rises_and_the_cores_do_not_matter(soft):
    shares = []
    result = deblur(soft, "disc:2", progress=shares.append)
    assert shares == sorted(shares) and shares[-1] == pytest.approx(1) and len(shares) > 8
    with limit_threads(1):
        assert np.array_equal(result, deblur(soft, "disc:2"))


def test_each_frame_gets_a_kernel(qpass, photo):
    tifffile.imwrite("a.tif", np.stack([damage.blurred(photo, psfs.disc(3), 0), photo]), photometric="rgb")
    record = qpass("deblur a.tif --effort fast --save-psf k.tif -o b.tif --json").record
    assert record["frames"] == 2 and record["removed"] == ["blur"]
    assert [np.count_nonzero(psf) > 1 for psf in tifffile.imread("k.tif")] == [True, False]
    assert np.array_equal(tifffile.imread("b.tif")[1], photo)


def test_the_step_passes_a_sharp_draft_on_without_a_notice(photo, recwarn):
    (draft,) = deblurred([Draft.of(Picture.from_array(photo))], Deblurring(choose_restoration()), None)
    assert draft.figures["removed"] == [] and np.array_equal(draft.samples, photo) and not recwarn


@pytest.mark.parametrize(
    ("psf", "message"),
    [
        (np.zeros((5, 5)), "is empty"),
        (np.ones((5, 200), int), "larger than the image"),
        (np.full((3, 3), np.nan), "NaN"),
        ("disc:1e300", "larger than the image"),
        ("disc:0", "disc:RADIUS"),
        ("gaussian", "gaussian:SIGMA"),
        ("line:9", "line:LENGTH,ANGLE"),
    ],
)
def test_a_bad_kernel_is_refused(photo, psf, message):
    with pytest.raises(QpassError, match=message):
        deblur(photo, psf)


def test_the_command_names_a_bad_kernel(qpass, save):
    save("a.png")
    Image.new("L", (9, 9)).save("black.png")
    assert "black.png is empty" in qpass("deblur a.png --psf black.png", status=1).err
    assert "no such kernel" in qpass("deblur a.png --psf absent.png", status=2).err
    assert "--psf disc:x" in qpass("deblur a.png --psf disc:x", status=2).err


def test_real_shake(data):
    sharp, blurred = (pixels_of(data / "blur" / f"levin/1_6.{role}.png")[..., None] for role in ("sharp", "blurred"))
    assert aligned_psnr(sharp, deblur(blurred)) > 35
