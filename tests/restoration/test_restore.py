import io
from pathlib import Path

import numpy as np
import pytest
import tifffile
from conftest import pixels_of
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage

from qpass_cli import QpassError, denoise, inpaint, psnr, restore, superres
from qpass_cli.bench import damage
from qpass_cli.errors import collect_notices

pytestmark = pytest.mark.filterwarnings("ignore::qpass_cli.QpassWarning")


@pytest.fixture(scope="module")
def portrait(astronaut):
    return astronaut[20:220, 130:330]


def said(*arguments, **options):
    with collect_notices() as notices:
        return restore(*arguments, **options), " ".join(notices)


def test_a_good_photo_is_left_as_it_is(portrait):
    result, notice = said(portrait)
    np.testing.assert_array_equal(result, portrait, strict=True)
    assert "found nothing" in notice and "scratches=True" in notice


@pytest.mark.parametrize("lossy", [False, True])
def test_a_dark_photo_is_brightened_and_cleaned(portrait, lossy):
    dark = given = damage.underexposed(portrait, 0)
    if lossy:
        Image.fromarray(dark).save(stream := io.BytesIO(), "JPEG", quality=98, subsampling=0)
        given = stream.getvalue()
    result, notice = said(given)
    only_gain = np.clip(dark * 20 ** (1 / 2.2), 0, 255).round().astype(np.uint8)
    assert psnr(portrait, result) > psnr(portrait, only_gain) + 2
    assert "removed noise" in notice and notice.endswith("brightened it")


def test_dusk_keeps_its_sky(portrait):
    scene = portrait // 5
    scene[:70] = np.linspace(200, 250, 200)[:, None]
    result = restore(scene, skip="noise,blur")
    assert result[90:].mean() > 1.8 * scene[90:].mean()
    assert np.abs(result[:60].astype(int) - scene[:60]).max() <= 8


@pytest.mark.parametrize("light", [90, 230])
def test_a_moon_on_black_is_left_alone(portrait, light):
    inside = np.hypot(*np.ogrid[-100:100, -100:100]) < 25
    scene = np.where(inside[..., None], portrait * (light / 255), 3).astype(np.uint8)
    assert psnr(scene, restore(scene)) > 45


@pytest.mark.parametrize("seed", range(4))
def test_fading_and_its_cast_are_undone(astronaut, seed):
    scene = astronaut[256:, 200:456]
    assert psnr(scene, restore(damage.faded(scene, seed), skip="blur")) > 26


def test_a_yellow_stain_goes_although_blue_reaches_black(astronaut):
    scene = astronaut[256:, 200:456]
    stained = (scene * (0.77, 0.72, 0.58) + (36, 30, 2)).round().astype(np.uint8)
    assert psnr(scene, restore(stained, skip="blur")) > psnr(scene, stained) + 6


def test_sepia_stays_one_colour(portrait):
    sepia = (portrait.mean(axis=2, keepdims=True) * 0.6 + (75, 58, 40)).round().astype(np.uint8)
    result = restore(sepia, skip="blur").astype(int)
    assert result.std() > 1.2 * sepia.std()
    assert np.quantile(result[..., 0] - result[..., 2], (0.001, 0.999)) == pytest.approx(35, abs=2)


@pytest.mark.parametrize("fog", [0, 40])
def test_a_sunset_stays_orange(portrait, fog):
    sunset = portrait * (1, 0.62, 0.25) + portrait[::-1, :, :1] * (0, 0.12, 0)
    red, green, blue = restore((fog + sunset * (1 - fog / 130)).astype(np.uint8)).mean(axis=(0, 1))
    assert red > 1.15 * green > 1.8 * blue


@pytest.mark.parametrize("work", [denoise, restore])
@pytest.mark.parametrize("period", [4, 6])
def test_a_screen_goes_with_less_softening_than_any_blur(portrait, work, period):
    printed = damage.screened(portrait, period)
    blurs = (ndimage.gaussian_filter(printed, (sigma, sigma, 0)) for sigma in (1, 1.3, 1.6, 2, 2.5))
    assert psnr(portrait, work(printed)) > max(psnr(portrait, blurred) for blurred in blurs) + 0.5


def test_shake_is_removed_unless_it_is_skipped(portrait):
    kernel = np.eye(9)[..., None] / 9
    shaken = (255 * ndimage.convolve((portrait / 255) ** 2.2, kernel) ** (1 / 2.2)).round().astype(np.uint8)
    result, notice = said(shaken)
    assert "removed blur" in notice and psnr(portrait, result) > psnr(portrait, shaken) + 1
    assert "blur" not in said(shaken, skip="blur")[1]


def test_a_fence_is_no_screen(portrait):
    fenced = portrait.copy()
    fenced[:, ::5] //= 2
    assert "screen" not in said(fenced, skip="noise,blur")[1]


def test_a_facade_is_no_screen(portrait):
    lines = np.minimum(np.arange(max(portrait.shape)) % 6, 1) * 0.1 + 0.9
    glazed = (portrait * np.outer(lines[: len(portrait)], lines[: portrait.shape[1]])[..., None]).astype(np.uint8)
    assert "screen" not in said(glazed, skip="noise,blur")[1]


def page():
    sheet = Image.new("L", (480, 200), 255)
    for line in range(7):
        ImageDraw.Draw(sheet).text(
            (10, 8 + 24 * line), "Item 3.50, i.e. nine in ninety.", font=ImageFont.load_default(17)
        )
    return np.asarray(sheet) > 170


@pytest.mark.parametrize(("command", "suffix"), [("denoise", "tif"), ("restore", "png")])
def test_a_page_loses_its_specks_and_stays_one_bit(qpass, save, rng, command, suffix):
    specked = page() ^ (rng.random(page().shape) < 0.003)
    assert qpass(f"{command} --json -o o.{suffix}", save(f"a.{suffix}", specked)).record["removed"] == ["specks"]
    assert (cleaned := pixels_of(f"o.{suffix}")).dtype == bool
    assert (cleaned != page()).sum() < (specked != page()).sum() / 4


def test_a_clean_page_and_a_dithered_picture_keep_their_dots(portrait):
    for bits in (page(), np.asarray(Image.fromarray(portrait).convert("1"))):
        np.testing.assert_array_equal(restore(bits) > 0, bits)


@pytest.mark.parametrize("is_dark", [False, True])
def test_dust_goes_only_when_asked(portrait, is_dark):
    soft = ndimage.gaussian_filter(portrait, (0.8, 0.8, 0)) // 4 * 3 + np.uint8(50 * is_dark)
    dusty = 255 - damage.dusty(255 - soft, 1) if is_dark else damage.dusty(soft, 1)
    options = {"skip": "tone,blur,noise,impulses"}
    np.testing.assert_array_equal(restore(dusty, **options), dusty)
    assert psnr(soft, restore(dusty, scratches=True, **options)) > psnr(soft, dusty) + 4
    changed = [(restore(dusty, scratches=amount, effort="fast", **options) != dusty).sum() for amount in (0.2, 4)]
    assert changed[0] < changed[1]


def test_masks_can_be_given_back(qpass, save, portrait):
    save("a.png", damage.dusty(portrait, 1))
    qpass("restore --scratches a.png --skip tone,blur,noise,impulses --masks m -o restored.png")
    qpass("inpaint a.png --missing scratches --masks n -o found.png")
    qpass("inpaint a.png --mask m -o given.png")
    np.testing.assert_array_equal(pixels_of("m/a.png"), pixels_of("n/a.png"))
    np.testing.assert_array_equal(pixels_of("given.png"), pixels_of("found.png"))
    assert psnr(pixels_of("restored.png"), pixels_of("given.png")) > 45
    assert "--scratches" in qpass("restore a.png --masks m", status=2).err


def test_within_limits_what_is_missing(photo):
    stamped = photo.copy()
    stamped[5:8, 5:8] = stamped[70:73, 90:93] = 255, 128, 0
    changed = (inpaint(stamped, missing="#ff8000", within=(80, 60, 30, 30)) != stamped).any(axis=2)
    assert changed[70:73, 90:93].all() and changed.sum() == 9
    with pytest.raises(QpassError, match="within limits missing"):
        inpaint(stamped, box=(0, 0, 3, 3), within=(80, 60, 30, 30))


def test_the_chain_keeps_depth_alpha_and_enlarges_last(qpass, portrait):
    alpha = np.broadcast_to(np.linspace(30000, 65535, 100).astype(np.uint16), (100, 100))
    tifffile.imwrite(
        "a.tif", np.dstack([damage.faded(portrait[::2, ::2], 0) * np.uint16(257), alpha]), extrasamples=[2]
    )
    record = qpass(
        "restore a.tif --scale 2 --effort fast --skip blur --skip noise -o o.tif --compare c.png --json"
    ).record
    assert (record["removed"], record["notices"]) == (["fading"], ["restored faded tones and enlarged it 2 times"])
    result = tifffile.imread("o.tif")
    assert (result.shape, result.dtype) == ((200, 200, 4), np.uint16) and Path("c.png").exists()
    np.testing.assert_allclose(result[::2, ::2, 3], alpha, atol=300)
    assert "must be one of impulses" in qpass("restore a.tif --skip dust", status=2).err


def test_a_clip_gets_one_tone(portrait):
    frames = np.stack([portrait // 4] * 3)
    frames[1, :8, :8] = 110
    result = restore(frames, frames="all", skip="noise,blur,impulses")
    assert result.mean() > 3 * frames.mean()
    np.testing.assert_array_equal(result[1, 20:], result[0, 20:])


def test_a_measurement_keeps_its_values(portrait):
    heights = portrait[..., 0] * np.float32(0.5) + 900
    np.testing.assert_array_equal(restore(heights, skip="noise,blur"), heights)


def test_real_dark_photos_have_noise(data):
    for path in (data / "old").glob("dark_*"):
        assert "removed noise" in said(path, effort="fast")[1]


def test_doubtful_grain_is_removed_by_denoise_alone(data):
    photo = pixels_of(data / "photos" / "pexels-photo-3214683.png")
    assert psnr(photo, denoise(photo, effort="fast")) < 60
    np.testing.assert_array_equal(restore(photo, skip="blur"), photo)
    with collect_notices() as notices:
        superres(photo, 1.1, effort="fast", iterations=1)
    assert not notices


def test_grain_that_is_left_is_not_called_absent(qpass, data):
    (notice,) = qpass("denoise --json -o o.png", data / "old" / "cracked_a.png").record["notices"]
    assert "sigma 6.1" in notice and "texture" in notice


def test_pile_outlasts_the_noise(data, rng):
    noisy, clean = (pixels_of(data / "noise" / f"nikon800_desch.{kind}.jpg")[:384, :384] for kind in ("noisy", "mean"))
    pile = ndimage.gaussian_filter(white := rng.normal(size=(384, 384)), 1) - ndimage.gaussian_filter(white, 4)
    pile *= (np.arange(384) > 100) * 6 / pile.std()
    furry = (noisy + pile[..., None] * np.sqrt(clean / 128)).clip(0, 255).astype(np.uint8)
    kept = (denoise(furry).astype(float) - denoise(noisy)).mean(axis=2)
    assert np.vdot(kept, pile) > 0.72 * np.vdot((furry.astype(float) - noisy).mean(axis=2), pile)


def test_a_dim_resaved_photo_keeps_its_texture(data):
    noisy, mean = (
        (0.4 * pixels_of(data / "noise" / f"nikon800_door.{kind}.jpg")[128:384, 128:384]).round().astype(np.uint8)
        for kind in ("noisy", "mean")
    )
    Image.fromarray(noisy).save(file := io.BytesIO(), "JPEG", quality=75)
    assert psnr(mean, denoise(file.getvalue())) > psnr(mean, pixels_of(file)) + 0.5
