import numpy as np
import pytest
from conftest import pixels_of
from PIL import Image, ImageDraw

from qpass_cli import QpassError, QpassWarning, psnr, superres
from qpass_cli.bench.damage import white_noise
from qpass_cli.restoration.superresolution import pipeline
from qpass_cli.restoration.superresolution.banded import Banded, apply_both
from qpass_cli.restoration.superresolution.resampling import interpolation_matrix, reduction_matrix, right_inverse

FILTERS = {"bicubic": Image.Resampling.BICUBIC, "box": Image.Resampling.BOX}


@pytest.mark.parametrize("scale", range(2, 9))
def test_resampling_agrees_with_pillow(scale):
    fine, coarse = (Image.fromarray(np.eye(size, dtype=np.float32)) for size in (9 * scale, 9))
    for name, method in FILTERS.items():
        expected = np.array(fine.resize((9 * scale, 9), method))
        np.testing.assert_allclose(reduction_matrix(9, scale, name).toarray(), expected, atol=1e-6)
    expected = np.array(coarse.resize((9, 9 * scale), FILTERS["bicubic"]))
    np.testing.assert_allclose(interpolation_matrix(9, scale, "bicubic").toarray(), expected, atol=1e-6)


@pytest.mark.parametrize(("scale", "lead"), [(2, 1), (3, 1), (4, 0.7)])
@pytest.mark.parametrize("reduction", FILTERS)
def test_the_default_beats_bicubic(astronaut, scale, lead, reduction):
    image = astronaut[250:394, 100:244]
    small = Image.fromarray(image).resize((144 // scale,) * 2, FILTERS[reduction])
    bicubic = psnr(image, np.array(small.resize((144, 144), FILTERS["bicubic"])))
    assert psnr(image, superres(small, scale, reduction=reduction)) > bicubic + lead


@pytest.mark.parametrize("layout", ["patches", "whole"])
@pytest.mark.parametrize("reduction", ["bicubic", "box", "decimate"])
@pytest.mark.parametrize("scale", [2, 3, 4, 8])
def test_nothing_shifts(layout, reduction, scale):
    line = np.arange(16 * scale)
    blob = np.exp(-(((line - 7.3 * scale) / (2.5 * scale)) ** 2))
    result = superres(np.outer(blob, blob), scale, simulate=True, reduction=reduction, layout=layout, iterations=6)
    assert np.average(line, weights=result.sum(axis=0)) == pytest.approx(7.3 * scale, abs=0.1)


@pytest.mark.parametrize("layout", ["patches", "whole"])
@pytest.mark.parametrize("shape", [(1, 1), (1, 9, 3), (7, 1, 4), (5, 3, 2), (2, 2, 1)])
@pytest.mark.parametrize(("scale", "dtype"), [(2, np.uint8), (7, np.uint16)])
def test_any_size_and_a_flat_image_stays_flat(layout, shape, scale, dtype):
    expected = np.full((shape[0] * scale, shape[1] * scale, *shape[2:]), 201, dtype)
    np.testing.assert_array_equal(superres(np.full(shape, 201, dtype), scale, layout=layout), expected, strict=True)


def test_transparent_black_leaves_no_fringe():
    sprite = np.zeros((20, 20, 4), np.uint8)
    sprite[6:14, 5:15] = 240, 200, 40, 255
    large = superres(sprite, 4)
    assert np.abs(large[large[..., 3] > 0, :3] - np.array([240, 200, 40])).max() <= 1
    assert (large[40, 40, 3], large[2, 2, 3]) == (255, 0)


def test_tiles_leave_no_seam(astronaut, monkeypatch):
    image, seam = astronaut[:160, 100:340], np.s_[:, 116:124]
    in_one = superres(image, 2, simulate=True)
    monkeypatch.setattr(pipeline, "LONGEST_SIDE", 160)
    assert psnr(image[seam], superres(image, 2, simulate=True)[seam]) > psnr(image[seam], in_one[seam]) - 0.3


def test_the_papers_settings_keep_the_known_pixels(qpass, save, photo):
    record = qpass(
        "superres --scale 4 --rank 20 --passes 2 --reduction decimate --json", save("a.png", photo[:30, :30])
    ).record
    assert (record["layout"], record["rank"], record["passes"], record["width"]) == ("whole", 20, 2, 120)
    np.testing.assert_array_equal(pixels_of("a.x4.png")[::4, ::4], photo[:30, :30])


def test_simulate_scores_beside_bicubic(qpass, save, photo):
    ran = qpass("superres --scale 2 --simulate --compare c.png --json", save("a.png"))
    assert "cut to 124 x 92" in ran.err
    assert ran.record["psnr_db"] == psnr(photo[:92, :124], pixels_of("a.x2.png")) > ran.record["bicubic_psnr_db"] + 1
    assert ran.record["psnr_y_db"] > ran.record["bicubic_psnr_y_db"] + 1
    assert pixels_of("c.png").shape[1] > 3 * 124


def test_limits(qpass, save, photo):
    assert "1000 x 744 pixels is over" in qpass("superres --scale 8 --max-pixels 20000", save("a.png"), status=1).err
    with pytest.raises(QpassError, match="above 1, not 1"):
        superres(photo, 1)
    assert "125 x 93 already" in qpass("superres a.png --width 100", status=1).err
    for options in ("", "--scale 2 --height 400", "--scale 1.5 --reduction decimate", "--width 300 --simulate"):
        qpass(f"superres a.png {options}", status=2)


@pytest.mark.parametrize(("option", "name", "size"), [
    ("--scale 1.5", "a.x1.5.png", (140, 188)),
    ("--width 300", "a.w300px.png", (223, 300)),
    ("--height 100", "a.h100px.png", (100, 134)),
    ("--scale 9", "a.x9.png", (837, 1125)),
])  # fmt: skip
def test_any_size_is_in_register_with_pillows(qpass, save, photo, monkeypatch, option, name, size):
    monkeypatch.setattr(pipeline, "LONGEST_SIDE", 640 if size[0] > 800 else 120)
    record = qpass(f"superres {option} --iterations 1 --json", save("a.png")).record
    assert (record["height"], record["width"]) == size
    bicubic = np.array(Image.fromarray(photo).resize(size[::-1], FILTERS["bicubic"]))
    moved = [
        psnr(bicubic, np.roll(pixels_of(name), shift, (0, 1))) for shift in ((0, 0), (0, 1), (0, -1), (1, 0), (-1, 0))
    ]
    assert moved[0] == max(moved) > 35
    assert "1 other files skipped" in qpass("compress . --rank 1").err


def test_a_fractional_scale_beats_bicubic(qpass, save):
    record = qpass("superres --scale 1.5 --simulate --json", save("a.png")).record
    assert (record["width"], record["scale"]) == (125, 1.5) and record["psnr_db"] > record["bicubic_psnr_db"] + 1


@pytest.mark.parametrize(
    ("name", "removed", "lead"), [("a.jpg", "JPEG", 0.4), ("a.webp", "WebP", 0.5), ("a.png", "noise", 3)]
)
def test_damage_is_removed_and_named(qpass, save, astronaut, name, removed, lead):
    good = astronaut[20:212, 130:322]
    small = np.array(Image.fromarray(good).resize((96, 96), FILTERS["bicubic"]))
    save(name, white_noise(small, 10, 0) if removed == "noise" else small, quality=50), save("good.png", good)
    ran = qpass(f"superres {name} --scale 2 --reference good.png --json")
    assert ran.record["removed"] == [removed] and f"removed {removed}" in ran.err
    assert ran.record["psnr_db"] > ran.record["bicubic_psnr_db"] + lead
    kept = qpass(f"superres {name} --scale 2 --reference good.png --json --no-denoise --force")
    assert kept.record["psnr_db"] < ran.record["psnr_db"] - 0.2 and not kept.err


def test_a_clean_photo_is_not_denoised(photo):
    np.testing.assert_array_equal(superres(photo, 2, iterations=2), superres(photo, 2, iterations=2, denoise=False))


@pytest.mark.parametrize("scale", [2, 2.5, 4])
@pytest.mark.parametrize("kind", ["pixel art", "logo"])
def test_hard_edges_get_no_halo(rng, kind, scale):
    image = np.where(rng.random((24, 24, 1)) < 0.5, np.uint8([60, 90, 70]), np.uint8([190, 150, 200]))
    if kind == "logo":
        cover = (14.5 - np.hypot(*np.ogrid[-23.7:24, -24.2:24])).clip(0, 1)[..., None]
        image = np.uint8([60, 90, 70] + cover * [130, 60, 130])
    large = superres(image, scale).astype(int)
    assert (large.max(axis=(0, 1)) - [190, 150, 200]).max() <= 2 and ([60, 90, 70] - large.min(axis=(0, 1))).max() <= 2


@pytest.fixture
def sprite():
    image = Image.new("RGB", (32, 32), (40, 160, 90))
    ImageDraw.Draw(image).ellipse([5, 3, 26, 20], (240, 200, 30), (20, 20, 60))
    ImageDraw.Draw(image).line([1, 30, 12, 23], (250, 30, 160))
    return np.array(image)


@pytest.mark.parametrize("scale", [3, 4, 6])
def test_pixel_art_gets_no_specks_in_its_flat_colours(sprite, scale):
    padded = np.pad(sprite, ((1, 1), (1, 1), (0, 0)), mode="edge")
    beside = padded[:-2, 1:-1], padded[2:, 1:-1], padded[1:-1, :-2], padded[1:-1, 2:]
    is_flat = (np.array(beside) == sprite).all(axis=(0, 3)).repeat(scale, 0).repeat(scale, 1)
    np.testing.assert_array_equal(superres(sprite, scale)[is_flat], sprite.repeat(scale, 0).repeat(scale, 1)[is_flat])


@pytest.mark.parametrize(("option", "side"), [("--scale 3", 96), ("--scale 20", 640), ("--width 64", 64)])
def test_pixel_art_keeps_its_squares_and_its_alpha(qpass, save, sprite, option, side):
    sprite = np.dstack([sprite, sprite[..., 1]])
    qpass(f"superres --pixel-art {option} -o large.png", save("a.png", sprite))
    expected = Image.fromarray(sprite).resize((side, side), Image.Resampling.NEAREST)
    np.testing.assert_array_equal(pixels_of("large.png"), expected)


def test_real_noise_is_not_sharpened(data):
    noisy, good = (pixels_of(data / "noise" / f"nikon800_desch.{kind}.jpg")[:256, :256] for kind in ("noisy", "mean"))
    with pytest.warns(QpassWarning, match="removed noise"):
        large = superres(noisy, 2, effort="fast")
    truth, bicubic = (
        np.array(Image.fromarray(small).resize((512, 512), FILTERS["bicubic"])) for small in (good, noisy)
    )
    assert psnr(truth, large) > psnr(truth, bicubic) + 2


@pytest.mark.parametrize("reduction", ["bicubic", "box", "decimate"])
def test_the_banded_enlargement_is_the_dense_one_and_reduces_to_its_input(rng, reduction):
    small = rng.random((300, 21, 3), np.float32)
    up, down = ([matrix(side, 3, reduction) for side in (300, 21)] for matrix in (right_inverse, reduction_matrix))
    large = apply_both([Banded(up[0], 1), Banded(up[1], 3)], small)
    expected = np.einsum("ia,jb,abc->ijc", up[0].toarray(), up[1].toarray(), small, optimize=True)
    np.testing.assert_allclose(large, expected, atol=1e-5)
    np.testing.assert_allclose(apply_both([Banded(down[0], 1), Banded(down[1], 3)], large), small, atol=1e-4)
