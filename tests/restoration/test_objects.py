"""Large holes, and masks as people make them."""

import io
import warnings

import numpy as np
import pytest
from conftest import pixels_of
from PIL import Image
from scipy import ndimage

from qpass_cli import QpassError, QpassWarning, inpaint, psnr
from qpass_cli.imaging.picture import Picture
from qpass_cli.imaging.reader import as_picture
from qpass_cli.restoration.inpainting.hole_widths import wide_holes
from qpass_cli.restoration.inpainting.masks.mask_files import marked_in
from qpass_cli.restoration.raster import morphology

DISC = np.hypot(*np.ogrid[-100:100, -120:120]) < 36


@pytest.fixture
def meadow(rng):
    """Grass under a plain sky, with the horizon through the disc."""
    grass = ndimage.gaussian_filter(rng.standard_normal((*DISC.shape, 1)), (1.5, 0.6, 0)) * 70 + [60, 120, 50]
    return np.where(np.arange(200)[:, None, None] < 90, [170, 200, 240], grass).clip(0, 255).astype(np.uint8)


def roughness(image, where):
    return np.abs(np.diff(image.astype(float), axis=1, append=0))[where].mean()


def as_jpeg(pixels, quality):
    Image.fromarray(pixels).save(stream := io.BytesIO(), "JPEG", quality=quality)
    return stream.getvalue()


def marked(mask, image, **options):
    return marked_in(as_picture(mask), Picture.from_array(image), "the mask", **options)


@pytest.mark.parametrize(("dtype", "gain"), [(np.uint8, 1), (np.uint16, 4), (np.float32, 1 / 255)])
def test_grass_stays_grass_and_the_horizon_goes_through(meadow, dtype, gain):
    image = (meadow.astype(float) * gain).astype(dtype)
    filled = inpaint(image * ~DISC[..., None], DISC)
    np.testing.assert_array_equal(filled[~DISC], image[~DISC])
    below = DISC & (np.arange(200) > 95)[:, None]
    assert roughness(filled, below) == pytest.approx(roughness(image, below), rel=0.2)
    assert np.abs(filled[:88] / gain - meadow[:88]).max() < 12 and filled[92:, :, 2].max() < 190 * gain


def test_a_lamp_in_linear_light_does_not_change_the_fill(meadow):
    image = meadow / np.float32(50 * 255)
    image[:3, :3] = 20
    filled = inpaint(image, DISC) * (50 * 255)
    below = DISC & (np.arange(200) > 95)[:, None]
    assert roughness(filled, below) == pytest.approx(roughness(meadow, below), rel=0.2)
    assert np.abs(filled[3:88] - meadow[3:88]).max() < 12 and filled[92:, :, 2].max() < 190


def test_a_smooth_fill_on_request(meadow):
    meadow[:90] = meadow[110:]
    assert roughness(inpaint(meadow, DISC, fill="smooth", iterations=3), DISC) < 0.6 * roughness(meadow, DISC)


def test_a_gradient_shows_no_seam():
    sky = (np.add.outer(np.arange(200) * 0.5, np.arange(240) * 0.2)[..., None] + [20, 60, 100]).round().astype(np.uint8)
    assert np.abs(inpaint(sky, DISC).astype(int) - sky).max() <= 6


def test_the_seed_chooses_the_fill_and_the_hidden_pixels_do_not(meadow):
    np.testing.assert_array_equal(first := inpaint(meadow, DISC), inpaint(meadow * ~DISC[..., None], DISC))
    assert psnr(first[DISC], inpaint(meadow, DISC, seed=1)[DISC]) < 35


def test_one_mask_holds_dust_a_scratch_and_an_object(meadow):
    missing = DISC.copy()
    missing[100:103], missing[10::20, 10::20] = True, True
    wide = wide_holes(missing)
    assert wide[DISC].all() and not (wide & ~ndimage.binary_dilation(DISC, iterations=7)).any()
    assert psnr(meadow[missing], inpaint(meadow * ~missing[..., None], missing)[missing]) > 20


def test_what_is_avoided_is_not_copied(meadow):
    flowers = np.zeros(DISC.shape, bool)
    flowers[100:, :110] = True
    meadow[flowers, 0] += 120
    assert (inpaint(meadow, DISC)[DISC & flowers, 0] > 150).mean() > 0.3
    assert (inpaint(meadow, DISC, avoid=flowers)[DISC & flowers, 0] > 150).mean() < 0.01
    with pytest.warns(QpassWarning, match="too little"):
        assert inpaint(meadow, DISC, avoid=np.ones_like(DISC), iterations=1)[DISC].all()


def test_texture_on_request_for_narrow_damage_and_at_the_edges(meadow):
    missing = np.zeros_like(DISC)
    missing[150:156], missing[-30:, -30:], missing[120, 0] = True, True, True
    assert roughness(inpaint(meadow, missing, fill="texture"), missing) > 0.8 * roughness(meadow, missing)


@pytest.mark.parametrize("saved", [np.asarray, lambda pixels: as_jpeg(pixels, 90)])
@pytest.mark.parametrize("paint", [(255, 0, 255), (0, 0, 0), (255, 255, 255)])
def test_a_photo_with_the_object_painted_over(astronaut, paint, saved):
    image = astronaut[200:400, 150:390]
    found = marked(saved(np.where(DISC[..., None], np.uint8(paint), image)), image)
    assert found[DISC].mean() > 0.985 and not (found & ~ndimage.binary_dilation(DISC, iterations=8)).any()


def test_a_photo_with_the_object_rubbed_out_or_given_as_its_own_mask(astronaut, meadow):
    image = astronaut[200:400, 150:390]
    for photo in (image, meadow):  # One mask may serve a whole folder.
        np.testing.assert_array_equal(marked(np.dstack([image, ~DISC * np.uint8(255)]), photo), DISC)
    painted = np.where(DISC[..., None], np.uint8([0, 255, 0]), image)
    with pytest.warns(QpassWarning, match="0,255,0"):
        np.testing.assert_array_equal(marked(painted, painted), DISC)


def test_a_dark_photo_is_not_taken_for_its_mask(astronaut):
    night = np.where(DISC[..., None], np.uint8(255), astronaut[:200, :240] // 32)
    night[10:14, 10:14] = 200
    np.testing.assert_array_equal(marked(as_jpeg(DISC * np.uint8(255), 60), night), DISC)


@pytest.mark.parametrize("blur", [0.5, 2, 9])
@pytest.mark.parametrize("kind", ["plain", "inverted", "alpha", "jpeg"])
def test_a_feather_counts(meadow, blur, kind):
    soft = np.rint(ndimage.gaussian_filter(DISC * 255.0, blur)).astype(np.uint8)
    mask = {"plain": soft, "inverted": ~soft, "alpha": np.dstack([0 * soft, soft]), "jpeg": as_jpeg(soft, 85)}[kind]
    found = marked(mask, meadow, invert=kind == "inverted")
    assert soft[~found].max() <= (4 if kind != "jpeg" else 16 if blur > 1 else 127) and (found & (soft == 0)).sum() < 40


@pytest.mark.parametrize("quality", [20, 50, 75, 95])
@pytest.mark.parametrize("shape", [DISC, np.pad(np.ones((41, 53), bool), ((75, 84), (93, 94)))])
def test_ringing_does_not(meadow, quality, shape):
    resaved = pixels_of(io.BytesIO(as_jpeg(shape * np.uint8(255), quality)))
    assert (marked(resaved, meadow) != shape).sum() <= 8 * (quality < 50)


def test_boxes(qpass, save, photo):
    missing = np.zeros(photo.shape[:2], bool)
    missing[5:9, 10:30] = missing[88:, 120:] = True
    qpass("inpaint --box 10,5,20,4 --box 120,88,99,99 --compare both.png", save("a.png"))
    np.testing.assert_array_equal(filled := pixels_of("a.inpainted.png"), inpaint(photo, missing))
    np.testing.assert_array_equal(filled, inpaint(photo, missing & (np.arange(125) > 50), box=(10, 5, 20, 4)))
    assert (pixels_of("both.png") == (255, 0, 255)).all(axis=2).sum() > 40
    assert "outside" in qpass("inpaint a.png --box 125,0,5,5 --force", status=1).err
    for box in ("1,2,3", (1, 2, 3, 0), (1.5, 2, 3, 4), [(-1, 2, 3, 4)], 7):
        with pytest.raises(QpassError, match="X,Y,W,H"):
            inpaint(photo, box=box)


def test_a_mask_that_may_be_the_wrong_way_round(qpass, save, meadow, rng):
    assert "add --invert-mask" in qpass("inpaint --rank 2 --mask", save("m.png", ~DISC), save("a.png", meadow)).err
    with warnings.catch_warnings(action="error"):
        inpaint(meadow, rng.random(DISC.shape) < 0.9, rank=2, iterations=1)


@pytest.mark.parametrize("width", [1, 2, 3, 8, 21])
def test_morphology_agrees_with_scipy(rng, width):
    mask = rng.random((40, 30)) < 0.5 ** (1 / width**2)
    np.testing.assert_array_equal(morphology.eroded(mask, width), ndimage.minimum_filter(mask, width, mode="nearest"))
    np.testing.assert_array_equal(
        morphology.dilated(~mask, width), ndimage.maximum_filter(~mask, width, mode="nearest")
    )
