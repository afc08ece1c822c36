import numpy as np
import pytest
from conftest import pixels_of
from moving import pan, with_noise

from qpass_cli import inpaint
from qpass_cli.bench.footage import shots
from qpass_cli.restoration.inpainting import clip

LOGO = np.s_[:, 36:60, 36:60]


def psnr(good, got):
    return 10 * np.log10(255**2 / (np.square(got - good.astype(float)).mean() + 1e-9))


def without_logo(frames, white=255):
    marked = frames.copy()
    marked[LOGO] = white
    return inpaint(marked, box=(36, 36, 24, 24), frames="all", effort="fast")


@pytest.mark.parametrize("move", [(5, 0, 0), (-3.3, 4.6, 0), (4.2, 1.5, 0.7)])
def test_a_logo_gives_way_to_what_other_frames_show(astronaut, move):
    clean = shots(astronaut[:256, 100:356], 96, np.outer(np.arange(9) - 4, move))
    assert psnr(clean[LOGO], without_logo(clean)[LOGO]) > 32


def test_deep_dim_and_float_clips_borrow_too(astronaut):
    clean = pan(astronaut, 8, 1, 5)
    assert psnr(clean[LOGO][..., 1], without_logo(clean[..., 1] * np.uint16(4))[LOGO] / 4) > 35
    assert psnr(clean[LOGO], without_logo(clean / np.float32(255), np.nan)[LOGO] * 255) > 35


def test_what_is_borrowed_follows_the_light(astronaut):
    clean = pan(astronaut // 2, 8, 0, 5) + 4 * np.arange(8, dtype=np.uint8)[:, None, None, None]
    assert psnr(clean[LOGO], without_logo(clean)[LOGO]) > 40


@pytest.mark.parametrize("reach", [50, 2])
def test_what_no_frame_shows_moves_with_the_scene(astronaut, monkeypatch, reach):
    monkeypatch.setattr(clip, "_REACH", reach)
    filled = without_logo(pan(astronaut, 6, 0, 1)).astype(float)
    assert np.abs(filled[1:, 38:58, 42:54] - filled[:-1, 38:58, 43:55]).mean() < 1


def test_nothing_is_borrowed_across_a_cut(astronaut):
    first, second = pan(astronaut, 3, 0, 5), pan(astronaut[250:], 3, 0, 5)
    np.testing.assert_array_equal(without_logo(np.concatenate([first, second]))[:3], without_logo(first))


def test_a_repeated_frame_gets_the_same_fill(astronaut):
    filled = without_logo(with_noise(pan(astronaut, 4, 1, 9), 3).repeat(2, axis=0))
    np.testing.assert_array_equal(filled[::2], filled[1::2])


def test_a_moving_mask_gives_way_to_the_ground_of_a_real_clip(data):
    clean = np.stack([pixels_of(path)[20:116, 130:226] for path in sorted((data / "frames/clips/candela").iterdir())])
    masks = np.zeros((8, 96, 96), bool)
    for index, mask in enumerate(masks):
        mask[30:60, 8 + 7 * index :][:, :24] = True
    filled = inpaint(clean[:8] * ~masks[..., None], masks, frames="all", effort="fast")
    assert psnr(clean[:8][masks], filled[masks]) > 28
