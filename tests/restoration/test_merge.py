import os
import subprocess
import tracemalloc

import numpy as np
import pytest
import tifffile
from conftest import command, pixels_of
from moving import frames_of, save_frames, with_ball, with_noise
from PIL import Image
from skimage.metrics import peak_signal_noise_ratio as psnr
from skimage.transform import ProjectiveTransform, warp

from qpass_cli import QpassError, QpassWarning, denoise, merge
from qpass_cli.restoration.merging import merger
from qpass_cli.restoration.motion.homography import Levels, Reference

TO_CROP = np.array([[1, 0, 130], [0, 1, 110], [0, 0, 1.0]])


def hand_held(picture, rng, shift=5.0, turn=1.0, tilt=2e-5):
    """A shot of 200 x 240 pixels, and the matrix from its pixels to those of the steady one."""
    angle, (x, y) = np.radians(rng.uniform(-turn, turn)), rng.uniform(-shift, shift, 2)
    cos, sin = np.cos(angle), np.sin(angle)
    matrix = np.array([[cos, -sin, x], [sin, cos, y], [*rng.uniform(-tilt, tilt, 2), 1]])
    shot = warp(picture, ProjectiveTransform(TO_CROP @ matrix), output_shape=(200, 240), order=3, preserve_range=True)
    return shot.round().astype(np.uint8), matrix


@pytest.fixture(scope="module")
def steady(astronaut):
    return astronaut[110:310, 130:370]


@pytest.mark.parametrize("seed", range(6))
def test_shots_are_aligned_to_a_fraction_of_a_pixel(astronaut, steady, seed):
    rng, size = np.random.default_rng(seed), (0.1, 1, 6)[seed % 3]
    shot, matrix = hand_held(astronaut, rng, 4 * size, size, 2e-5 * size)
    shot[60:130, 20:80] = astronaut[400:470, 300:360]
    found = Reference(Levels(with_noise(steady, 10).astype("f4"))).align(Levels(with_noise(shot, 10, 1).astype("f4")))
    places = np.array([[30, 30, 1], [210, 30, 1], [30, 170, 1], [210, 170, 1]]).T
    back = matrix @ found.matrix @ places
    assert np.abs(back[:2] / back[2] - places[:2]).max() < 0.3


def test_a_burst_beats_denoising_one_shot(astronaut, steady, rng):
    shots = with_noise(np.stack([steady, *(hand_held(astronaut, rng)[0] for _ in range(7))]), 20)
    assert psnr(steady, merge(shots)) > psnr(steady, denoise(shots[0])) + 3


@pytest.mark.parametrize("passes", [1, 2, 4])
def test_passers_by_go_and_passes_are_counted_where_read(photo, passes):
    frames, readings = with_ball(photo, 7, step=16, size=20), []

    class Counted:
        shape = frames.shape

        def __getitem__(self, place):
            readings.append(place)
            return frames[place]

    assert np.abs(merge(Counted(), passes=passes).astype(int) - photo).max() <= 2
    assert readings == [*range(7)] * passes


def test_someone_who_stands_about_goes_where_a_median_keeps_them(steady, astronaut, rng):
    frames = np.repeat(steady[None], 20, axis=0)
    for frame in frames[:14]:
        y, x = rng.integers(-2, 3, 2)
        frame[80 + y : 160 + y, 60 + x : 110 + x] = astronaut[350:430, 130:180]
    assert psnr(steady, merge(with_noise(frames, 2))) > 42 > 30 > psnr(steady, np.median(frames, axis=0).astype("u1"))


def test_changes_of_exposure_leave_no_patches(steady):
    gains = np.array([1, 0.7, 1.3, 0.8, 1.25, 1.3])[:, None, None, None]
    frames = with_noise(with_ball(steady, 6, step=35, top=60, size=50) * gains, 2)
    assert psnr(steady, merge(frames)) > 42


def test_the_rank_follows_a_light_that_comes_and_goes(steady):
    lamp = np.linspace(-1, 1, 240)[:, None] * np.sin(np.arange(18))[:, None, None, None] * 14
    clean = steady // 2 + 40
    frames = with_noise(with_ball(clean, 18, step=11, top=60, size=40) + lamp, 2)
    assert psnr(clean, merge(frames, rank=2)) > psnr(clean, merge(frames, rank=1)) + 1


def test_a_frame_that_cannot_be_aligned_is_left_out(qpass, save, astronaut, steady, rng):
    for index, shot in enumerate([steady, hand_held(astronaut, rng)[0], astronaut[300:500, :240][::-1], steady]):
        save(f"in/{index}.png", shot)
    ran = qpass("merge in --json")
    assert "left out" in ran.err and "2.png" in ran.err and ran.record["frames"] == 3
    assert ran.record["outputs"] == ["in.merged.png"] and psnr(steady, pixels_of("in.merged.png")) > 36
    assert "no other frame can be aligned" in qpass("merge in/0.png in/2.png", status=1).err


def test_depth_grey_and_metadata(qpass, photo):
    deep = with_ball(photo, 4, step=25)[..., 1] * np.uint16(250) + np.uint16(7)
    merged = merge(deep)
    assert (merged.dtype, merged.shape) == (np.uint16, deep.shape[1:])
    assert np.abs(merged - (photo[..., 1] * 250.0 + 7)).mean() < 2
    assert np.abs(merge(deep / np.float32(999)) * 999 - merged).mean() < 3
    for name, frame in zip("cab", with_ball(photo, 3, step=25), strict=True):
        exif = Image.Exif()
        exif[271] = name
        Image.fromarray(frame).save(f"{name}.png", exif=exif)
    qpass("merge c.png a.png b.png")
    assert Image.open("c.merged.png").getexif()[271] == "c"


def test_one_frame_and_frames_of_different_sizes(qpass, save, photo):
    save("a.png"), save("b.png", photo[:50])
    assert "only one frame" in qpass("merge a.png", status=1).err
    assert "b.png is 125 x 50 but the first is 125 x 93" in qpass("merge a.png b.png", status=1).err
    assert "c.png: no such file" in qpass("merge a.png c.png", status=1).err
    assert sorted(os.listdir()) == ["a.png", "b.png"]
    with pytest.raises(QpassError, match="passes must be"):
        merge([photo, photo], passes=0)


@pytest.mark.parametrize("shape", [(2, 1, 1, 3), (3, 2, 50, 4), (2, 30, 19, 2), (12, 40, 40, 1)])
@pytest.mark.filterwarnings("ignore", category=QpassWarning)
def test_tiny_and_flat_frames(shape):
    assert (merge(np.full(shape, 99, np.uint8)) == 99).all()


def test_masks_are_what_inpaint_takes(qpass, save, astronaut, steady, rng):
    shots, truths = [steady.copy(), *(hand_held(astronaut, rng)[0] for _ in range(4))], np.zeros((5, 200, 240), bool)
    for index, (shot, truth) in enumerate(zip(shots, truths, strict=True)):
        truth[90:120, 20 + 42 * index : 50 + 42 * index] = True
        shot[truth] = 20, 220, 40
        save(f"in/{index}.png", shot)
    save_frames("clip.png", shots)
    qpass("merge in --masks moved"), qpass("merge clip.png --masks moved --passes 1")
    for masks in (np.stack([pixels_of(f"moved/{i}.png") for i in range(5)]), frames_of("moved/clip.png", "L")[0]):
        assert (masks[truths] == 255).mean() > 0.99 and (masks[~truths] > 0).mean() < 0.015
    qpass("inpaint in clip.png --mask moved -o out/ --effort fast -j 1")
    for filled in (pixels_of("out/3.inpainted.png"), frames_of("out/clip.inpainted.png")[0][3]):
        assert not (filled == (20, 220, 40)).all(axis=2).any()


def test_one_pass_from_a_pipe(photo, tmp_path):
    data = save_frames(tmp_path / "a.png", with_ball(photo, 5, step=20)).read_bytes()
    ran = subprocess.run(command("merge", "-", "--passes", 1), input=data, capture_output=True, check=True)
    (tmp_path / "b.png").write_bytes(ran.stdout)
    assert np.abs(pixels_of(tmp_path / "b.png").astype(int) - photo).max() <= 2


def test_later_passes_use_every_frame_in_the_same_memory(photo, tmp_path, monkeypatch):
    monkeypatch.setattr(merger, "_SAMPLE_FRAMES", (10, 10))
    peaks = []
    for count in (2, 20, 200):
        tifffile.imwrite(
            path := tmp_path / "a.tif", with_noise(np.repeat(photo[None], count, 0), 12), photometric="rgb"
        )
        tracemalloc.start()
        merged = merge(path, align=False)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] - peaks[1] < 0.5 * 180 * photo.size
    assert psnr(photo, merged) > psnr(photo, merge(path, align=False, passes=1)) + 4


@pytest.mark.filterwarnings("ignore:left out")
@pytest.mark.parametrize("name", ["cavignal", "foliage", "toscana"])
def test_real_scenes_beside_the_median(data, name):
    frames = np.stack([pixels_of(path) for path in sorted((data / "frames" / "scenes" / name).iterdir())])[::2]
    empty = np.array(Image.open(data / "frames" / "scenes" / f"{name}.empty.png").convert("RGBA"))
    known, median = empty[..., 3] > 0, np.median(frames, axis=0).astype(np.uint8)
    ours, theirs = (psnr(empty[known][:, :3], picture[known]) for picture in (merge(frames), median))
    assert ours > theirs + (7 if len(frames) > 3 else -1)


def test_a_parked_car_goes_if_it_is_there_for_less_than_half_the_time(steady, astronaut):
    frames = np.repeat(steady[None] // 4 + 90, 24, axis=0)
    frames[5:13, 40:150, 50:170] = astronaut[330:440, 100:220]
    assert psnr(frames[0], merge(with_noise(frames, 2))) > 42
