import io

import numpy as np
import pytest
from conftest import pixels_of
from PIL import Image, ImageDraw, ImageFilter, ImageFont
from simulated_camera import camera_noise
from skimage.restoration import denoise_nl_means

from qpass_cli import QpassError, QpassWarning, denoise, psnr, qsvd
from qpass_cli.bench.damage import white_noise
from qpass_cli.restoration.damage import diagnosis
from qpass_cli.restoration.denoising import pipeline
from qpass_cli.runtime.threads import limit_threads


@pytest.fixture(scope="module")
def face(astronaut):
    return astronaut[20:212, 130:322]


def jpeg(image, quality, **options):
    Image.fromarray(image).save(stream := io.BytesIO(), "JPEG", quality=quality, **options)
    return stream.getvalue(), pixels_of(stream)


@pytest.mark.parametrize("sigma", [10, 25, 50])
def test_white_noise_of_unknown_level_beats_non_local_means_that_knows_it(face, sigma):
    noisy = white_noise(face, sigma, 0)
    peer = denoise_nl_means(noisy / 255, 5, 6, 0.6 * sigma / 255, sigma=sigma / 255, channel_axis=-1)
    blind = psnr(face, denoise(noisy))
    assert blind > psnr(face / 255, peer) + 1.3
    assert blind > psnr(face, denoise(noisy, sigma)) - 0.15


@pytest.mark.parametrize(
    ("name", "gain"),
    [
        ("nikon800_desch", 3.1),
        ("canon80d_print", 6.2),
        ("canon5d2_robot", 1),
        ("resaved/canon600d_4-5_125_1600_toy_13", 5.1),
        ("resaved/canon80d_8_8_3200_ball_1", 1),
    ],
)
def test_real_noise_is_removed_from_the_file_and_from_its_pixels(data, name, gain):
    path, good = data / "noise" / f"{name}.noisy.jpg", pixels_of(data / "noise" / f"{name}.mean.jpg")
    from_file, from_pixels = (psnr(good, denoise(given)) for given in (path, pixels_of(path)))
    assert from_file > psnr(good, pixels_of(path)) + gain
    assert from_pixels == pytest.approx(from_file, abs=0.15)


def test_grain_goes_from_a_flat_area_and_a_weave_beside_it_stays():
    weave = 5 * np.sin(np.arange(192) * 1.1)[:, None] * np.sin(np.arange(192) * 0.9) * (np.arange(192) > 128)
    good = (120 + weave)[..., None].repeat(3, axis=2).round().astype(np.uint8)
    cleaned = denoise(camera_noise(good, 1600, 0)).mean(axis=2)
    assert cleaned[:, :120].std() < 0.7
    assert np.vdot(cleaned - 120, weave) > 0.5 * np.vdot(weave, weave)


def test_doubtful_grain_moves_a_photo_by_40_db_at_most(face, monkeypatch):
    noisy = camera_noise(face, 6400, 0)
    assert psnr(noisy, denoise(noisy)) < 35
    monkeypatch.setattr(diagnosis, "_SURE", 100)
    assert 40 < psnr(noisy, denoise(noisy)) < 41


def test_black_comes_back_from_clipped_noise():
    image = np.full((96, 96, 3), 128, np.uint8)
    image[:, :40] = 4
    assert abs(denoise(white_noise(image, 25, 0), 25)[:, :30].mean() - 4) < 1.5


@pytest.mark.parametrize(("quality", "options"), [(10, {}), (30, {"subsampling": 0}), (75, {"subsampling": 1})])
def test_jpeg_damage_is_removed_from_the_file_and_from_its_pixels(face, quality, options):
    data, decoded = jpeg(face, quality, **options)
    assert psnr(face, denoise(data)) > psnr(face, decoded) + 0.9
    cut = np.s_[3:, 5:]
    assert psnr(face[cut], denoise(decoded[cut])) > psnr(face[cut], decoded[cut]) + 0.8


@pytest.mark.parametrize("quality", [50, 90, 95, 100])
@pytest.mark.parametrize("subsampling", [1, 2])
def test_cleaning_harms_no_jpeg_of_soft_chroma_or_of_saturated_text(astronaut, quality, subsampling):
    luma, *chromas = Image.fromarray(astronaut[300:428, 100:228]).convert("YCbCr").split()
    pictures = [Image.merge("YCbCr", [luma, *(c.filter(ImageFilter.GaussianBlur(1)) for c in chromas)]).convert("RGB")]
    for ground, ink in (("yellow", "black"), ("red", "white")):
        pictures.append(Image.new("RGB", (128, 64), ground))
        ImageDraw.Draw(pictures[-1]).text((2, 2), "Black letters\non a yellow\nsign", ink, ImageFont.load_default(15))
    for good in map(np.array, pictures):
        data, decoded = jpeg(good, quality, subsampling=subsampling)
        assert psnr(good, denoise(data)) > psnr(good, decoded)


def test_a_coarse_jpeg_inside_a_fine_one(face):
    data, decoded = jpeg(jpeg(face, 20)[1], 95)
    assert psnr(face, denoise(data)) > psnr(face, decoded) + 0.9


@pytest.mark.parametrize(("codec", "quality"), [("WEBP", 30), ("AVIF", 40)])
def test_other_lossy_formats(face, codec, quality):
    Image.fromarray(face).save(stream := io.BytesIO(), codec, quality=quality)
    assert psnr(face, denoise(stream.getvalue())) > psnr(face, pixels_of(stream)) + 0.1


def test_noise_and_jpeg_together(face):
    data, decoded = jpeg(white_noise(face, 25, 0), 85)
    assert psnr(face, denoise(data)) > psnr(face, decoded) + 6


def drawings():
    generator = np.random.default_rng(0)
    for size, colours in ((1, 4), (4, 2), (6, 200), (8, 30)):
        palette = generator.integers(0, 256, (colours, 3), np.uint8)
        yield palette[generator.integers(0, colours, (144 // size,) * 2)].repeat(size, 0).repeat(size, 1)
    for ground, ink in (("white", "black"), ("#282c34", "#abb2bf")):
        page = Image.new("RGB", (240, 160), ground)
        for top in range(0, 160, 12):
            line = "".join(generator.choice(list("abcdefgh ijklmnop qrstuvwxyz"), 60))
            ImageDraw.Draw(page).text((0, top), line, ink, ImageFont.load_default(12))
        yield np.array(page)


@pytest.mark.parametrize("image", list(drawings()))
def test_drawings_and_screenshots_are_left_alone(image):
    with pytest.warns(QpassWarning, match="image is unchanged"):
        np.testing.assert_array_equal(denoise(image), image)


@pytest.mark.filterwarnings("ignore::qpass_cli.QpassWarning")
def test_clean_photos_hardly_change(data):
    photos = [pixels_of(path) for path in sorted((data / "photos").iterdir())[::4]]
    assert min(psnr(photo, denoise(photo, effort="fast")) for photo in photos) > 40


@pytest.mark.parametrize(("dtype", "white"), [(np.uint8, 255), (np.uint16, 65535), (np.uint16, 4095), (np.float32, 1)])
@pytest.mark.parametrize("channels", [1, 2, 3, 4])
def test_every_type_is_cleaned_and_keeps_its_alpha(photo, rng, dtype, white, channels):
    good = np.dstack([photo, photo])[..., :channels] / 255 * white
    noisy = (good + rng.normal(0, white / 20, good.shape)).clip(0, white).astype(dtype)
    cleaned, colour = denoise(noisy, effort="fast"), np.s_[..., : 3 if channels > 2 else 1]
    assert (cleaned.shape, cleaned.dtype) == (noisy.shape, noisy.dtype)
    assert psnr(good[colour], cleaned[colour], peak=white) > psnr(good[colour], noisy[colour], peak=white) + 3.5
    np.testing.assert_array_equal(cleaned[..., colour[1].stop :], noisy[..., colour[1].stop :])


def test_invisible_pixels_have_no_say_and_stay(photo, rng):
    seen = np.hypot(*np.ogrid[-46:47, -62:63]) < 45
    first = np.dstack([white_noise(photo, 15, 0), seen * np.uint8(255)])
    second = first * seen[..., None]
    np.testing.assert_array_equal(denoise(first)[seen], denoise(second)[seen])
    np.testing.assert_array_equal(denoise(first)[~seen], first[~seen])


@pytest.mark.parametrize("shape", [(1, 1), (1, 40, 3), (30, 1, 4), (7, 9, 3), (8, 8), (17, 33, 3)])
def test_any_size_and_a_flat_image_stays_flat(shape):
    flat = np.full(shape, 99, np.uint8)
    np.testing.assert_array_equal(denoise(flat, 20), flat)
    assert np.ptp(denoise(jpeg(np.full(shape[:2], 99, np.uint8), 50)[0])) == 0


def test_strength(photo):
    noisy = white_noise(photo, 15, 0)
    results = {strength: denoise(noisy, strength=strength).astype(float) for strength in (0, 0.5, 1, 2)}
    np.testing.assert_array_equal(results[0], noisy)
    assert np.abs(results[0.5] - (noisy + results[1]) / 2).max() <= 1
    assert np.abs(np.diff(results[2], axis=0)).mean() < 0.9 * np.abs(np.diff(results[1], axis=0)).mean()


def test_more_effort_pays(astronaut):
    image = astronaut[20:404, 100:356]
    fast, default, best = (psnr(image, denoise(image, add_noise=25, effort=e)) for e in ("fast", "default", "best"))
    assert fast + 0.1 < default < best - 0.02


def test_tiles_leave_no_seam_and_threads_change_nothing(astronaut, monkeypatch):
    noisy = white_noise(astronaut[:120, 100:400], 25, 0)
    in_one = denoise(noisy)
    with limit_threads(1):
        np.testing.assert_array_equal(denoise(noisy), in_one)
    monkeypatch.setattr(pipeline, "LONGEST_SIDE", 160)
    assert np.abs(denoise(noisy).astype(int) - in_one)[:, 116:124].mean() < 0.3


def test_the_whole_layout_is_plain_truncation(photo):
    expected = qsvd(photo, 12).reconstruct()[..., 1:].round().clip(0, 255)
    assert np.abs(denoise(photo, rank=12) - expected).max() <= 1
    assert psnr(photo, denoise(photo, add_noise=25, layout="whole")) > psnr(photo, white_noise(photo, 25, 0)) + 3


@pytest.mark.parametrize(("options", "passes"), [("", 3), ("--passes 1", 1), ("--algorithm krylov --passes 4", 4)])
def test_the_command(qpass, save, photo, options, passes):
    record = qpass(f"denoise --add-noise 20 --compare c.png --json {options}", save("a.png")).record
    assert record["sigma"] == pytest.approx(20, rel=0.06) and (record["removed"], record["passes"]) == (
        ["noise"],
        passes,
    )
    assert record["psnr_db"] == psnr(photo, pixels_of("a.denoised.png")) > record["noisy_psnr_db"] + 8
    assert pixels_of("c.png").shape[1] > 3 * photo.shape[1]
    assert "1 other files skipped" in qpass("denoise . --force --compare more/ -j 1").err


def test_progress_rises_to_the_end(photo):
    shares = []
    denoise(photo, 10, progress=shares.append)
    assert np.diff(shares).min() > -1e-9 and shares[-1] == pytest.approx(1) and len(shares) > 4


@pytest.mark.parametrize("options", [{"sigma": -1}, {"strength": np.nan}, {"add_noise": "5"}])
def test_bad_levels(photo, options):
    with pytest.raises(QpassError, match="must be a finite number"):
        denoise(photo, **options)
