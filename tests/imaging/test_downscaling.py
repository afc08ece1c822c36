import io
from dataclasses import replace

import imagecodecs
import numpy as np
import pytest
from PIL import Image

from qpass_cli import QpassError
from qpass_cli.imaging import colour
from qpass_cli.imaging.downscaling import downscaled, downscaled_frames
from qpass_cli.imaging.light import in_srgb, light_of_levels
from qpass_cli.imaging.metadata import Metadata
from qpass_cli.imaging.picture import Picture
from qpass_cli.imaging.sequences.frames import Frames
from qpass_cli.imaging.sequences.stacks.stack import Stack

CHECKS = np.indices((64, 96)).sum(axis=0) % 2


def lanczos(length, reduced):
    ratio = length / reduced
    distances = (np.arange(length) + 0.5 - (np.arange(reduced)[:, None] + 0.5) * ratio) / ratio
    weights = np.where(abs(distances) < 2, np.sinc(distances) * np.sinc(distances / 2), 0)
    return weights / weights.sum(axis=1, keepdims=True)


@pytest.mark.parametrize("seed", range(8))
def test_it_is_a_lanczos_filter_in_linear_light(astronaut, seed):
    rng = np.random.default_rng(seed)
    image = astronaut[: rng.integers(2, 300), : rng.integers(2, 300)]
    small = downscaled(Picture(image), int(rng.integers(1, image.shape[1])), None).colour
    light = np.where(image <= 10, image / 255 / 12.92, ((image / 255 + 0.055) / 1.055) ** 2.4)
    down, across = (lanczos(image.shape[axis], small.shape[axis]) for axis in (0, 1))
    light = np.einsum("ay,yxc,bx->abc", down, light, across, optimize=True).clip(0, 1)
    expected = 255 * np.where(light < 0.0031308, 12.92 * light, 1.055 * light ** (1 / 2.4) - 0.055)
    assert abs(small - expected).max() < 0.55


@pytest.mark.parametrize(
    ("limits", "size"),
    [((48, None), (48, 32)), ((None, 16), (24, 16)), ((48, 16), (24, 16)), ((1, 500), (1, 1)), ((500, 64), (96, 64))],
)
def test_it_keeps_the_shape_and_never_enlarges(limits, size):
    small = downscaled(Picture.from_array(CHECKS.astype(np.uint8)), *limits)
    assert (small.width, small.height) == size


@pytest.mark.parametrize(
    ("samples", "tags", "grey"),
    [
        (np.uint8(255) * CHECKS.astype(np.uint8), None, 187.5 / 255),
        (np.uint16(65535) * CHECKS.astype(np.uint16), None, 187.5 / 255),
        (CHECKS.astype(np.float32), None, 187.5 / 255),
        (np.uint16(65535) * CHECKS.astype(np.uint16), colour.from_chromaticities(None, 1.0), 0.5),
        (40 * CHECKS.astype(np.float32), None, 0.5),
    ],
)
def test_black_and_white_average_to_half_the_light(samples, tags, grey):
    small = downscaled(Picture.from_array(samples, Metadata(png_colour=tags)), 48, None)
    assert small.colour.dtype == samples.dtype
    assert small.colour[4:-4, 4:-4] / samples.max() == pytest.approx(grey, abs=0.004)


@pytest.mark.parametrize("level", [0, 1, 2, 77, 254, 255])
def test_a_flat_picture_keeps_its_level(level):
    assert (downscaled(Picture(np.full((40, 50, 3), level, np.uint8)), 17, None).colour == level).all()


def test_the_colour_under_clear_pixels_does_not_bleed():
    pixels = np.tile(np.uint8([0, 255, 0, 0]), (64, 64, 1))
    pixels[15:47, 15:47] = 200, 0, 0, 255
    small = downscaled(Picture.from_array(pixels), 20, None)
    assert (small.colour[small.alpha > 0] == (200, 0, 0)).all()
    assert small.alpha.mean() == pytest.approx(pixels[..., 3].mean(), rel=0.03)


@pytest.mark.parametrize("marker", [-9999.0, np.nan])
def test_missing_data_stays_missing_and_spoils_no_neighbour(marker):
    heights = np.full((40, 40), 350, np.float32)
    heights[:, :20] = marker
    tags = {33550: (10.0, 10.0, 0.0), 33922: (0.0, 0.0, 0.0, 500.0, 900.0, 0.0)}
    small = downscaled(Picture.from_array(heights, Metadata(no_data=marker, geo=tags)), 10, None)
    assert small.gaps[:, :5].all() and small.colour[:, 5:] == pytest.approx(350)
    assert small.metadata.geo == tags | {33550: (40.0, 40.0, 0.0)}


def test_a_pixel_that_is_not_finite_is_named():
    with pytest.raises(QpassError, match="row 0, column 1"):
        downscaled(Picture.from_array(np.where(CHECKS, np.nan, 0)), 10, None)


def test_conversion_to_srgb_agrees_with_pillow(photo):
    cms = pytest.importorskip("PIL.ImageCms")
    profile = imagecodecs.cms_profile("adobergb")
    expected = cms.profileToProfile(Image.fromarray(photo), io.BytesIO(profile), cms.createProfile("sRGB"))
    shown = in_srgb(Picture(photo, metadata=Metadata(icc=profile)))
    assert shown.metadata.icc is None and abs(shown.colour - np.asarray(expected, int)).max() <= 1


@pytest.mark.parametrize(("curve", "paper_white"), [(16, 0.58), (18, 0.75)])
def test_hdr_keeps_its_midtones_and_its_highlights_in_order(curve, paper_white):
    ramp = np.repeat(np.arange(0, 65536, 255, dtype=np.uint16)[None, :, None], 3, axis=2)
    picture = Picture(ramp, metadata=Metadata(png_colour=colour.from_code_points(9, curve)))
    light = light_of_levels(picture)
    assert light[round(paper_white * 65535)] == pytest.approx(1, abs=0.02)  # The signal levels of ITU-R BT.2408.
    shown = in_srgb(picture).colour[0].astype(int)
    assert shown[np.abs(light[ramp[0, :, 0]] - 0.18).argmin()] / 257 == pytest.approx(118, abs=2)
    assert (np.diff(shown[:, 1]) >= 0).all() and shown[-1] == pytest.approx(65535, abs=3)


def test_a_stack_keeps_its_true_scale():
    stack = Stack("images=2\nunit=micron\n", (4.0, 2.0))
    frames = Frames.of(*[Picture.from_array(CHECKS.astype(np.uint8), Metadata(dpi=(8.0, 4.0)))] * 2)
    small = downscaled_frames(replace(frames, outline=replace(frames.outline, stack=stack)), 48, None)
    assert (small.outline.stack.resolution, small.first().metadata.dpi) == ((2.0, 1.0), (4.0, 2.0))
