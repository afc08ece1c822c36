"""Adobe RGB, stated in each way but by a profile, against Little CMS's own Adobe RGB."""

import io
import struct

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image, PngImagePlugin

from qpass_cli.imaging.formats import Encoding
from qpass_cli.imaging.reader import read_picture
from qpass_cli.imaging.writer import write_picture

pytestmark = pytest.mark.filterwarnings("ignore::qpass_cli.QpassWarning")
ADOBE = (31270, 32900, 64000, 33000, 21000, 71000, 15000, 6000)
SRGB = (31270, 32900, 64000, 33000, 30000, 60000, 15000, 6000)
GREYS = np.arange(256, dtype=np.uint8).repeat(3).reshape(16, 16, 3)
PROBE = np.vstack([GREYS, np.random.default_rng(0).integers(60, 200, (16, 16, 3), np.uint8) // 2 + 50])


def saved(pixels, name, **options):
    Image.fromarray(pixels).save(stream := io.BytesIO(), name, **options)
    return stream.getvalue()


def png(points, gamma, pixels=PROBE):
    chunks = PngImagePlugin.PngInfo()
    chunks.add(b"gAMA", struct.pack(">I", gamma))
    chunks.add(b"cHRM", struct.pack(">8I", *points))
    return saved(pixels, "PNG", pnginfo=chunks)


def tiff(points):
    ratios = [part for value in points for part in (value, 100_000)]
    tags = [(318, 5, 2, ratios[:4], True), (319, 5, 6, ratios[4:], True)]
    tifffile.imwrite(stream := io.BytesIO(), PROBE, extratags=tags)
    return stream.getvalue()


def camera(space, rules):
    tags = Image.Exif()
    tags[0x8769] = {0xA001: space, 0xA005: {1: rules}}
    return saved(PROBE, "JPEG", exif=tags)


def profile_written(data, suffix="tif"):
    return Image.open(io.BytesIO(write_picture(read_picture(data), Encoding(suffix)).data)).info.get("icc_profile")


def shown(pixels, profile):
    space, srgb = "rgb" if pixels.ndim == 3 else "gray", imagecodecs.cms_profile("srgb")
    return imagecodecs.cms_transform(pixels, profile, srgb, colorspace=space, outcolorspace="rgb", intent=1).astype(int)


@pytest.mark.parametrize("suffix", ["tif", "jpg", "webp", "avif"])
@pytest.mark.parametrize(
    "data", [png(ADOBE, 45471), png(ADOBE, 45455), tiff(ADOBE), camera(65535, "R03")], ids=["png", "2.2", "tif", "jpg"]
)
def test_adobe_rgb_keeps_its_own_curve(data, suffix):
    right = shown(PROBE, imagecodecs.cms_profile("adobergb"))
    assert np.abs(shown(PROBE, profile_written(data, suffix)) - right).max() <= 1


def test_grey_keeps_its_curve_too():
    grey = np.ascontiguousarray(GREYS[..., 0])
    right = shown(GREYS, imagecodecs.cms_profile("adobergb"))
    assert np.abs(shown(grey, profile_written(png(ADOBE, 45471, grey))) - right).max() <= 1


@pytest.mark.parametrize(
    "data", [png(SRGB, 45455), tiff(SRGB), camera(1, "R98"), camera(65535, "R98")], ids=["png", "tif", "jpg", "unknown"]
)
def test_srgb_needs_no_profile(data):
    assert not profile_written(data)
