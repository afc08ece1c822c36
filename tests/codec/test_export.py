import io

import imagecodecs
import numpy as np
import pytest
from PIL import Image, ImageCms, ImageDraw, ImageFont, ImageSequence

from qpass_cli import QpassError, QpassWarning, compress, decompress, psnr
from qpass_cli.bench.eye import ssimulacra2
from qpass_cli.codec.export.search import Goal, search

FORMATS = ("jpg", "webp", "avif", "jxl", "png", "gif")
pytestmark = pytest.mark.filterwarnings("error::qpass_cli.QpassWarning")


def opened(data, mode="RGB"):
    is_jpeg_xl = data[4:7] == b"JXL"
    image = Image.fromarray(imagecodecs.jpegxl_decode(data)) if is_jpeg_xl else Image.open(io.BytesIO(data))
    return np.asarray(image.convert(mode))


def saved(pixels, name, **options):
    Image.fromarray(pixels).save(stream := io.BytesIO(), name, **options)
    return stream.getvalue()


def exif_at(latitude):
    exif = Image.Exif()
    exif[0x010F], exif[0x8825] = "Maker", {1: "N", 2: (latitude, 0.0, 0.0)}
    return exif


@pytest.fixture(scope="module")
def screenshot():
    page = Image.new("RGB", (240, 160), "white")
    for line, ink in enumerate(("black", "red", "blue")):
        ImageDraw.Draw(page).text((6, 8 + 20 * line), "Sharp text, in nine words", ink, ImageFont.load_default(14))
    return np.asarray(page)


@pytest.fixture(scope="module")
def animation(astronaut):
    frames = [Image.fromarray(astronaut[80:144, 170 + 5 * time :][:, :80]) for time in range(4)]
    options = {"save_all": True, "append_images": frames[1:], "duration": [50, 120, 70, 300], "loop": 3}
    frames[0].save(stream := io.BytesIO(), "PNG", **options)
    return stream.getvalue()


@pytest.mark.parametrize("seed", range(20))
def test_the_search_ends_at_the_goal_however_wrong_the_model(seed):
    rng = np.random.default_rng(seed)
    sizes = np.cumsum(rng.exponential(size=200) ** 3) * 100 + 500
    goal = Goal("size", rng.uniform(sizes[0], sizes[-1]))
    results = search(sizes.__getitem__, np.linspace(*np.sort(rng.uniform(0, 20, 2)), 200), goal)
    best = max(filter(goal.is_met_by, results.values()))
    assert best >= goal.window[0] or best == sizes[sizes <= goal.value].max()
    assert len(results) <= 16


@pytest.mark.parametrize("to", FORMATS)
def test_a_budget_is_used_and_never_exceeded(photo, to):
    budget = 7000 if to in ("png", "gif") else 2500
    assert 0.9 * budget <= len(compress(photo, to=to, size=budget)) <= budget
    assert 0.9 * budget <= len(compress(photo, to=to, bpp=8 * budget / (photo.size / 3))) <= budget


@pytest.mark.parametrize(("to", "quality"), [*((to, 50) for to in FORMATS), ("jpg", None), ("webp", 93), ("png", 90)])
def test_quality_means_the_same_in_every_format(photo, to, quality):
    pytest.importorskip("ssimulacra2")
    assert -2 <= ssimulacra2(photo, opened(compress(photo, to=to, quality=quality))) - (quality or 80) <= 5


def test_a_grey_thumbnail_is_not_ruined(photo):
    grey = photo[..., 1]
    assert psnr(grey, opened(compress(grey, to="jpg"), "L")) > 33


@pytest.mark.parametrize("to", FORMATS)
def test_a_psnr_is_met(photo, to):
    assert 33 <= psnr(photo, opened(compress(photo, to=to, psnr=33))) < 34


@pytest.mark.parametrize("to", ["webp", "avif", "jxl", "png"])
@pytest.mark.parametrize("mode", ["L", "LA", "RGB", "RGBA"])
def test_lossless_keeps_every_sample(photo, to, mode):
    pixels = np.dstack([photo, photo[..., 0] // 64 * 85])[:40, :50, -len(mode) :].squeeze()
    assert np.array_equal(opened(compress(pixels, to=to, lossless=True), mode), pixels)


@pytest.mark.parametrize(
    ("to", "target", "message"),
    [
        ("jpg", {"size": 100}, r"nearest size is \d+ bytes.*max_width"),
        ("jpg", {"lossless": True}, "without loss"),
        ("gif", {"lossless": True}, "without loss"),
        ("gif", {"quality": 98}, "a quality of only"),
        ("jpg", {"psnr": 70}, "reaches only"),
        ("jpg", {"rank": 5}, "rank"),
        ("bmp", {}, "must be one of"),
    ],
)
def test_what_cannot_be_done_is_an_error(photo, to, target, message):
    with pytest.raises(QpassError, match=message):
        compress(photo, to=to, **target)


def test_the_nearest_size_can_be_had(photo):
    with pytest.raises(QpassError) as raised:
        compress(photo, to="jpg", size=50)
    nearest = int(str(raised.value).split("nearest size is ")[1].split()[0])
    assert len(compress(photo, to="jpg", size=nearest)) <= nearest


def test_sixteen_bits_are_not_lost_without_an_error(rng):
    deep = rng.integers(0, 65536, (20, 30, 3), np.uint16)
    assert np.array_equal(imagecodecs.png_decode(compress(deep, to="png")), deep)
    with pytest.raises(QpassError, match="without loss; write PNG"):
        compress(deep, to="webp", lossless=True)


@pytest.mark.parametrize("shape", [(1, 1, 3), (3, 200, 3), (200, 200, 3)])
def test_noise_and_slivers_are_coded(rng, shape, capfd):
    noise = rng.integers(0, 256, shape, np.uint8)
    assert opened(compress(noise, to="jpg", size="1M")).shape == shape
    assert opened(compress(noise, to="webp")).shape == shape
    assert not capfd.readouterr().err


def test_jpeg_is_smaller_than_pillows_at_an_equal_score(astronaut):
    pytest.importorskip("ssimulacra2")
    usual = saved(photo := astronaut[:256, 128:384], "JPEG")
    assert len(compress(photo, to="jpg", quality=ssimulacra2(photo, opened(usual)))) < 0.89 * len(usual)


def test_coloured_text_keeps_its_chroma_in_jpeg(screenshot):
    assert [layer[1:3] for layer in Image.open(io.BytesIO(compress(screenshot, to="jpg"))).layer] == [(1, 1)] * 3


def test_a_png_is_optimised_without_loss_and_keeps_sharp_text_with_it(screenshot):
    exact = compress(screenshot, to="png")
    assert np.array_equal(opened(exact), screenshot) and len(exact) < len(saved(screenshot, "PNG", optimize=True))
    reduced = opened(compress(screenshot, to="png", size=len(exact) // 2))
    assert (reduced[(screenshot == 255).all(axis=2)] == 255).all() and psnr(screenshot, reduced) > 32


@pytest.mark.parametrize("target", [{}, {"size": "1M"}, {"quality": 95}, {"lossless": True}])
def test_a_file_that_meets_the_target_is_kept(photo, target):
    assert compress(given := saved(photo, "JPEG", quality=30, optimize=True), to="jpg", **target) == given


def test_a_kept_file_is_stripped_without_new_loss(photo):
    given = saved(photo, "JPEG", exif=exif_at(48.0))
    stripped = compress(given, to="jpg", size="1M", strip=True)
    assert b"Maker" not in stripped and np.array_equal(opened(stripped), opened(given))


def test_a_jpeg_that_browsers_cannot_open_is_coded_again(photo):
    given = bytes(imagecodecs.jpeg8_encode(photo.astype(np.uint16) * 16, 100, bitspersample=12))
    with pytest.warns(QpassWarning, match="8 bits"):
        assert psnr(photo, opened(compress(given, to="jpg"))) > 30


def test_without_a_target_a_reduced_file_does_not_grow(photo):
    given = saved(photo, "JPEG", quality=10, optimize=True)
    with pytest.warns(QpassWarning, match="no larger than its input"):
        assert len(compress(given, to="jpg", max_width=120)) <= len(given)


@pytest.mark.parametrize("to", ["jpg", "webp", "avif", "png"])
def test_metadata_is_carried_within_the_budget_and_a_position_is_named(photo, to):
    profile = imagecodecs.cms_profile("adobergb")
    with pytest.warns(QpassWarning, match="GPS.*strip") as notices:
        data = compress(saved(photo, "PNG", exif=exif_at(48.0), icc_profile=profile), to=to, size=5000)
    image = Image.open(io.BytesIO(data))
    assert len(notices) == 1 and len(data) <= 5000
    assert image.info["icc_profile"] == profile and image.getexif()[0x010F] == "Maker"
    compress(saved(photo, "PNG", exif=exif_at(0.0)), to=to, size=5000)


@pytest.mark.parametrize("to", ["jxl", "gif"])
def test_a_format_without_profiles_gets_the_colours_converted(photo, to):
    profile = imagecodecs.cms_profile("adobergb")
    shown = np.asarray(
        ImageCms.profileToProfile(Image.fromarray(photo), io.BytesIO(profile), ImageCms.createProfile("sRGB"))
    )
    with pytest.warns(QpassWarning, match="converted to sRGB"):
        result = opened(compress(saved(photo, "PNG", icc_profile=profile), to=to, psnr=35))
    assert psnr(shown, result) >= 34.5 > psnr(photo, result)


@pytest.mark.parametrize("to", FORMATS[1:])
def test_transparency_stays(photo, to):
    alpha = np.zeros(photo.shape[:2], np.uint8)
    alpha[20:70, 30:100] = 255
    result = opened(compress(np.dstack([photo, alpha]), to=to, quality=75), "RGBA")
    assert abs(result[..., 3] - alpha.astype(int)).mean() < 0.5


@pytest.mark.parametrize("to", ["webp", "avif", "png", "gif"])
def test_an_animation_keeps_its_frames_and_times(animation, to):
    budget = len(animation) // (4 if to in ("png", "gif") else 12)
    data = compress(animation, to=to, size=budget, frames="all")
    frames = ImageSequence.Iterator(Image.open(io.BytesIO(data)))
    shown = [(np.asarray(frame.convert("RGB")), frame.info["duration"]) for frame in frames]
    assert [duration for _, duration in shown] == [50, 120, 70, 300] and 0.88 * budget <= len(data) <= budget
    for (pixels, _), frame in zip(shown, ImageSequence.Iterator(Image.open(io.BytesIO(animation))), strict=True):
        assert psnr(np.asarray(frame.convert("RGB")), pixels) > 25


def test_a_qpass_file_is_reduced_too(photo):
    assert decompress(compress(saved(photo, "JPEG"), max_height=31, lossless=True)).shape == (31, 42, 3)
    assert decompress(compress(photo, max_width=4000)).shape == photo.shape
