from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from conftest import pixels_of
from PIL import Image, ImageDraw
from scipy import ndimage
from simulated_camera import camera_noise
from skimage.restoration import inpaint_biharmonic

from qpass_cli import QpassError, QpassWarning, inpaint, psnr
from qpass_cli.bench.damage import dropped, square_holes, white_noise
from qpass_cli.choices import EFFORTS
from qpass_cli.restoration.inpainting import low_rank
from qpass_cli.restoration.raster import tiles
from qpass_cli.runtime.threads import limit_threads


def scratch(shape):
    mask = Image.new("1", shape[1::-1])
    ImageDraw.Draw(mask).line((5, 10, 100, 80), 1, 4)
    return np.array(mask.convert("L")) > 0


@pytest.mark.parametrize(
    "damage", [lambda image: dropped(image, 0.7, 0), square_holes, lambda image: scratch(image.shape)]
)
def test_the_default_beats_biharmonic(astronaut, damage):
    leads = []
    for top, left in ((250, 100), (20, 150), (300, 300)):
        image = astronaut[top : top + 128, left : left + 128]
        mask = damage(image)
        peer = psnr(image / 255, inpaint_biharmonic(image, mask, channel_axis=-1))
        leads.append(psnr(image, inpaint(image, mask)) - peer)
    assert np.mean(leads) > 0.5


@pytest.mark.parametrize("layout", ["patches", "whole"])
@pytest.mark.parametrize(("dtype", "white"), [(np.uint8, 255), (np.uint16, 65000), (np.float32, 3.5)])
@pytest.mark.parametrize("channels", [1, 2, 3, 4])
def test_known_pixels_are_kept_and_hidden_ones_have_no_say(photo, rng, layout, dtype, white, channels):
    image = (np.dstack([photo, photo])[:40, :50, :channels] / 255 * white).astype(dtype)
    if dtype == np.float32 and channels % 2 == 0:
        image[..., -1] /= white
    mask = rng.random((40, 50)) < 0.3
    scribbled = image.copy()
    scribbled[mask] = np.nan if dtype == np.float32 else 0
    restored = inpaint(image, mask, layout=layout, iterations=3)
    assert (restored.shape, restored.dtype) == (image.shape, image.dtype)
    np.testing.assert_array_equal(restored[~mask], image[~mask])
    np.testing.assert_array_equal(inpaint(scribbled, mask, layout=layout, iterations=3), restored)
    assert psnr(image, restored, peak=white) > 25


@pytest.mark.parametrize("corner", [(0, 0), (40, 50)])
def test_a_wide_hole_gets_the_colour_and_pattern_around_it(corner):
    stripes = np.sin(np.arange(160) * np.pi / 8)[None, :, None] * np.full((150, 1, 1), 25)
    image = (stripes + np.array([200, 120, 40])).astype(np.uint8)
    mask = np.zeros((150, 160), bool)
    mask[corner[0] :, corner[1] :][:64, :64] = True
    filled = inpaint(image * ~mask[..., None], mask)[mask]
    assert np.abs(filled.mean(axis=0) - [200, 120, 40]).max() < 10
    assert filled[:, 0].std() > 10


@pytest.mark.parametrize("shape", [(1, 2), (1, 40), (30, 1), (3, 3), (7, 200), (230, 240)])
@pytest.mark.filterwarnings("ignore:the mask covers", "ignore:there is too little intact")
def test_one_known_pixel_is_enough(shape):
    image, mask = np.zeros((*shape, 3), np.uint8), np.ones(shape, bool)
    image[0, 0], mask[0, 0] = (9, 200, 77), False
    assert (inpaint(image, mask, iterations=2) == (9, 200, 77)).all()


def test_tiles_leave_no_seam_and_threads_change_nothing(astronaut, monkeypatch):
    image = astronaut[:200, 100:400]
    mask = dropped(image, 0.7, 0)
    in_one = inpaint(image, mask, effort="fast")
    with limit_threads(1):
        np.testing.assert_array_equal(inpaint(image, mask, effort="fast"), in_one)
    monkeypatch.setattr(tiles, "LONGEST_SIDE", 200)
    seam = np.s_[:, 146:154]
    assert psnr(image[seam], inpaint(image, mask, effort="fast")[seam]) > psnr(image[seam], in_one[seam]) - 0.4


def test_the_work_follows_the_damage(monkeypatch):
    seen = []
    monkeypatch.setattr(low_rank, "fill_tile", lambda image, mask, loop: seen.append(mask.size) or image)
    inpaint(np.zeros((3000, 4000), np.uint8), np.eye(3000, 4000, dtype=bool))
    assert 0 < sum(seen) < 1_500_000


def test_more_effort_and_more_passes_pay(astronaut):
    image = astronaut[20:180, 150:310]
    fast, default, best = (psnr(image, inpaint(image, drop=0.7, effort=effort)) for effort in EFFORTS)
    assert fast + 0.2 < default < best - 0.1
    assert psnr(image, inpaint(image, drop=0.7, passes=2)) < default - 0.5


def test_the_whole_layout_is_the_papers_loop(photo):
    """Against a transcription that uses the exact SVD of the complex adjoint."""
    image = photo[:40, :48]
    mask = dropped(image, 0.5, 0)
    current = image * ~mask[..., None] * 1.0
    for _ in range(60):
        z, w = 1j * current[..., 0], current[..., 1] + 1j * current[..., 2]
        u, s, vh = np.linalg.svd(np.block([[z, w], [-w.conj(), z.conj()]]))
        low = (u[:40, :12] * s[:12]) @ vh[:12]
        smooth = ndimage.gaussian_filter(
            np.dstack([low[:, :48].imag, low[:, 48:].real, low[:, 48:].imag]), (0.6, 0.6, 0), mode="nearest"
        )
        current = np.where(mask[..., None], smooth, image)
    assert np.abs(inpaint(image, mask, rank=6, algorithm="exact", iterations=60) - current).mean() < 0.3


def test_the_papers_settings_stop_on_convergence(qpass, save):
    record = qpass("inpaint --drop 0.7 --rank 30 --passes 2 --json", save("a.png")).record
    assert (record["layout"], record["rank"], record["passes"]) == ("whole", 30, 2)
    assert 1 < record["iterations"] < 100 and record["psnr_db"] > 20


@pytest.mark.parametrize(
    "kind", ["1-bit", "0/1", "16-bit", "red", "jpeg", "alpha", "white alpha", "inverted", "red on white"]
)
def test_masks_of_every_kind(qpass, save, photo, kind):
    mask = np.zeros(photo.shape[:2], bool)
    mask[20:31, 30:45] = True
    on, off = mask * np.uint8(255), np.zeros(mask.shape, np.uint8)
    pixels = {
        "1-bit": mask,
        "0/1": mask.astype(np.uint8),
        "16-bit": mask * np.uint16(65535),
        "red": np.dstack([on, off, off]),
        "jpeg": on,
        "alpha": np.dstack([off, off, off, on]),
        "white alpha": np.dstack([~off, on]),
        "inverted": ~on,
        "red on white": np.dstack([~off, ~on, ~on]),
    }[kind]
    path = save("mask.jpg" if kind == "jpeg" else "mask.png", pixels)
    flag = "--invert-mask" if kind in ("inverted", "red on white") else ""
    qpass(f"inpaint {flag} --iterations 2 --mask", path, save("a.png", photo * ~mask[..., None]))
    np.testing.assert_array_equal(pixels_of("a.inpainted.png"), inpaint(photo, mask, iterations=2))


def test_missing_by_colour_alpha_and_nan(photo):
    mask = scratch(photo.shape)
    expected = inpaint(photo, mask, iterations=2)
    painted = np.where(mask[..., None], np.uint8([250, 3, 255]), photo)
    np.testing.assert_array_equal(inpaint(painted, missing="#ff00ff", tolerance=5, iterations=2), expected)
    with pytest.warns(QpassWarning, match="no pixel"):
        np.testing.assert_array_equal(inpaint(painted, missing="255,0,255", tolerance=4), painted)
    filled = inpaint(np.dstack([painted, ~mask * np.uint8(255)]), missing="alpha", iterations=2)
    np.testing.assert_array_equal(filled, np.dstack([expected, np.full(mask.shape, 255)]))
    assert (
        psnr(expected / 255, inpaint(np.where(mask[..., None], np.nan, photo / 255), missing="nan", iterations=2)) > 55
    )


def test_grow(photo):
    seed, grown = np.zeros((2, *photo.shape[:2]), bool)
    seed[50, 50] = grown[48:53, 48:53] = True
    np.testing.assert_array_equal(inpaint(photo, seed, grow=2), inpaint(photo, grown))


def test_bad_masks_name_the_cause(photo):
    with pytest.raises(QpassError, match="mask is 5 x 4 but the image is 125 x 93"):
        inpaint(photo, np.ones((4, 5), bool))
    with pytest.raises(QpassError, match="covers every pixel"):
        inpaint(photo, np.ones(photo.shape[:2], int))


def test_a_folder_of_masks_references_and_comparisons(qpass, save, photo):
    mask = scratch(photo.shape)
    for name in "abc":
        save(f"in/{name}.png", photo * ~mask[..., None]), save(f"good/{name}.bmp")
    save("masks/a.png", mask), save("masks/b.gif", mask)
    a, b, c = qpass("inpaint in --mask masks --reference good --compare pairs/ --json -j 1", status=1).records
    assert a["psnr_db"] == b["psnr_db"] == psnr(photo, pixels_of("in/a.inpainted.png")) > 30
    assert "no mask named c" in c["error"]
    assert pixels_of("pairs/a.compare.png").shape[1] > 3 * photo.shape[1]


def test_progress_rises_to_the_end(photo):
    shares = []
    inpaint(photo, scratch(photo.shape) | dropped(photo, 0.01, 0), progress=shares.append)
    assert np.diff(shares).min() > -1e-9 and shares[-1] == pytest.approx(1) and len(shares) > 10


def test_a_tile_takes_the_earlier_ones_as_known():
    missing = np.zeros((40, 1500), bool)
    missing[20] = True
    done = np.zeros_like(missing)
    for tile, unknown in tiles.tiles_to_fill(missing):
        np.testing.assert_array_equal(unknown, (missing & ~done)[tile.window])
        done[tile.box] = True
    assert done[20].all() and tile.box[1].start > 0


def test_momentum_pays(photo, monkeypatch):
    with_momentum = psnr(photo, inpaint(photo, drop=0.7))
    monkeypatch.setattr(low_rank, "SPECKS", replace(low_rank.SPECKS, momentum=0))
    assert psnr(photo, inpaint(photo, drop=0.7)) < with_momentum - 0.15


@pytest.mark.parametrize("noise", [partial(white_noise, sigma=8), partial(camera_noise, iso=6400)])
@pytest.mark.parametrize("side", [10, 40])
def test_a_fill_has_the_grain_around_it(noise, side):
    image = noise(np.full((160, 160, 3), 120, np.uint8), seed=0)
    mask, hole = np.zeros((160, 160), bool), np.s_[60 : 60 + side, 60 : 60 + side]
    mask[hole] = True
    grain = [np.diff(pixels[hole].astype(float), axis=0).std() for pixels in (inpaint(image, mask), image)]
    assert grain[0] == pytest.approx(grain[1], rel=0.25)
