import numpy as np
import pytest
import tifffile
from conftest import pixels_of
from moving import frames_of, pan, save_frames, with_ball, with_noise
from scipy import ndimage
from skimage.metrics import peak_signal_noise_ratio as psnr

from qpass_cli import QpassError, QpassWarning, denoise, inpaint, superres
from qpass_cli.restoration.motion.block_flow import Pyramid, find_flow, is_cut
from qpass_cli.restoration.motion.compensation import compensated


def gains(clean, noisy):
    together, alone = denoise(noisy, frames="all"), map(denoise, noisy)
    return np.array(
        [psnr(good, ours) - psnr(good, one) for good, ours, one in zip(clean, together, alone, strict=True)]
    )


@pytest.mark.parametrize("shift", [(0, 0), (0.4, -1.3), (-6.5, 3.25), (17, -22)])
def test_the_flow_finds_a_shift_under_noise(astronaut, shift):
    moved = ndimage.shift(astronaut.astype(np.float32), (*shift, 0))
    here, there = (with_noise(x[200:360, 100:290], 15, seed) for seed, x in enumerate((astronaut, moved)))
    pyramids = [Pyramid(x.astype(np.float32)) for x in (here, there)]
    flow = find_flow(*pyramids)
    assert np.quantile(np.abs(flow - shift)[4:-4, 4:-4], 0.9) < 0.3 and not is_cut(*pyramids, flow)
    back = compensated(moved[200:360, 100:290], flow)[32:128, 32:158]
    assert psnr(astronaut[232:328, 132:258], back.clip(0, 255), data_range=255) > 33


@pytest.mark.parametrize(("down", "across"), [(0, 0), (1, 3), (4, 9)])
def test_neighbours_help(astronaut, down, across):
    clean = pan(astronaut, 9, down, across)
    assert gains(clean, with_noise(clean, 20)).mean() > 2.5


def test_real_clips_gain(data):
    clean = np.stack([pixels_of(path)[60:188, 100:228] for path in sorted((data / "frames/clips/candela").iterdir())])
    assert gains(clean, with_noise(clean, 20)).mean() > 2.5


def test_nothing_ghosts(astronaut, photo):
    pages = np.stack([astronaut[top:, left:][:96, :96] for top in (0, 120, 300) for left in (20, 200)])
    assert gains(pages, with_noise(pages, 20)).min() > -0.1
    clean = with_ball(photo, 6, step=18)
    cleaned = denoise(with_noise(clean, 20), frames="all")
    assert np.abs(ndimage.uniform_filter(cleaned - clean.astype(float), (1, 7, 7, 1))[:, 8:20]).max() < 9


def test_repeated_frames_are_not_taken_for_new_noise(astronaut):
    clean = pan(astronaut, 2, 1, 2).repeat(4, axis=0)
    assert gains(clean, with_noise(clean[::4], 20).repeat(4, axis=0)).min() > 0.3


def test_the_level_follows_a_change_of_noise(astronaut):
    clean = pan(astronaut, 36, 0, 1, size=64)
    noisy = np.concatenate([with_noise(clean[:18], 6), with_noise(clean[18:], 25)])
    cleaned = denoise(noisy, frames="all", effort="fast")
    assert psnr(clean[:12], cleaned[:12]) > 37 and psnr(clean[-8:], cleaned[-8:]) > 31


def test_deep_grey_floats_and_alpha(astronaut):
    clean = pan(astronaut, 6, 1, 1)[..., 1]
    noisy = with_noise(clean, 15)
    for scale, dtype in ((4, np.uint16), (257, np.uint16), (1 / 255, np.float32), (40, np.float32)):
        cleaned = denoise((noisy * float(scale)).astype(dtype), frames="all")
        assert (cleaned.shape, cleaned.dtype) == (clean.shape, dtype)
        assert psnr(clean, cleaned / scale, data_range=255) > 34
    alpha = np.broadcast_to(np.arange(96, dtype=np.uint8) // 40 * 100, clean.shape)
    cleaned = denoise(np.stack([noisy, alpha], axis=3), frames="all")
    assert np.array_equal(cleaned[..., 1], alpha) and psnr(clean[..., 40:], cleaned[..., 40:, 0]) > 34


@pytest.mark.parametrize("shape", [(3, 1, 1, 3), (2, 3, 40, 1), (4, 9, 2, 4)])
def test_tiny_frames(shape, rng):
    frames = rng.integers(256, size=shape, dtype=np.uint8)
    assert denoise(frames, 10, frames="all").shape == shape
    assert superres(frames, 2, frames="all").shape == (shape[0], 2 * shape[1], 2 * shape[2], shape[3])


@pytest.mark.parametrize(
    "restore",
    [
        lambda x: denoise(x, frames="all"),
        lambda x: superres(x, 2, effort="fast", frames="all")[:, ::2, ::2],
        lambda x: inpaint(x, box=(30, 45, 40, 30), frames="all"),
        lambda x: inpaint(x, drop=0.4, effort="fast", frames="all"),
    ],
)
@pytest.mark.filterwarnings("ignore:removed noise")
def test_what_stays_the_same_comes_out_the_same(photo, restore):
    frames = with_ball(with_noise(photo, 8), 4, step=20)
    result = restore(frames)
    assert (result[:, 30:] == result[0, 30:]).all() and not np.array_equal(result[0, 30:], frames[0, 30:])
    assert np.abs(result[:, 10:18].astype(int) - frames[:, 10:18]).mean() < 10


def test_a_fill_outlasts_noise_follows_the_light_and_comes_back(astronaut):
    still = astronaut[250:370, 100:250] // 2
    frames = with_noise(np.stack([still, still, still + 3, 200 - still, still]), 2)
    filled = inpaint(frames, box=(50, 40, 40, 40), frames="all")[:, 40:80, 50:90].astype(float)
    change = filled - filled[0]
    assert np.abs(change[[1, 4]]).mean() < 1 and np.abs(change[2] - 3).mean() < 1
    assert change[3].mean() > 30


def test_a_pan_is_filled_anew(astronaut):
    frames, mask = pan(astronaut, 4, 2, 5), np.zeros((96, 96), bool)
    mask[40:44] = True
    alone = np.stack([inpaint(frame, mask) for frame in frames])
    assert psnr(frames, inpaint(frames * ~mask[..., None], mask, frames="all")) > psnr(frames, alone) - 0.5


def test_a_mask_for_each_frame(photo):
    frames = with_ball(photo, 3, size=5)
    masks = (frames != photo).any(axis=3)
    filled = inpaint(frames, masks, frames="all")
    assert (filled == photo).all()
    with pytest.raises(QpassError, match="has 2 frames and the input 3"):
        inpaint(frames, masks[:2], frames="all")


def test_the_library_gives_one_picture_unless_asked(photo, tmp_path):
    path = save_frames(tmp_path / "a.png", with_ball(photo))
    with pytest.warns(QpassWarning, match="5 frames; only the first"):
        assert denoise(path, 5).shape == photo.shape
    assert denoise(path, 5, frames="1:3").shape == (2, *photo.shape)
    with pytest.raises(QpassError, match="no frame 7"):
        denoise(path, frames="7:")


def test_a_folder_of_numbered_frames(qpass, save, astronaut):
    clean = pan(astronaut, 11, 1, 4)
    for index, (good, noisy) in enumerate(zip(clean, with_noise(clean, 20), strict=True)):
        save(f"in/f{index}.png", noisy), save(f"good/f{index}.png", good)
    alone = np.mean([record["psnr_db"] for record in qpass("denoise in -o a/ --reference good --json -j 1").records])
    record = qpass("denoise in --sequence -o b/ --reference good --json").record
    assert record["frames"] == 11 == len(record["outputs"]) and record["psnr_db"] > alone + 2.5
    qpass("denoise in --sequence -o one.png")
    np.testing.assert_array_equal(frames_of("one.png")[0], [pixels_of(f"b/f{i}.denoised.png") for i in range(11)])


def test_a_stack_keeps_its_axes_and_its_channels_apart(qpass, astronaut):
    clean = np.stack([pan(astronaut, 6, 0, 1)[..., 0], pan(astronaut[200:], 6, 1, 0)[..., 2]], axis=1)
    about = {"axes": "ZCYX", "spacing": 2.5, "unit": "um", "Labels": list("abcdefghijkl"), "Ranges": (0, 9, 1, 8)}
    tifffile.imwrite("a.tif", with_noise(clean, 20) * np.uint16(257), imagej=True, resolution=(4, 4), metadata=about)
    assert not qpass("denoise a.tif --format same -q").err
    qpass("superres a.denoised.tif --scale 2 --effort fast -o large.tif")
    qpass("compress large.tif --psnr 45 -o large.qpass")
    qpass("decompress large.qpass -o back.tif")
    assert psnr(clean, tifffile.imread("a.denoised.tif") / 257, data_range=255) > 33
    with tifffile.TiffFile("back.tif") as file:
        assert (file.series[0].axes, file.series[0].shape) == ("ZCYX", (6, 2, 192, 192))
        assert file.pages.first.resolution == (8, 8)
        assert {key: file.imagej_metadata[key] for key in about if key != "axes"} | {"axes": "ZCYX"} == about


@pytest.mark.filterwarnings("ignore:no noise")
def test_a_small_clean_drawing_has_no_noise(data):
    path = data / "frames" / "files" / "ball.png"
    frames = frames_of(path, "RGBA")[0]
    assert (
        min(
            psnr(frame, cleaned + 1e-6, data_range=255)
            for frame, cleaned in zip(frames, denoise(frames, frames="all"), strict=True)
        )
        > 40
    )
