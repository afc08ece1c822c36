"""Bursts of other kinds than passers-by in a street: the night sky, planets, brackets, focus stacks and families."""

import numpy as np
import pytest
import tifffile
from conftest import pixels_of
from moving import with_ball, with_noise
from scipy import ndimage

from qpass_cli import QpassError, QpassWarning, denoise, merge

pytestmark = pytest.mark.filterwarnings("error", category=QpassWarning)


def psnr(good, got):
    return 10 * np.log10(255**2 / max(np.square(good * 1.0 - got).mean(), 1e-9))


def star_field(offset=(0, 0), stars=40, width=1.3):
    """Return linear counts on a sky of 1000."""
    rng, (y, x), sky = np.random.default_rng(1), np.ogrid[:160, :160], np.full((160, 160), 1000.0)
    for (row, column), height in zip(
        rng.uniform(0, 160, (stars, 2)) + offset, np.geomspace(300, 4e4, stars), strict=True
    ):
        sky += height * np.exp(-((y - row) ** 2 + (x - column) ** 2) / (2 * width**2))
    return sky


def planet(time, radius=20, step=4):
    y, x = (np.mgrid[:150, :200] - np.reshape([60 + 0.3 * step * time, 55 + step * time], (2, 1, 1))) / radius
    face = np.clip(1 - y * y - x * x, 0, 1) ** 0.3 * (190 + 30 * np.sin(11 * y))
    return 4 + ndimage.gaussian_filter(face, 1)[..., None] * [1, 0.9, 0.75]


def specks(rng, shape, count, width):
    """Return blobs of height 1 at random places."""
    plane = np.zeros(shape)
    plane[tuple(rng.integers(0, shape, (count, 2)).T)] = 1
    plane = ndimage.gaussian_filter(plane, width)
    return (plane / np.median(plane[(plane == ndimage.maximum_filter(plane, 3)) & (plane > 0)])).clip(0, 1)


@pytest.fixture(scope="module")
def scene(astronaut):
    return astronaut[110:270, 130:330]


@pytest.mark.parametrize(
    ("stars", "width", "drift", "unit"), [(8, 1.3, 0, None), (40, 0.8, 0, 65535), (40, 1.3, 1.7, None), (6, 2, 5.2, 1)]
)
def test_stars_keep_their_light(rng, stars, width, drift, unit):
    good = star_field(stars=stars, width=width)
    shots = np.stack([star_field((0.4 * drift * time, drift * time), stars, width) for time in range(6)])
    shots += rng.normal(0, 1, shots.shape) * np.sqrt(3 * shots)
    got = merge(np.float32(shots / unit)) * unit if unit else merge(shots.astype(np.uint16))
    assert got.max() == pytest.approx(good.max(), rel=0.04)
    assert (got - 1000.0)[good > 1300].sum() == pytest.approx((good - 1000)[good > 1300].sum(), rel=0.03)
    assert np.std(got - good) < np.std(shots[0] - good)


@pytest.mark.parametrize(("count", "width", "drift"), [(100, 0, 2.3), (200, 0, 0.8), (40, 0.6, 7)])
def test_hot_pixels_do_not_hold_the_sky_still_and_are_removed(rng, count, width, drift):
    good, heat = star_field(stars=25), specks(rng, (160, 160), count, width) * rng.uniform(6000, 8000, (160, 160))
    shots = [star_field((0.4 * drift * time, drift * time), 25) + heat for time in range(7)]
    got = merge(np.uint16(shots + rng.normal(0, 60, (7, 160, 160))))
    assert (got - 1000.0)[good > 1500].sum() == pytest.approx((good - 1000)[good > 1500].sum(), rel=0.1)
    assert np.mean((got - good)[heat > 5000] > 500) < 0.15


@pytest.mark.parametrize("subject", ["moon", "haze"])
def test_dust_does_not_hold_the_scene_still_and_is_removed(rng, astronaut, subject):
    def view(time):
        if subject == "moon":
            return 120 + planet(time, step=6) / 2
        return 160 + ndimage.gaussian_filter(astronaut[100 + 2 * time :, 120 + 5 * time :][:150, :200] / 8, (1, 1, 0))

    shade = 1 - 0.35 * specks(rng, (150, 200), 25, 2)[..., None]
    shots = with_noise(np.stack([view(time) * shade for time in range(7)]), 1)
    shared = np.s_[20:, 40:]  # The rest has left the view before the dust has moved off it.
    assert psnr(view(0)[shared], merge(shots)[shared]) > 45 > 38 > psnr(view(0)[shared], shots[0][shared])


@pytest.mark.parametrize(("radius", "step", "noise"), [(20, 4, 1), (6, 9, 2), (20, 0.7, 4), (45, 11, 1), (14, 5, 12)])
def test_a_planet_is_followed(radius, step, noise):
    good, shots = (
        planet(0, radius, step),
        with_noise(np.stack([planet(time, radius, step) for time in range(8)]), noise),
    )
    disc = good[..., 0] > 20
    assert psnr(good[disc], merge(shots)[disc]) > min(40, psnr(good[disc], shots[0][disc]) + 5)


def test_a_satellite_does_not_move_the_stars(rng):
    good = star_field(width=0.8)
    shots = good + rng.normal(0, 60, (6, 160, 160))
    for time, shot in enumerate(shots):
        shot[40 + 5 * time, 20 * time : 20 * time + 30] += 9000
    assert np.abs(merge(shots.astype(np.uint16)) - good).max() < 400


@pytest.mark.parametrize(("height", "width", "step"), [(48, 64, 2), (32, 32, 1), (28, 90, 5)])
def test_small_shots_are_aligned(astronaut, height, width, step):
    shots = np.stack([astronaut[90 + time // 2 :, 185 + step * time :][:height, :width] for time in range(5)])
    assert psnr(shots[0], merge(shots)) > 42


def test_shots_too_small_to_align_say_so(astronaut):
    with pytest.warns(QpassWarning, match="too small or too plain to be aligned"):
        merge([astronaut[90:104, 185:199], astronaut[90:104, 186:200]])


def test_small_shots_with_nothing_in_common_are_merged_as_they_lie(rng):
    with pytest.warns(QpassWarning) as notices:
        merge(rng.integers(256, size=(3, 48, 64, 3), dtype=np.uint8))
    assert "merged as they lie" in str(notices[0].message)


def test_a_wire_on_a_plain_wall_is_no_dust(rng):
    wall, columns = np.full((192, 192, 3), 230.0), np.arange(192)
    wall[np.abs(columns[:, None] - 20 - 0.7 * columns - 8 * np.sin(columns / 5)) < 1.5] = 40
    shots = np.repeat(wall[None], 7, axis=0)
    for time, shot in enumerate(shots):
        shot[60:130, 10 + 22 * time :][:, :30] = 200, 40, 40
    assert psnr(wall.astype(np.uint8), merge((shots + rng.normal(0, 4, shots.shape)).round().astype(np.uint8))) > 40


def test_a_stack_is_merged_channel_by_channel(qpass, rng):
    good = np.stack([100 + 1500 * specks(rng, (96, 96), 20, width) for width in (4, 2)])
    counts = rng.poisson(good, (6, *good.shape)).astype(np.uint16)
    tifffile.imwrite("in.tif", counts, imagej=True, metadata={"axes": "TCYX"})
    qpass("merge in.tif -o out.tif")
    assert np.std(tifffile.imread("out.tif") - good) < np.std(counts - good) / 2


@pytest.mark.parametrize("stops", [(2, 0, -2), (0, -2, 2)])
def test_a_bracket_keeps_the_colours_of_its_first_shot(scene, stops):
    views = np.stack([255 * np.clip((scene / 255) ** 2.2 * 2.0**stop, 0, 1) ** (1 / 2.2) for stop in stops])
    shots = with_noise(views, 3)
    merged, bright = merge(shots), views[0].max(axis=2) > 200
    assert np.abs((merged - views[0])[bright].mean(axis=0)).max() < 1.5
    assert psnr(views[0], merged) > psnr(views[0], shots[0]) + 1


@pytest.mark.parametrize(("count", "breathing", "layout"), [(6, 0, "slope"), (5, 0.006, "slope"), (2, 0, "step")])
def test_a_focus_stack_is_sharper_than_its_best_shot(scene, count, breathing, layout):
    blurred = np.array([ndimage.gaussian_filter(scene * 1.0, (k / 2, k / 2, 0)) for k in range(11)])
    y, x = np.indices(scene.shape[:2])
    depth = y / 160 if layout == "slope" else 0.6 * (np.hypot(y - 80, x - 100) < 60)
    shots = [blurred[(10 * np.abs(depth - focus)).astype(int), y, x] for focus in np.linspace(0, depth.max(), count)]
    best = max(psnr(scene, shot) for shot in shots)
    for index, shot in enumerate(shots):
        zoom = 1 + breathing * index
        shots[index] = ndimage.affine_transform(
            shot, np.diag([zoom, zoom, 1]), (1 - zoom) * np.array([80, 100, 0]), mode="nearest"
        )
    with pytest.warns(QpassWarning, match="differ in focus"):
        assert psnr(scene, merge(with_noise(np.stack(shots), 1.5))) > best + 6


def test_a_patterned_passer_by_on_a_plain_wall_is_no_focus_stack(scene, astronaut):
    wall = ndimage.gaussian_filter(scene, (2, 2, 0))
    shots = np.repeat(wall[None], 5, axis=0)
    for time, shot in enumerate(shots):
        shot[30:130, 40 * time : 40 * time + 40] = astronaut[350:450, 130:170]
    assert psnr(wall, merge(with_noise(shots, 2))) > 42


def test_snow_is_removed_and_is_no_focus_stack(scene, rng):
    wall = ndimage.gaussian_filter(scene, (2, 2, 0)) // 2
    shots = np.stack([wall + 60 * specks(rng, wall.shape[:2], 60, 0.7)[..., None] for _ in range(12)])
    assert psnr(wall, merge(with_noise(shots, 1))) > 45


def with_person(scene, astronaut, step=4, count=7):
    """Return shots in which an oval moves by less than its width, and where it is in the first."""
    shots, oval = np.repeat(scene[None], count, axis=0), np.hypot(*(np.mgrid[-40:40, -22:22].T / (40, 22)).T) < 1
    for time, shot in enumerate(shots):
        shot[60:140, 40 + step * time :][:, :44][oval] = astronaut[340:420, 130:174][oval]
    return shots, (shots[0] != scene).any(axis=2)


@pytest.mark.parametrize(("step", "passes"), [(2, 2), (4, 1), (5, 3)])
def test_a_subject_that_never_uncovers_the_ground_is_kept_whole(scene, astronaut, step, passes):
    clean, person = with_person(scene, astronaut, step)
    shots = with_noise(np.stack([with_ball(one, 7, step=26)[time] for time, one in enumerate(clean)]), 4)
    with pytest.warns(QpassWarning, match="kept whole from frame 0"):
        merged = merge(shots, passes=passes)
    assert psnr(clean[0][person], merged[person]) > psnr(clean[0][person], shots[0][person])
    assert psnr(clean[0], merged) > 40


@pytest.mark.parametrize("start", [0, 5, 9])
def test_people_who_walk_slowly_keep_their_heads(data, start):
    shots = np.stack([pixels_of(path) for path in sorted((data / "frames/clips/ibmtest2").iterdir())[start:][:7]])
    with pytest.warns(QpassWarning, match="kept whole"):
        merged = merge(shots)
    assert (np.abs(merged - 1.0 * shots[0]).max(axis=2) > 40).mean() < 0.002


@pytest.mark.parametrize(("sigma", "passes"), [(3, 1), (15, 2), (15, 3)])
def test_keeping_what_moves_only_cleans_the_first_shot(scene, astronaut, sigma, passes):
    clean, person = with_person(scene, astronaut, step=9)
    clean = np.stack([with_ball(one, 7, step=26)[time] for time, one in enumerate(clean)])
    clean[1:, 20:50, 150:190] = clean[1:, 20:50, 150:190] * 0.85  # A faint shadow.
    shots = with_noise(clean, sigma)
    merged, alone = merge(shots, moving="keep", passes=passes), denoise(shots[0])
    assert psnr(clean[0], merged) > psnr(clean[0], alone) + 2
    assert psnr(clean[0][person], merged[person]) > psnr(clean[0][person], alone[person])
    assert abs((merged - 1.0 * clean[0])[20:50, 150:190].mean()) < 2


def test_the_moving_option(qpass, save, photo):
    shots = with_ball(photo, 4, step=25)
    for index, shot in enumerate(shots):
        save(f"in/{index}.png", shot)
    qpass("merge in --moving keep -o kept.png")
    assert psnr(shots[0], pixels_of("kept.png")) > 45
    with pytest.raises(QpassError, match="moving must be one of remove, keep"):
        merge(shots, moving="blur")
